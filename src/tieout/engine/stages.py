"""The stages in order, each declared here and nowhere else.

The flow, `tieout.edit`, the checkpoints, the summary and the command line all follow this table.
The help text needs it too, so a stage's functions are named, and imported on first use.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tieout.data.schema import Schema
    from tieout.job.model import Job


@dataclass(frozen=True)
class Stage:
    """A step from one state of the records to the next; `applying.py` runs it."""

    name: str
    title: str
    apply: str  # (schema, state), followed by the model if the stage fits one
    fit: str | None = None  # (schema, sample)
    outcome: str = "filled {cells} in {records} of {all} records"  # for the log
    keys: tuple[str, ...] = ()  # the job keys that no earlier stage uses
    wanted: Callable[[Job], object] = lambda job: True
    whole: Callable[[Schema], object] = lambda schema: False  # does it need all records at once?


STAGES = (
    Stage(
        "correct",
        "Correct systematic errors",
        apply="tieout.editing.corrections:correct",
        fit="tieout.editing.corrections:fit",
        outcome="changed {cells} in {records} of {all} records",
        keys=("corrections", "unit_groups", "work_limit"),
        wanted=lambda job: job.corrections or job.overrides is not None,
        whole=lambda schema: schema.rules.corrects_across_records,
    ),
    Stage(
        "score",
        "Score for review",
        apply="tieout.editing.scoring:score",
        fit="tieout.editing.scoring:fit",
        outcome="scored {all} records, and emptied {cells} as outliers",
        keys=("outliers", "review", "learn_reliability"),
        wanted=lambda job: job.outliers or job.review,
    ),
    Stage(
        "localize",
        "Localize errors",
        apply="tieout.editing.localization:localize",
        fit="tieout.editing.localization:fit",
        outcome="chose {cells} for replacement in {records} of {all} records",
    ),
    Stage("deduce", "Deduce", apply="tieout.editing.deduction:deduce"),
    Stage(
        "impute",
        "Impute",
        apply="tieout.imputation.strategy:impute",
        fit="tieout.imputation.holdout:fit_and_check",
        keys=("impute", "draw", "seed"),
        whole=lambda schema: not schema.job.imputes_by_record,
    ),
    Stage(
        "mass-impute",
        "Mass-impute",
        apply="tieout.register.mass_imputation:mass_impute",
        keys=("mass_impute", "benchmark"),
        wanted=lambda job: job.surveys,
        whole=lambda schema: True,
    ),
    Stage(
        "benchmark",
        "Benchmark",
        apply="tieout.register.benchmarking:benchmark",
        outcome="moved {cells} in {records} of {all} records",
        wanted=lambda job: job.benchmark,
        whole=lambda schema: True,
    ),
    Stage(
        "round",
        "Round",
        apply="tieout.register.rounding:round_and_verify",
        outcome="rounded {cells} in {records} of {all} records",
        whole=lambda schema: schema.job.benchmark,
    ),
)
# With the steps of a run that leave the records' state as it is.
STAGE_NAMES = (
    "read", "check-input", *(stage.name for stage in STAGES), "estimate", "assemble", "gate",
    "publish",
)  # fmt: skip


def stages_for(job: Job) -> list[Stage]:
    """Return the stages that a job asks for, in order."""
    return [stage for stage in STAGES if stage.wanted(job)]
