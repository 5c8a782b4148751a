"""Regressions on the few of many features that clearly help, chosen one after another."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from tieout.stats.kernels import rowwise
from tieout.stats.odds import as_counts, logistic

_MOST_FEATURES = 6
_RECORDS_PER_FEATURE = 5


@dataclass(frozen=True)
class Terms:
    """A linear function of some features."""

    features: np.ndarray
    slopes: np.ndarray  # the constant first

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """Return its value for each record."""
        return np.asarray(self.slopes[0] + rowwise(features[:, self.features], self.slopes[1:]))


NO_TERMS = Terms(np.zeros(0, dtype=int), np.zeros(1))


def forward(
    features: np.ndarray, y: np.ndarray, weight: np.ndarray, variance: float | None = None
) -> np.ndarray:
    """Select features one by one, while the best F statistic exceeds what chance would give.

    Without the residuals' `variance`, the weights must add up to the number of records.
    """
    root, records = np.sqrt(weight), weight.sum() if variance is None else len(y)
    design = (features - weight @ features / weight.sum()) * root[:, None]
    residual = (y - weight @ y / weight.sum()) * root
    squares = np.einsum("ij,ij->j", design, design)
    negligible = 1e-9 * squares + 1e-20 * (weight @ features**2) + 1e-300
    needed, perfect = 9 + 2 * np.log(features.shape[1] + 1), 1e-12 * (residual @ residual)
    chosen: list[int] = []
    basis = np.zeros((len(y), 0))
    while len(chosen) < min(_MOST_FEATURES, records / _RECORDS_PER_FEATURE - 1, len(squares)):
        gains = (residual @ design) ** 2 / np.where(squares > negligible, squares, np.inf)
        best = int(gains.argmax())
        noise = variance or (residual @ residual - gains[best]) / (records - len(chosen) - 2)
        if gains[best] <= max(needed * noise, perfect):
            break
        axis = design[:, best] - basis @ (design[:, best] @ basis)
        axis /= np.linalg.norm(axis)
        basis, residual = np.column_stack([basis, axis]), residual - axis * (axis @ residual)
        squares = squares - (axis @ design) ** 2
        chosen.append(best)
    return np.array(chosen, dtype=int)


def robust_terms(
    features: np.ndarray, chosen: np.ndarray, y: np.ndarray, weight: np.ndarray
) -> Terms:
    """Fit by Huber's loss, which turns linear at twice the mean absolute residual."""
    design, robust = np.column_stack([np.ones(len(y)), features[:, chosen]]), weight
    norm = np.sqrt(weight @ design**2) + 1e-300
    for _ in range(4):
        root = np.sqrt(robust)
        slopes = np.linalg.lstsq(design / norm * root[:, None], y * root)[0] / norm
        distance = np.sqrt(weight) * np.abs(y - design @ slopes) + 1e-300
        robust = weight * np.minimum(1, 2 * distance.mean() / distance)
    return Terms(chosen, slopes)


def logistic_terms(
    features: np.ndarray, event: np.ndarray, weight: np.ndarray, offset: np.ndarray
) -> Terms:
    """Fit log odds on top of `offset`. Features, of about unit spread, enter by a score test."""
    if min(event.sum(), (~event).sum()) < 3:
        return NO_TERMS
    weight, terms = as_counts(weight), NO_TERMS
    while True:
        design = np.column_stack([np.ones(len(event)), features[:, terms.features]])
        terms = Terms(terms.features, logistic(design, 1.0 * event, weight, offset, terms.slopes))
        chance = expit(offset + design @ terms.slopes)
        information = chance * (1 - chance) + 1e-3
        entering = forward(features, (event - chance) / information, weight * information, 1.0)
        entering = np.setdiff1d(entering, terms.features)
        if not len(entering) or len(terms.features) >= _MOST_FEATURES:
            return terms
        terms = Terms(np.r_[terms.features, entering], np.r_[terms.slopes, np.zeros(len(entering))])
