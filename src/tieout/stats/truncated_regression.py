"""Box-Cox transformation and truncated normal regression (Tempelman 2007, 6.5.2 and 6.6)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import boxcox, inv_boxcox

from tieout.stats.truncated import edge_densities, log_mass


@dataclass(frozen=True)
class BoxCox:
    """A Box-Cox transformation; if `signed`, the modulus one of John and Draper (1980)."""

    power: float
    unit: float
    signed: bool

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self.signed:
            return np.asarray(np.sign(values) * boxcox(1 + np.abs(values) / self.unit, self.power))
        return np.asarray(boxcox(np.maximum(values, 0) / self.unit, self.power))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """Return transformed values on their original scale."""
        if self.signed:
            return np.asarray(
                np.sign(values) * (inv_boxcox(np.abs(values), self.power) - 1) * self.unit
            )
        return np.asarray(np.nan_to_num(inv_boxcox(values, self.power), posinf=1e50) * self.unit)


def _truncated_likelihoods(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the greatest mean log likelihood of a truncated normal, per row of standard scores.

    Sigma is capped at 3: where data peak at a bound, the likelihood keeps rising with it.
    """

    def likelihoods(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, log_sd = theta.reshape(2, -1, 1)
        z, a, b = ((x - mean) / np.exp(log_sd) for x in (values, low, high))
        slopes = _scores(z, a, b)
        per_row = (-0.5 * z**2 - log_sd - log_mass(a, b)).mean(axis=1)
        return per_row, np.r_[(slopes[0] / np.exp(log_sd)).mean(axis=1), slopes[1].mean(axis=1)]

    def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
        per_row, slopes = likelihoods(theta)
        return -per_row.sum(), -slopes

    bounds = [(-30, 30)] * len(values) + [(-1, np.log(3))] * len(values)
    return likelihoods(minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds).x)[0]


def _scores(z: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes of a truncated normal's log density, in mean / sigma and in log sigma."""
    at_low, at_high = edge_densities(a, b)
    edges = np.where(at_high > 0, b, 0) * at_high - np.where(at_low > 0, a, 0) * at_low
    return z + at_high - at_low, z**2 - 1 + edges


def estimate_box_cox(
    values: np.ndarray,
    low: np.ndarray | float | None = None,
    high: np.ndarray | float | None = None,
) -> BoxCox:
    """Maximise the profile likelihood over the powers 0 to 2. Below 0, draws would have no mean.

    Given a bound, for all values or for each, the transformed values are truncated normal (6.6.2).
    Otherwise they are normal (6.6.1). Zeros and gaps are left out.
    """
    kept = np.abs(values) > 0
    values = values[kept]
    if len(values) < 3:
        return BoxCox(1.0, float(np.abs(values).max(initial=1.0)), True)
    signed = bool((values < 0).any())
    unit = float(np.median(np.abs(values))) / (10 if signed else 1)
    powers = np.arange(21) / 10
    options = [BoxCox(float(power), unit, signed) for power in powers]
    scores = np.array([option(values) for option in options])
    mean, sd = scores.mean(axis=1, keepdims=True), scores.std(axis=1, keepdims=True) + 1e-6
    profile = (powers - 1) * np.log(signed + np.abs(values) / unit).mean() - np.log(sd[:, 0])
    if (low is not None or high is not None) and np.ptp(values) > 0:
        ends = [
            np.array([option(end[kept] if np.ndim(end) else np.array([end])) for option in options])
            for end in (
                np.asarray(-np.inf if low is None else low),
                np.asarray(np.inf if high is None else high),
            )
        ]
        profile += _truncated_likelihoods(*((x - mean) / sd for x in (scores, *ends)))
    return options[int(profile.argmax())]


@dataclass(frozen=True)
class Regression:
    """The coefficients and the residual standard deviation."""

    coefficients: np.ndarray
    sigma: float


def estimate_truncated_regression(
    design: np.ndarray,
    response: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    weight: np.ndarray | None = None,
    steps: int = 30,
) -> Regression:
    """Maximum likelihood by scoring, without the records that a first fit shows to be outliers."""
    weight = np.ones(len(response)) if weight is None else weight / weight.mean()
    ridge = 1e-4 * np.eye(design.shape[1])
    kept = np.ones(len(response), dtype=bool)
    for _ in range(2):
        weighted = design[kept].T * weight[kept]
        slopes = np.linalg.solve(weighted @ design[kept] + ridge, weighted @ response[kept])
        residual = response - design @ slopes
        kept = np.abs(residual) <= max(
            7 * np.median(np.abs(residual)), np.quantile(np.abs(residual), 0.9)
        )
    spare = max(kept.sum() - design.shape[1], 1) / kept.sum()
    sigma = np.sqrt(np.average(residual[kept] ** 2, weights=weight[kept]) / spare) + 1e-6
    kept &= high - low > 1e-3 * sigma
    if kept.sum() < 5 * design.shape[1] or not np.isfinite(np.r_[low[kept], high[kept]]).any():
        return Regression(slopes, float(sigma))
    design, response, low, high, weight = (x[kept] for x in (design, response, low, high, weight))

    def standardise(theta: np.ndarray) -> list[np.ndarray]:
        return [(x - design @ theta[:-1]) / np.exp(theta[-1]) for x in (response, low, high)]

    def likelihood(theta: np.ndarray) -> float:
        z, a, b = standardise(theta)
        return float(weight @ (-0.5 * z**2 - theta[-1] - log_mass(a, b)))

    theta = np.r_[slopes, np.log(sigma)]
    best = likelihood(theta)
    for _ in range(steps):
        by_mean, by_spread = _scores(*standardise(theta))
        scores = np.column_stack([design * (by_mean / np.exp(theta[-1]))[:, None], by_spread])
        step = np.linalg.solve(
            (scores.T * weight) @ scores + 1e-3 * np.eye(len(theta)), weight @ scores
        )
        trials = ((likelihood(theta + step * size), size) for size in (1, 0.3, 0.1))
        value, size = next((trial for trial in trials if trial[0] > best), (best, 0))
        # Where data peak at a bound the likelihood rises for ever with sigma.
        if value - best < 0.01 or theta[-1] + size * step[-1] > np.log(3 * sigma):
            break
        theta, best = theta + size * step, value
    return Regression(theta[:-1], float(np.exp(theta[-1])))
