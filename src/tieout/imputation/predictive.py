"""What mean, ratio and regression imputation share: a linear prediction per variable and class."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress, product
from typing import Any

import numpy as np

from tieout.data.classes import ByClass, fit_by_class
from tieout.data.state import State
from tieout.imputation.adjustment import ruled_positive
from tieout.imputation.method import Proposal, StepContext
from tieout.notes import About
from tieout.stats.kernels import rowwise

_OTHER_VARIABLES = 3
_MOST_DUMMIES = 40

# Per variable: the job's predictors, then other variables, as columns of `candidates`.
Ranking = dict[int, tuple[list[int], list[int]]]
_Key = tuple[int, tuple[int, ...], bool]  # a variable, its predictors, and whether to omit zeros


def candidates(context: StepContext, state: State, trusted: bool) -> tuple[np.ndarray, list[str]]:
    """Return all possible predictors: auxiliaries, variables, and the unit's past."""
    schema = context.schema
    values, past = (state.trusted, state.trusted_past) if trusted else (state.answers(), state.past)
    columns = [context.predictors(state), values]
    names = [*context.predictor_names, *schema.variables]
    if schema.has_past:
        columns.append(past)
        names += [f"previous {name}" for name in schema.variables]
    return np.hstack(columns), names


def ranked_predictors(context: StepContext, sample: State) -> Ranking:
    """Rank each variable's predictors, the best correlated first."""
    cells, names = candidates(context, sample, trusted=True)
    first, width = len(context.predictor_names), len(context.schema.variables)
    known = ~np.isnan(cells)
    typical = np.maximum(np.nanmean(np.abs(np.nan_to_num(cells)), axis=0), 1e-300)
    scores = np.arcsinh(cells / typical * 20)
    centre = np.nansum(scores, axis=0) / np.maximum(known.sum(axis=0), 1)
    scores = np.where(known, scores - centre, 0.0)
    squares = (scores**2).T @ known
    strength = (scores.T @ scores) / np.sqrt(squares * squares.T + 1e-300)
    strength = np.abs(strength) * (1 - 3 / np.maximum(known.T.astype(float) @ known, 3))
    ranking = {}
    for j in context.amounts:
        preferred = [c for c in range(first) if names[c] != context.schema.variables[j]]
        preferred += [first + width + j] if context.schema.has_past else []
        others = [first + int(v) for v in np.flatnonzero(context.schema.amounts) if v != j]
        strongest = np.argsort(-strength[first + j], kind="stable").tolist()
        order = [c for c in strongest if strength[first + j, c] > 0]
        best_others = [c for c in order if c in others][:_OTHER_VARIABLES]
        ranking[j] = [c for c in order if c in preferred], best_others
    return ranking


