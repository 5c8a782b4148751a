"""Calibration of a mixture on respondents: each side's total, and its spread, by size and class.

A lognormal's mean hangs on its variance, and real amounts are seldom lognormal. So the mean and
the spread are set on the scale of the amounts themselves, where totals are taken.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import erf, erfinv

from tieout.stats.calibration import FLAT, Curve, class_ratios, fit_curve
from tieout.stats.mixture import NARROWEST, SIGNS, WIDEST, Mixture

_FEWEST = 5  # values on a side, below which it is not calibrated
_GROSS = 100.0  # times the expected size, and beyond most of the spread: more likely an error


def _mean_deviation(sd: np.ndarray) -> np.ndarray:
    """Return a lognormal's mean absolute deviation as a part of its mean."""
    return np.asarray(2 * erf(sd / np.sqrt(8)))


@dataclass(frozen=True)
class Side:
    """The calibration ratios of the negative or the positive values."""

    level: Curve = FLAT
    spread: Curve = FLAT
    classes: tuple[np.ndarray, ...] = ()  # per factor

    def by_class(self, factors: np.ndarray) -> np.ndarray:
        """Return the product of each record's class ratios."""
        ratio = np.ones(len(factors))
        for ratios, codes in zip(self.classes, factors.T, strict=False):
            ratio *= ratios[codes]
        return ratio


def _log_sizes(mixture: Mixture) -> np.ndarray:
    return np.asarray(np.log(mixture.sizes + 1e-300))


def calibrated(mixture: Mixture, factors: np.ndarray, sides: list[Side]) -> Mixture:
    """Return the mixture with each side's mean and spread multiplied by its ratios."""
    location, sd = mixture.location.copy(), mixture.sd.copy()
    for k, (side, size) in enumerate(zip(sides, _log_sizes(mixture), strict=True)):
        deviation = np.minimum(_mean_deviation(sd[k]) * side.spread(size), 1.9)
        sd[k] = np.clip(np.sqrt(8) * erfinv(deviation / 2), NARROWEST, WIDEST)
        location[k] += np.log(side.level(size) * side.by_class(factors))
    return replace(mixture, location=location + (mixture.sd**2 - sd**2) / 2, sd=sd)


def gross_errors(mixture: Mixture, y: np.ndarray, confirmed: np.ndarray) -> np.ndarray:
    """Flag cells whose value and prediction are far apart, with either among the largest.

    One such cell would dominate a ratio of sums. A `confirmed` value is never taken as too large.
    """
    size, side = np.abs(y), ((y >= 0).astype(int), np.arange(len(y)))
    expected, times = mixture.sizes[side], np.maximum(_GROSS, np.exp(4 * mixture.sd[side]))
    above, below = (size > expected * times) & ~confirmed, size < expected / _GROSS
    if not len(usual := size[~above & (y != 0)]):
        return np.zeros(len(y), dtype=bool)
    return np.asarray(
        (above & (size > np.quantile(usual, 0.99))) | (below & (expected > 2 * usual.max()))
    )


def fit_sides(
    mixture: Mixture, factors: np.ndarray, classes: list[int], y: np.ndarray, weight: np.ndarray
) -> list[Side]:
    """Fit the ratios in rounds, since a cell near its bound follows them only in part."""
    sides, sizes, actual = [Side(), Side()], _log_sizes(mixture), weight * np.maximum(SIGNS * y, 0)
    fitted = [k for k in (0, 1) if np.count_nonzero(actual[k]) >= _FEWEST]
    for round_ in range(3 if fitted else 0):
        now = calibrated(mixture, factors, sides)
        for k in fitted:
            side, size, expected = sides[k], sizes[k], weight * now.parts[k]
            if round_ == 1:
                variance = weight**2 * now.share[2 * k] * now.squares[k] - expected**2
                by_class = []
                for codes, count in zip(factors.T, classes, strict=True):
                    by_class.append(class_ratios(codes, count, actual[k], expected, variance))
                    expected = expected * by_class[-1][codes]
                rows = (actual[k] > 0) & (now.sizes[k] > 0)
                mean = now.sizes[k, rows]
                sd = np.sqrt(np.log(np.maximum(now.squares[k, rows] / mean**2, 1)))
                seen = weight[rows] * np.abs(np.abs(y[rows]) - mean)
                spread = fit_curve(size[rows], seen, weight[rows] * mean * _mean_deviation(sd))
                side = replace(side, spread=spread, classes=tuple(by_class))
            level = fit_curve(size, actual[k], expected / side.level(size), side.level)
            sides[k] = replace(side, level=level)
    return sides
