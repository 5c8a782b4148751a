"""Imputing dates: the usual distance from the record's most telling other date.

An open end, such as 9999-12-31, is at no distance from anything. It is drawn like a category.
"""

from dataclasses import dataclass

import numpy as np

from tieout.data import streams
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.imputation.adjustment import adjusted
from tieout.io.cells.dates import in_months, is_open_end, month_starts

_SECONDS = 86_400
_QUANTILES = np.linspace(0, 1, 201)


def _ended(days: np.ndarray) -> np.ndarray:
    return np.where(is_open_end(days), np.nan, days)


def _anchors(schema: Schema, state: State, values: np.ndarray, j: int) -> np.ndarray:
    """Return the days to count from: zero, the other dates, and this one in another period."""
    others = schema.dates & (np.arange(len(schema.variables)) != j)
    outside = [name in schema.rules.routing.dates for name in schema.predictors]
    dates = state.answers(values)[:, others], state.predictors[:, outside]
    return _ended(np.hstack([np.zeros((len(state), 1)), *dates, state.past[:, [j]]]))


def _past_kind(state: State, j: int) -> np.ndarray:
    """Return 0 for a unit without another period's date, 1 if that had ended, and 2 if not."""
    past = state.past[:, j]
    return np.asarray(1 * ~np.isnan(past) + is_open_end(past))


def _first_that_passes(schema: Schema, values: np.ndarray, j: int, *days: np.ndarray) -> np.ndarray:
    """Return the values with each open cell of a date set to the first of some that is allowed."""
    values = values.copy()
    for day in days:
        rows = np.flatnonzero(np.isnan(values[:, j]) & ~np.isnan(day))
        values[rows, j] = day[rows]
        values[rows[~schema.region.feasible(values[rows])], j] = np.nan
    return values


@dataclass(frozen=True)
class DateModel:
    distances: list[tuple[int, np.ndarray]]  # its anchors, the steadiest first, with quantiles
    open_end: float  # the day that stands for one; NaN if none was reported
    open_shares: np.ndarray  # by `_past_kind`


@dataclass(frozen=True)
class Dates:
    """A model for each date."""

    models: dict[int, DateModel]

    def filled(
        self, schema: Schema, state: State, wanted: np.ndarray, draw: bool, seed: int
    ) -> np.ndarray:
        """Return the values with the `wanted` dates chosen, one variable after another."""
        values = state.values.copy()
        for j, model in self.models.items():
            rows, name = np.flatnonzero(wanted[:, j]), schema.variables[j]
            if not len(rows):
                continue
            part = state.take(rows)
            share, luck = streams.uniforms(seed, part.key, 2, "date", name).T
            unended = np.where(
                luck < model.open_shares[_past_kind(part, j)], model.open_end, np.nan
            )
            given = _first_that_passes(schema, values[rows], j, unended)
            anchors, target = _anchors(schema, part, given, j), np.full(given.shape, np.nan)
            for at, quantiles in model.distances:
                day = anchors[:, at] + np.interp(share if draw else 0.5, _QUANTILES, quantiles)
                target[:, j] = np.where(np.isnan(target[:, j]), day, target[:, j])
            target = np.rint(target * _SECONDS) / _SECONDS
            nearest = adjusted(schema, given, target, np.ones(target.shape))[:, j]
            days = month_starts(nearest) if in_months(schema.types[name].date_format) else []
            chosen = _first_that_passes(schema, given, j, *days)[:, j]
            values[rows, j] = np.where(np.isnan(chosen), nearest, chosen)
        return values


def _fit_date(schema: Schema, sample: State, j: int) -> DateModel:
    reported = sample.trusted[:, j]
    apart = _ended(reported)[:, None] - _anchors(schema, sample, sample.trusted, j)
    distances = [
        (at, np.quantile(days, _QUANTILES))
        for at, column in enumerate(apart.T)
        if len(days := column[~np.isnan(column)]) >= (3 if at else 1)
    ]
    distances.sort(key=lambda option: np.ptp(option[1][20:-20]))
    unknown = [(at, 0 * _QUANTILES) for at in reversed(range(apart.shape[1]))]
    known, unended, kind = ~np.isnan(reported), is_open_end(reported), _past_kind(sample, j)
    usual = unended.sum() / max(known.sum(), 1)
    shares = (np.bincount(kind, unended, 3) + np.r_[usual, 0, 1]) / (
        np.bincount(kind, known, 3) + 1
    )
    return DateModel(distances or unknown, reported[unended].max() if usual else np.nan, shares)


def fit_dates(schema: Schema, sample: State) -> Dates:
    """Find the distances between dates. One that was never reported starts from the others."""
    return Dates({j: _fit_date(schema, sample, j) for j in np.flatnonzero(schema.dates).tolist()})
