"""Logistic regression with shrunken class effects, for zeros, signs and categories."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from tieout.stats.kernels import rowwise

_MOST_FEATURES = 5


@dataclass(frozen=True)
class Odds:
    """A fitted logistic regression with class effects."""

    intercept: float
    features: np.ndarray  # which columns it uses
    slopes: np.ndarray
    effects: tuple[np.ndarray, ...]

    def chance(self, features: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Return each record's chance of the event."""
        linear = self.intercept + rowwise(features[:, self.features], self.slopes)
        for effect, classes in zip(self.effects, factors.T, strict=False):
            linear += effect[classes]
        return np.asarray(expit(linear))


def as_counts(weight: np.ndarray) -> np.ndarray:
    """Scale weights so that they add up to the effective number of records (Kish 1965)."""
    return np.asarray(weight * weight.sum() / (weight @ weight))


def logistic(
    design: np.ndarray,
    event: np.ndarray,
    weight: np.ndarray,
    offset: np.ndarray | float = 0.0,
    start: np.ndarray | None = None,
    steps: int = 25,
) -> np.ndarray:
    """Newton-Raphson with a slight ridge against separation. The first column is the intercept."""
    ridge = np.r_[0.01, np.full(design.shape[1] - 1, 0.3)]
    slopes = np.zeros(design.shape[1]) if start is None else start
    for _ in range(steps):
        chance = expit(design @ slopes + offset)
        curvature = (design.T * (weight * chance * (1 - chance))) @ design + np.diag(ridge)
        step = np.linalg.solve(curvature, design.T @ (weight * (event - chance)) - ridge * slopes)
        slopes = slopes + step / max(1.0, np.abs(step).max() / 3)
        if np.abs(step).max() < 1e-3:
            break
    return slopes


def fit_odds(
    event: np.ndarray,
    features: np.ndarray,
    allowed: np.ndarray,
    factors: np.ndarray,
    classes: list[int],
    weight: np.ndarray | None = None,
) -> Odds:
    """Fit on the few `allowed` features, all centred, that are clearly related to the event."""
    n = len(event)
    weight = np.ones(n) if weight is None or not n else as_counts(weight)
    rate = (weight @ event + 0.02) / (weight.sum() + 1)
    intercept = float(np.log(rate / (1 - rate)))
    if min(event.sum(), n - event.sum()) < 3:
        return Odds(intercept, np.zeros(0, dtype=int), np.zeros(0), ())
    squares = np.einsum("i,ij,ij->j", weight, features, features)
    squares -= (weight @ features) ** 2 / weight.sum()
    evidence = np.abs(weight * (event - rate) @ features) * allowed
    evidence /= np.sqrt(rate * (1 - rate) * (squares + 1))
    chosen = np.argsort(-evidence, kind="stable")[:_MOST_FEATURES]
    chosen = chosen[evidence[chosen] > 3]
    design = np.column_stack([np.ones(n), features[:, chosen]])
    slopes, offset = np.r_[intercept, np.zeros(len(chosen))], np.zeros(n)
    effects = [np.zeros(count + 1) for count in classes]
    for _ in range(3):
        slopes = logistic(design, event, weight, offset, slopes, steps=4)
        for effect, codes in zip(effects, factors.T, strict=True):
            codes = codes % len(effect)
            chance = expit(design @ slopes + offset)
            information = np.bincount(codes, weight * chance * (1 - chance), len(effect))
            score = (
                np.bincount(codes, weight * (event - chance), len(effect)) + information * effect
            )
            excess = (score**2 / np.maximum(information, 1e-9)).sum() - (information > 0).sum()
            between = np.clip(excess / max(information.sum(), 1e-9), 1e-6, 4)
            updated = np.clip(score / (information + 1 / between), effect - 2, effect + 2)
            updated[-1] = 0.0
            offset += (updated - effect)[codes]
            effect[:] = updated
    slopes = logistic(design, event, weight, offset, slopes)
    return Odds(float(slopes[0]), chosen, slopes[1:], tuple(effects))
