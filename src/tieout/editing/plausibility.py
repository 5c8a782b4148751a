"""How likely each reported cell is to be wrong, given the auxiliaries, history and its record.

A cell's cost is the log odds that it is right. Summed over the cells that a repair changes, that
is minus the repair's log posterior, so Fellegi-Holt with these weights finds the likeliest repair.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, stdtrit

from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.models.amounts import AmountModel, Forecast, fit_amounts
from tieout.models.balances import REPAIRS, BalanceCheck, check_balances

# What an error looks like: a zero, a wrong sign, or a factor that is moderate or wild.
_ZEROED, _SIGN_FLIPPED = 0.1, 0.05
_LOG_FACTORS = ((0.6, 1.0), (0.4, 4.0))  # share, standard deviation
_LEAST_ERROR_RATE = 1e-3
_RARE = 1e-4
_DEGREES = (2.0, 3.0, 5.0, 8.0, 15.0, 40.0)
_SECOND_ERROR = 9.0  # the most that an implausible repair adds: it may hide another error


@dataclass(frozen=True)
class Assessment:
    """How plausible each cell of some records is."""

    log_odds: np.ndarray  # that a cell is right, judged by its value alone
    cost: np.ndarray  # the same, allowing for the value that its balances would give it instead
    expected: np.ndarray
    gross: np.ndarray  # more likely wrong than right, by a wide margin, and not vouched for
    ceiling: np.ndarray  # above which the size of a new value would be grossly implausible
    balances: BalanceCheck


def _log_student(z: np.ndarray, degrees: np.ndarray | float) -> np.ndarray:
    constant = gammaln((degrees + 1) / 2) - gammaln(degrees / 2) - 0.5 * np.log(degrees * np.pi)
    return np.asarray(constant - (degrees + 1) / 2 * np.log1p(z**2 / degrees))


def _log_error(
    value: np.ndarray, log_truth: np.ndarray, sd: np.ndarray | float, flipped: np.ndarray
) -> np.ndarray:
    """The density of an erroneous report, on the log scale; for a zero, its chance."""
    factor = np.log(np.abs(value)) - log_truth
    density = sum(
        share * np.exp(-0.5 * np.minimum(factor**2 / (wide**2 + sd**2), 50)) / np.hypot(wide, sd)
        for share, wide in _LOG_FACTORS
    )
    signs = flipped * _SIGN_FLIPPED + (1 - flipped) * (1 - _SIGN_FLIPPED)
    return np.log(
        np.where(value == 0, _ZEROED, (1 - _ZEROED) * signs * density / np.sqrt(2 * np.pi))
    )


def _log_sizes(study: Study, model: AmountModel, values: np.ndarray) -> np.ndarray:
    """Return, as a column, how much larger than usual a record's amounts are; NaN with too few."""
    amounts = np.abs(values[:, study.amounts])
    logs = np.log(np.where(amounts > 0, amounts, np.nan)) - model.scales.centre[: amounts.shape[1]]
    count = (amounts > 0).sum(axis=1)
    ordered = np.sort(np.pad(logs, ((0, 0), (0, 1)), constant_values=np.nan), axis=1)
    return np.where(count >= 4, ordered[np.arange(len(values)), count // 2], np.nan)[:, None]


@dataclass(frozen=True)
class Plausibility:
    """A model of true values and of errors."""

    amounts: AmountModel
    error_rate: float
    degrees: np.ndarray  # of the residuals' Student t: below and above the mean, per variable
    stretch: np.ndarray
    widest: np.ndarray  # per variable: the log of nearly its largest share in a record's size

    def _log_density(
        self, study: Study, forecast: Forecast, value: np.ndarray, at: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray:
        """Of a true value in the cells `at`, on the log scale; for a zero, its chance."""
        column, size = at[1], np.abs(value)
        side = (np.log(size) > forecast.log_mean[at]).astype(int), column
        sd = np.hypot(forecast.log_sd[at] * self.stretch[side], 0.3 * study.grid[column] / size)
        zero = np.clip(forecast.zero[at], 1e-5, 1 - 1e-3)
        negative = np.clip(forecast.negative[at], 1e-5, 1 - 1e-5)
        shape = _log_student((np.log(size) - forecast.log_mean[at]) / sd, self.degrees[side])
        chance = (1 - zero) * np.where(value < 0, negative, 1 - negative)
        return np.where(value == 0, np.log(zero), np.log(chance / sd) + shape)

    def assess(self, study: Study, state: State) -> Assessment:
        """Judge each reported amount against the rest of its record."""
        values, prior = state.values, -np.log(self.error_rate)
        balances = check_balances(study.region.system, values)
        forecast = self.amounts.forecast(study, state, values, balances.confirmed)
        known = ~np.isnan(values) & study.amounts & (self.amounts.seen >= 3)
        log_odds, margin = np.full(values.shape, prior), np.zeros(values.shape)
        with np.errstate(divide="ignore", invalid="ignore"):
            at = rows, columns = np.nonzero(known)
            value, negative = values[at], forecast.negative[at]
            flipped = np.where(value < 0, 1 - negative, negative)
            error = _log_error(value, forecast.log_mean[at], forecast.log_sd[at], flipped)
            log_odds[at] += self._log_density(study, forecast, value, (rows, columns)) - error
            margin[at] = np.abs(np.log(np.abs(value)) - forecast.log_mean[at])
            cost = self._with_repairs(study, values, forecast, balances, known, log_odds)
        size = np.exp(np.minimum(forecast.log_mean, 200))
        expected = (1 - forecast.zero) * (1 - 2 * forecast.negative) * size
        # A second opinion, for variables whose best predictor can itself be near zero.
        outsize = 10 * np.exp(
            np.minimum(_log_sizes(study, self.amounts, values) + self.widest, 200)
        )
        log_odds = np.where(np.abs(values) > outsize, np.minimum(log_odds, -1.0), log_odds)
        gross = (log_odds < 0) & (margin > np.log(1.5)) & ~balances.confirmed
        reach = stdtrit(self.degrees[1], 1 - _RARE) * self.stretch[1] * forecast.log_sd
        ceiling = size * np.exp(np.clip(reach, np.log(5), 200)) + 3 * study.grid
        ceiling = np.fmax(np.fmin(ceiling, outsize), np.abs(values))
        ceiling[:, ~study.amounts | (self.amounts.seen < 30)] = np.nan
        return Assessment(log_odds, cost, expected, gross, ceiling, balances)

    def _with_repairs(
        self,
        study: Study,
        values: np.ndarray,
        forecast: Forecast,
        balances: BalanceCheck,
        known: np.ndarray,
        log_odds: np.ndarray,
    ) -> np.ndarray:
        """Bayes' rule for 'this cell is wrong, and its true value is the one that mends the
        balance'.
        """
        extra = np.full(balances.repair.shape, np.inf)
        for slot in range(REPAIRS):
            at = rows, columns = np.nonzero(known & ~np.isnan(balances.repair[:, :, slot]))
            value, repair = values[at], balances.repair[rows, columns, slot]
            step = np.where(
                study.grid[columns] > 0, study.grid[columns], 1e-3 * np.abs(repair - value)
            )
            chance = self._log_density(study, forecast, repair, (rows, columns))
            chance += np.where(repair == 0, 0.0, np.minimum(np.log(step / np.abs(repair)), 0))
            from_zero = repair == 0
            error = _log_error(
                value,
                np.where(from_zero, forecast.log_mean[at], np.log(np.abs(repair))),
                np.where(from_zero, 2.0, 0.0),
                1.0 * (value * repair < 0),
            )
            error = np.where(value == -repair, np.log(_SIGN_FLIPPED * np.abs(value) / step), error)
            cost = self._log_density(study, forecast, value, (rows, columns)) - np.log(
                self.error_rate
            )
            extra[rows, columns, slot] = cost - error - chance - log_odds[at]
        rows, columns, slots = np.nonzero(np.isfinite(extra))
        least = np.full((len(values), int(balances.balance.max(initial=0)) + 1), np.inf)
        place = rows, balances.balance[rows, columns, slots]
        np.minimum.at(least, place, extra[rows, columns, slots])
        extra[rows, columns, slots] = np.minimum(
            extra[rows, columns, slots], least[place] + _SECOND_ERROR
        )
        best = extra.min(axis=2)
        return np.asarray(log_odds + np.where(np.isfinite(best), best, 0.0))


def _tails(z: np.ndarray) -> tuple[float, float]:
    """Return the degrees of freedom and scale of the likeliest Student t."""
    if len(z) < 100:
        return 4.0, 1.0
    best = (-np.inf, 4.0, 1.0)
    for degrees in _DEGREES:
        variance = 1.0
        for _ in range(8):
            variance = max(np.mean((degrees + 1) * z**2 / (degrees + z**2 / variance)), 0.1)
        likelihood = _log_student(z / np.sqrt(variance), degrees).mean() - 0.5 * np.log(variance)
        best = max(best, (likelihood, degrees, float(np.sqrt(variance))))
    return best[1], best[2]


def fit_plausibility(study: Study, sample: State, thorough: bool = True) -> Plausibility:
    """Learn from raw data. Breaking ties needs less than `thorough`: a rough model will do."""
    amounts, width = (
        fit_amounts(study, sample, *((10_000, 40) if thorough else (1_000, 8))),
        len(study.variables),
    )
    if not thorough:
        return Plausibility(
            amounts, 0.01, np.full((2, width), 4.0), np.ones((2, width)), np.full(width, np.inf)
        )
    sample = sample.take(np.arange(min(len(sample), 5_000)))
    values = sample.values
    weights = np.broadcast_to(study.reliability, values.shape)
    wrong, _ = study.region.cheapest_changes(values, weights, 200)
    reported = (~np.isnan(values[:, : len(study.completed)])).sum()
    rate = np.clip(wrong[:, ~study.waivers].sum() / max(reported, 1), _LEAST_ERROR_RATE, 0.2)
    confirmed = check_balances(study.region.system, values).confirmed
    forecast = amounts.forecast(study, sample, values, confirmed)
    with np.errstate(divide="ignore"):
        z = (np.log(np.abs(values)) - forecast.log_mean) / forecast.log_sd
    # Only cells that a balance vouches for show the tails of true values, free of errors.
    vouched = np.isfinite(z) & confirmed
    sides = [
        [_tails(z[vouched[:, j] & side[:, j], j]) for j in range(width)] for side in (z < 0, z > 0)
    ]
    degrees, stretch = np.moveaxis(np.array(sides), 2, 0)
    with np.errstate(divide="ignore"):
        shares = np.log(np.abs(values)) - _log_sizes(study, amounts, values)
    known = [shares[vouched[:, j] & np.isfinite(shares[:, j]), j] for j in range(width)]
    widest = np.array([np.quantile(own, 0.998) if len(own) >= 100 else np.inf for own in known])
    return Plausibility(amounts, float(rate), degrees, stretch, widest)
