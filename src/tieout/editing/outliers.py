"""Outliers by Hidiroglou and Berthelot (1986) and by sigma-gap, on levels, ratios and trends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.errors import InputError
from tieout.job.sections import Outliers
from tieout.models.classes import ByClass, fit_by_class

_LEAST_CLASS = 10


@dataclass(frozen=True)
class Fences:
    low: float
    high: float
    median: float | None = None  # of the ratios, if the fences are on Hidiroglou-Berthelot effects
    exponent: float = 0.0

    def outside(self, values: np.ndarray, base: np.ndarray | None = None) -> np.ndarray:
        score = values if base is None else values / base
        if self.median is not None:
            score = _effects(values, base, self.median, self.exponent)
        return (score < self.low) | (score > self.high)


def _effects(
    values: np.ndarray, base: np.ndarray | None, median: float, exponent: float
) -> np.ndarray:
    ratio = values if base is None else values / base
    centred = np.where(ratio < median, 1 - median / ratio, ratio / median - 1)
    return centred if base is None else centred * np.maximum(values, base) ** exponent


def hidiroglou_berthelot(
    values: np.ndarray, base: np.ndarray | None = None, threshold: float = 10, exponent: float = 0.5
) -> Fences:
    """Fences at `threshold` quartile distances from the median effect, for positive values."""
    median = float(np.median(values if base is None else values / base))
    first, middle, third = np.quantile(_effects(values, base, median, exponent), [0.25, 0.5, 0.75])
    least = max(abs(0.05 * middle), 0.01)  # against fences that close when most ratios are equal
    below, above = max(middle - first, least), max(third - middle, least)
    return Fences(middle - threshold * below, middle + threshold * above, median, exponent)


def sigma_gap(values: np.ndarray, base: np.ndarray | None = None, threshold: float = 3) -> Fences:
    """Going outwards from the quartiles, all beyond the first gap of `threshold` sigmas is out."""
    ordered = np.sort(values if base is None else values / base)
    sigma = 1.4826 * np.median(np.abs(ordered - np.median(ordered))) or ordered.std()
    gaps = np.flatnonzero(np.diff(ordered) > threshold * sigma)
    below, above = gaps[gaps < len(ordered) / 4], gaps[gaps + 1 >= 0.75 * len(ordered)]
    low = ordered[below[-1] + 1] if len(below) else ordered[0]
    high = ordered[above[0]] if len(above) else ordered[-1]
    return Fences(low - threshold * sigma, high + threshold * sigma)


def _series(
    study: Study, state: State, test: Outliers, j: int
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """Return the values, what they are divided by, and the records that the test can judge."""
    values, base = state.values[:, j], None
    if test.of == "trend":
        if not study.lags:
            raise InputError("outliers: a trend needs `history`, or a panel with `period`.")
        base = state.earlier[:, 0, j]
    elif test.of == "ratio":
        name = test.denominator or next(iter(study.predictors), None)
        if name is None:
            raise InputError("outliers: a ratio needs a `denominator`, or a numeric auxiliary.")
        inside = name in study.variables
        base = (
            state.values[:, study.variables.index(name)]
            if inside
            else state.predictors[:, study.predictors.index(name)]
        )
    usable = values > 0 if test.method == "hidiroglou_berthelot" else np.abs(values) > 0
    return values, base, usable if base is None else usable & (base > 0)


Tests = list[tuple[Outliers, int, ByClass[Fences]]]


def fit_tests(study: Study, sample: State) -> Tests:
    """Fit the fences of the job's outlier tests, per variable and class."""

    def fitted(test: Outliers, j: int) -> ByClass[Fences]:
        values, base, usable = _series(study, sample, test, j)

        def fences(rows: np.ndarray) -> Fences:
            series = values[rows], None if base is None else base[rows]
            if test.method == "sigma_gap":
                return sigma_gap(*series, test.threshold or 3)
            return hidiroglou_berthelot(*series, test.threshold or 10, test.exponent)

        return fit_by_class(study, sample, usable, _LEAST_CLASS, fences, overall=_LEAST_CLASS)

    return [
        (test, int(j), fitted(test, int(j)))
        for test in study.job.outliers
        for j in np.flatnonzero(study.amounts & study.among(test.variables or study.variables))
    ]


def find_outliers(study: Study, state: State, tests: Tests) -> np.ndarray:
    """Return the cells that lie outside their fences."""
    found = np.zeros(state.values.shape, dtype=bool)
    for test, j, by_class in tests:
        values, base, usable = _series(study, state, test, j)
        for fences, rows in by_class.groups(state, usable):
            found[rows, j] |= fences.outside(values[rows], None if base is None else base[rows])
    return found
