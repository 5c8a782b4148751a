"""Imputing categories: the likeliest one, or a drawn one, among those that the rules allow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tieout.dataset import streams
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.models.amounts import Scales, class_codes, magnitudes
from tieout.models.odds import Odds, fit_odds

_MODELLED_LEVELS = 30  # the commonest; the others go by their frequency


def _predictors(
    study: Study, state: State, values: np.ndarray, scales: Scales, name: str
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Return the features and classes of records, with the variable itself hidden from both."""
    cells = magnitudes(study, state, values)
    hidden = np.where(study.among([name]), np.nan, values)
    factors, classes = class_codes(study, state, hidden)
    factors[:, [at for at, names in enumerate(study.factors) if name in names]] = -1
    return scales.features(cells, scales.logs(cells)), factors, classes


@dataclass(frozen=True)
class Categories:
    """The chances of each category, given the rest of a record."""

    scales: Scales
    odds: dict[str, tuple[Odds, ...]]  # of each level against the rest

    def filled(
        self, study: Study, state: State, wanted: np.ndarray, draw: bool, seed: int
    ) -> np.ndarray:
        """Return the values with the `wanted` categories chosen, one variable after another."""
        values = state.values.copy()
        for name, models in self.odds.items():
            j = study.variables.index(name)
            rows = np.flatnonzero(wanted[:, j])
            if not len(rows):
                continue
            features, factors, _ = _predictors(
                study, state.take(rows), values[rows], self.scales, name
            )
            merit = np.log(
                np.column_stack([model.chance(features, factors) for model in models]) + 1e-300
            )
            if draw:  # with Gumbel noise, the best admissible level is a draw from the admissible
                merit -= np.log(
                    -np.log(streams.uniforms(seed, state.key[rows], len(models), "level", name))
                )
            ranking = np.argsort(-merit, axis=1, kind="stable")
            for rank in range(len(models)):
                values[rows, j] = ranking[:, rank]
                refused = ~study.region.feasible(values[rows])
                rows, ranking = rows[refused], ranking[refused]
                if not len(rows):
                    break
            values[rows, j] = np.nan
        return values


def fit_categories(study: Study, sample: State, scales: Scales) -> Categories:
    """Fit a logistic regression for each common level of each categorical variable."""
    odds = {}
    for name in (name for name in study.levels if name not in study.job.id):
        codes = sample.trusted[:, study.variables.index(name)]
        known = sample.take(np.flatnonzero(~np.isnan(codes)))
        codes = codes[~np.isnan(codes)].astype(int)
        features, factors, classes = _predictors(study, known, known.trusted, scales, name)
        counts = np.bincount(codes, minlength=len(study.levels[name]))
        common = np.argsort(-counts, kind="stable")[:_MODELLED_LEVELS]
        allowed = np.ones(features.shape[1], dtype=bool)
        odds[name] = tuple(
            fit_odds(1.0 * (codes == level), features, allowed, factors, classes)
            if level in common
            else Odds(
                float(np.log((count + 0.02) / (len(codes) + 1))), np.zeros(0, int), np.zeros(0), ()
            )
            for level, count in enumerate(counts)
        )
    return Categories(scales, odds)
