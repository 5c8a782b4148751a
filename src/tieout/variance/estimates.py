"""From replicates to estimates.parquet."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from tieout.dataset.codes import METHODS
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.variance import analytic, replicates
from tieout.variance.design import Design, design_of

_BATCH = 20  # replicates per task, at most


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


def plan(study: Study, state: State) -> Plan:
    """Choose the variance method, given the published records in key order."""
    assert study.job.estimates
    method, count = study.job.estimates.method, study.job.estimates.replicates
    design, notes = design_of(study, state), []
    if design.collapsed:
        notes.append(
            f"estimates: {design.collapsed} strata with fewer than two units were collapsed."
        )
    inapplicable = method == "analytic" and analytic.sizes(study, state, design) is None
    if inapplicable or (study.job.surveys and method != "bootstrap"):
        cause = "a register" if study.job.surveys else "imputation other than by one mean or ratio"
        notes.append(f"estimates: {method} does not cover {cause}, so the bootstrap was used.")
        method = "bootstrap"
    if study.job.benchmark and not study.job.surveys:
        notes.append(
            "estimates: the standard errors do not allow for the benchmark to known totals."
        )
    if (state.method == METHODS.index("own imputation")).any():
        notes.append(
            "estimates: the standard errors take the values of the flow's own step as if the "
            "job's `impute` had given them."
        )
    return Plan(
        method, {"analytic": 0, "jackknife": min(count, len(state))}.get(method, count), notes
    )


def run_batch(study: Study, state: State, chosen: Plan, numbers: Sequence[int]) -> np.ndarray:
    """Return the totals of some replicates."""
    design = design_of(study, state)
    if study.job.surveys:
        return replicates.databases(study, state, design, numbers)
    if chosen.method == "multiple_imputation":
        return replicates.multiply_imputed(study, state, design, numbers)
    return replicates.resampled(study, state, design, chosen.method, chosen.replicates, numbers)


def _from_resamples(
    study: Study, state: State, design: Design, chosen: Plan, found: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sampling part has a formula, so the replicates need only measure what imputation adds."""
    complete, count = replicates.complete_data(study, state), len(found)
    sampling, unlimited = (
        design.variance(complete, state.weight, finite) for finite in (True, False)
    )
    totals, errors = np.moveaxis(found - found.mean(axis=0), 1, 0)
    factor = (count - 1) / count if chosen.method == "jackknife" else 1 / (count - 1)
    mixed = 2 * (totals * errors).sum(axis=0) * sampling / np.maximum(unlimited, 1e-300)
    return sampling, factor * ((errors**2).sum(axis=0) + mixed)


def combine(
    study: Study, state: State, chosen: Plan, batches: Sequence[np.ndarray]
) -> pd.DataFrame:
    """Return the estimates with their standard errors, from all replicates."""
    assert study.job.estimates
    design, found = design_of(study, state), np.concatenate(batches) if batches else np.zeros(0)
    estimate = design.totals(state.values, state.weight)
    naive = (
        np.zeros_like(estimate)
        if study.job.surveys
        else design.variance(state.values, state.weight)
    )
    degrees = np.maximum(np.bincount(design.domain) - 1.0, 1)[:, None] + 0 * estimate
    if study.job.surveys:
        # Around the published total, so that the replicates' draws and class effects count.
        overall = ((found[:, 1] - estimate) ** 2).mean(axis=0)
        nonresponse = np.clip(found[:, 1].var(axis=0) - found[:, 0].var(axis=0), 0, overall)
        sampling, degrees = overall - nonresponse, np.minimum(degrees, len(found))
    elif chosen.method == "analytic":
        sampling, nonresponse = analytic.variances(
            study, state, design, analytic.sizes(study, state, design) or {}
        )
    elif chosen.method == "multiple_imputation":  # Rubin's (1987) rules
        estimate, sampling = found.mean(axis=0)
        nonresponse = (1 + 1 / len(found)) * found[:, 0].var(axis=0, ddof=1)
        share = nonresponse / np.maximum(sampling + nonresponse, 1e-300)
        degrees = np.maximum(1 / (share**2 / (len(found) - 1) + (1 - share) ** 2 / degrees), 1)
    else:
        sampling, nonresponse = _from_resamples(study, state, design, chosen, found)
    error = np.sqrt(sampling + np.maximum(nonresponse, 0))
    margin = error * stats.t.ppf((1 + study.job.estimates.level) / 2, degrees)
    figures = {
        "estimate": estimate,
        "standard_error": error,
        "sampling_error": np.sqrt(sampling),
        "nonresponse_error": np.sqrt(np.maximum(nonresponse, 0)),
        "naive_error": np.sqrt(naive),
        "lower": estimate - margin,
        "upper": estimate + margin,
    }
    names = [study.variables[j] for j in design.columns]
    table = design.domains.iloc[np.repeat(np.arange(len(estimate)), len(names))].reset_index(
        drop=True
    )
    columns = {name: figure.ravel() for name, figure in figures.items()}
    return table.assign(variable=names * len(estimate), **columns, method=chosen.method)
