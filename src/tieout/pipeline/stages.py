"""The stages between reading and the gate, in order. The flow and `tieout.edit` both follow it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tieout.dataset.coding import in_sample
from tieout.dataset.state import State, joined
from tieout.dataset.study import Study
from tieout.editing import corrections, deduction, localization, scoring
from tieout.imputation import adjustment, strategy
from tieout.job.model import Job
from tieout.register import benchmarking, mass_imputation


@dataclass(frozen=True)
class Stage:
    name: str
    title: str
    keys: tuple[str, ...]  # the job keys that no earlier stage uses
    apply: Callable[[Study, State, Any], State]
    fit: Callable[[Study, State], Any] | None = None
    wanted: Callable[[Job], object] = lambda job: True
    whole: Callable[[Job], object] = lambda job: False  # does it need all records at once?

    def fitted(self, study: Study, state: State) -> Any:
        """Return the stage's model, given all records in key order."""
        if self.fit is None:
            return None
        return self.fit(
            study, state if self.whole(study.job) else state.take(in_sample(study, state))
        )

    def run(self, study: Study, state: State, model: Any) -> State:
        """Apply the stage and count what it changed. A `whole` stage gets records in key order."""
        if self.whole(study.job) and not state.resolved.all():
            kept, lost = (
                state.take(np.flatnonzero(rows)) for rows in (state.resolved, ~state.resolved)
            )
            after = (
                joined([self.apply(study, kept, model), lost.without_account()])
                if len(kept)
                else state
            )
        else:
            after = self.apply(study, state, model)
        changed = (after.values != state.values) & ~(
            np.isnan(after.values) & np.isnan(state.values)
        )
        counts = {
            f"{self.name} cells": int(changed.sum()),
            f"{self.name} records": int(changed.any(axis=1).sum()),
        }
        return replace(after, counts=after.counts + Counter(counts))


def _round(study: Study, state: State, _: None) -> State:
    rounding = benchmarking.rounded if study.job.benchmark else adjustment.rounded
    return adjustment.verified(study, rounding(study, state))


STAGES = (
    Stage(
        "correct", "Correct systematic errors", ("corrections", "work_limit"), corrections.correct,
        corrections.fit, wanted=lambda job: job.corrections or job.overrides is not None,
    ),
    Stage(
        "score", "Score for review", ("outliers", "review", "learn_reliability"), scoring.score,
        scoring.fit, wanted=lambda job: job.outliers or job.review,
    ),
    Stage("localize", "Localize errors", (), localization.localize, localization.fit),
    Stage("deduce", "Deduce", (), lambda study, state, _: deduction.deduce(study, state)),
    Stage(
        "impute", "Impute", ("impute", "draw", "seed"), strategy.impute, strategy.fit,
        whole=strategy.needs_all_records,
    ),
    Stage(
        "mass-impute", "Mass-impute", ("mass_impute", "benchmark"),
        lambda study, state, _: mass_imputation.mass_impute(study, state),
        wanted=lambda job: job.surveys, whole=lambda job: True,
    ),
    Stage(
        "benchmark", "Benchmark", (), lambda study, state, _: benchmarking.benchmark(study, state),
        wanted=lambda job: job.benchmark, whole=lambda job: True,
    ),
    Stage("round", "Round", (), _round, whole=lambda job: job.benchmark),
)  # fmt: skip


def stages_for(job: Job) -> list[Stage]:
    return [stage for stage in STAGES if stage.wanted(job)]
