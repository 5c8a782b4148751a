"""Imputing dates: the usual distance from the record's most telling other date."""

from dataclasses import dataclass

import numpy as np

from tieout.data import streams
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.imputation.adjustment import adjusted

_SECONDS = 86_400
_QUANTILES = np.linspace(0, 1, 201)


def _anchors(schema: Schema, state: State, values: np.ndarray, j: int) -> np.ndarray:
    """Return the days to count from: zero, the other dates, and this one in the previous period."""
    others = schema.dates & (np.arange(len(schema.variables)) != j)
    outside = [name in schema.rules.routing.dates for name in schema.predictors]
    dates = state.answers(values)[:, others], state.predictors[:, outside]
    return np.hstack([np.zeros((len(state), 1)), *dates, state.earlier[:, :1, j]])


@dataclass(frozen=True)
class Dates:
    """Per date: its anchors, the steadiest first, each with the quantiles of the distance."""

    distances: dict[int, list[tuple[int, np.ndarray]]]

    def filled(
        self, schema: Schema, state: State, wanted: np.ndarray, draw: bool, seed: int
    ) -> np.ndarray:
        """Return the values with the `wanted` dates chosen, one variable after another."""
        values = state.values.copy()
        for j, options in self.distances.items():
            rows = np.flatnonzero(wanted[:, j])
            if not len(rows):
                continue
            anchors = _anchors(schema, state.take(rows), values[rows], j)
            share = streams.uniforms(seed, state.key[rows], 1, "date", schema.variables[j])[:, 0]
            target = np.full((len(rows), len(schema.variables)), np.nan)
            for at, quantiles in options:
                day = anchors[:, at] + np.interp(share if draw else 0.5, _QUANTILES, quantiles)
                target[:, j] = np.where(np.isnan(target[:, j]), day, target[:, j])
            target = np.rint(target * _SECONDS) / _SECONDS
            values[rows] = adjusted(schema, values[rows], target, np.ones(target.shape))
        return values


def fit_dates(schema: Schema, sample: State) -> Dates:
    """Find the distances between dates. One that was never reported starts from the others."""
    distances = {}
    for j in np.flatnonzero(schema.dates).tolist():
        apart = sample.trusted[:, [j]] - _anchors(schema, sample, sample.trusted, j)
        options = [
            (at, np.quantile(days, _QUANTILES))
            for at, column in enumerate(apart.T)
            if len(days := column[~np.isnan(column)]) >= (3 if at else 1)
        ]
        options.sort(key=lambda option: np.ptp(option[1][20:-20]))
        unknown = [(at, 0 * _QUANTILES) for at in reversed(range(apart.shape[1]))]
        distances[j] = options or unknown
    return Dates(distances)
