"""The regression of one survey variable in mass imputation, on the raw or the log scale."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from tieout.imputation.auto.refinement import Cells, Refinement, fit_refinement
from tieout.imputation.auto.shapes import Shapes, fit_shapes
from tieout.stats import truncated
from tieout.stats.additive import Additive, fit_additive
from tieout.stats.odds import Odds, fit_odds
from tieout.threads import in_threads

_BLOCK = 50_000  # units that are predicted at once
_FEW_ZEROS = 0.01  # the share that the raw scale, which has none, may overlook

Ends = tuple[np.ndarray, np.ndarray]  # of some cells' admissible intervals


@dataclass(frozen=True)
class Units:
    """What is known of some units: their predictors, classes and admissible intervals."""

    features: np.ndarray
    factors: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Predicted(NamedTuple):
    """Values for some units."""

    values: np.ndarray
    far_beyond: int = 0  # how many of them lie far beyond the respondents


@dataclass(frozen=True)
class Raw:
    """The paper's linear regression with normal residuals."""

    line: Additive

    def predict(self, units: Units, uniforms: np.ndarray | None = None) -> Predicted:
        """Return expectations, or draws within the intervals (Shlomo et al., 19)."""
        linear, sigma = self.line.predict(units.features, units.factors), self.line.sigma
        if uniforms is None:
            return Predicted(linear)
        ends = (units.low - linear) / sigma, (units.high - linear) / sigma
        return Predicted(linear + sigma * truncated.quantile(*ends, uniforms[:, 0]))


@dataclass(frozen=True)
class Logged:
    """A regression of the log size on logs of skewed predictors, with odds of zeros and losses."""

    line: Additive
    scales: np.ndarray  # of the predictors
    centre: float  # of the fitted logs
    zero: Odds
    negative: Odds
    shapes: Shapes | None = None  # for the refinement
    refinement: Refinement = field(default_factory=Refinement)

    def cells(self, units: Units) -> Cells:
        """Return the regression's forecast for some units."""
        features, factors = units.features, units.factors
        linear = np.clip(self.line.predict(np.arcsinh(features / self.scales), factors), -100, 100)
        size, known = (linear - self.centre)[:, None], np.ones(features.shape, dtype=bool)
        return Cells(
            linear, np.full(len(linear), self.line.sigma + 1e-6), self.zero.chance(size, factors),
            self.negative.chance(size, factors), units.low, units.high, features, known,
            self.shapes.features(features, known, size) if self.shapes else size, factors,
        )  # fmt: skip

    def predict(self, units: Units, uniforms: np.ndarray | None = None) -> Predicted:
        """Return expectations, or draws, of the distributions cut to the intervals."""

        def block(start: int) -> Predicted:
            rows = slice(start, start + _BLOCK)
            cells = self.cells(Units(*(part[rows] for part in vars(units).values())))
            mixture = self.refinement.mixture(cells)
            values = mixture.mean if uniforms is None else mixture.draw(*uniforms[rows].T)
            return Predicted(values, self.refinement.reach.far_beyond(cells))

        starts = range(0, len(units.low), _BLOCK)
        parts = in_threads(block, starts) if len(starts) > 1 else [*map(block, starts)]
        values = np.concatenate([np.zeros(0), *(one.values for one in parts)])
        return Predicted(values, sum(one.far_beyond for one in parts))


Equation = Raw | Logged


def log_units(features: np.ndarray) -> np.ndarray:
    """Return units that make asinh(x / unit) a log if x is skewed, and else almost linear."""
    size = np.abs(features)
    typical = np.array([np.median(x[x > 0]) if x.any() else 1.0 for x in size.T])
    skewed = np.quantile(size, 0.9, axis=0) > 1.7 * typical
    return np.where(skewed, typical / 50, 20 * size.max(axis=0, initial=0) + 1)


def fit_equation(
    features: np.ndarray,
    factors: np.ndarray,
    classes: list[int],
    y: np.ndarray,
    weight: np.ndarray,
    scale: str,
    intervals: Callable[[], Ends] | None = None,
) -> Equation:
    """Fit on a `scale`: `auto` takes the likelier one, and logs for data with zeros.

    Given the respondents' `intervals`, a log regression is refined and calibrated on them.
    """
    raw, nonzero = partial(fit_additive, features, factors, classes, y, weight), y != 0
    if scale == "raw" or nonzero.sum() < 3:
        return Raw(raw())
    scales, logs = log_units(features), np.log(np.where(nonzero, np.abs(y), 1))
    logged, kept = np.arcsinh(features / scales), nonzero
    for _ in range(2):  # the second time without gross outliers
        line = fit_additive(logged[kept], factors[kept], classes, logs[kept], weight[kept])
        fitted, fitting = line.predict(logged, factors), kept
        kept = nonzero & (np.abs(logs - fitted) <= 5 * line.sigma + 1e-9)
        if (kept == fitting).all():
            break
    size, losses = np.average([logs[fitting], y[fitting] < 0], axis=1, weights=weight[fitting])
    log_spread = np.log(line.sigma) + size + entr([losses, 1 - losses]).sum()
    rivals = scale == "auto" and (~nonzero).mean() <= _FEW_ZEROS
    if rivals and np.log((straight := raw()).sigma) <= log_spread:
        return Raw(straight)
    centre = float(fitted.mean())
    centred, one_slope = fitted[:, None] - centre, np.ones(1, bool)

    def odds(event: np.ndarray, rows: np.ndarray) -> Odds:
        return fit_odds(1.0 * event[rows], centred[rows], one_slope, factors[rows], classes)

    model = Logged(line, scales, centre, odds(~nonzero, weight > 0), odds(y < 0, nonzero))
    if intervals is None:
        return model
    model, (low, high) = replace(model, shapes=fit_shapes(features)), intervals()
    cells = model.cells(Units(features, factors, np.fmin(low, y), np.fmax(high, y)))
    unconfirmed = np.zeros(len(y), dtype=bool)
    return replace(model, refinement=fit_refinement(cells, classes, y, weight, unconfirmed))
