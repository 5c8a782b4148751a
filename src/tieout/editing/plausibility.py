"""The odds that each reported amount is wrong, by Bayes' rule on the error model.

Each reading of a record judges the values against their predictions, and then hears the balances.
The readings are averaged by their likelihoods.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.editing.balance_evidence import LONGEST_ODDS, members, weighed
from tieout.editing.readings import readings
from tieout.models.balances import BalanceCheck, check_balances
from tieout.models.error_kinds import TIMES_THOUSAND
from tieout.models.error_model import ErrorModel, within_bounds
from tieout.models.kernels import rowwise
from tieout.models.true_values import student

# The odds of an error in a cell whose balance holds, as a part of those of an unchecked cell: the
# total may have been worked out from the wrong part.
_CARRIED_OVER = 0.01
_ODD_AUXILIARY = 0.02  # the chance that an auxiliary, or last period's value, says nothing
_CELLS = 200_000  # that are judged at once


@dataclass(frozen=True)
class Assessment:
    """Per cell of some records. The predictions are those of the reading that most doubts it."""

    odds: np.ndarray  # that it is wrong
    log_mean: np.ndarray
    expected: np.ndarray
    confirmed: np.ndarray  # by a balance that holds

    @property
    def chance(self) -> np.ndarray:
        """The chance that a cell is wrong."""
        return np.asarray(self.odds / (1 + self.odds))

    @property
    def cost(self) -> np.ndarray:
        """Minus the log of half that chance, which is above zero even for a sure error.

        The cells of least total cost are then about the likeliest to be wrong together.
        """
        return np.asarray(-np.log(self.chance / 2))


def _assessed(study: Study, state: State, model: ErrorModel, thorough: bool) -> Assessment:
    predictor, whole = model.predictor, check_balances(study.region.system, state.values)
    records = predictor.records(study, state)
    rows, unused, rescaled = found = readings(study, predictor, records, whole.confirmed, thorough)
    records, values = found.of(records), state.values[rows]
    balances = BalanceCheck(whole.confirmed[rows], whole.repair[rows], whole.balance[rows])
    joint = predictor.given(records, unused)
    prediction = predictor.predicted(study, records, joint)

    beyond_doubt = balances.confirmed & np.isnan(balances.repair[:, :, 0])
    beyond_doubt[:, study.amounts] &= ~unused[:, : study.amounts.sum()]
    beyond_doubt &= within_bounds(study, values, np.arange(values.shape[1]))
    row, column = at = np.nonzero(predictor.judged(study, state)[rows] & ~beyond_doubt)
    reports = prediction.reports((row, column), values[at])
    true, as_wrong = np.ones(values.shape), np.full(values.shape, model.rate)
    true[at] = model.if_true(reports) * within_bounds(study, values[at], column)
    as_wrong[at] = model.if_wrong(reports)
    wrong = as_wrong * np.where(balances.confirmed, _CARRIED_OVER, 1)
    odds = wrong / np.clip(true, wrong / LONGEST_ODDS, wrong * LONGEST_ODDS)
    # Errors come together: with a record's proneness exponential, k of them make the next
    # k + 1 times as likely.
    sure = odds / (1 + odds) * (odds > 1)
    count = sure.sum(axis=1)
    odds *= 1 + count[:, None] - sure
    cells = members(study, values, balances, model, gaps=thorough)
    odds, fit = weighed(study, model, prediction, cells, values, odds, as_wrong)

    left_out = _ODD_AUXILIARY * student(records.logs - joint.mean, 3 * np.sqrt(joint.variance))
    chance = np.ones(values.shape)
    chance[at] = reports.chance  # of its sign, which the joint law leaves out for the others too
    left_out[:, : study.amounts.sum()] = ((true + wrong) / chance)[:, study.amounts]
    fit += predictor.log_likelihood(study, records, joint) + gammaln(1 + count)
    rates = model.rates[study.amounts, TIMES_THOUSAND]
    fit += rowwise(rescaled[:, : len(rates)], np.log(rates))
    fit += np.log(np.where(unused & ~np.isnan(records.logs), left_out + 1e-300, 1)).sum(axis=1)

    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    weight = np.exp(np.maximum(fit - np.maximum.reduceat(fit, starts)[rows], -60))[:, None]
    right, doubt = weight / (1 + odds), weight * odds / (1 + odds)
    doubts = np.add.reduceat(doubt, starts)
    leading = doubt == np.maximum.reduceat(doubt, starts)[rows]
    pick = np.maximum.reduceat(leading * np.arange(len(rows))[:, None], starts)
    return Assessment(
        doubts / np.add.reduceat(right, starts),
        np.take_along_axis(prediction.log_mean, pick, axis=0),
        np.take_along_axis(prediction.expected, pick, axis=0),
        whole.confirmed,
    )


def assess(study: Study, state: State, model: ErrorModel, thorough: bool = True) -> Assessment:
    """Judge each reported amount. To break a tie, one reading and the failed balances will do."""
    shape, size = state.values.shape, max(_CELLS // state.values.shape[1], 1)
    found = Assessment(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape, bool))
    for start in range(0, len(state), size):
        rows = np.arange(start, min(start + size, len(state)))
        for name, part in vars(_assessed(study, state.take(rows), model, thorough)).items():
            getattr(found, name)[rows] = part
    return found
