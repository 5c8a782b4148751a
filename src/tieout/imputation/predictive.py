"""What mean, ratio and regression imputation share: a linear prediction per variable and class."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tieout.data.classes import ByClass, fit_by_class, members
from tieout.data.state import State
from tieout.imputation.adjustment import ruled_positive
from tieout.imputation.method import BORROWED, Proposal, StepContext
from tieout.stats.kernels import rowwise

_OTHER_VARIABLES = 3
_MOST_DUMMIES = 40


def candidates(
    context: StepContext, state: State, values: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Return all possible predictors: auxiliaries, variables, and the previous period's."""
    schema = context.schema
    previous = [state.earlier[:, 0]] if schema.lags else []
    names = [*context.predictor_names, *schema.variables]
    names += [f"previous {name}" for name in schema.variables] * len(previous)
    return np.hstack([context.predictors(state), values, *previous]), names


def ranked_predictors(
    context: StepContext, sample: State
) -> dict[int, tuple[list[int], list[int]]]:
    """Per variable: the job's own predictors, then other variables, each best correlated first."""
    cells, names = candidates(context, sample, sample.trusted)
    first, width = len(context.predictor_names), len(context.schema.variables)
    known = ~np.isnan(cells)
    scores = np.arcsinh(
        cells / np.maximum(np.nanmean(np.abs(np.nan_to_num(cells)), axis=0), 1e-300) * 20
    )
    scores = np.where(
        known, scores - np.nansum(scores, axis=0) / np.maximum(known.sum(axis=0), 1), 0.0
    )
    squares = (scores**2).T @ known
    strength = (scores.T @ scores) / np.sqrt(squares * squares.T + 1e-300)
    strength = np.abs(strength) * (1 - 3 / np.maximum(known.T.astype(float) @ known, 3))
    ranking = {}
    for j in context.amounts:
        own = [c for c in range(first) if names[c] != context.schema.variables[j]]
        own += [first + width + j] if context.schema.lags else []
        others = [first + int(v) for v in np.flatnonzero(context.schema.amounts) if v != j]
        order = [
            int(c)
            for c in np.argsort(-strength[first + j], kind="stable")
            if strength[first + j, c] > 0
        ]
        ranking[j] = (
            [c for c in order if c in own],
            [c for c in order if c in others][:_OTHER_VARIABLES],
        )
    return ranking


def dummies(context: StepContext, state: State) -> np.ndarray:
    """Return indicators of the categorical auxiliaries' classes, beyond each one's first."""
    schema = context.schema
    columns = [
        state.factors[:, at] == code
        for at, (names, classes) in enumerate(schema.factors.items())
        if names[0] not in schema.job.by and len(classes) <= _MOST_DUMMIES
        for code in range(1, len(classes))
    ]
    return np.array(columns, dtype=float).reshape(-1, len(state)).T


