"""Regression with the adjustments to the balances as part of the model (Pannekoek 2006, III, IV).

The coefficients depend on which variables are open together, so they are estimated for each set
of open variables that balances connect, on records that reported all of that set. A variable's
predictor is its class-wise regression prediction (`ols`) or ratio prediction (`wls`, `loglinear`).
A variable that is in no balance gets that prediction as it is.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Literal

import numpy as np

from tieout.data.classes import members
from tieout.data.state import State
from tieout.imputation.adjustment import prorating_scale
from tieout.imputation.method import Proposal, StepContext
from tieout.imputation.methods.ratio import Ratio
from tieout.imputation.methods.regression import Regression
from tieout.imputation.predictive import Predictive
from tieout.job.steps import Method
from tieout.notes import About
from tieout.stats.kernels import rowwise

_FITTING_RECORDS = 2_000  # per set of open variables
_Set = tuple[int, ...]  # of variables, by their positions


def _independent_combination(balances: np.ndarray) -> np.ndarray:
    """Return the combination of balances that drops the empty and the dependent ones."""
    left, singular, _ = np.linalg.svd(balances, full_matrices=False)
    return np.asarray(left[:, singular > 1e-9].T)


def _multipliers(balances: np.ndarray, variance: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Return (R'VR)^-1 gap for each record, as in (18); `gap` has a last axis of its own."""
    inner = (balances * variance[:, None, :]) @ balances.T
    ridge = 1e-13 * np.trace(inner, axis1=1, axis2=2) + 1e-300
    inner += np.eye(len(balances)) * ridge[:, None, None]
    return np.linalg.solve(inner, gap)


def _solve(
    x: np.ndarray, y: np.ndarray, balances: np.ndarray, variance: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Solve (12) and (19). A coefficient that the adjustments absorb entirely is left at 0."""
    n, m, p = x.shape
    metric = np.eye(m) / variance[:, None, :]
    if len(balances):
        per_record = np.broadcast_to(balances, (n, *balances.shape))
        metric = metric - balances.T @ _multipliers(balances, variance, per_record)
    metric = metric * weight[:, None, None]
    normal = np.einsum("ijl,ija,ilb->jalb", metric, x, x, optimize=m * p > 8)
    right = np.einsum("ija,ij->ja", x, (metric @ y[:, :, None])[:, :, 0]).ravel()
    size = np.sqrt(np.einsum("ija,ij->ja", x**2, weight[:, None] / variance)).ravel() + 1e-300
    scaled = normal.reshape(m * p, m * p) / np.outer(size, size)
    solution = np.linalg.lstsq(scaled, right / size, rcond=1e-9)[0] / size
    return np.asarray(solution.reshape(m, p))


def _rake(linear: np.ndarray, balances: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Solve (23) for each record: exp(linear + R alpha) must meet the balances."""
    unsettled = np.ones(len(linear), dtype=bool)
    for _ in range(12 if len(balances) else 0):
        fitted = np.exp(linear)
        gap = sums - rowwise(fitted, balances.T)
        step = rowwise(_multipliers(balances, fitted, gap[:, :, None])[:, :, 0], balances)
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / 2, 1)
        linear = linear + step * unsettled[:, None]
        unsettled &= np.abs(step).max(axis=1) > 1e-7
        if not unsettled.any():
            break
    return np.asarray(np.exp(linear))


@dataclass(frozen=True)
class ConstrainedRegression:
    coefficients: np.ndarray  # a row per variable
    balances: np.ndarray
    loglinear: bool

    def predict(
        self, design: np.ndarray, sums: np.ndarray, variance: np.ndarray | None = None
    ) -> np.ndarray:
        """Return predictions with `balances @ y == sums`, which the reported cells determine."""
        combination = _independent_combination(self.balances)
        balances, sums = combination @ self.balances, rowwise(sums, combination.T)
        linear = (design * self.coefficients).sum(axis=2)
        if self.loglinear:
            return _rake(np.clip(linear, -100, 100), balances, sums)
        variance = np.ones_like(linear) if variance is None else variance
        gap = (sums - rowwise(linear, balances.T))[:, :, None]
        multipliers = _multipliers(balances, variance, gap)[:, :, 0]
        return np.asarray(linear + variance * rowwise(multipliers, balances))


