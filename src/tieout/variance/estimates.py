"""The steps from the published records to their estimates: a plan, replicates, and the tables."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.codes import METHODS
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.variance import analytic, databases, multiple_imputation, replicates, results
from tieout.variance.estimand import Estimand, estimand_of
from tieout.variance.resampling import Resamples

_BATCH = 20  # replicates per task, at most
NO_NAIVE_ERROR = (
    "estimates: `naive_error` is empty, since a register whose imputed values count as reported "
    "would be a census, without any error."
)


@dataclass(frozen=True)
class Plan:
    """The variance method that will be used, and why if it is not the job's."""

    method: str
    replicates: int
    notes: list[str]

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
    notes: list[str]
    imputations: list[np.ndarray]  # to be exported: the values of the imputed cells in each


def _not_covered(estimand: Estimand, method: str) -> str | None:
    """Return what the job has that a method cannot allow for."""
    job = estimand.schema.job
    assert job.estimates
    if job.surveys and method != "bootstrap":
        return "a register"
    if method != "analytic" or not len(estimand.gap_rows):
        return None
    causes = {
        "imputation other than by one mean or ratio": analytic.sizes(estimand) is None,
        "a benchmark": job.benchmark,
        "ratios": job.estimates.ratios,
        "clusters": len(estimand.design.stratum) < np.count_nonzero(estimand.design.weight),
    }
    return next((cause for cause, applies in causes.items() if applies), None)


def plan(schema: Schema, state: State) -> Plan:
    """Choose the variance method, given the published records in key order."""
    assert schema.job.estimates
    method, count, notes = schema.job.estimates.method, schema.job.estimates.replicates, list[str]()
    estimand = estimand_of(schema, state, notes)
    if cause := _not_covered(estimand, method):
        notes.append(f"estimates: {method} does not cover {cause}, so the bootstrap was used.")
        method = "bootstrap"
    if schema.job.surveys:
        notes.append(NO_NAIVE_ERROR)
    if (state.method == METHODS.index("own imputation")).any():
        notes.append(
            "estimates: the standard errors take the values of the flow's own step as if the "
            "job's `impute` had given them."
        )
    if method == "jackknife":
        count = max(min(count, len(estimand.design.stratum)), 2)
    needed = len(estimand.gap_rows) or schema.job.surveys or "imputations" in schema.job.export
    return Plan(method, count if needed and method != "analytic" else 0, notes)


def _resamples(estimand: Estimand, chosen: Plan) -> Resamples:
    return Resamples(estimand.design, chosen.method, chosen.replicates, estimand.schema.job.seed)


def run_batch(schema: Schema, state: State, chosen: Plan, numbers: Sequence[int]) -> list[Any]:
    """Return what some replicates give."""
    estimand = estimand_of(schema, state)
    if chosen.method == "multiple_imputation":
        return multiple_imputation.impute(estimand, _resamples(estimand, chosen), numbers)
    replicate = databases.replicate if schema.job.surveys else replicates.replicate
    return list(replicate(estimand, _resamples(estimand, chosen), numbers))


def combine(schema: Schema, state: State, chosen: Plan, batches: Sequence[list[Any]]) -> Estimated:
    """Return the estimates with their standard errors, from all replicates."""
    assert schema.job.estimates
    estimand, notes = estimand_of(schema, state), list(chosen.notes)
    found, imputations = [one for batch in batches for one in batch], []
    if schema.job.surveys:
        errors = databases.errors(estimand, _resamples(estimand, chosen), found, notes)
    elif not found:
        errors = (analytic.errors if len(estimand.gap_rows) else replicates.without_gaps)(estimand)
    elif chosen.method == "multiple_imputation":
        errors = multiple_imputation.errors(estimand, found)
        imputations = [one.cells for one in found if one.cells is not None]
        if failed := sum(one.failed for one in found):
            notes.append(
                f"estimates: {failed:,} times no draw made a record pass, and it kept its "
                "published values in that imputation."
            )
    else:
        errors = replicates.errors(estimand, _resamples(estimand, chosen), np.array(found))
    tables = {"estimates": results.estimates_table(estimand, errors, chosen.method, notes)}
    if schema.job.estimates.winsorise:
        tables["winsorised"] = results.winsorised_table(estimand, notes)
    return Estimated(tables, notes, imputations)
