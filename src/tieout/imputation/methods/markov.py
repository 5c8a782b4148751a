"""A panel with late reporters (Woodruff, section 2).

Each period is a multiple of the last plus noise. That chain gives the REM estimate of the
covariance between periods; the normal EM estimates it freely. Either way a gap gets its conditional
mean given the unit's other periods.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from tieout.data.classes import ByClass, fit_by_class
from tieout.data.state import State
from tieout.imputation.method import NotApplicable, Proposal, StepContext
from tieout.imputation.methods.cold_deck import NEEDS_HISTORY
from tieout.job.steps import Iterations, Method
from tieout.stats.normal import Normal, available_moments, expectation_maximisation


def estimate_rem(
    panel: np.ndarray, weight: np.ndarray | None = None, iterations: int = 500
) -> Normal:
    """Rows are units, columns are periods in order, and NaN is a late report."""
    weight, periods = np.ones(len(panel)) if weight is None else weight, panel.shape[1]
    mean, variance = available_moments(panel, weight)
    link, noise = np.zeros(periods), variance.copy()  # beta and tau
    reporters = int((~np.isnan(panel[:, 0])).sum())
    noise[0] *= reporters / max(reporters - 1, 1) or 1
    for j in range(1, periods):
        both = ~np.isnan(panel[:, j] + panel[:, j - 1])
        now, before, weights = panel[both, j], panel[both, j - 1], weight[both]
        if len(now) > 1 and weights @ before != 0:
            link[j] = weights @ now / (weights @ before)
            mean_square = np.average((now - link[j] * before) ** 2, weights=weights)
            noise[j] = mean_square * len(now) / (len(now) - 1)
    accumulate = np.linalg.inv(np.eye(periods) - np.diag(link[1:], -1))
    covariance = (accumulate * (noise + 1e-9 * variance)) @ accumulate.T
    return expectation_maximisation(panel, weight, Normal(mean, covariance), iterations, True, 1e-5)


def estimate_em(
    panel: np.ndarray, weight: np.ndarray | None = None, iterations: int = 500
) -> Normal:
    """The normal EM, started as in the paper from the data with column means filled in."""
    weight = np.ones(len(panel)) if weight is None else weight
    mean, variance = available_moments(panel, weight)
    centred = np.nan_to_num(panel - mean)
    start = (centred.T * weight) @ centred / weight.sum() + np.diag(1e-6 * variance)
    return expectation_maximisation(panel, weight, Normal(mean, start), iterations, tolerance=1e-4)


@dataclass(frozen=True)
class _Layout:
    """Where each record stands in the table of units by periods."""

    unit: np.ndarray
    period: np.ndarray
    first: np.ndarray  # a record of each unit
    names: tuple[str, ...]
    others: np.ndarray  # per unit and period: its row in the series, or -1

    def panel(self, state: State, values: np.ndarray, j: int) -> np.ndarray:
        series = state.delivery.series
        assert series
        real = (self.others >= 0) & series.real[self.others, j]
        table = np.where(real, series.values[self.others, j], np.nan)
        table[self.unit, self.period] = values[:, j]
        return table


def _layout(state: State) -> _Layout:
    series = state.delivery.series
    assert series
    times, own = series.times, series.unit[series.place[state.row]]
    first = unit = np.arange(len(state))  # outside a panel, a resampled record is a unit each time
    if series.is_panel:
        _, first, unit = np.unique(own, return_index=True, return_inverse=True)
    rows = np.full((series.unit[-1] + 1, len(times)), -1)
    rows[series.unit, np.searchsorted(times, series.time)] = np.arange(len(series.unit))
    names = tuple(map(series.timeline.label, times.tolist()))
    return _Layout(unit, np.searchsorted(times, state.time), first, names, rows[own[first]])


@dataclass(frozen=True)
class PeriodNormals:
    """A normal distribution over the periods, per variable and class."""

    models: dict[int, ByClass[Normal]]  # per variable
    diagnostics: dict[str, Any]

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Predict each gap from the unit's other periods."""
        layout, target = _layout(state), np.full(state.values.shape, np.nan)
        units = state.take(layout.first)
        for j, by_class in self.models.items():
            panel = layout.panel(state, state.answers(), j)
            noise = np.zeros(panel.shape)
            noise[layout.unit, layout.period] = context.normals(state, 1, j)[:, 0]
            for model, rows in by_class.groups(units, ~np.isnan(panel).all(axis=1)):
                class_noise = noise[rows] if context.draw else None
                panel[rows] = model.given(panel[rows], noise=class_noise)[0]
            target[:, j] = panel[layout.unit, layout.period]
        return Proposal(target)


def _fit_class(
    method: Markov, panel: np.ndarray, weight: np.ndarray, rows: np.ndarray
) -> Normal | None:
    if ((~np.isnan(panel[rows])).sum(axis=0) < 2).any():
        return None
    estimator = estimate_rem if method.estimator == "rem" else estimate_em
    model = estimator(panel[rows], weight[rows], method.iterations or 500)
    return model if model.converged else None


class Markov(Method):
    name = "markov"
    banff_status = "IMK"
    reach = "file"
    estimator: Literal["rem", "em"] = "rem"
    iterations: Iterations = None

    def fit(self, context: StepContext, sample: State) -> PeriodNormals:
        """Estimate the means and covariances of the periods."""
        schema = context.schema
        if not schema.has_past:
            raise NotApplicable(NEEDS_HISTORY)
        layout, models, described = _layout(sample), {}, dict[str, dict[str, Any]]()
        units, trusted = sample.take(layout.first), sample.trusted
        least = 10 if self.estimator == "rem" else 5 * len(layout.names)
        least = max(context.step.min_class_size, least)
        for j in context.amounts:
            panel = layout.panel(sample, trusted, j)
            usable = ~np.isnan(panel).all(axis=1)
            fit_class = partial(_fit_class, self, panel, units.weight)
            models[j] = fit_by_class(schema, units, usable, least, fit_class)
            described[schema.variables[j]] = {"converged": False}
            if overall := models[j].overall:
                described[schema.variables[j]] = {
                    "converged": True,
                    "iterations": overall.iterations,
                    "means": overall.mean.tolist(),
                    "totals": (overall.mean * units.weight[usable].sum()).tolist(),
                    "covariance": overall.covariance.tolist(),
                }
        diagnostics = {"estimator": self.estimator, "periods": list(layout.names)}
        return PeriodNormals(models, diagnostics | {"panel": described})
