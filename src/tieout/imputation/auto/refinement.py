"""A second model per variable, fitted to the joint model's errors on its respondents.

The joint model is linear in logarithms. This adds what it cannot see: other shapes of a predictor,
its zeros and signs, a relation that is linear in the amounts themselves, and calibration.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace

import numpy as np
from scipy.special import expit, logit

from tieout.error_model.amounts import CUT
from tieout.stats.level import Side, calibrated, fit_sides, gross_errors
from tieout.stats.mixture import Mixture, like_normal, lognormals, shares
from tieout.stats.odds import as_counts
from tieout.stats.stepwise import NO_TERMS, Terms, forward, logistic_terms, robust_terms

_FAR = 10
_SURENESS = (0.05, 0.12, 0.3, 0.7)  # log standard deviations that part the bands
_FEWEST = 10  # non-zero values for a regression
_CLEARLY_LESS = 0.7  # of the error in logarithms, which a straight line has to stay under


@dataclass(frozen=True)
class Cells:
    """Open cells of one variable: the joint model's forecast, and what else is known."""

    log_mean: np.ndarray
    log_sd: np.ndarray
    zero: np.ndarray
    negative: np.ndarray
    low: np.ndarray
    high: np.ndarray
    columns: np.ndarray  # the record's amounts and auxiliaries, predicted where not `known`
    known: np.ndarray
    features: np.ndarray  # shapes of those, of about unit spread
    factors: np.ndarray

    @property
    def groups(self) -> np.ndarray:
        """The classes, then a band of precision: a precise forecast needs little calibration."""
        return np.column_stack([self.factors, np.searchsorted(_SURENESS, self.log_sd)])

    def take(self, rows: np.ndarray) -> Cells:
        return Cells(*(getattr(self, each.name)[rows] for each in fields(self)))


@dataclass(frozen=True)
class Line:
    """A regression on the amounts themselves. Its spread goes with a power of the usual size."""

    terms: Terms
    power: int
    sd: float

    def covers(self, cells: Cells) -> np.ndarray:
        """Return the cells whose predictors are known, unless they must be positive and are not."""
        known = cells.known[:, self.terms.features].all(axis=1)
        return np.asarray(known & ((self.terms(cells.columns) > 0) | (cells.low <= 0)))


@dataclass(frozen=True)
class Reach:
    """The respondents' maxima. Beyond them a forecast grows no faster than its predictors."""

    log_mean: float = np.inf
    columns: np.ndarray | float = np.inf

    def excess(self, cells: Cells) -> np.ndarray:
        """Return how many times the respondents' largest each record's farthest predictor is."""
        multiples = np.abs(cells.columns) * cells.known / self.columns
        return np.asarray(multiples.max(axis=1, initial=1))

    def far_beyond(self, cells: Cells) -> int:
        """Count the forecasts that rest on a predictor which no respondent comes near."""
        rows = np.flatnonzero(cells.log_mean > self.log_mean + 1)
        return int((self.excess(cells.take(rows)) > _FAR).sum())