def estimate(
    y: np.ndarray,
    design: np.ndarray,
    balances: np.ndarray,
    model: Literal["ols", "wls", "loglinear"] = "ols",
    variance: np.ndarray | None = None,
    weight: np.ndarray | None = None,
) -> ConstrainedRegression:
    """`y` is records by variables, `design` adds an axis of predictors, and `balances` is R'.

    `wls` takes each cell's `variance`; `loglinear` is fitted by reweighted least squares.
    """
    weight = np.ones(len(y)) if weight is None else weight
    reduced = _independent_combination(balances) @ balances
    variance = variance if model == "wls" and variance is not None else np.ones_like(y)
    if model != "loglinear":
        start = _solve(design, y, reduced[:0], variance, weight)
        joint = start + _solve(design, y - (design * start).sum(axis=2), reduced, variance, weight)
        return ConstrainedRegression(joint, balances, False)
    smoothed = y + 0.1 * y.mean(axis=0) + 1e-9
    slopes = _solve(design, np.log(smoothed), reduced[:0], 1 / smoothed, weight)
    linear = (design * slopes).sum(axis=2)
    for _ in range(10):
        fitted = _rake(np.clip(linear, -100, 100), reduced, y @ reduced.T) + 1e-12
        # On the log scale the variance is 1 / fitted, and R alpha acts through fitted * R alpha.
        step = _solve(design * fitted[:, :, None], y - fitted, reduced, fitted, weight)
        change = np.abs((design * step).sum(axis=2)).max()
        step /= max(change / 2, 1)
        slopes, linear = slopes + step, np.log(fitted) + (design * step).sum(axis=2)
        if change < 3e-3:
            break
    return ConstrainedRegression(slopes, balances, True)


def _connected_sets(open_cells: np.ndarray, balances: np.ndarray) -> dict[_Set, np.ndarray]:
    """Return each set of open variables that balances join, with the rows in which it is open."""
    k, sets = open_cells.shape[1], {}
    label = np.where(open_cells, np.arange(k), k)
    for _ in balances:
        before = label.copy()
        for inside in balances != 0:
            least = label[:, inside].min(axis=1, keepdims=True, initial=k)
            label[:, inside] = np.where(open_cells[:, inside], least, k)
        if (label == before).all():
            break
    for first in range(k):
        rows = np.flatnonzero(label[:, first] == first)
        patterns, pattern = np.unique(label[rows] == first, axis=0, return_inverse=True)
        for code, alike in members(pattern.ravel(), np.arange(len(rows))):
            sets[tuple(np.flatnonzero(patterns[code]).tolist())] = rows[alike]
    return sets


