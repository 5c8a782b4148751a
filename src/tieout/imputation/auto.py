"""`auto`: the amounts' predictive distributions, cut to what the inequalities admit.

The mean of each is proposed with its standard deviation, so the balances move uncertain cells
most. Cutting to the balances as well would count them twice.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, softmax

from tieout.dataset.codes import Reason
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.imputation.method import Proposal, StepContext
from tieout.models import truncated
from tieout.models.amounts import CUT, AmountModel, Forecast, fit_amounts
from tieout.models.balances import check_balances

_WIDEST = 1.5  # log standard deviation: beyond it a lognormal's mean is mostly guesswork
_FIRM = 0.05  # the standard deviation of a value that only makes room, as a part of its usual one


@dataclass(frozen=True)
class _Mixture:
    """Per open cell, in rows: a negative lognormal, a zero and a positive lognormal."""

    share: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    low: np.ndarray  # standardised ends of the two lognormals
    high: np.ndarray

    def moment(self, order: int) -> np.ndarray:
        shift = order * self.sd
        with np.errstate(invalid="ignore", over="ignore"):
            kept = truncated.log_mass(self.low - shift, self.high - shift) - truncated.log_mass(
                self.low, self.high
            )
            sides = np.where(
                self.share[::2] > 0, np.exp(order * self.mean + shift**2 / 2 + kept), 0.0
            )
        return np.asarray(self.share[2] * sides[1] + (-1) ** order * self.share[0] * sides[0])

    def draw(self, choice: np.ndarray, position: np.ndarray) -> np.ndarray:
        part = (choice > self.share[0]).astype(int) + (choice > self.share[0] + self.share[1])
        ends = (np.where(part == 2, end[1], end[0]) for end in (self.low, self.high))
        size = np.exp(self.mean + self.sd * truncated.quantile(next(ends), next(ends), position))
        return np.where(part == 1, 0.0, (part - 1) * size)


def _mixture(forecast: Forecast, cells: np.ndarray, low: np.ndarray, high: np.ndarray) -> _Mixture:
    mean, sd = (
        np.minimum(forecast.log_mean[cells], 200),
        np.minimum(forecast.log_sd[cells], _WIDEST),
    )
    zero = np.clip(forecast.zero[cells], 1e-9, 1 - 1e-9)
    negative = np.clip(forecast.negative[cells], 1e-9, 1 - 1e-9)
    with np.errstate(divide="ignore"):
        starts = (np.log(np.maximum([-high, low], 0)) - mean) / sd
        ends = (np.log(np.maximum([-low, high], 0)) - mean) / sd
        sides = (
            np.log([negative, 1 - negative]) + np.log1p(-zero) + truncated.log_mass(starts, ends)
        )
        logs = np.array([sides[0], np.log(zero * ((low <= 0) & (high >= 0))), sides[1]])
    logs[1, np.isneginf(logs).all(axis=0)] = 0.0  # an interval of one point: it is clipped to later
    return _Mixture(softmax(logs, axis=0), mean, sd, starts, ends)


def _only_making_room(study: Study, state: State, forecast: Forecast) -> np.ndarray:
    """Return the ordinary values that were opened although their balance held.

    Another cell of that balance broke a rule. They are no errors, and should move no more than
    its repair needs.
    """
    cells = state.reason == Reason.ERRONEOUS
    rows = np.flatnonzero(cells.sum(axis=1) > 1)
    confirmed, reported = np.zeros_like(cells), state.reported
    confirmed[rows] = check_balances(study.region.system, reported[rows]).confirmed
    cells &= (
        confirmed
        & (reported != 0)
        & (np.where(reported < 0, -1, 1) * (0.5 - forecast.negative) > 0)
    )
    distance = np.abs(np.log(np.abs(reported[cells])) - forecast.log_mean[cells])
    cells[cells] = distance < np.maximum(CUT * forecast.log_sd[cells], np.log(2))
    return np.asarray(cells)


@dataclass(frozen=True)
class Auto:
    """The fitted model of the default method."""

    amounts: AmountModel
    unreported: np.ndarray  # per variable

    @property
    def diagnostics(self) -> dict[str, Any]:
        """How the fit ended."""
        joint = self.amounts.joint
        return {"iterations": joint.iterations, "converged": joint.converged}

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return each open amount's expectation or a draw, with its standard deviation."""
        study, values, width = context.study, state.values, len(self.amounts.joint.centre)
        confirmed = check_balances(study.region.system, values).confirmed
        noise = context.normals(state, width) if context.draw else None
        forecast = self.amounts.forecast(study, state, values, confirmed, noise)
        cells = state.open & study.amounts
        low, high = study.apart_from_balances.outer_intervals(values)
        low, high = np.fmax(low[cells], -np.inf), np.fmin(high[cells], np.inf)
        mixture = _mixture(forecast, cells, low, high)
        mean = np.clip(np.nan_to_num(mixture.moment(1)), low, high)
        sd = np.sqrt(np.fmax(mixture.moment(2) - mean**2, 0))
        sd = np.fmin(sd, high - low) + 1e-3 * np.abs(mean) + 1e-6 * np.exp(mixture.mean)
        if context.draw:
            choice = context.uniforms(state, len(study.variables), "zero")[cells]
            position = np.clip(ndtr(forecast.noise[cells]), 1e-9, 1 - 1e-9)
            mean = np.clip(mixture.draw(choice, position), low, high)
            # A drawn zero stays zero if the rules allow it at all.
            sd = np.where(mean == 0, 1e-3 * sd, np.abs(mean) * mixture.sd + 1e-3 * sd)
        target, scale = np.full(values.shape, np.nan), np.zeros(values.shape)
        target[cells], scale[cells] = mean, sd
        making_room = cells & _only_making_room(study, state, forecast)
        target[making_room], scale[making_room] = (
            state.reported[making_room],
            _FIRM * scale[making_room],
        )
        # With no value ever seen a variable is zero, except for what the rules leave over.
        unseen = cells & (self.amounts.seen == 0)
        widest = 100 * np.where(unseen, 0, scale).max(axis=1, keepdims=True) + 1
        scale = np.where(unseen & self.unreported, widest, scale)
        return Proposal(np.where(unseen, 0.0, target), scale)


def fit_auto(study: Study, sample: State) -> Auto:
    """Fit the joint model of the amounts."""
    return Auto(fit_amounts(study, sample), np.isnan(sample.trusted).all(axis=0))
