"""The univariate normal between two bounds, safe in far tails."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp


def log_mass(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return log P(low < Z < high) for a standard normal."""
    mirrored = low > -high  # work in the left tail, where the distribution function is exact
    upper = log_ndtr(np.where(mirrored, -low, high))
    lower = log_ndtr(np.where(mirrored, -high, low))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(high > low, upper + np.log(-np.expm1(lower - upper)), -np.inf)


def quantile(low: np.ndarray, high: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Return the standard normal's quantile within the bounds."""
    mirrored = low > -high
    start = log_ndtr(np.where(mirrored, -high, low))
    share = np.where(mirrored, 1 - uniform, uniform)
    with np.errstate(divide="ignore", invalid="ignore"):
        score = ndtri_exp(
            np.minimum(np.logaddexp(start, np.log(share) + log_mass(low, high)), -1e-16)
        )
    return np.asarray(np.clip(np.where(mirrored, -score, score), low, high))


def edge_densities(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the truncated density at each bound, from which the moments follow."""
    mass = log_mass(low, high) + 0.5 * np.log(2 * np.pi)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.exp(-0.5 * low**2 - mass), np.exp(-0.5 * high**2 - mass)