@dataclass(frozen=True)
class Constrained:
    """A regression for each set of open variables, fitted when the set is met."""

    model: str
    predictor: Predictive
    sample: tuple[np.ndarray, np.ndarray, np.ndarray] | None  # reported, predicted, weight
    spread: np.ndarray
    diagnostics: dict[str, Any]
    # By set: its regression, and for draws the respondents' residuals. None if they are too few.
    fitted: dict[_Set, tuple[ConstrainedRegression, np.ndarray] | None]

    def _form(self, context: StepContext, columns: list[int]) -> Any:
        signed = (context.schema.bounds[0][columns] < 0).any()
        return "wls" if self.model == "loglinear" and signed else self.model

    def _fit_set(self, context: StepContext, columns: list[int]) -> None:
        if self.sample is None or tuple(columns) in self.fitted:
            return
        y, x = (matrix[:, columns] for matrix in self.sample[:2])
        rows = np.flatnonzero(~np.isnan(y + x).any(axis=1))[:_FITTING_RECORDS]
        y, form, result = y[rows], self._form(context, columns), None
        if len(rows) >= 3:
            design, variance = _design(x[rows], form, self.spread[columns])
            rules = context.schema.region.system.plain(equalities=True)[0][:, columns]
            rules = rules[rules.any(axis=1)]
            fitted = estimate(y, design, rules, form, variance, self.sample[2][rows])
            residuals = (y - fitted.predict(design, y @ rules.T, variance)) / np.sqrt(variance)
            result = fitted, residuals if context.draw else np.zeros((1, len(columns)))
        self.fitted[tuple(columns)] = result

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Predict each set of open variables together, under its balances."""
        balances, constants = context.schema.region.system.plain(equalities=True)
        open_cells, tied = state.open & context.schema.amounts, balances.any(axis=0)
        predicted = self.predictor.predict(context, state, open_cells & tied).target
        sums = constants - rowwise(np.nan_to_num(state.values), balances.T)
        uniforms = context.uniforms(state, open_cells.shape[1])
        alone = self.predictor.predict(context, state, open_cells & ~tied, context.draw)
        target, scale = alone.target, np.where(tied, 1.0, prorating_scale(alone.target))
        notes = Counter(alone.notes)
        for group, rows in _connected_sets(open_cells & tied, balances).items():
            columns = list(group)
            rows = rows[~np.isnan(predicted[np.ix_(rows, np.array(group))]).any(axis=1)]
            cells, form = np.ix_(rows, np.array(group)), self._form(context, columns)
            design, variance = _design(predicted[cells], form, self.spread[columns])
            self._fit_set(context, columns)
            if group not in self.fitted:
                target[cells], scale[cells] = predicted[cells], np.sqrt(variance)
                notes[About.UNFITTED_GAPS] += variance.size
            elif (fitted := self.fitted[group]) and len(rows):
                regression, residuals = fitted
                notes[About.NOT_LOGLINEAR] += variance.size if form != self.model else 0
                given = sums[np.ix_(rows, balances[:, columns].any(axis=1))]
                drawn = residuals[(uniforms[rows, columns[0]] * len(residuals)).astype(int)]
                scale[cells] = np.sqrt(variance)
                target[cells] = regression.predict(design, given, variance) + scale[cells] * drawn
        return Proposal(target, scale, notes=dict(notes))

    def without_sample(self, context: StepContext) -> Constrained:
        """Fit each balance as a whole and each pair in it; then drop the sample."""
        for balance in context.schema.region.system.plain(equalities=True)[0]:
            terms = np.flatnonzero((balance != 0) & context.schema.amounts).tolist()
            for columns in (terms, *map(list, combinations(terms, 2))) if terms else ():
                self._fit_set(context, columns)
        return replace(self, predictor=self.predictor.without_sample(context), sample=None)


def _size(predicted: np.ndarray) -> np.ndarray:
    return np.abs(predicted) + 1e-6


def _design(predicted: np.ndarray, model: str, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if model == "wls":
        return predicted[:, :, None], _size(predicted) * spread
    ones = np.ones_like(predicted)
    if model == "ols":
        return np.stack([ones, predicted], axis=2), ones
    return np.stack([ones, np.log(_size(predicted))], axis=2), _size(predicted)


class RegressionUnderBalances(Method):
    name = "constrained_regression"
    banff_status = "ICRG"
    model: Literal["ols", "wls", "loglinear"] = "wls"

    def fit(self, context: StepContext, sample: State) -> Constrained:
        """Prepare the predictors; each set of open variables is fitted when it is met."""
        # Variables outside the step are modelled too: they share its balances.
        every = replace(context, step=context.step.model_copy(update={"variables": []}))
        predictor = (Regression() if self.model == "ols" else Ratio()).fit(every, sample)
        predicted = predictor.predict(context, sample, ~np.isnan(sample.trusted)).target
        squares = np.nan_to_num((sample.trusted - predicted) ** 2 / _size(predicted))
        diagnostics = {"model": self.model, "predictors": predictor.diagnostics["parameters"]}
        kept, spread = (sample.trusted, predicted, sample.weight), squares.mean(axis=0) + 1e-12
        return Constrained(self.model, predictor, kept, spread, diagnostics, {})