def least_squares(design: np.ndarray, response: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Weighted least squares that survives collinear columns and columns of very different size."""
    root = np.sqrt(weight)
    weighted = design * root[:, None]
    norm = np.linalg.norm(weighted, axis=0)
    norm[norm == 0] = 1.0
    return np.asarray(np.linalg.lstsq(weighted / norm, response * root, rcond=1e-10)[0] / norm)


@dataclass(frozen=True)
class Line:
    """A fitted linear model with its standardised residuals, from which draws are taken."""

    coefficients: np.ndarray
    residuals: np.ndarray
    cumulative: np.ndarray  # of the residuals' weights, up to 1


def fit_line(
    design: np.ndarray, response: np.ndarray, weight: np.ndarray, variance: np.ndarray
) -> Line:
    coefficients = least_squares(design, response, weight / variance)
    residuals = (response - design @ coefficients) / np.sqrt(variance)
    residuals -= np.average(residuals, weights=weight)
    spare = max(len(response) - design.shape[1], 1)
    return Line(
        coefficients, residuals * np.sqrt(len(response) / spare), np.cumsum(weight) / weight.sum()
    )


def respondents_line(
    design: np.ndarray, response: np.ndarray, weight: np.ndarray | None, variance: np.ndarray
) -> np.ndarray:
    """Return the least-squares coefficients on the rows without gaps."""
    rows = ~np.isnan(response + design.sum(axis=1)) & (variance > 0)
    weight = np.ones(len(response)) if weight is None else weight
    return fit_line(design[rows], response[rows], weight[rows], variance[rows]).coefficients


@dataclass(frozen=True)
class Form:
    """What tells the methods apart."""

    # From a variable's ranked predictors and which of them a record has, to those that are used.
    choose: Callable[[list[int], list[int], set[int]], list[int] | None]
    proportional: bool = False  # a line through the origin, with a variance proportional to x
    with_dummies: bool = False


@dataclass(frozen=True)
class Predictive:
    """Records differ in the predictors they have, so each combination is fitted when it is met."""

    form: Form
    sample: State
    ranking: dict[int, tuple[list[int], list[int]]]
    diagnostics: dict[str, Any]

    def _design(
        self, cells: np.ndarray, extra: np.ndarray, used: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.form.proportional:
            return cells[:, used], cells[:, used[0]]
        ones = np.ones(len(cells))
        return np.column_stack([ones, cells[:, used], extra]), ones

    def _available(self, cells: np.ndarray) -> np.ndarray:
        return cells > 0 if self.form.proportional else ~np.isnan(cells)

    def lines(
        self,
        context: StepContext,
        j: int,
        used: list[int],
        cells: np.ndarray,
        extra: np.ndarray,
        nonzero: bool = False,
    ) -> ByClass[Line]:
        """Fit variable j on the predictors `used`, per class; on its `nonzero` values if asked."""
        response, weight = cells[:, len(context.predictor_names) + j], self.sample.weight
        design, variance = self._design(cells, extra, used)
        usable = ~np.isnan(response) & self._available(cells[:, used]).all(axis=1)
        usable &= (response != 0) | (not nonzero)
        least = max(context.step.min_class_size, 3 * (design.shape[1] - 1))
        return fit_by_class(
            context.schema,
            self.sample,
            usable,
            least,
            lambda rows: fit_line(design[rows], response[rows], weight[rows], variance[rows]),
            overall=len(used) * (not self.form.proportional) + 1,
        )

    def predict(
        self, context: StepContext, state: State, wanted: np.ndarray, draw: bool = False
    ) -> Proposal:
        """Predict the `wanted` cells, each from the predictors that its record has."""
        cells, _ = candidates(context, state, state.answers())
        training, _ = candidates(context, self.sample, self.sample.trusted)
        extra, training_extra = (
            dummies(context, s)[:, : None if self.form.with_dummies else 0]
            for s in (state, self.sample)
        )
        target, borrowed = np.full(wanted.shape, np.nan), 0
        nonzero = ruled_positive(context.schema, state.values)
        uniforms = context.uniforms(state, wanted.shape[1]) if draw else np.zeros(wanted.shape)
        for j, (own, others) in self.ranking.items():
            has = self._available(cells[:, own + others])
            patterns = (
                np.unique(has, axis=0, return_inverse=True)
                if has.size
                else (has[:1], np.zeros(len(has), int))
            )
            choices = [
                self.form.choose(
                    own, others, {c for c, on in zip(own + others, p, strict=True) if on}
                )
                for p in patterns[0]
            ]
            distinct = [
                used
                for at, used in enumerate(choices)
                if used is not None and used not in choices[:at]
            ]
            choice = np.array(
                [distinct.index(used) if used is not None else -1 for used in choices]
            )[patterns[1].ravel()]
            choice = 2 * choice + nonzero[:, j]
            for code, chosen in members(choice, np.flatnonzero(wanted[:, j] & (choice >= 0))):
                used, own_rows = distinct[code // 2], np.isin(np.arange(len(state)), chosen)
                lines = self.lines(context, j, used, training, training_extra, bool(code % 2))
                borrowed += int(lines.borrowing(state)[chosen].sum())
                for line, rows in lines.groups(state, own_rows):
                    design, variance = self._design(cells[rows], extra[rows], used)
                    drawn = line.residuals[np.searchsorted(line.cumulative[:-1], uniforms[rows, j])]
                    target[rows, j] = rowwise(design, line.coefficients) + draw * drawn * np.sqrt(
                        variance
                    )
        return Proposal(target, notes={BORROWED: borrowed})

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return the predictions, with a drawn residual if the step draws."""
        return self.predict(context, state, state.open, context.draw)


def fit_predictive(
    context: StepContext, sample: State, form: Form, ranking: dict[int, tuple[list[int], list[int]]]
) -> Predictive:
    """The diagnostics give each variable's line over all classes, with all predictors."""
    model = Predictive(form, sample, ranking, {})
    cells, names = candidates(context, sample, sample.trusted)
    parameters = {}
    for j, (own, others) in ranking.items():
        used = form.choose(own, others, {*own, *others})
        line = None if used is None else model.lines(context, j, used, cells, cells[:, :0]).overall
        if used is not None and line is not None:
            terms = ([] if form.proportional else ["intercept"]) + [names[c] for c in used]
            parameters[context.schema.variables[j]] = dict(
                zip(terms, line.coefficients.tolist(), strict=True)
            )
    return Predictive(form, sample, ranking, {"parameters": parameters})
