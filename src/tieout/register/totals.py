"""The totals to benchmark to: known ones, or weighted estimates made consistent with the rules."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tieout.data.coding import domains
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.errors import InputError, confidential
from tieout.imputation.predictive import least_squares
from tieout.io.cells import columns as c
from tieout.io.matching import respelled
from tieout.io.table import Table
from tieout.job.settings import BenchmarkSettings
from tieout.solver.region import Region
from tieout.weighting.register import Weights, calibration_columns


@dataclass(frozen=True)
class Totals:
    """Benchmark totals: a row per group of records, a column per variable, NaN for none."""

    groups: pd.DataFrame  # the `by` columns; empty stands for all
    domain: np.ndarray  # of each record: its combination of all `by` columns
    membership: np.ndarray  # per domain, its group in each margin, or -1
    requested: np.ndarray
    target: np.ndarray
    variance: np.ndarray | None = None  # of estimated totals

    @property
    def incidence(self) -> sparse.csr_array:
        """Which domains (columns) each group (row) consists of."""
        domain, margin = np.nonzero(self.membership >= 0)
        places = self.membership[domain, margin], domain
        shape = len(self.groups), len(self.membership)
        return sparse.csr_array((np.ones(len(domain)), places), shape)

    def sums(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Return the weighted sums of `values` per group."""
        per_domain = [np.bincount(self.domain, weight * x, len(self.membership)) for x in values.T]
        return np.asarray(self.incidence @ np.column_stack(per_domain))

    def describe(self, schema: Schema, group: int, j: int) -> str:
        """Name a total, for a message."""
        labels = self.groups.iloc[group].dropna()
        where = ", ".join(f"{name} = {c.label(value)}" for name, value in labels.items())
        return f"{schema.variables[j]} ({where or 'overall'})"


def known_totals(schema: Schema, state: State, given: Table, by: list[str]) -> Totals:
    """Return the totals that the job gives, matched to the records' domains."""
    domain, present = domains(schema, state, by)
    table = respelled(given, present, by, [])
    group, _ = pd.factorize(c.class_labels(table.frame, by), sort=True)
    first = np.unique(group, return_index=True)[1]
    filled = table.frame[by].iloc[first].notna().to_numpy(bool)
    margins = np.unique(filled, axis=0) if by else filled
    membership = np.full((len(present), len(margins)), -1)
    for at, margin in enumerate(margins):
        names = [name for name, used in zip(by, margin, strict=True) if used]
        in_margin = np.flatnonzero((filled == margin).all(axis=1))
        known = c.class_labels(table.frame.iloc[first[in_margin]], names)
        membership[:, at] = np.append(in_margin, -1)[c.places_among(present, names, known)]
    requested = np.full((len(first), len(schema.variables)), np.nan)
    for row, (name, total) in enumerate(table.frame[["variable", "total"]].to_numpy(object)):
        j, place = schema.variables.index(name), table.place(row)
        if not schema.amounts[j]:
            raise InputError(f"{place}: '{confidential(name)}' is no amount, so it has no total.")
        if group[row] not in membership and total != 0:
            raise InputError(
                f"{place}: no record lies in this domain, so the reachable range is 0 to 0."
            )
        requested[group[row], j] = total
    groups = table.frame[by].iloc[first].reset_index(drop=True)
    return Totals(groups, domain, membership, requested, requested)