def dummies(context: StepContext, state: State) -> np.ndarray:
    """Return indicators of the categorical auxiliaries' classes, beyond each one's first."""
    schema = context.schema
    columns = [
        state.factors[:, at] == code
        for at, (names, classes) in enumerate(schema.factors.items())
        if names[0] not in schema.roles.by and len(classes) <= _MOST_DUMMIES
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
    residuals *= np.sqrt(len(response) / spare)
    return Line(coefficients, residuals, np.cumsum(weight) / weight.sum())


def respondents_line(
    design: np.ndarray, response: np.ndarray, weight: np.ndarray | None, variance: np.ndarray
) -> np.ndarray:
    """Return the least-squares coefficients on the rows without gaps."""
    rows = ~np.isnan(response + design.sum(axis=1)) & (variance > 0)
    weight = np.ones(len(response)) if weight is None else weight
    return fit_line(design[rows], response[rows], weight[rows], variance[rows]).coefficients


@dataclass(frozen=True)
class Form:
    """How mean, ratio and regression imputation differ: in their predictors and their line."""

    # From a variable's ranked predictors and which of them a record has, to those that are used.
    choose: Callable[[list[int], list[int], set[int]], list[int] | None]
    proportional: bool = False  # a line through the origin, with a variance proportional to x
    with_dummies: bool = False


@dataclass(frozen=True)
class Predictive:
    """A line per variable and set of predictors, fitted when a record first needs that set."""

    form: Form
    sample: State | None
    ranking: Ranking
    diagnostics: dict[str, Any]
    fitted: dict[_Key, ByClass[Line]] = field(default_factory=dict)

    def _design(
        self, cells: np.ndarray, extra: np.ndarray, used: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.form.proportional:
            return cells[:, used], cells[:, used[0]]
        ones = np.ones(len(cells))
        return np.column_stack([ones, cells[:, used], extra]), ones

    def _available(self, cells: np.ndarray) -> np.ndarray:
        return cells > 0 if self.form.proportional else ~np.isnan(cells)

    def _columns(
        self, context: StepContext, state: State, trusted: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the candidate predictors, and the dummies if the method takes them."""
        extra = dummies(context, state)[:, : None if self.form.with_dummies else 0]
        return candidates(context, state, trusted)[0], extra

    def fit_lines(
        self, context: StepContext, training: tuple[np.ndarray, np.ndarray], key: _Key
    ) -> ByClass[Line]:
        """Fit variable j on the predictors `used`, per class; on its `nonzero` values if asked."""
        assert self.sample is not None
        j, [*used], nonzero = key
        cells, weight = training[0], self.sample.weight
        response = cells[:, len(context.predictor_names) + j]
        design, variance = self._design(*training, used)
        usable = ~np.isnan(response) & self._available(cells[:, used]).all(axis=1)
        usable &= (response != 0) | (not nonzero)

        def fit(rows: np.ndarray) -> Line:
            line = fit_line(design[rows], response[rows], weight[rows], variance[rows])
            return line if context.draw else Line(line.coefficients, np.zeros(1), np.ones(1))

        least = max(context.step.min_class_size, 3 * (design.shape[1] - 1))
        overall = 1 if self.form.proportional else len(used) + 1
        return fit_by_class(context.schema, self.sample, usable, least, fit, overall)

    def _choices(self, cells: np.ndarray, j: int) -> Iterator[tuple[list[int], np.ndarray]]:
        """Yield each choice of predictors for variable j, with the records that it is made for."""
        preferred, others = self.ranking[j]
        columns, choices = preferred + others, dict[tuple[int, ...], np.ndarray]()
        has = np.pad(self._available(cells[:, columns]), ((0, 0), (0, 1)))
        patterns, pattern = np.unique(has, axis=0, return_inverse=True)
        for code, available in enumerate(patterns):
            used = self.form.choose(preferred, others, set(compress(columns, available)))
            if used is not None:
                choices[*used,] = choices.get((*used,), False) | (pattern.ravel() == code)
        return ((list(used), records) for used, records in choices.items())

    def _nearest_fitted(self, j: int, used: list[int]) -> list[int]:
        """Return the largest subset of `used` on which variable j has been fitted."""
        within = [key[1] for key in self.fitted if key[0] == j and {*key[1]} <= {*used}]
        return used if (*used,) in within else [*max(within, key=len)]

    def predict(
        self, context: StepContext, state: State, wanted: np.ndarray, draw: bool = False
    ) -> Proposal:
        """Predict the `wanted` cells, each from the predictors that its record has."""
        cells, extra = self._columns(context, state, trusted=False)
        sample = self.sample
        training = None if sample is None else self._columns(context, sample, trusted=True)
        target, notes = np.full(wanted.shape, np.nan), Counter[About]()
        positive = ruled_positive(context.schema, state.values)
        uniforms = context.uniforms(state, wanted.shape[1]) if draw else np.zeros(wanted.shape)
        for j in (j for j in self.ranking if wanted[:, j].any()):
            for (choice, records), nonzero in product(self._choices(cells, j), (False, True)):
                chosen = records & wanted[:, j] & (positive[:, j] == nonzero)
                if not chosen.any():
                    continue
                used = choice if training else self._nearest_fitted(j, choice)
                if (key := (j, tuple(used), nonzero)) not in self.fitted and training:
                    self.fitted[key] = self.fit_lines(context, training, key)
                lines = self.fitted.get(key) or self.fitted[j, tuple(used), not nonzero]
                notes[About.UNFITTED_GAPS] += int(chosen.sum()) if used != choice else 0
                for line, rows in lines.groups(state, chosen):
                    design, variance = self._design(cells[rows], extra[rows], used)
                    drawn = line.residuals[np.searchsorted(line.cumulative[:-1], uniforms[rows, j])]
                    noise = draw * drawn * np.sqrt(variance)
                    target[rows, j] = rowwise(design, line.coefficients) + noise
                borrowed = chosen & lines.borrowing(state) & ~np.isnan(target[:, j])
                notes[About.BORROWED] += int(borrowed.sum())
        return Proposal(target, notes=dict(notes))

    def without_sample(self, context: StepContext) -> Predictive:
        """Fit each predictor alone, all of them, and all but one; then drop the sample."""
        assert self.sample is not None
        training = self._columns(context, self.sample, trusted=True)
        for j, (preferred, others) in self.ranking.items():
            every = {*preferred, *others}
            subsets = [set(), every, *({c} for c in every), *(every - {c} for c in every)]
            for available, nonzero in product(subsets, (False, True)):
                used = self.form.choose(preferred, others, available)
                if used is not None and (key := (j, tuple(used), nonzero)) not in self.fitted:
                    self.fitted[key] = self.fit_lines(context, training, key)
        return replace(self, sample=None)

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return the predictions, with a drawn residual if the step draws."""
        return self.predict(context, state, state.open, context.draw)


def fit_predictive(
    context: StepContext, sample: State, form: Form, ranking: Ranking | None = None
) -> Predictive:
    """Return the model. Its diagnostics hold the lines over all classes, with all predictors."""
    ranking = ranked_predictors(context, sample) if ranking is None else ranking
    sample = sample.without_series()
    model = Predictive(form, sample, ranking, {})
    cells, names = candidates(context, sample, trusted=True)
    parameters = {}
    for j, (preferred, others) in ranking.items():
        if (used := form.choose(preferred, others, {*preferred, *others})) is None:
            continue
        if line := model.fit_lines(context, (cells, cells[:, :0]), (j, tuple(used), False)).overall:
            terms = ([] if form.proportional else ["intercept"]) + [names[c] for c in used]
            coefficients = zip(terms, line.coefficients.tolist(), strict=True)
            parameters[context.schema.variables[j]] = dict(coefficients)
    return Predictive(form, sample, ranking, {"parameters": parameters})