def _log_odds(mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
    """Return the log odds of a zero, and of a negative among non-zeros; infinite if forced."""
    negative, zero, positive = mixture.share
    with np.errstate(divide="ignore", invalid="ignore"):
        sign = np.nan_to_num(np.log(negative / positive), posinf=np.inf, neginf=-np.inf)
    return logit(zero), sign


@dataclass(frozen=True)
class Refinement:
    """Corrections to the joint model's forecast of one variable. The defaults change nothing."""

    shift: Terms = NO_TERMS  # of the log, in the joint model's standard deviations
    narrowing: float = 1.0
    reach: Reach = Reach()
    line: Line | None = None
    zero: Terms = NO_TERMS  # added to the log odds
    negative: Terms = NO_TERMS
    sides: list[Side] = field(default_factory=lambda: [Side(), Side()])

    @property
    def features(self) -> np.ndarray:
        """The features that it reads."""
        return np.r_[self.shift.features, self.zero.features, self.negative.features]

    def uncut(self, cells: Cells) -> Mixture:
        """Return the distributions by the regressions alone."""
        ceiling = self.reach.log_mean + np.log(self.reach.excess(cells))
        location = np.minimum(cells.log_mean, ceiling)
        location += cells.log_sd * self.shift(cells.features)
        by_logs = lognormals(cells.zero, cells.negative, location, cells.log_sd * self.narrowing)
        if self.line is None:
            return by_logs
        sd = self.line.sd * np.exp(self.line.power * cells.log_mean)
        by_line = like_normal(cells.zero, self.line.terms(cells.columns), sd)
        covered = self.line.covers(cells)
        pairs = ((getattr(by_line, f.name), getattr(by_logs, f.name)) for f in fields(Mixture))
        return Mixture(*(np.where(covered, *pair) for pair in pairs))

    def with_odds(self, cells: Cells, cut: Mixture) -> Mixture:
        """Return distributions with the chances of zeros and signs corrected."""
        zero, negative = _log_odds(cut)
        zero, negative = zero + self.zero(cells.features), negative + self.negative(cells.features)
        return replace(cut, share=shares(expit(zero), expit(negative)))

    def mixture(self, cells: Cells) -> Mixture:
        """Return the cells' distributions, cut to their intervals."""
        cut = self.uncut(cells).within(cells.low, cells.high)
        return calibrated(self.with_odds(cells, cut), cells.groups, self.sides)


def _with_shift(cells: Cells, y: np.ndarray, weight: np.ndarray) -> Refinement:
    residual, weight = (np.log(np.abs(y)) - cells.log_mean) / cells.log_sd, as_counts(weight)
    chosen = forward(cells.features, np.clip(residual, -3, 3), weight)
    usual = np.abs(residual) <= max(CUT, np.median(np.abs(residual)))
    largest = np.abs(cells.columns[usual]).max(axis=0)
    reach = Reach(cells.log_mean[usual].max(), np.where(largest > 0, largest, np.inf))
    if not len(chosen):
        return Refinement(reach=reach)
    shift = robust_terms(cells.features, chosen, residual, weight)
    left = weight @ np.abs(residual - shift(cells.features)) / (weight @ np.abs(residual))
    return Refinement(shift, min(float(left), 1.0), reach)


def _line(cells: Cells, y: np.ndarray, weight: np.ndarray, rival: Mixture) -> Line | None:
    """Return the line, if any, that beats the `rival` both in absolute and in relative error."""
    medians = np.where(cells.negative > 0.5, -1, 1) * np.exp(rival.location[1])
    size, counts = np.exp(cells.log_mean), as_counts(weight)
    best, least = None, _CLEARLY_LESS
    for power in (0, 1):
        precision = weight / size ** (2 * power)
        chosen = forward(cells.columns, y, precision * counts.sum() / precision.sum())
        rows = cells.known[:, chosen].all(axis=1)
        if not len(chosen) or rows.sum() < max(_FEWEST, 5 * len(chosen), len(y) / 4):
            continue
        terms = robust_terms(cells.columns[rows], chosen, y[rows], precision[rows])
        errors = np.abs([y - terms(cells.columns), y - medians]) * weight * rows
        errors[0] *= (rows.sum() + len(chosen) + 1) / (rows.sum() - len(chosen) - 1)
        ours, theirs = np.transpose([errors.sum(axis=1), (errors / size).sum(axis=1)]) + 1e-300
        if (ratio := float((ours / theirs).max())) < least:
            sd = np.sqrt(np.pi / 2) * (errors[0] / size**power).sum() / weight[rows].sum()
            best, least = Line(terms, power, max(sd, 1e-9 * size.mean() ** (1 - power))), ratio
    return best


def fit_refinement(
    cells: Cells, classes: list[int], y: np.ndarray, weight: np.ndarray, confirmed: np.ndarray
) -> Refinement:
    """Fit on cells that were hidden from the joint model, and their true values `y`."""
    model = Refinement()
    nonzero = y != 0
    if nonzero.sum() >= _FEWEST:
        sized = cells.take(nonzero)
        model = _with_shift(sized, y[nonzero], weight[nonzero])
        model = replace(model, line=_line(sized, y[nonzero], weight[nonzero], model.uncut(sized)))
    cut = model.uncut(cells).within(cells.low, cells.high)

    def terms(rows: np.ndarray, event: np.ndarray, offset: np.ndarray) -> Terms:
        rows = rows & np.isfinite(offset)
        return logistic_terms(cells.features[rows], event[rows], weight[rows], offset[rows])

    zero, negative = _log_odds(cut)
    model = replace(model, zero=terms(weight > 0, ~nonzero, zero))
    model = replace(model, negative=terms(nonzero, y < 0, negative))
    cut = model.with_odds(cells, cut)
    weight = weight * ~gross_errors(cut, y, confirmed)
    sides = fit_sides(cut, cells.groups, [*classes, len(_SURENESS) + 1], y, weight)
    return replace(model, sides=sides)
