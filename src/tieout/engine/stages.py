"""The stages that change records: what each is given, and how it is fitted and applied."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from tieout.data.schema import Schema
from tieout.data.state import State, joined
from tieout.data.statuses import differing
from tieout.editing import corrections, localization, scoring
from tieout.editing.deduction import deduce
from tieout.imputation import holdout, strategy
from tieout.job.settings import ImputeSettings, Settings
from tieout.job.steps import REACHES, Reach
from tieout.register.benchmarking import benchmark
from tieout.register.mass_imputation import mass_impute
from tieout.register.rounding import round_and_verify
from tieout.solver.events import counting
from tieout.stage_names import StageName

Given = TypeVar("Given")
Model = TypeVar("Model")


@dataclass(frozen=True)
class Stage(Generic[Given, Model]):
    """A step from one state of the records to the next."""

    title: str
    settings: Callable[[Settings], Given | None]  # None if the job does not ask for the stage
    fit: Callable[[Schema, State, Given], Model] | None  # without one, its model is its settings
    apply: Callable[[Schema, State, Model], State]
    outcome: str = "filled {cells} in {records} of {all}"  # for the log
    reach: Callable[[Schema, Given], Reach] = lambda schema, settings: "record"
    compares_periods: bool = False  # afterwards: its values replace the reported in the series


def _widest_reach(schema: Schema, settings: ImputeSettings) -> Reach:
    return max((step.method.reach for step in settings.steps), key=REACHES.index, default="record")


STAGES: dict[StageName, Stage[Any, Any]] = {
    StageName.CORRECT: Stage(
        "Correct systematic errors",
        lambda settings: settings.correct,
        corrections.fit,
        corrections.correct,
        "changed {cells} in {records} of {all}",
        lambda schema, _: "file" if schema.rules.corrects_across_records else "record",
    ),
    StageName.SCORE: Stage(
        "Score for review",
        lambda settings: settings.score,
        scoring.fit,
        scoring.score,
        "scored {all}, and emptied {cells} as outliers",
    ),
    StageName.LOCALIZE: Stage(
        "Localize errors",
        lambda settings: settings.localize,
        localization.fit,
        localization.localize,
        "chose {cells} for replacement in {records} of {all}",
    ),
    StageName.DEDUCE: Stage(
        "Deduce",
        lambda _: (),
        None,
        lambda schema, state, _: deduce(schema, state),
        compares_periods=True,
    ),
    StageName.IMPUTE: Stage(
        "Impute",
        lambda settings: settings.impute,
        holdout.fit_and_check,
        strategy.impute,
        reach=_widest_reach,
    ),
    StageName.MASS_IMPUTE: Stage(
        "Mass-impute",
        lambda settings: settings.mass_impute,
        None,
        mass_impute,
        reach=lambda *_: "file",
    ),
    StageName.BENCHMARK: Stage(
        "Benchmark",
        lambda settings: settings.benchmark,
        None,
        benchmark,
        "moved {cells} in {records} of {all}",
        lambda *_: "file",
    ),
    StageName.ROUND: Stage(
        "Round",
        lambda settings: settings.round,
        None,
        round_and_verify,
        "rounded {cells} in {records} of {all}",
        lambda _, settings: "file" if settings.benchmark else "record",
    ),
}


@dataclass(frozen=True)
class PlannedStage:
    """A stage that a job asks for, with all that it may see of the job."""

    name: StageName
    settings: object
    reach: Reach

    @property
    def all_at_once(self) -> bool:
        """Does it take all records at once?"""
        return self.reach != "record"

    @property
    def fits_on_all(self) -> bool:
        """Is it fitted on all records, and not on a sample?"""
        steps = self.settings.steps if isinstance(self.settings, ImputeSettings) else []
        return self.all_at_once or any(step.method.reads_series for step in steps)


def plan(schema: Schema, settings: Settings) -> list[PlannedStage]:
    """Return the stages that some settings ask for, in order."""
    asked = ((name, STAGES[name].settings(settings)) for name in StageName if name in STAGES)
    return [
        PlannedStage(name, given, STAGES[name].reach(schema, given))
        for name, given in asked
        if given is not None
    ]


@dataclass(frozen=True)
class FittedStage:
    """A stage that is ready for any records."""

    name: StageName
    all_at_once: bool
    model: object
    events: Counter[str] = field(default_factory=Counter)  # of the solver, in the fit

    def apply(self, schema: Schema, state: State) -> State:
        """Apply it, and count what it changed. All records at once must be in key order."""
        apply = STAGES[self.name].apply
        with counting() as events:
            if not self.all_at_once or state.resolved.all():
                after = apply(schema, state, self.model)
            elif state.resolved.any():
                kept, lost = (
                    state.take(np.flatnonzero(x)) for x in (state.resolved, ~state.resolved)
                )
                after = joined([apply(schema, kept, self.model), lost.without_log()])
            else:
                after = state
        if (state.row == 0).any():  # the fit counts once, with the first chunk
            events += self.events
        changed = differing(schema, state.values, after.values)
        return after.with_log(solver=after.log.solver + events).with_count(self.name, changed)
