"""Sequential regression under inequalities and balances (Tempelman 2007, chapter 6).

Each variable in turn is redrawn from a logistic model for being zero and a truncated regression on
its Box-Cox scale. In every cycle each record leaves out, at random, one open variable per balance
(6.7); those take up the change. The paper accepts whatever they become, which on nested balances
lets the chain drift off. Here a Metropolis step, under their own models, accepts or rejects it.
An expectation is the mean of the draws after the burn-in.
"""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import boxcox, expit

from tieout.data.state import State
from tieout.imputation.method import NotApplicable, Proposal, StepContext
from tieout.imputation.predictive import dummies
from tieout.job.steps import Iterations, Method
from tieout.stats import truncated
from tieout.stats.convergence import potential_scale_reduction
from tieout.stats.kernels import rowwise
from tieout.stats.odds import logistic
from tieout.stats.truncated_regression import (
    BoxCox,
    Regression,
    estimate_box_cox,
    estimate_truncated_regression,
)

_CHAINS, _CYCLES, _BURN_IN = 3, 12, 3
_PREDICTORS, _FITTING_RECORDS = 6, 1_000
_Interval = tuple[np.ndarray, np.ndarray]  # the lower and upper ends, a column each


@dataclass(frozen=True)
class _Equation:
    """The conditional model of one variable."""

    variable: int
    predictors: list[int]
    rows: np.ndarray  # of the sample, that it is fitted on
    low: np.ndarray  # their admissible intervals
    high: np.ndarray
    regression: Regression | None = None
    zero: np.ndarray | None = None  # logistic coefficients, if the variable is semi-continuous


