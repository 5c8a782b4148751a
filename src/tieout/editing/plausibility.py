"""The odds that each reported amount is wrong, by Bayes' rule on the error model.

Each reading of a record judges the values against their predictions, then against the balances.
The readings are averaged by their likelihoods.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.editing.balance_evidence import LONGEST_ODDS, members, unknown_terms, updated_odds
from tieout.editing.readings import readings
from tieout.error_model.balances import BalanceCheck, check_balances
from tieout.error_model.error_kinds import TIMES_THOUSAND
from tieout.error_model.model import ErrorModel, within_bounds
from tieout.error_model.predictions import Prediction
from tieout.error_model.true_values import student
from tieout.stats.kernels import rowwise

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


def _by_value(
    schema: Schema, model: ErrorModel, prediction: Prediction, values: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return how likely each report is if true and if wrong, and the chance of its sign.

    Outside `cells`, the first two stand as one to the rate of errors.
    """
    row, column = at = np.nonzero(cells)
    reports = prediction.reports((row, column), values[at])
    true, wrong, sign = np.ones(cells.shape), np.full(cells.shape, model.rate), np.ones(cells.shape)
    true[at] = model.if_true(reports) * within_bounds(schema, values[at], column)
    wrong[at], sign[at] = model.if_wrong(reports), reports.chance
    return true, wrong, sign


def _average_readings(
    rows: np.ndarray, fit: np.ndarray, odds: np.ndarray, prediction: Prediction
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each record's odds over all its readings, whose log likelihoods are `fit`."""
    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    weight = np.exp(np.maximum(fit - np.maximum.reduceat(fit, starts)[rows], -60))[:, None]
    right, doubt = weight / (1 + odds), weight * odds / (1 + odds)
    leading = doubt == np.maximum.reduceat(doubt, starts)[rows]
    pick = np.maximum.reduceat(leading * np.arange(len(rows))[:, None], starts)
    log_mean = np.take_along_axis(prediction.log_mean, pick, axis=0)
    expected = np.take_along_axis(prediction.expected, pick, axis=0)
    return np.add.reduceat(doubt, starts) / np.add.reduceat(right, starts), log_mean, expected


def _assess_batch(schema: Schema, state: State, model: ErrorModel, thorough: bool) -> Assessment:
    predictor, whole = model.predictor, check_balances(schema.region.system, state.values)
    records, width = predictor.records(schema, state), schema.amounts.sum()
    rows, unused, rescaled = read = readings(schema, predictor, records, whole.confirmed, thorough)
    records, values = read.of(records), state.values[rows]
    balances = BalanceCheck(whole.confirmed[rows], whole.repair[rows], whole.balance[rows])
    joint = predictor.given(records, unused)
    prediction = predictor.prediction(schema, records, joint)

    beyond_doubt = balances.confirmed & np.isnan(balances.repair[:, :, 0])
    beyond_doubt[:, schema.amounts] &= ~unused[:, :width]
    beyond_doubt &= within_bounds(schema, values, np.arange(values.shape[1]))
    judged = predictor.modelled_cells(schema, state)[rows] & ~beyond_doubt
    true, as_wrong, sign = _by_value(schema, model, prediction, values, judged)
    wrong = as_wrong * np.where(balances.confirmed, _CARRIED_OVER, 1)
    odds = wrong / np.clip(true, wrong / LONGEST_ODDS, wrong * LONGEST_ODDS)
    # Errors come together. If a record's proneness to them is exponential, k errors make the next
    # one k + 1 times as likely.
    sure = odds / (1 + odds) * (odds > 1)
    errors = sure.sum(axis=1)
    odds *= 1 + errors[:, None] - sure
    cells = members(schema, values, balances, model, gaps=thorough)
    terms = unknown_terms(schema, model, prediction, cells, values, as_wrong)
    odds, fit = updated_odds(cells, terms, values, odds)

    if not thorough:  # one reading, which needs no weight
        return Assessment(odds, prediction.log_mean, prediction.expected, whole.confirmed)

    # The joint law ignores signs, so divide their chance out of the cells that it leaves out.
    left_out = _ODD_AUXILIARY * student(records.logs - joint.mean, 3 * np.sqrt(joint.variance))
    left_out[:, :width] = ((true + wrong) / sign)[:, schema.amounts]
    fit += predictor.log_likelihood(schema, records, joint) + gammaln(1 + errors)
    fit += rowwise(rescaled[:, :width], np.log(model.rates[schema.amounts, TIMES_THOUSAND]))
    fit += np.log(np.where(unused & ~np.isnan(records.logs), left_out + 1e-300, 1)).sum(axis=1)
    return Assessment(*_average_readings(rows, fit, odds, prediction), whole.confirmed)


def assess(schema: Schema, state: State, model: ErrorModel, thorough: bool = True) -> Assessment:
    """Judge each reported amount. To break a tie, one reading and the failed balances will do."""
    shape, size = state.values.shape, max(_CELLS // state.values.shape[1], 1)
    result = Assessment(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape, bool))
    for start in range(0, len(state), size):
        rows = np.arange(start, min(start + size, len(state)))
        for name, part in vars(_assess_batch(schema, state.take(rows), model, thorough)).items():
            getattr(result, name)[rows] = part
    return result
