"""The steps from the published records to their estimates: a plan, replicates, and the tables."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.job.settings import EstimateSettings
from tieout.notes import About, Note
from tieout.variance import analytic, databases, multiple_imputation, replicates, results
from tieout.variance.estimand import Estimand, estimand_of
from tieout.variance.resampling import Resamples

_BATCH = 20  # replicates per task, at most


@dataclass(frozen=True)
class Plan:
    """The variance method that will be used, and why if it is not the job's."""

    method: str
    replicates: int
    notes: list[Note]

    @property
    def batches(self) -> list[range]:
        """The replicates' numbers, in ranges of about equal length, one for each task."""
        count = -(-self.replicates // _BATCH)
        ends = [self.replicates * part // max(count, 1) for part in range(count + 1)]
        return [range(start, end) for start, end in itertools.pairwise(ends)]


@dataclass(frozen=True)
class Estimated:
    """What estimation adds to the output."""

    tables: dict[str, pd.DataFrame]  # by the names of their files
    notes: list[Note]
    imputations: list[np.ndarray]  # to be exported: the values of the imputed cells in each


def _not_covered(estimand: Estimand, method: str) -> str | None:
    """Return what the job has that a method cannot allow for."""
    settings = estimand.settings
    if settings.mass_impute and method != "bootstrap":
        return "a register"
    if method != "analytic" or not len(estimand.gap_rows):
        return None
    causes = {
        "imputation other than by one mean or ratio": analytic.sizes(estimand) is None,
        "a benchmark": settings.benchmark,
        "ratios": settings.wanted.ratios,
        "clusters": len(estimand.design.stratum) < np.count_nonzero(estimand.design.weight),
    }
    return next((cause for cause, applies in causes.items() if applies), None)


def plan(schema: Schema, state: State, settings: EstimateSettings) -> Plan:
    """Choose the variance method, given all records in key order."""
    method, count, notes = settings.wanted.method, settings.wanted.replicates, list[Note]()
    estimand = estimand_of(schema, state, settings, notes)
    if cause := _not_covered(estimand, method):
        notes.append(Note.of(About.BOOTSTRAP_INSTEAD, method=method, cause=cause))
        method = "bootstrap"
    if settings.mass_impute:
        notes.append(Note.of(About.NO_NAIVE_ERROR))
    if estimand.state.made_by("own imputation").any():
        notes.append(Note.of(About.OWN_STEP_ERRORS))
    if method == "jackknife":
        count = max(min(count, len(estimand.design.stratum)), 2)
    needed = len(estimand.gap_rows) or settings.mass_impute or settings.exports_imputations
    return Plan(method, count if needed and method != "analytic" else 0, notes)


def run_batch(
    schema: Schema, state: State, settings: EstimateSettings, chosen: Plan, numbers: Sequence[int]
) -> list[Any]:
    """Return what some replicates give."""
    estimand = estimand_of(schema, state, settings)
    resamples = Resamples(estimand.design, chosen.method, chosen.replicates, settings.impute.seed)
    if chosen.method == "multiple_imputation":
        return multiple_imputation.impute(estimand, resamples, numbers)
    replicate = databases.replicate if settings.mass_impute else replicates.replicate
    return list(replicate(estimand, resamples, numbers))


def combine(
    schema: Schema,
    state: State,
    settings: EstimateSettings,
    chosen: Plan,
    batches: Sequence[list[Any]],
) -> Estimated:
    """Return the estimates with their standard errors, from all replicates."""
    estimand, notes = estimand_of(schema, state, settings), list(chosen.notes)
    replicated, imputations = [one for batch in batches for one in batch], []
    resamples = Resamples(estimand.design, chosen.method, chosen.replicates, settings.impute.seed)
    if settings.mass_impute:
        errors = databases.errors(estimand, resamples, replicated, notes)
    elif not replicated:
        errors = (analytic.errors if len(estimand.gap_rows) else replicates.without_gaps)(estimand)
    elif chosen.method == "multiple_imputation":
        errors = multiple_imputation.errors(estimand, replicated)
        imputations = [one.cells for one in replicated if one.cells is not None]
        if failed := sum(one.failed for one in replicated):
            notes.append(Note.of(About.FAILED_DRAWS, failed))
    else:
        errors = replicates.errors(estimand, resamples, np.array(replicated))
    tables = {"estimates": results.estimates_table(estimand, errors, chosen.method, notes)}
    if settings.wanted.winsorise:
        tables["winsorised"] = results.winsorised_table(estimand, notes)
    return Estimated(tables, notes, imputations)
