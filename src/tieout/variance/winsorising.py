"""One-sided winsorisation (Kokic and Bell 1994), with the limit of least estimated error.

A unit counts in full for itself. For the w - 1 others that it stands for, it may add no more than
the limit L to what is expected of them. The mean squared error is least where L equals the sum
that is cut off (Clark 1995).
"""

import numpy as np

from tieout.variance.design import Design

_ROUNDS = 5  # since what is expected depends on what was cut


def best_limit(excess: np.ndarray) -> float:
    """Return the L that equals the sum of max(excess - L, 0)."""
    largest = np.sort(excess[excess > 0])[::-1]
    return float((np.cumsum(largest) / np.arange(2, len(largest) + 2)).max(initial=0))


def _expected_values(design: Design, values: np.ndarray) -> np.ndarray:
    """Return the mean of each record's stratum, with the fit that calibration takes out."""
    fitted = design.calibration.fitted(values[:, None])[:, 0] if design.calibration else 0
    stratum = np.append(design.stratum, 0)[design.primary]
    sums = np.bincount(stratum, design.weight * (values - fitted))
    return np.asarray(fitted + (sums / np.bincount(stratum, design.weight))[stratum])


def winsorise(design: Design, values: np.ndarray, limit: float | None) -> np.ndarray:
    """Return the values as they count in the estimates."""
    weight, capped = np.maximum(design.weight, 1), values
    others = (weight - 1) * (design.chance < 1)
    for _ in range(_ROUNDS):
        excess = others * (values - np.maximum(_expected_values(design, capped), 0))
        capped = values - np.maximum(excess - (limit or best_limit(excess)), 0) / weight
    return np.asarray(capped)
