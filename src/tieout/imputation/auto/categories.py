"""Imputing categories: each is drawn by its chance, among those that the rules allow.

Taking the likeliest for every record would distort the shares. Whether a question was asked is
such a category too. Filters are imputed before the questions that they route to.
"""

from dataclasses import dataclass

import numpy as np

from tieout.data import streams
from tieout.data.codes import Reason
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.statuses import follow_ups, in_asking_order, usual_status
from tieout.error_model.amounts import Scales, class_codes, magnitudes
from tieout.rules.routing import status_of
from tieout.stats.odds import Odds, fit_odds

_MODELLED_LEVELS = 30  # the commonest; the others go by their frequency
_CELLS = 4_000_000  # records times levels, ranked at once
_LAST_RESORT = 1e6  # taken off a log chance, so that only the rules can bring a level about
_GAP_PRIOR = 2.0  # the weight, in cells, of the file's share of gaps in a record's share


@dataclass(frozen=True)
class Category:
    """The chances of one variable's levels, given the rest of a record."""

    name: str
    question: str | None  # if it is a status, whose it is
    routed: list[str]  # the variables whose being asked depends on it
    unseen: list[str]  # the variables that do not predict it
    odds: dict[int, Odds]  # of each common level against the rest
    shares: np.ndarray  # of all levels
    persistence: float  # the chance that a unit keeps its level, beyond what the shares give


