"""The one driver: it reads, fits and applies the stages in order, and estimates.

A `Workspace` does each piece of work and keeps its result, in memory or in a run folder.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import pandas as pd

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.editing import over_time
from tieout.engine.batch import Batch, FittedIds, InMemory, Loadable
from tieout.engine.stages import STAGES, FittedStage, PlannedStage, plan
from tieout.job.input import JobInput
from tieout.job.model import Job
from tieout.job.settings import EstimateSettings, Settings, settings_of
from tieout.notes import Note
from tieout.solver.events import counting
from tieout.stage_names import StageName
from tieout.variance import estimates

Value = TypeVar("Value")
Parts = Sequence[tuple[Any, ...]]  # the arguments of each call: a batch, and whatever else


class Workspace(Protocol):
    """Where work is done. A function may use nothing but its arguments."""

    def read(self, job: JobInput, role: str, fitted: Schema | None) -> Batch:
        """Read a job's records."""

    def keep(
        self, stage: str, title: str, work: Callable[..., Value], parts: Parts
    ) -> Sequence[Loadable[Value]]:
        """Return the result of each call."""

    def share(
        self, stage: str, title: str, work: Callable[..., Value], *given: Any
    ) -> Loadable[Value]:
        """Return the result of one call, which all later work reads and none changes."""

    def rewrite(self, stage: str, title: str, work: Callable[..., State], parts: Parts) -> Batch:
        """Return the batches together, each with the state that its call gives."""

    def finish(self, stage: StageName, records: Batch, seconds: float) -> None:
        """Take note that a stage has ended."""


@dataclass(frozen=True)
class Progress:
    """A run between two stages."""

    settings: Settings
    records: Batch
    donors: Loadable[pd.DataFrame]  # the ids of the records that the models were fitted on
    training: Batch | None = None  # those records, if they are others
    fitted: Mapping[StageName, Loadable[FittedStage]] = field(default_factory=dict)
    notes: Sequence[Note] = ()  # from reading those others
    behind: tuple[StageName, ...] = ()  # the stages that lie behind, asked for or not

    @property
    def stages(self) -> list[PlannedStage]:
        """All stages of the run."""
        return plan(self.records.schema, self.settings)


def through(last: str) -> tuple[StageName, ...]:
    """Return the names of all stages up to and including one."""
    return tuple(STAGES)[: [*map(str, STAGES)].index(last) + 1]


def read(space: Workspace, job: Job) -> Progress:
    """Read the job's records; with `fit_on`, under the schema of that table."""
    training, notes = None, []
    if job.fit_on is not None:
        training = space.read(job.input.for_fitting(job.fit_on, job.fit_history), "fit_on", None)
        notes = training.prepared.load().notes
    records = space.read(job.input, "data", training.schema if training else None)
    settings = settings_of(job, records.prepared.load().known_totals)
    return Progress(settings, records, FittedIds(training or records), training, notes=notes)


def fit(batch: Batch, stage: PlannedStage) -> FittedStage:
    """Fit a stage on a sample, or on all records if it takes them at once."""
    fit_model = STAGES[stage.name].fit
    assert fit_model
    with counting() as events:
        sample = batch.state() if stage.fits_on_all else batch.sample()
        model = fit_model(batch.schema, sample, stage.settings)
    return FittedStage(stage.name, stage.all_at_once, model, events)


def apply(batch: Batch, kept: Loadable[FittedStage]) -> State:
    """Apply a fitted stage to a batch."""
    fitted = kept.load()
    state = batch.state() if fitted.all_at_once else batch.chunks[0].state(batch.prepared.load())
    return fitted.apply(batch.schema, state)


def compare_periods(batch: Batch) -> over_time.EditedSeries:
    """Return the series with the records' edited values."""
    prepared = batch.prepared.load()
    states = (chunk.state(prepared) for chunk in batch.chunks)
    return over_time.edited_series(prepared.schema, prepared.delivery, states)


def _run_stage(space: Workspace, progress: Progress, stage: PlannedStage) -> Progress:
    title, records, training = STAGES[stage.name].title, progress.records, progress.training
    fitted: Loadable[FittedStage] = InMemory(
        FittedStage(stage.name, stage.all_at_once, stage.settings)
    )
    if stage.name in progress.fitted:
        fitted = progress.fitted[stage.name]
    elif STAGES[stage.name].fit:
        [fitted] = space.keep(stage.name, f"{title}: fit", fit, [(training or records, stage)])

    def apply_to(batch: Batch, title: str) -> Batch:
        parts = [batch] if stage.all_at_once else batch.split()
        batch = space.rewrite(stage.name, title, apply, [(part, fitted) for part in parts])
        if not STAGES[stage.name].compares_periods or not batch.prepared.load().delivery.series:
            return batch
        title = f"{title}: compare the periods"
        return batch.with_series(space.share(stage.name, title, compare_periods, batch))

    if training and stage.name in through(StageName.DEDUCE):  # imputation is the last to fit
        training = apply_to(training, f"{title}: fit_on")
    done = {**progress.fitted, stage.name: fitted}
    return replace(progress, records=apply_to(records, title), training=training, fitted=done)


def advance(space: Workspace, progress: Progress, last: str = StageName.ROUND) -> Progress:
    """Run the stages that are still to come, up to and including the `last`."""
    coming = [name for name in through(last) if name not in progress.behind]
    for stage in (stage for stage in progress.stages if stage.name in coming):
        start = time.perf_counter()
        progress = _run_stage(space, progress, stage)
        space.finish(stage.name, progress.records, time.perf_counter() - start)
    return replace(progress, behind=(*progress.behind, *coming))


def plan_estimates(batch: Batch, settings: EstimateSettings) -> estimates.Plan:
    """Choose the variance method and its replicates."""
    return estimates.plan(batch.schema, batch.state(), settings)


def replicate(batch: Batch, settings: EstimateSettings, plan: estimates.Plan, some: range) -> Any:
    """Return what some replicates give."""
    return estimates.run_batch(batch.schema, batch.state(), settings, plan, some)


def combine(
    batch: Batch, settings: EstimateSettings, plan: estimates.Plan, parts: Sequence[Loadable[Any]]
) -> estimates.Estimated:
    """Return the estimates, from all replicates."""
    replicates = [part.load() for part in parts]
    return estimates.combine(batch.schema, batch.state(), settings, plan, replicates)


def estimate(space: Workspace, progress: Progress) -> Loadable[estimates.Estimated] | None:
    """Return the job's estimates, if it asks for any, given the finished records."""
    if progress.settings.estimate is None:
        return None
    stage, given = StageName.ESTIMATE, (progress.records, progress.settings.estimate)
    chosen = space.keep(stage, "Plan the estimates", plan_estimates, [given])[0].load()
    parts = space.keep(
        stage, "Replicates", replicate, [(*given, chosen, n) for n in chosen.batches]
    )
    return space.keep(stage, "Estimate variances", combine, [(*given, chosen, parts)])[0]
