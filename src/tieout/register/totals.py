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
        shape = (len(self.groups), len(self.membership))
        return sparse.csr_array(
            (np.ones(len(domain)), (self.membership[domain, margin], domain)), shape
        )

    def sums(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Return the weighted sums of `values` per group."""
        per_domain = [
            np.bincount(self.domain, weight * column, len(self.membership)) for column in values.T
        ]
        return np.asarray(self.incidence @ np.column_stack(per_domain))

    def describe(self, schema: Schema, group: int, j: int) -> str:
        """Name a total, for a message."""
        where = [
            f"{name} = {c.label(value)}" for name, value in self.groups.iloc[group].dropna().items()
        ]
        return f"{schema.variables[j]} ({', '.join(where) or 'overall'})"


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
        own = np.flatnonzero((filled == margin).all(axis=1))
        known = c.class_labels(table.frame.iloc[first[own]], names)
        membership[:, at] = np.append(own, -1)[c.places_among(present, names, known)]
    requested = np.full((len(first), len(schema.variables)), np.nan)
    for row, (name, total) in enumerate(
        zip(table.frame["variable"], table.frame["total"], strict=True)
    ):
        if not schema.amounts[schema.variables.index(name)]:
            raise InputError(
                f"{table.place(row)}: '{confidential(name)}' is no amount, so it has no total."
            )
        if group[row] not in membership and total != 0:
            raise InputError(
                f"{table.place(row)}: no record lies in this domain, so the reachable "
                "range is 0 to 0."
            )
        requested[group[row], schema.variables.index(name)] = total
    return Totals(
        table.frame[by].iloc[first].reset_index(drop=True), domain, membership, requested, requested
    )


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
    sampled = np.bincount(domain[rows], minlength=count)
    found = np.full((3, count, len(wanted)), np.nan)
    for j in np.flatnonzero(wanted & schema.among(schema.survey_variables[survey])):
        y = state.values[rows, j]
        slopes = least_squares(design, y, weight)
        residual = y - design @ slopes
        found[0, :, j] = found[1, :, j] = np.bincount(domain[rows], weight * y, count)
        if calibrating:  # the regression estimator: linear calibration in the overall total
            found[1, :, j] = population @ slopes + np.bincount(
                domain[rows], weight * residual, count
            )
        # The pooled variance per unit: a domain's own few residuals would be erratic weights.
        pooled = np.average(residual**2, weights=weight) + 1e-12 * np.mean(y**2) + 1e-12
        found[2, :, j] = pooled * (
            np.bincount(domain[rows], weight * np.maximum(weight - 1, 0), count) + 1e-6
        )
    return np.where(sampled[:, None] > 0, found, np.nan)


def weighted_totals(
    schema: Schema, state: State, weights: list[Weights], benchmark: BenchmarkSettings
) -> Totals:
    """Where several surveys ask a variable, their estimates are averaged by precision."""
    settings = benchmark.wanted
    domain, groups = domains(schema, state, settings.by)
    wanted = schema.amounts & schema.among(settings.variables or schema.variables)
    for name in settings.variables:
        if not any(name in names for names in schema.survey_variables):
            raise InputError(f"benchmark: no survey asks '{name}', so it has no weighted total.")
    calibrating = [settings.calibrate and not weighting for weighting in benchmark.surveys.values()]
    found = np.array(
        [
            _estimates(schema, state, s, one, domain, wanted, calibrating[s])
            for s, one in enumerate(weights)
        ]
    )
    precision = np.nansum(1 / found[:, 2], axis=0)
    precision[precision == 0] = np.nan
    requested, target = (
        np.nansum(found[:, part] / found[:, 2], axis=0) / precision for part in (0, 1)
    )
    return Totals(groups, domain, np.arange(len(groups))[:, None], requested, target, 1 / precision)


def reconciled(schema: Schema, state: State, totals: Totals, free: np.ndarray) -> Totals:
    """Move estimated totals least, given their precision, until they obey the linear rules.

    The mean of passing records passes those rules too, so this is one projection per domain.
    """
    if totals.variance is None:
        return totals
    size = np.bincount(totals.domain)[:, None]
    fixed = totals.sums(free, np.ones(len(state))) == 0
    means = np.where(
        fixed, totals.sums(np.nan_to_num(state.values), np.ones(len(state))) / size, np.nan
    )
    scale = np.sqrt(totals.variance) / size
    loosest = 1e4 * np.nan_to_num(scale).max(axis=1, keepdims=True) + 1e-9
    system = schema.region.in_real_numbers.system
    linear = system._replace(
        clause_start=system.clause_start[:1], tolerance=np.maximum(system.tolerance, 1e-7)
    )
    moved = Region(linear).nearest(
        means, np.nan_to_num(totals.target / size), np.where(np.isnan(scale), loosest, scale)
    )
    moved = np.where(np.isnan(moved * totals.target), totals.target, moved * size)
    return replace(
        totals, target=np.where(np.isclose(moved, totals.target, rtol=1e-12), totals.target, moved)
    )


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
