"""The stages between reading and the gate, in order. The flow and `tieout.edit` both follow it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tieout.database import benchmarking, mass_imputation
from tieout.editing import corrections, deduction, localization, scoring
from tieout.imputation import adjustment, strategy
from tieout.job.model import Job
from tieout.study.state import State
from tieout.study.study import Study


@dataclass(frozen=True)
class Stage:
    name: str
    title: str
    keys: tuple[str, ...]  # the job keys that no earlier stage uses
    apply: Callable[[Study, State, Any], State]
    fit: Callable[[Study, State], Any] | None = None
    wanted: Callable[[Job], object] = lambda job: True
    whole: Callable[[Job], object] = lambda job: False  # does it need all records at once?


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
        scoring.fit, wanted=lambda job: job.outliers or scoring.wants_review(job),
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