def _estimates(
    schema: Schema,
    state: State,
    survey: int,
    weights: Weights,
    domain: np.ndarray,
    wanted: np.ndarray,
    calibrating: bool,
) -> np.ndarray:
    """Return one survey's weighted totals, its calibrated ones, and their variances, by domain."""
    rows, weight, count = weights.rows, weights.weight, domain.max() + 1
    names = [*schema.roles.auxiliary, *schema.roles.by[:1]] if calibrating else []
    columns = calibration_columns(schema, state, names, rows, 10)[: max(len(rows) // 5, 1)]
    design = np.column_stack([column[rows] for column in columns])
    population = np.column_stack([np.bincount(domain, column, count) for column in columns])
    sampled = domain[rows]
    unsampled_weight = np.bincount(sampled, weight * np.maximum(weight - 1, 0), count) + 1e-6
    figures = np.full((3, count, len(wanted)), np.nan)
    plain, calibrated, variance = figures
    for j in np.flatnonzero(wanted & schema.among(schema.survey_variables[survey])):
        y = state.values[rows, j]
        slopes = least_squares(design, y, weight)
        residual = y - design @ slopes
        plain[:, j] = calibrated[:, j] = np.bincount(sampled, weight * y, count)
        if calibrating:  # the regression estimator: linear calibration in the overall total
            calibrated[:, j] = population @ slopes + np.bincount(sampled, weight * residual, count)
        # The pooled variance per unit: a domain's own few residuals would be erratic weights.
        pooled = np.average(residual**2, weights=weight) + 1e-12 * np.mean(y**2) + 1e-12
        variance[:, j] = pooled * unsampled_weight
    return np.where(np.bincount(sampled, minlength=count)[:, None] > 0, figures, np.nan)


def weighted_totals(
    schema: Schema, state: State, weights: list[Weights], benchmark: BenchmarkSettings
) -> Totals:
    """Return the surveys' estimates, averaged by precision where several ask a variable."""
    settings = benchmark.wanted
    domain, groups = domains(schema, state, settings.by)
    wanted = schema.amounts & schema.among(settings.variables or schema.variables)
    for name in settings.variables:
        if not any(name in names for names in schema.survey_variables):
            raise InputError(f"benchmark: no survey asks '{name}', so it has no weighted total.")
    calibrating = [settings.calibrate and not weighting for weighting in benchmark.surveys.values()]
    by_survey = [
        _estimates(schema, state, survey, one, domain, wanted, calibrating[survey])
        for survey, one in enumerate(weights)
    ]
    plain, calibrated, variance = np.array(by_survey).swapaxes(0, 1)
    precision = np.nansum(1 / variance, axis=0)
    precision[precision == 0] = np.nan
    requested = np.nansum(plain / variance, axis=0) / precision
    target = np.nansum(calibrated / variance, axis=0) / precision
    return Totals(groups, domain, np.arange(len(groups))[:, None], requested, target, 1 / precision)


def reconcile(schema: Schema, state: State, totals: Totals, free: np.ndarray) -> Totals:
    """Move estimated totals least, given their precision, until they obey the linear rules.

    The mean of passing records passes those rules too, so this is one projection per domain.
    """
    if totals.variance is None:
        return totals
    size, ones = np.bincount(totals.domain)[:, None], np.ones(len(state))
    fixed = totals.sums(free, ones) == 0
    means = np.where(fixed, totals.sums(np.nan_to_num(state.values), ones) / size, np.nan)
    scale = np.sqrt(totals.variance) / size
    loosest = 1e4 * np.nan_to_num(scale).max(axis=1, keepdims=True) + 1e-9
    system = schema.region.in_real_numbers.system
    tolerance = np.maximum(system.tolerance, 1e-7)
    linear = Region(system._replace(clause_start=system.clause_start[:1], tolerance=tolerance))
    scale = np.where(np.isnan(scale), loosest, scale)
    moved = linear.nearest(means, np.nan_to_num(totals.target / size), scale)
    moved = np.where(np.isnan(moved * totals.target), totals.target, moved * size)
    unmoved = np.isclose(moved, totals.target, rtol=1e-12)
    return replace(totals, target=np.where(unmoved, totals.target, moved))


def as_rows(schema: Schema, totals: Totals, tolerance: np.ndarray) -> list[dict[str, Any]]:
    """Return the totals as plain data, for the gate and for totals.parquet."""
    labels = [[text or None for text in c.labels(column)] for _, column in totals.groups.items()]
    return [
        {
            "domain": [column[group] for column in labels],
            "variable": schema.variables[j],
            "requested": float(totals.requested[group, j]),
            "target": float(totals.target[group, j]),
            "tolerance": float(tolerance[group, j]),
        }
        for group, j in zip(*np.nonzero(~np.isnan(totals.target)), strict=True)
    ]