def _predictors(
    schema: Schema, state: State, values: np.ndarray, scales: Scales, unseen: list[str]
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Return the features and classes of records, with some variables hidden from both."""
    hidden = np.where(schema.among(unseen), np.nan, values)
    cells = magnitudes(schema, state, hidden)
    factors, classes = class_codes(schema, state, hidden)
    factors[:, [at for at, names in enumerate(schema.factors) if set(unseen) & set(names)]] = -1
    return scales.features(cells, scales.logs(cells)), factors, classes


def _asked_of_all(schema: Schema, state: State, but: str = "") -> tuple[np.ndarray, np.ndarray]:
    """Return each record's count of gaps, and of cells, among the questions without a filter."""
    names = set(schema.completed) - {*schema.filters, *schema.roles.fixed, but}
    reason = state.reason[:, schema.among(names)]
    return (reason == Reason.MISSING).sum(axis=1), (reason != Reason.NOT_SAMPLED).sum(axis=1)


@dataclass(frozen=True)
class Categories:
    """The models of all categorical variables, in the order in which they are imputed."""

    scales: Scales
    models: list[Category]
    gap_share: float

    def _evidence(
        self, schema: Schema, state: State, values: np.ndarray, model: Category
    ) -> np.ndarray:
        """Return, per level, the log chance that the questions it leads to were left empty."""
        evidence = np.zeros((len(values), len(model.shares)))
        gaps, cells = _asked_of_all(schema, state, model.name)
        chance = np.log((gaps + _GAP_PRIOR * self.gap_share) / (cells + _GAP_PRIOR))
        empty = state.reason[:, schema.positions(model.routed)] == Reason.MISSING
        statuses = schema.positions([status_of(name) for name in model.routed])
        for level in model.odds if empty.any() else ():
            trial = np.where(schema.among([model.name]), level, values)
            asked = schema.region.intervals(trial, statuses)[1] == 0
            evidence[:, level] = chance * (asked & empty).sum(axis=1)
        return evidence

    def _merit(
        self, schema: Schema, state: State, values: np.ndarray, model: Category, seed: int
    ) -> np.ndarray:
        features, factors, _ = _predictors(schema, state, values, self.scales, model.unseen)
        chances = np.tile(model.shares, (len(values), 1))
        for level, odds in model.odds.items():
            chances[:, level] = odds.chance(features, factors)
        kept = state.past[:, [schema.variables.index(model.name)]] == np.arange(chances.shape[1])
        lasting = (1 - model.persistence) * chances / chances.sum(axis=1, keepdims=True)
        chances = np.where(kept.any(axis=1)[:, None], lasting + model.persistence * kept, chances)
        merit = np.log(chances + 1e-300)
        if model.routed:
            merit += self._evidence(schema, state, values, model)
        # With Gumbel noise, the best admissible level is a draw from the admissible.
        uniforms = streams.uniforms(seed, state.key, merit.shape[1], "level", model.name)
        merit -= np.log(-np.log(uniforms))
        if name := model.question:
            routing, filters = schema.rules.routing, schema.positions(schema.filters[name])
            merit[:, [isinstance(one, float) for one in routing.statuses(name)]] -= _LAST_RESORT
            decided = ~np.isnan(values[:, filters]).any(axis=1) | (name in routing.circular)
            usual = np.where(decided, usual_status(schema, state, name), np.nan)
            merit += _LAST_RESORT * (usual[:, None] == np.arange(merit.shape[1]))
        # A level that the fit did not know is taken only if the rules allow no other.
        added = len(schema.levels[model.name]) - merit.shape[1]
        return np.pad(merit, ((0, 0), (0, added)), constant_values=-1e300)

    def filled(self, schema: Schema, state: State, wanted: np.ndarray, seed: int) -> np.ndarray:
        """Return the values with the `wanted` categories chosen, one variable after another."""
        values = state.values.copy()
        for model in self.models:
            j = schema.variables.index(model.name)
            open_rows, step = np.flatnonzero(wanted[:, j]), max(_CELLS // len(model.shares), 1)
            for rows in (open_rows[at : at + step] for at in range(0, len(open_rows), step)):
                merit = self._merit(schema, state.take(rows), values[rows], model, seed)
                values[rows, j] = _best_admissible(schema, values[rows], j, merit)
        return values


def _best_admissible(schema: Schema, values: np.ndarray, j: int, merit: np.ndarray) -> np.ndarray:
    """Return each record's level of most merit under which it can be completed, or NaN."""
    rows, levels = np.arange(len(values)), np.arange(merit.shape[1])
    if len(levels) > _MODELLED_LEVELS:
        low, high = schema.region.intervals(values, [j])
        merit = np.where((levels < low - 0.5) | (levels > high + 0.5), -np.inf, merit)
    for _ in levels:
        best = merit[rows].argmax(axis=1)
        values[rows, j], merit[rows, best] = best, -np.inf
        rows = rows[~schema.region.feasible(values[rows])]
        values[rows, j] = np.nan
        rows = rows[merit[rows].max(axis=1) > -np.inf]
        if not len(rows):
            break
    return values[:, j]


def _follows_from_categories(schema: Schema, question: str) -> bool:
    """Is a status settled once its filters are imputed, so that it needs no predictors?"""
    choice = question in schema.rules.routing.listed or question in schema.routes[question]
    return not choice and all(name in schema.levels for name in schema.filters[question])


def _persistence(now: np.ndarray, past: np.ndarray) -> float:
    """Return Cohen's kappa between two periods, with one more unit that keeps its level."""
    now, past = now[~np.isnan(past)], past[~np.isnan(past)].astype(int)
    levels = max(now.max(initial=0), past.max(initial=0)) + 1
    by_chance = (
        np.bincount(now, minlength=levels) @ np.bincount(past, minlength=levels) / max(len(now), 1)
    )
    return float(
        np.clip(((now == past).sum() - by_chance + 1) / (len(now) - by_chance + 1), 0, 1 - 1e-6)
    )


def _fit_category(schema: Schema, sample: State, scales: Scales, name: str) -> Category:
    filters, j = schema.filters, schema.variables.index(name)
    question = next((other for other in filters if status_of(other) == name), None)
    routed = [question, *follow_ups(schema, question)] if question else follow_ups(schema, name)
    codes, unseen = sample.trusted[:, j], [name, *routed]
    # Leave out what was deduced from a later answer: it can only show that a question was asked.
    if question:
        causes = [other for other in filters[question] if other not in filters]
        codes[np.isnan(sample.reported[:, schema.positions(causes)]).any(axis=1)] = np.nan
        unseen += [other for other in filters[question] if other not in schema.levels]
    elif routed:
        codes[sample.made_by("deduction")[:, j]] = np.nan
    known = sample.take(np.flatnonzero(~np.isnan(codes)))
    codes = codes[~np.isnan(codes)].astype(int)
    if question and _follows_from_categories(schema, question):
        features, factors = np.zeros((len(codes), 0)), np.zeros((len(codes), 0), dtype=int)
        classes: list[int] = []
    else:
        features, factors, classes = _predictors(schema, known, known.trusted, scales, unseen)
    weight = known.weight * len(known) / (known.weight.sum() or 1)
    counts = np.bincount(codes, weight, len(schema.levels[name]))
    allowed = np.ones(features.shape[1], dtype=bool)
    odds = {
        int(level): fit_odds(1.0 * (codes == level), features, allowed, factors, classes, weight)
        for level in np.argsort(-counts, kind="stable")[:_MODELLED_LEVELS]
    }
    # The levels that were never seen share less than one record between them, however many.
    prior = 0.02 * min(1.0, _MODELLED_LEVELS / len(counts))
    shares = (counts + prior) / (len(codes) + 1)
    persistence = _persistence(codes, known.trusted_past[:, j])
    return Category(name, question, routed, unseen, odds, shares, persistence)


def fit_categories(schema: Schema, sample: State, scales: Scales) -> Categories:
    """Fit a logistic regression for each common level of each categorical variable."""
    names = [n for n in in_asking_order(schema) if n in schema.levels and n not in schema.roles.id]
    gaps, cells = _asked_of_all(schema, sample)
    models = [_fit_category(schema, sample, scales, name) for name in names]
    return Categories(scales, models, float((gaps.sum() + 0.5) / (cells.sum() + 5)))


def routing_cells(schema: Schema, state: State) -> np.ndarray:
    """Return the open statuses, with the open categories that decide them."""
    cells = np.zeros(state.values.shape, dtype=bool)
    for name, route in schema.routes.items():
        causes = [other for other in route if other in schema.levels]
        undecided = np.isnan(state.values[:, [schema.variables.index(status_of(name))]])
        cells |= undecided & schema.among([status_of(name), *causes])
    return cells & state.open
