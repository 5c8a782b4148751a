"""What a record's other cells predict for each amount, in the terms of the error model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.error_model.amounts import (
    AmountModel,
    class_codes,
    fit_amounts,
    magnitudes,
    outlier_cuts,
)
from tieout.error_model.true_values import Deviation
from tieout.stats.joint import robust_scale
from tieout.stats.kernels import Conditional

Cells = tuple[np.ndarray, np.ndarray]  # rows and columns

# A record that is odd in its other cells is predicted less precisely, as under a multivariate
# Student's t with so many degrees of freedom.
_RECORD_DEGREES = 6.0
# Units are odd in their proportions far more often than in their size. Beyond so many standard
# deviations, or one more than an auxiliary shows, the largest amount has the lighter tail of a
# normal with twice the variance.
_USUAL_SIZE = 3.0
_LEAST_FOR_SIZE = 3  # values from which a unit's size is told
_RAREST = 1e-5  # the least chance given to a zero or to a sign
_ROUNDING_SD = 12**-0.5  # of a value that was rounded, in steps


def logs(values: np.ndarray) -> np.ndarray:
    """Return the log of each magnitude; NaN for a zero."""
    return np.asarray(np.log(np.abs(np.where(values == 0, np.nan, values))))


def row_middles(cells: np.ndarray, least: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's lower and upper middle value, or NaN with fewer than `least` values."""
    count, rows = (~np.isnan(cells)).sum(axis=1), np.arange(len(cells))
    ordered = np.sort(np.pad(cells, ((0, 0), (0, 1)), constant_values=np.nan), axis=1)
    ordered[count < least] = np.nan
    return ordered[rows, np.maximum(count - 1, 0) // 2], ordered[rows, count // 2]


def row_medians(cells: np.ndarray, least: int = 1) -> np.ndarray:
    """Return each row's median, or NaN with fewer than `least` values."""
    low, high = row_middles(cells, least)
    return np.asarray((low + high) / 2)


class Reports(NamedTuple):
    """Some values beside what is predicted for their cells."""

    value: np.ndarray
    deviation: Deviation  # of a zero: as if it were the predicted size
    zero: np.ndarray  # the chance that the true value is zero
    same_sign: np.ndarray  # and that it has this value's sign, if not

    @property
    def chance(self) -> np.ndarray:
        """The chance of a zero, or of a value with this sign."""
        return np.where(self.value == 0, self.zero, (1 - self.zero) * self.same_sign)


@dataclass(frozen=True)
class Prediction:
    """Per cell, given the record's other cells."""

    log_mean: np.ndarray
    sd: np.ndarray  # of the log, allowing for how odd the rest of the record is
    zero: np.ndarray  # chance
    negative: np.ndarray  # chance, if not zero
    by_size: np.ndarray  # the log that the unit's size alone suggests
    size_sd: np.ndarray  # per variable
    previous: np.ndarray  # the log of last period's value
    grid: np.ndarray

    @cached_property
    def size(self) -> np.ndarray:
        """The median magnitude of a value that is not zero."""
        return np.asarray(np.exp(np.minimum(self.log_mean, 200)))

    @cached_property
    def expected(self) -> np.ndarray:
        """That size, allowing for the chances of a zero and of either sign."""
        return np.asarray((1 - self.zero) * (1 - 2 * self.negative) * self.size)

    def reports(self, at: Cells, value: np.ndarray) -> Reports:
        """Return `value` compared with the predictions for the cells `at`."""
        mean = self.log_mean[at]
        log = np.where(value == 0, mean, logs(value))
        rounding = _ROUNDING_SD * self.grid[at[1]] / np.maximum(np.abs(value), 1e-100)
        sd = np.hypot(self.sd[at], np.minimum(rounding, 1))
        negative = np.clip(self.negative[at], _RAREST, 1 - _RAREST)
        from_size, from_previous = log - self.by_size[at], log - self.previous[at]
        deviation = Deviation(at[1], log - mean, sd, from_size, self.size_sd[at[1]], from_previous)
        zero = np.clip(self.zero[at], _RAREST, 1 - 100 * _RAREST)
        return Reports(value, deviation, zero, np.where(value < 0, negative, 1 - negative))


class Records(NamedTuple):
    """Records as the joint model sees them: amounts, auxiliaries and last period's amounts."""

    cells: np.ndarray
    logs: np.ndarray
    factors: np.ndarray
    size: np.ndarray  # by how much a record's logs exceed the usual ones
    previous: np.ndarray  # per variable

    def take(self, rows: np.ndarray) -> Records:
        return Records(*(part[rows] for part in self))


def _sizes(model: AmountModel, logged: np.ndarray) -> np.ndarray:
    excess = (logged - model.scales.centre)[:, model.scales.signed_unit == 0]
    return row_medians(excess, _LEAST_FOR_SIZE)


@dataclass(frozen=True)
class Predictor:
    """The joint model of the amounts, and each variable's usual share in a unit's size."""

    amounts: AmountModel
    share: np.ndarray
    share_sd: np.ndarray

    def modelled_cells(self, schema: Schema, state: State) -> np.ndarray:
        """Return the reported amounts whose variable had 3 or more non-zero values in the fit."""
        return np.asarray(~np.isnan(state.answers()) & schema.amounts & (self.amounts.seen >= 3))

    def records(self, schema: Schema, state: State) -> Records:
        """Return the records in the model's terms."""
        cells = magnitudes(schema, state, state.values)
        logged = self.amounts.scales.logs(cells)
        factors = class_codes(schema, state, state.values)[0]
        previous = logs(state.trusted_past)
        return Records(cells, logged, factors, _sizes(self.amounts, logged), previous)

    def given(
        self, records: Records, without: np.ndarray | bool, cuts: np.ndarray | float = np.inf
    ) -> Conditional:
        """Condition on the logs apart from those `without`, and those beyond their `cuts`."""
        logged = np.where(without, np.nan, records.logs)
        return self.amounts.joint.given(logged, records.factors, cuts)

    def prediction(self, schema: Schema, records: Records, given: Conditional) -> Prediction:
        """Return the prediction, from logs that were conditioned without cuts."""
        forecast = self.amounts.with_odds(schema, records.cells, records.factors, given)
        squares = np.where(given.unused, 0, (records.logs - given.mean) ** 2 / given.variance)
        others = (~given.unused).sum(axis=1, keepdims=True) - ~given.unused
        distance = np.maximum(given.distance[:, None] - squares, 0)
        oddness = (_RECORD_DEGREES + distance) / (_RECORD_DEGREES + others)
        sd = forecast.log_sd
        sd[:, schema.amounts] *= np.sqrt(oddness[:, : schema.amounts.sum()])
        size = _sizes(self.amounts, np.where(given.unused, np.nan, records.logs))
        return Prediction(
            forecast.log_mean, sd, forecast.zero, forecast.negative,
            size[:, None] + self.share, self.share_sd, records.previous, schema.grid,
        )  # fmt: skip

    def predict(self, schema: Schema, state: State, confirmed: np.ndarray) -> Prediction:
        """Predict each amount from the cells that do not contradict the rest of their record."""
        records = self.records(schema, state)
        odd = self.given(records, False, outlier_cuts(schema, confirmed, records.logs)).unused
        return self.prediction(schema, records, self.given(records, odd))

    def log_likelihood(self, schema: Schema, records: Records, given: Conditional) -> np.ndarray:
        """Return the log density of each record's cells in use, up to a constant."""
        degrees, count = _RECORD_DEGREES, (~given.unused).sum(axis=1)
        density = gammaln((degrees + count) / 2) - count / 2 * np.log(degrees * np.pi)
        density -= given.volume / 2 + (degrees + count) / 2 * np.log1p(given.distance / degrees)
        joint, width = self.amounts.joint, schema.amounts.sum()
        above = (records.logs - joint.means(records.factors)) / np.sqrt(np.diag(joint.covariance))
        above[given.unused] = 0
        usual = np.maximum(above[:, width:].max(axis=1, initial=0) + 1, _USUAL_SIZE)
        largest = np.maximum(above[:, :width].max(axis=1, initial=0), usual)
        return np.asarray(density - (largest**2 - usual**2) / 4)


def fit_predictor(schema: Schema, sample: State, records: int, iterations: int) -> Predictor:
    """Fit on the first `records` of a sample."""
    amounts = fit_amounts(schema, sample, records, iterations, raw=True)
    sample = sample.take(np.arange(min(len(sample), records)))
    sizes = _sizes(amounts, amounts.scales.logs(magnitudes(schema, sample, sample.values)))
    return Predictor(amounts, *robust_scale(logs(sample.answers()) - sizes[:, None]))
