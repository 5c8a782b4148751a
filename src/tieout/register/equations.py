"""The regression of one survey variable in mass imputation, on the raw or the log scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tieout.models import truncated
from tieout.models.additive import Additive, fit_additive
from tieout.models.odds import Odds, fit_odds


@dataclass(frozen=True)
class Equation:
    """On the log scale zeros have a model of their own, and skewed predictors are logged too."""

    line: Additive
    units: np.ndarray | None = None  # of the predictors; None on the raw scale
    zero: Odds | None = None
    centre: float = 0.0  # of the fitted logs
    level: float = 1.0  # from exp(fitted log) to the mean

    def _linear(self, features: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return self.line.predict(
            features if self.units is None else np.arcsinh(features / self.units), factors
        )

    def mean(self, features: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Return the expected value of each unit."""
        linear = self._linear(features, factors)
        if self.zero is None:
            return linear
        chance = self.zero.chance((linear - self.centre)[:, None], factors)
        return np.asarray((1 - chance) * self.level * np.exp(np.minimum(linear, 200)))

    def draw(
        self,
        features: np.ndarray,
        factors: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        uniforms: np.ndarray,
    ) -> np.ndarray:
        """Add a normal residual that keeps the value within its interval (Shlomo et al., 19)."""
        linear, sigma = self._linear(features, factors), self.line.sigma
        if self.zero is None:
            return np.asarray(
                linear
                + sigma
                * truncated.quantile(
                    (low - linear) / sigma, (high - linear) / sigma, uniforms[:, 0]
                )
            )
        zero = uniforms[:, 1] < self.zero.chance((linear - self.centre)[:, None], factors)
        linear = np.minimum(linear, 200) + np.log(self.level) - sigma**2 / 2
        ends = [(np.log(np.maximum(end, 1e-300)) - linear) / sigma for end in (low, high)]
        drawn = np.exp(linear + sigma * truncated.quantile(ends[0], ends[1], uniforms[:, 0]))
        return np.where(zero & (low <= 0), 0.0, drawn)


def _log_units(features: np.ndarray) -> np.ndarray:
    """asinh(x / unit) is a logarithm for a skewed predictor, and almost linear for any other."""
    size = np.abs(features)
    typical = np.array(
        [np.median(column[column > 0]) if column.any() else 1.0 for column in size.T]
    )
    skewed = np.quantile(size, 0.9, axis=0) > 1.7 * typical
    return np.where(skewed, typical / 50, 20 * size.max(axis=0, initial=0) + 1)


def fit_equation(
    features: np.ndarray,
    factors: np.ndarray,
    classes: list[int],
    y: np.ndarray,
    weight: np.ndarray,
    scale: str,
) -> Equation:
    """`auto` takes the scale under which the positive values are likelier."""
    raw, positive = fit_additive(features, factors, classes, y, weight), y > 0
    if scale == "raw" or (y < 0).any() or positive.sum() < 3:
        return Equation(raw)
    units = _log_units(features)
    logged, kept = np.arcsinh(features / units), positive
    for _ in range(2):  # the second time without gross outliers
        line = fit_additive(logged[kept], factors[kept], classes, np.log(y[kept]), weight[kept])
        fitted, fitting = line.predict(logged, factors), kept
        kept = positive & (
            np.abs(np.log(np.where(positive, y, 1)) - fitted) <= 5 * line.sigma + 1e-9
        )
        if (kept == fitting).all():
            break
    log_spread = np.log(line.sigma) + np.average(np.log(y[fitting]), weights=weight[fitting])
    if scale == "auto" and np.log(raw.sigma) <= log_spread and positive.mean() > 0.9:
        return Equation(raw)
    centre = float(fitted.mean())
    zero = fit_odds(1.0 * ~positive, (fitted - centre)[:, None], np.ones(1, bool), factors, classes)
    # Duan's (1983) smearing estimate.
    level = np.average(y[fitting] / np.exp(fitted[fitting]), weights=weight[fitting])
    return Equation(line, units, zero, centre, float(level))
