"""Ratios by size and by class that make predictions add up to what the respondents reported."""

from dataclasses import dataclass

import numpy as np

_DRIFT = 0.4**2  # prior variance of a ratio's relative change per unit of log size
_RECORDS_PER_KNOT = 15
_MOST_KNOTS = 7
_CLOSEST_KNOTS = 0.3  # in log size


@dataclass(frozen=True)
class Curve:
    """A ratio that is linear in log size between its knots, and level beyond them."""

    knots: np.ndarray
    ratios: np.ndarray

    def __call__(self, size: np.ndarray) -> np.ndarray:
        """Return the ratio at each log size."""
        return np.asarray(np.interp(size, self.knots, self.ratios))


FLAT = Curve(np.zeros(1), np.ones(1))


def _knots(size: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Spread knots over the records and over the total, so that both ends get their own ratio."""
    count = min(int(np.count_nonzero(mass)) // _RECORDS_PER_KNOT, _MOST_KNOTS)
    levels = np.linspace(0.02, 0.98, count) if count > 1 else [0.5]
    quantiles = [
        np.quantile(size, levels, weights=w, method="inverted_cdf") for w in (mass > 0, mass)
    ]
    knots: list[float] = []
    for knot in np.sort(np.concatenate(quantiles if count > 1 else quantiles[:1])):
        if not knots or knot > knots[-1] + _CLOSEST_KNOTS:
            knots.append(knot)
    return np.array(knots)


def fit_curve(
    size: np.ndarray, actual: np.ndarray, expected: np.ndarray, like: Curve = FLAT
) -> Curve:
    """Fit ratios under which `expected` adds up to `actual` exactly, both weighted and >= 0.

    Each knot starts from the ratio of the sums around it. Neighbours then trade parts of their
    sums, the more the noisier they are, which smooths the curve and keeps the total. The knots are
    those of `like`, if that was fitted.
    """
    if not expected.sum() > 0:
        return FLAT
    knots = _knots(size, expected) if like is FLAT else like.knots
    overall = max(actual.sum() / expected.sum(), 1e-9)
    near = np.array([np.interp(size, knots, unit) for unit in np.eye(len(knots))])
    reported, due = near @ actual, near @ expected
    noise = near**2 @ (actual - overall * expected) ** 2 / np.maximum(reported, overall * due) ** 2
    trade = (noise[1:] + noise[:-1]) / (_DRIFT * np.diff(knots)) / (1 / due[1:] + 1 / due[:-1])
    steps = np.diff(np.eye(len(knots)), axis=0)
    ratios = np.linalg.solve(np.diag(due) + (steps.T * trade) @ steps, reported)
    return Curve(knots, np.maximum(ratios, 1e-9))


def class_ratios(
    codes: np.ndarray, count: int, actual: np.ndarray, expected: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Return each class's ratio of sums, shrunk to 1 by its credibility; the last is for no class.

    The variance between classes is that of DerSimonian and Laird (1986).
    """
    reported, due, modelled, seen = (
        np.bincount(codes[codes >= 0], each[codes >= 0], count + 1)
        for each in (actual, expected, variance, (actual - expected) ** 2)
    )
    ratios, known = np.ones(count + 1), due > 1e-9 * due.sum()
    if known.sum() > 1:
        excess = reported[known] / due[known] - 1
        noise = np.maximum(modelled, seen)[known] / due[known] ** 2 + 1e-12
        between = max((excess**2 / noise).sum() - known.sum(), 0) / (1 / noise).sum()
        ratios[known] += excess * between / (between + noise)
    return np.maximum(ratios, 1e-3)
