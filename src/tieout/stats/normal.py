"""The multivariate normal distribution, singular or not, and EM for it (Tempelman 2007, 4.5)."""

from dataclasses import dataclass

import numpy as np

from tieout.stats.kernels import condition_singular


@dataclass(frozen=True)
class Normal:
    """A multivariate normal distribution, and how its fit ended."""

    mean: np.ndarray
    covariance: np.ndarray
    iterations: int = 0
    converged: bool = True
    prior_records: int = 0  # the weight of a ridge prior, if it took one

    def given(
        self, data: np.ndarray, weight: np.ndarray | None = None, noise: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fill each row's gaps with their conditional means, or with draws given normal `noise`.

        Also returns the gaps' variances, and the sum of their covariances times `weight`.
        """
        d, residual = len(self.mean), np.ascontiguousarray(data - self.mean)
        variance, spread = np.zeros(data.shape), np.zeros((d, d))
        condition_singular(
            np.array(self.covariance, order="C"), residual,
            np.zeros(0) if weight is None else np.array(weight, dtype=float),
            np.zeros((0, d)) if noise is None else np.array(noise, order="C"), variance, spread,
            np.zeros((d + 2, d + 1)), np.zeros(d, dtype=np.int64),
        )  # fmt: skip
        return np.where(np.isnan(data), residual + self.mean, data), variance, spread


def available_moments(data: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean and variance. An empty column gets the widest variance."""
    counted = weight @ ~np.isnan(data)
    mean = weight @ np.nan_to_num(data) / np.maximum(counted, 1e-300)
    variance = weight @ np.nan_to_num(data - mean) ** 2 / np.maximum(counted, 1e-300)
    return mean, np.where(counted > 0, variance + 1e-12 * (mean**2 + 1), variance.max() + 1)


def expectation_maximisation(
    data: np.ndarray,
    weight: np.ndarray,
    start: Normal,
    iterations: int,
    fixed_covariance: bool = False,
    tolerance: float = 1e-3,
    prior: float = 1e-8,
) -> Normal:
    """Iterate until no mean or covariance moves by `tolerance`, in standard deviations.

    `prior` is the share of the start in each covariance, which keeps its rank from collapsing.
    """
    model, weight = start, weight / weight.sum()
    for iteration in range(1, iterations + 1):
        filled, _, spread = model.given(data, weight)
        mean = weight @ filled
        centred = filled - mean
        scatter = (centred.T * weight) @ centred + spread
        covariance = (1 - prior) * scatter + prior * start.covariance
        covariance = start.covariance if fixed_covariance else (covariance + covariance.T) / 2
        sd = np.sqrt(np.abs(np.diag(covariance)) + 1e-12 * (mean**2 + 1))
        moved = np.abs(covariance - model.covariance) / np.outer(sd, sd)
        settled = bool(max(moved.max(), (np.abs(mean - model.mean) / sd).max()) < tolerance)
        model = Normal(mean, covariance, iteration, settled)
        if settled:
            break
    return model
