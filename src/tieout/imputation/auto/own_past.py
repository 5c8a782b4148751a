"""`auto`'s forecast from a unit's own other periods: its past, times the growth of its class."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tieout.data.classes import members, nested_classes
from tieout.data.schema import Schema
from tieout.data.series import Doubt
from tieout.data.state import State
from tieout.stats.growth import growth

_QUANTILES = np.linspace(0.005, 0.995, 100)
_UNKNOWN_ERRORS = 1 + 0.2 * np.tan(2.4 * (_QUANTILES - 0.5))  # where too few units show them
_FEWEST_ERRORS = 8
_LASTING_ZEROS = 0.8  # the share of zeros that must stay zero, for a zero to be carried on
_RECORDS_PER_COLUMN = 5  # at which the joint model's errors on its own records half count


class Forecast(NamedTuple):
    """Per cell: a value, its standard deviation, and its share in what is proposed."""

    value: np.ndarray
    deviation: np.ndarray
    share: np.ndarray


@dataclass(frozen=True)
class OwnPast:
    """What the respondents show of how units follow their past."""

    growth: list[dict[tuple[int, int], np.ndarray]]  # logs per time and class, widest first
    errors: np.ndarray  # per variable: the quantiles of a value over its forecast
    zeros_last: np.ndarray  # per variable
    share: np.ndarray  # per variable: of this forecast, beside the joint model's

    def expected(self, state: State) -> np.ndarray:
        """Return the past times the growth of the narrowest class that has one."""
        logs = np.zeros(state.values.shape)
        classes = nested_classes(len(self.growth) - 1, state)[::-1]
        for time, in_period in members(state.time, np.arange(len(state))):
            for of_depth, codes in zip(self.growth, classes, strict=True):
                for code, rows in members(codes, in_period):
                    logs[rows] = of_depth.get((time, code), logs[rows])
        return np.asarray(state.past * np.exp(logs))

    def forecast(self, state: State, noise: np.ndarray | None) -> Forecast:
        """Return expectations, or draws by some standard normal `noise`."""
        value = self.expected(state)
        deviation = np.abs(value) * (np.abs(self.errors - 1).mean(axis=1) + 1e-3)
        if noise is not None:
            at = np.minimum(ndtr(noise) * len(_QUANTILES), len(_QUANTILES) - 1).astype(int)
            value = value * self.errors[np.arange(value.shape[1]), at]
        share = np.where(state.past == 0, self.zeros_last, self.share) * ~np.isnan(value)
        # A zero gives way only where nothing else can.
        least = np.where(deviation > 0, deviation, np.inf).min(axis=1, keepdims=True)
        deviation = np.where(deviation > 0, deviation, 0.01 * np.where(least < np.inf, least, 1))
        return Forecast(np.nan_to_num(value), deviation, share)

    def with_share(self, j: int, share: float) -> "OwnPast":
        """Return it with another share for one variable."""
        return replace(self, share=np.where(np.arange(len(self.share)) == j, share, self.share))


def best_share(
    own: np.ndarray, joint: np.ndarray, true: np.ndarray, weight: np.ndarray, columns: int
) -> float:
    """Return the share of the own past with the least absolute error; nearer 1 on few records."""
    usable, shares = np.abs(own) > 0, np.linspace(1, 0, 21)
    misses = shares[:, None] * (own - joint)[usable] + (joint - true)[usable]
    best = shares[(np.abs(misses) @ weight[usable]).argmin()]
    return float(1 - (1 - best) * usable.sum() / (usable.sum() + _RECORDS_PER_COLUMN * columns))


def _growth_by_class(
    schema: Schema, sample: State, now: np.ndarray
) -> list[dict[tuple[int, int], np.ndarray]]:
    """Return each class's growth, drawn toward that of the next wider class."""
    past, wider, fitted = sample.trusted_past, np.zeros(now.shape), []
    for codes in nested_classes(len(schema.roles.by), sample)[::-1]:
        of_depth = {}
        for time, in_period in members(sample.time, np.arange(len(sample))):
            for code, rows in members(codes, in_period):
                logs = wider[rows[0]].copy()
                for j in np.flatnonzero(schema.amounts):
                    logs[j] = growth(now[rows, j], past[rows, j], sample.weight[rows]).toward(
                        logs[j]
                    )
                of_depth[time, code] = wider[rows] = logs
        fitted.append(of_depth)
    return fitted


def fit_own_past(schema: Schema, sample: State, values: np.ndarray) -> OwnPast:
    """Fit on a sample's sound `values`. A copied return shows no growth."""
    width = len(schema.variables)
    now = np.where(sample.past_is_real & (sample.doubt == Doubt.NONE)[:, None], values, np.nan)
    were_zero = ~np.isnan(now) & (sample.past == 0)
    zeros_last = ((were_zero & (now == 0)).sum(axis=0) + 3) / (
        were_zero.sum(axis=0) + 3
    ) >= _LASTING_ZEROS
    errors = np.tile(_UNKNOWN_ERRORS, (width, 1))
    model = OwnPast(_growth_by_class(schema, sample, now), errors, zeros_last, np.ones(width))
    expected = model.expected(sample)
    for j in np.flatnonzero(schema.amounts):
        rows = np.flatnonzero(~np.isnan(now[:, j]) & (np.abs(expected[:, j]) > 0))
        if len(rows) >= _FEWEST_ERRORS:
            errors[j] = np.quantile((now[rows, j] / expected[rows, j]).clip(-3, 5), _QUANTILES)
    return model