@dataclass(frozen=True)
class Equations:
    transforms: tuple[BoxCox, ...]  # of the variables, then of the auxiliaries
    equations: tuple[_Equation, ...]
    cycles: int
    records: int  # of the fitted file, which settle how fine the classes are
    diagnostics: dict[str, Any]

    @cached_property
    def _parameters(self) -> np.ndarray:
        return np.array([astuple(transform) for transform in self.transforms]).T

    def scores(self, cells: np.ndarray, columns: list[int]) -> np.ndarray:
        """Return transformed predictors; a zero counts as small and a gap as typical."""
        scores = np.zeros((len(cells), len(columns)))
        for at, column in enumerate(columns):
            transform, values = self.transforms[column], cells[:, column]
            if not transform.signed:
                values = np.maximum(values, 0.02 * transform.unit)
            scores[:, at] = transform(values)
        return np.nan_to_num(scores)

    def _design(self, equation: _Equation, cells: np.ndarray, classes: np.ndarray) -> np.ndarray:
        scores = self.scores(cells, equation.predictors)
        return np.column_stack([np.ones(len(cells)), scores, classes])

    def _refit(
        self, equation: _Equation, cells: np.ndarray, classes: np.ndarray, weight: np.ndarray
    ) -> _Equation:
        rows, transform = equation.rows, self.transforms[equation.variable]
        design = self._design(equation, cells[rows], classes[rows])
        response = cells[rows, equation.variable]
        zeros, zero = response == 0, None
        if zeros.sum() > max(1, 0.01 * len(rows)):
            relative = weight[rows] / weight[rows].mean()
            zero = logistic(design, 1.0 * zeros, relative, start=equation.zero, steps=8)
        y, low, high = (transform(part)[~zeros] for part in (response, equation.low, equation.high))
        x, weight = design[~zeros], weight[rows][~zeros]
        regression = estimate_truncated_regression(x, y, low, high, weight, steps=4)
        return replace(equation, regression=regression, zero=zero)

    def _draw(
        self, equation: _Equation, design: np.ndarray, interval: _Interval, uniforms: np.ndarray
    ) -> np.ndarray:
        assert equation.regression
        low, high = (end[:, 0] for end in interval)
        transform, sigma = self.transforms[equation.variable], equation.regression.sigma
        mean = rowwise(design, equation.regression.coefficients)
        ends = [(transform(end) - mean) / sigma for end in (low, high)]
        z = truncated.quantile(ends[0], ends[1], uniforms[:, 0])
        drawn = transform.inverse(mean + sigma * z)
        if equation.zero is not None:
            odds = rowwise(design, equation.zero) - truncated.log_mass(*ends)
            drawn = np.where((uniforms[:, 1] < expit(odds)) & (low <= 0) & (high >= 0), 0.0, drawn)
        return np.asarray(np.clip(drawn, low, high))

    def _law(self, equation: _Equation, design: np.ndarray) -> np.ndarray:
        """Return what `_minus_log_density` needs: the mean, sigma and the log odds of a zero."""
        assert equation.regression
        mean = rowwise(design, equation.regression.coefficients)
        odds = -12.0 if equation.zero is None else rowwise(design, equation.zero)
        return np.column_stack(np.broadcast_arrays(mean, equation.regression.sigma, odds))

    def _minus_log_density(
        self, values: np.ndarray, columns: np.ndarray, laws: np.ndarray
    ) -> np.ndarray:
        """Minus the log density of some cells. Near zero, a mass is spread over a small stretch."""
        power, unit, signed = (part[columns] for part in self._parameters)
        size = np.maximum(np.abs(values) / unit, 0.01) + signed
        z = (np.where(signed, np.sign(values), 1) * boxcox(size, power) - laws[:, 0]) / laws[:, 1]
        smooth = 0.5 * z**2 + np.log(2.5 * laws[:, 1]) + (1 - power) * np.log(size)
        return np.where(values == 0, np.minimum(np.log(0.01) - laws[:, 2], smooth), smooth)

    def chain(
        self, context: StepContext, state: State, start: np.ndarray, number: int, refit: bool
    ) -> tuple[Equations, np.ndarray]:
        """Return the model, refitted if asked, and the open cells after each cycle."""
        schema, classes = context.schema, _classes(context, state, self.records)
        width, open_cells = len(schema.variables), state.open & schema.amounts & ~np.isnan(start)
        cells = np.hstack([start, context.predictors(state, beside_variables=True)])
        values, equations, trace = cells[:, :width], list(self.equations), []
        incomplete = np.flatnonzero(open_cells.any(axis=1))
        region = schema.region.in_real_numbers
        for cycle in range(self.cycles):
            uniforms = context.uniforms(state, 4 * width, number, cycle).reshape(-1, width, 4)
            left_out = _cells_to_leave_out(context, open_cells, uniforms[:, :, 2])
            laws = np.tile([0.0, 1e3, 0.0], (*values.shape, 1))
            for at, equation in enumerate(equations):
                if refit:
                    equations[at] = equation = self._refit(equation, cells, classes, state.weight)
                rows = np.flatnonzero(left_out[:, equation.variable])
                design = self._design(equation, cells[rows], classes[rows])
                laws[rows, equation.variable] = self._law(equation, design)
            for equation in equations:
                j = equation.variable
                rows = np.flatnonzero(open_cells[:, j] & ~left_out[:, j])
                opened = np.where(left_out[rows] | (np.arange(width) == j), np.nan, values[rows])
                design = self._design(equation, cells[rows], classes[rows])
                interval = region.intervals(opened, [j])
                drawn = self._draw(equation, design, interval, uniforms[rows, j])
                opened[:, j] = np.where(np.isfinite(drawn), drawn, values[rows, j])
                moved = region.nearest(opened, values[rows], np.abs(values[rows]) + 1)
                row, column = np.nonzero(left_out[rows] & (moved != values[rows]))
                old, new = (
                    self._minus_log_density(side[row, column], column, laws[rows[row], column])
                    for side in (values[rows], moved)
                )
                kept = np.log(uniforms[rows, j, 3]) < np.bincount(row, old - new, len(rows))
                kept &= ~np.isnan(moved).any(axis=1)
                values[rows[kept]] = moved[kept]
            trace.append(values[incomplete][open_cells[incomplete]])
        return replace(self, equations=tuple(equations)), np.array(trace)

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Draw the open cells in turn, each from its regression."""
        start = context.completed(state)
        _, trace = self.chain(context, state, start, _CHAINS, refit=False)
        target = np.full(start.shape, np.nan)
        kept = trace[-1:] if context.draw else trace[min(_BURN_IN, len(trace) - 1) :]
        target[state.open & context.schema.amounts & ~np.isnan(start)] = sum(kept) / len(kept)
        modelled = np.isin(np.arange(start.shape[1]), [one.variable for one in self.equations])
        return Proposal(np.where(modelled, target, np.nan))


def _classes(context: StepContext, state: State, records: int) -> np.ndarray:
    """Return dummies for the categorical auxiliaries and for `by`, if its classes are few."""
    schema = context.schema
    counts = [len(classes) for classes in schema.factors.values()][: len(schema.roles.by)]
    fitting = [at for at, count in enumerate(counts) if count <= min(60, records / 15)]
    by = state.values[:, :0]
    if fitting:
        by = state.factors[:, fitting[-1:]] == np.arange(1, counts[fitting[-1]])
    return np.hstack([by, dummies(context, state)])


def _cells_to_leave_out(
    context: StepContext, open_cells: np.ndarray, priority: np.ndarray
) -> np.ndarray:
    """Choose open cells that the balances determine, by elimination with random pivots."""
    chosen, amounts = np.zeros(open_cells.shape, dtype=bool), np.flatnonzero(context.schema.amounts)
    rows = np.flatnonzero(open_cells.sum(axis=1) > 1)
    balances = context.schema.linear_rules(equalities=True)[0]
    work = balances[:, None, :] * open_cells[np.ix_(rows, amounts)]
    for at, balance in enumerate(work):
        eligible = np.abs(balance) > 1e-9
        active = np.flatnonzero(eligible.any(axis=1))
        pivot = np.where(eligible, priority[np.ix_(rows, amounts)], -1)[active].argmax(axis=1)
        chosen[rows[active], amounts[pivot]] = True
        for later in work[at + 1 :]:
            multiple = later[active, pivot] / balance[active, pivot]
            later[active] -= multiple[:, None] * balance[active]
    return chosen


def _equation(
    context: StepContext, sample: State, j: int, scores: np.ndarray, start: np.ndarray
) -> _Equation | None:
    """Choose predictors stepwise, and at most one from each balance, lest it fix the variable."""
    schema, response = context.schema, sample.trusted[:, j]
    rows = np.flatnonzero(~np.isnan(response) & ~np.isnan(start).any(axis=1))[:_FITTING_RECORDS]
    nonzero = rows[response[rows] != 0]
    if len(nonzero) < 3:
        return None
    balances = schema.region.system.plain(equalities=True)[0] != 0
    siblings = np.pad(balances[balances[:, j]], ((0, 0), (0, scores.shape[1] - balances.shape[1])))
    allowed = np.r_[schema.amounts, np.ones(scores.shape[1] - len(schema.variables), bool)]
    left, chosen, allowed[j] = scores[nonzero] - scores[nonzero].mean(axis=0), [], False
    for _ in range(min(_PREDICTORS, len(nonzero) // 8 + 1)):
        gain = allowed * (left[:, j] @ left) ** 2 / ((left**2).sum(axis=0) + 1e-9)
        best = int(gain.argmax())
        if gain[best] <= 4 * left[:, j].var():
            break
        chosen.append(best)
        allowed &= ~siblings[siblings[:, best]].any(axis=0) & (np.arange(len(allowed)) != best)
        column = left[:, best]
        left = left - np.outer(column, column @ left / (column @ column))
    given = np.isin(np.arange(len(schema.variables)), chosen) | ~schema.amounts
    low, high = schema.region.in_real_numbers.intervals(np.where(given, start[rows], np.nan), [j])
    low, high = np.fmin(low[:, 0], response[rows]), np.fmax(high[:, 0], response[rows])
    return _Equation(j, chosen, rows, low, high)


def _diagnostics(
    context: StepContext, runs: list[tuple[Equations, np.ndarray]], drawn: np.ndarray
) -> dict[str, Any]:
    """Return the parameters, and how well the chains agree on the `drawn` cells."""
    fitted, cycles = runs[0][0], len(runs[0][1])
    variables, columns = context.schema.variables, np.nonzero(drawn)[1]
    names = [*variables, *(name for name in context.predictor_names if name not in variables)]
    r_hat, parameters = {}, {}
    for equation in fitted.equations:
        j, transform = equation.variable, fitted.transforms[equation.variable]
        if (columns == j).any() and cycles > _BURN_IN + 1:
            draws = [trace[_BURN_IN:, columns == j] for _, trace in runs]
            means = np.array([np.arcsinh(chain / transform.unit).mean(axis=1) for chain in draws])
            moments = means.mean(axis=1, keepdims=True), means.var(axis=1, keepdims=True)
            r_hat[names[j]] = float(potential_scale_reduction(*moments, means.shape[1])[0])
        if regression := equation.regression:
            slopes = zip(equation.predictors, regression.coefficients[1:].tolist(), strict=False)
            parameters[names[j]] = {"Box-Cox power": transform.power, "sigma": regression.sigma}
            parameters[names[j]] |= {names[column]: slope for column, slope in slopes}
    return {
        "iterations": cycles,
        "chains": _CHAINS,
        "R-hat": r_hat,
        "converged": bool(np.median([*r_hat.values()] or [1]) < 1.5),
        "parameters": parameters,
    }


class SequentialRegression(Method):
    name = "sequential"
    banff_status = "ISQ"
    iterations: Iterations = None

    def fit(self, context: StepContext, sample: State) -> Equations:
        """Run the chains of regressions, one variable after another."""
        sample = sample.take(np.arange(min(len(sample), 2 * _FITTING_RECORDS)))
        schema = context.schema
        start = context.completed(sample)
        outside = context.predictors(sample, beside_variables=True)
        columns = zip(sample.trusted.T, schema.amounts, *schema.bounds, strict=True)
        transforms = [
            estimate_box_cox(values, low, high) if amount else estimate_box_cox(values)
            for values, amount, low, high in columns
        ]
        transforms += map(estimate_box_cox, outside.T)
        cycles = self.iterations or _CYCLES
        model = Equations(tuple(transforms), (), cycles, sample.delivery.records, {})
        scores = model.scores(np.hstack([start, outside]), list(range(len(transforms))))
        order = np.argsort(sample.open.sum(axis=0), kind="stable").tolist()
        planned = (_equation(context, sample, j, scores, start) for j in order if schema.amounts[j])
        equations = tuple(equation for equation in planned if equation)
        if not equations:
            raise NotApplicable("no variable has enough reported values")
        model = replace(model, equations=equations)
        runs = [model.chain(context, sample, start, number, True) for number in range(_CHAINS)]
        diagnostics = _diagnostics(context, runs, sample.open & schema.amounts & ~np.isnan(start))
        if not diagnostics["converged"]:
            raise NotApplicable("its chains did not agree; raise `iterations`", diagnostics)
        none = np.zeros(0)  # the fitted records are needed no more
        kept = (replace(one, rows=none, low=none, high=none) for one in runs[0][0].equations)
        return replace(model, equations=tuple(kept), diagnostics=diagnostics)
