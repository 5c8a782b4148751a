"""Equations regression under inequalities and balances (Tempelman 2007, chapter 6).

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
            scores[:, at] = transform(
                values if transform.signed else np.maximum(values, 0.02 * transform.unit)
            )
        return np.nan_to_num(scores)

    def _design(self, equation: _Equation, cells: np.ndarray, classes: np.ndarray) -> np.ndarray:
        return np.column_stack(
            [np.ones(len(cells)), self.scores(cells, equation.predictors), classes]
        )

    def _refitted(
        self, equation: _Equation, cells: np.ndarray, classes: np.ndarray, weight: np.ndarray
    ) -> _Equation:
        rows, transform = equation.rows, self.transforms[equation.variable]
        design = self._design(equation, cells[rows], classes[rows])
        response = cells[rows, equation.variable]
        zeros, zero = response == 0, None
        if zeros.sum() > max(1, 0.01 * len(rows)):
            zero = logistic(
                design,
                1.0 * zeros,
                weight[rows] / weight[rows].mean(),
                start=equation.zero,
                steps=8,
            )
        parts = (
            design,
            transform(response),
            transform(equation.low),
            transform(equation.high),
            weight[rows],
        )
        x, y, low, high, own = (part[~zeros] for part in parts)
        regression = estimate_truncated_regression(x, y, low, high, own, steps=4)
        return replace(equation, regression=regression, zero=zero)

    def _draw(
        self,
        equation: _Equation,
        design: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        uniforms: np.ndarray,
    ) -> np.ndarray:
        assert equation.regression
        transform, sigma = self.transforms[equation.variable], equation.regression.sigma
        mean = rowwise(design, equation.regression.coefficients)
        ends = [(transform(end) - mean) / sigma for end in (low, high)]
        drawn = transform.inverse(
            mean + sigma * truncated.quantile(ends[0], ends[1], uniforms[:, 0])
        )
        if equation.zero is not None:
            odds = rowwise(design, equation.zero) - truncated.log_mass(*ends)
            drawn = np.where((uniforms[:, 1] < expit(odds)) & (low <= 0) & (high >= 0), 0.0, drawn)
        return np.asarray(np.clip(drawn, low, high))

    def _law(self, equation: _Equation, design: np.ndarray) -> np.ndarray:
        """Return what `_minus_log_density` needs: the mean, sigma and the log odds of a zero."""
        assert equation.regression
        mean = rowwise(design, equation.regression.coefficients)
        odds = (
            np.full(len(mean), -12.0) if equation.zero is None else rowwise(design, equation.zero)
        )
        return np.column_stack([mean, np.full(len(mean), equation.regression.sigma), odds])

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
        for cycle in range(self.cycles):
            uniforms = context.uniforms(state, 4 * width, number, cycle).reshape(
                len(state), width, 4
            )
            left_out = _left_out(context, open_cells, uniforms[:, :, 2])
            laws = np.tile([0.0, 1e3, 0.0], (*values.shape, 1))
            for at, equation in enumerate(equations):
                if refit:
                    equations[at] = equation = self._refitted(
                        equation, cells, classes, state.weight
                    )
                rows = np.flatnonzero(left_out[:, equation.variable])
                design = self._design(equation, cells[rows], classes[rows])
                laws[rows, equation.variable] = self._law(equation, design)
            for equation in equations:
                j = equation.variable
                rows = np.flatnonzero(open_cells[:, j] & ~left_out[:, j])
                opened = np.where(left_out[rows] | (np.arange(width) == j), np.nan, values[rows])
                low, high = (
                    end[:, 0] for end in schema.region.in_real_numbers.intervals(opened, [j])
                )
                drawn = self._draw(
                    equation,
                    self._design(equation, cells[rows], classes[rows]),
                    low,
                    high,
                    uniforms[rows, j],
                )
                opened[:, j] = np.where(np.isfinite(drawn), drawn, values[rows, j])
                moved = schema.region.in_real_numbers.nearest(
                    opened, values[rows], np.abs(values[rows]) + 1
                )
                own, column = np.nonzero(left_out[rows] & (moved != values[rows]))
                old, new = (
                    self._minus_log_density(side[own, column], column, laws[rows[own], column])
                    for side in (values[rows], moved)
                )
                kept = np.log(uniforms[rows, j, 3]) < np.bincount(own, old - new, len(rows))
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
        modelled = np.isin(
            np.arange(start.shape[1]), [equation.variable for equation in self.equations]
        )
        return Proposal(np.where(modelled, target, np.nan))


def _classes(context: StepContext, state: State, records: int) -> np.ndarray:
    """Return dummies for the categorical auxiliaries and for `by`, if its classes are few."""
    schema = context.schema
    counts = [len(classes) for classes in schema.factors.values()][: len(schema.roles.by)]
    fitting = [at for at, count in enumerate(counts) if count <= min(60, records / 15)]
    by = (
        state.factors[:, fitting[-1:]] == np.arange(1, counts[fitting[-1]])
        if fitting
        else state.values[:, :0]
    )
    return np.hstack([by, dummies(context, state)])


def _left_out(context: StepContext, open_cells: np.ndarray, priority: np.ndarray) -> np.ndarray:
    """Choose open cells that the balances determine, by elimination with random pivots."""
    chosen, amounts = np.zeros(open_cells.shape, dtype=bool), np.flatnonzero(context.schema.amounts)
    rows = np.flatnonzero(open_cells.sum(axis=1) > 1)
    work = (
        context.schema.linear_rules(equalities=True)[0][:, None, :]
        * open_cells[np.ix_(rows, amounts)]
    )
    for at, balance in enumerate(work):
        eligible = np.abs(balance) > 1e-9
        active = np.flatnonzero(eligible.any(axis=1))
        pivot = np.where(eligible, priority[np.ix_(rows, amounts)], -1)[active].argmax(axis=1)
        chosen[rows[active], amounts[pivot]] = True
        for later in work[at + 1 :]:
            later[active] -= (later[active, pivot] / balance[active, pivot])[:, None] * balance[
                active
            ]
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
        left = left - np.outer(
            left[:, best], left[:, best] @ left / (left[:, best] @ left[:, best])
        )
    given = np.isin(np.arange(len(schema.variables)), chosen) | ~schema.amounts
    low, high = schema.region.in_real_numbers.intervals(np.where(given, start[rows], np.nan), [j])
    return _Equation(
        j, chosen, rows, np.fmin(low[:, 0], response[rows]), np.fmax(high[:, 0], response[rows])
    )


def _diagnostics(
    context: StepContext, runs: list[tuple[Equations, np.ndarray]], drawn: np.ndarray
) -> dict[str, Any]:
    """Return the parameters, and how well the chains agree on the `drawn` cells."""
    schema, fitted = context.schema, runs[0][0]
    columns = np.nonzero(drawn)[1]
    r_hat = {}
    for j in (
        e.variable
        for e in fitted.equations
        if (columns == e.variable).any() and len(runs[0][1]) > _BURN_IN + 1
    ):
        means = np.array(
            [
                np.arcsinh(trace[_BURN_IN:, columns == j] / fitted.transforms[j].unit).mean(axis=1)
                for _, trace in runs
            ]
        )
        r_hat[schema.variables[j]] = float(
            potential_scale_reduction(
                means.mean(axis=1, keepdims=True), means.var(axis=1, keepdims=True), means.shape[1]
            )[0]
        )
    names = [
        *schema.variables,
        *(name for name in context.predictor_names if name not in schema.variables),
    ]
    return {
        "iterations": len(runs[0][1]),
        "chains": _CHAINS,
        "R-hat": r_hat,
        "converged": bool(np.median([*r_hat.values()] or [1]) < 1.5),
        "parameters": {
            names[e.variable]: {
                "Box-Cox power": fitted.transforms[e.variable].power,
                "sigma": e.regression.sigma,
            }
            | dict(
                zip(
                    [names[c] for c in e.predictors],
                    e.regression.coefficients[1:].tolist(),
                    strict=False,
                )
            )
            for e in fitted.equations
            if e.regression
        },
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
        transforms = [
            estimate_box_cox(values, *(ends if amount else ()))
            for values, amount, *ends in zip(
                sample.trusted.T, schema.amounts, *schema.bounds, strict=True
            )
        ]
        model = Equations(
            (*transforms, *map(estimate_box_cox, outside.T)),
            (),
            self.iterations or _CYCLES,
            sample.delivery.records,
            {},
        )
        scores = model.scores(np.hstack([start, outside]), list(range(len(model.transforms))))
        order = [
            int(j) for j in np.argsort(sample.open.sum(axis=0), kind="stable") if schema.amounts[j]
        ]
        equations = [
            found
            for j in order
            for found in [_equation(context, sample, j, scores, start)]
            if found
        ]
        if not equations:
            raise NotApplicable("no variable has enough reported values")
        runs = [
            replace(model, equations=tuple(equations)).chain(context, sample, start, c, True)
            for c in range(_CHAINS)
        ]
        diagnostics = _diagnostics(context, runs, sample.open & schema.amounts & ~np.isnan(start))
        if not diagnostics["converged"]:
            raise NotApplicable("its chains did not agree; raise `iterations`", diagnostics)
        none = np.zeros(0)  # the fitted records are needed no more
        kept = (replace(one, rows=none, low=none, high=none) for one in runs[0][0].equations)
        return replace(model, equations=tuple(kept), diagnostics=diagnostics)
