"""A model of true values and of errors, fitted to a raw file by EM.

A cell in a balance that holds is true, and shows how odd true values can be. A balance that fails
has a wrong cell and gives its true value, which shows the kinds of error. Any other cell counts
for both, by its chance of being wrong.
"""

from dataclasses import dataclass, replace

import numpy as np

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.error_model import error_kinds as kinds
from tieout.error_model.balances import BalanceCheck, check_balances
from tieout.error_model.predictions import Cells, Prediction, Predictor, Reports, fit_predictor
from tieout.error_model.true_values import FAR, TrueValues, shapes

_PRIOR_RATE, _PRIOR_CELLS = 0.02, 100.0  # before any data: two errors in a hundred cells
_MOST_RATE = 0.03  # caps each kind's rate; a commoner pattern is taken as a real subpopulation
# Each variable has its own rates of gross errors, since one question may invite them. They are
# shrunk towards the pooled rates, which weigh as much as this many cells.
_BORROWED = 1_000.0
# Unchecked values far above their prediction could be a tail or errors. Errors strike all
# variables, so up to this multiple of the median variable's gross errors is not counted as a tail.
_ERRORS_BEFORE_TAIL = 2.0
_ROUNDS = 30
_BLOCK = 8_000  # cells whose densities are worked out at once, within the processor's cache


@dataclass(frozen=True)
class Effort:
    """How much of a sample the model is fitted on."""

    records: int
    iterations: int
    cells: int


THOROUGH, ROUGH = Effort(10_000, 40, 150_000), Effort(1_000, 8, 15_000)


@dataclass(frozen=True)
class Repairs:
    """The cells of failed balances, each with the value that would mend one such balance."""

    at: Cells
    group: np.ndarray  # numbers the failed balances
    reported: Reports
    repaired: Reports
    likely: np.ndarray  # per kind of error: the report, if the repair is the truth
    possible: np.ndarray  # the repair is within the variable's bounds


def repairs(
    schema: Schema,
    values: np.ndarray,
    cells: np.ndarray,
    balances: BalanceCheck,
    prediction: Prediction,
    steps: np.ndarray,
) -> Repairs:
    """Return the repairs of some `cells`."""
    rows, columns, slots = np.nonzero(cells[:, :, None] & ~np.isnan(balances.repair))
    at, truth = (rows, columns), balances.repair[rows, columns, slots]
    truth = np.where(np.abs(truth) < 1e-6 * steps[columns], 0.0, truth)
    number = balances.balance[rows, columns, slots]
    group = np.unique(rows * (number.max(initial=0) + 1) + number, return_inverse=True)[1]
    reported = prediction.reports(at, values[at])
    likely = kinds.given_truth(values[at], reported.deviation, truth, steps[columns])
    possible = within_bounds(schema, truth, columns)
    return Repairs(at, group, reported, prediction.reports(at, truth), likely, possible)


def within_bounds(schema: Schema, value: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Could these be true values, by the rules on each variable alone?"""
    low, high = schema.bounds
    slack = schema.rules.tolerance.inequalities + 1e-9 * np.abs(value)
    return np.asarray(~((value < low[columns] - slack) | (value > high[columns] + slack)))


@dataclass(frozen=True)
class ErrorModel:
    """A report is a true value, or a true value after one kind of error."""

    predictor: Predictor
    truth: TrueValues
    rates: np.ndarray  # by variable and kind
    steps: np.ndarray  # what each variable's last digit is worth

    @property
    def rate(self) -> float:
        """The share of cells that are wrong."""
        return float(self.rates.sum(axis=1).mean())

    @property
    def diagnostics(self) -> dict[str, float]:
        """The errors of each kind in 10,000 cells."""
        rates = 10_000 * self.rates.mean(axis=0)
        return {kind.name: round(float(rates[k]), 1) for k, kind in enumerate(kinds.KINDS)}

    def if_true(self, reports: Reports) -> np.ndarray:
        """Return the density of each value's log, or the chance of a zero, as a true value."""
        density = np.ones(len(reports.value))
        for part in _blocks(np.flatnonzero(reports.value)):
            density[part] = self.truth.density(reports.deviation.take(part))
        return np.asarray(reports.chance * density)

    def if_wrong(self, reports: Reports) -> np.ndarray:
        """Return the same for a wrong value, times the chance of an error."""
        density = np.zeros(len(reports.value))
        for part in _blocks(np.arange(len(density))):
            deviation = reports.deviation.take(part)
            chances = reports.zero[part], reports.same_sign[part]
            likely = kinds.given_prediction(reports.value[part], deviation, *chances)
            density[part] = (likely.T * self.rates.T.take(deviation.column, 1)).sum(axis=0)
        return density + 1e-300

    def exactly(self, reports: Reports) -> np.ndarray:
        """Return the chance that a true value is just this one, to its last digit."""
        size, step = np.abs(reports.value), self.steps[reports.deviation.column]
        return np.asarray(self.if_true(reports) * np.where(size, step / np.maximum(size, step), 1))

    def if_repaired(self, failed: Repairs) -> np.ndarray:
        """Return, per kind, how likely it is that the repair is true and the report was made."""
        chance = self.exactly(failed.repaired) * failed.possible
        return np.asarray(failed.likely * self.rates[failed.at[1]] * chance[:, None])


def _blocks(cells: np.ndarray) -> list[np.ndarray]:
    return [cells[start : start + _BLOCK] for start in range(0, len(cells), _BLOCK)]


def _per_variable(columns: np.ndarray, shares: np.ndarray, width: int) -> np.ndarray:
    return np.column_stack([np.bincount(columns, share, width) for share in shares.T]) + 0.0


def _rates(errors: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the rates, from the expected errors per variable and kind."""
    prior = _PRIOR_CELLS * _PRIOR_RATE * kinds.SHARES
    pooled = np.minimum((errors.sum(axis=0) + prior) / (cells.sum() + _PRIOR_CELLS), _MOST_RATE)
    per_variable = (errors + _BORROWED * pooled) / (cells[:, None] + _BORROWED)
    return np.where(kinds.GROSS, per_variable, pooled)


def _beyond_the_errors(
    far: np.ndarray, columns: np.ndarray, errors: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """Return the part of some cells' shares in the far shapes that errors would not explain."""
    rates = errors[:, kinds.GROSS].sum(axis=1) / np.maximum(cells, 1)
    usual = np.median(rates[cells >= cells.max() / 10])  # among the well-filled variables
    tails = np.maximum(np.bincount(columns, far.sum(axis=1), len(cells)), 1e-9)
    unexplained = np.maximum(1 - _ERRORS_BEFORE_TAIL * usual * cells / tails, 0)
    return np.asarray(far * unexplained[columns, None])


def fit_error_model(schema: Schema, sample: State, effort: Effort = THOROUGH) -> ErrorModel:
    """Learn the shapes of true values and the rates of errors from raw records."""
    predictor = fit_predictor(schema, sample, effort.records, effort.iterations)
    steps, width = kinds.last_digit_steps(sample.reported), len(schema.variables)
    sample = sample.take(np.arange(min(len(sample), effort.cells // max(schema.amounts.sum(), 1))))
    values, judged = sample.values, predictor.modelled_cells(schema, sample)
    balances = check_balances(schema.region.system, values)
    prediction = predictor.predict(schema, sample, balances.confirmed)
    suspect = judged & balances.in_failed_balance
    failed = repairs(schema, values, suspect, balances, prediction, steps)
    # One error may break two balances, and counts once.
    broken = (~np.isnan(balances.repair)).sum(axis=2)[failed.at]
    rows, columns = np.nonzero(judged & ~balances.in_failed_balance)
    reports = prediction.reports((rows, columns), values[rows, columns])
    zeros, possible = reports.value == 0, within_bounds(schema, reports.value, columns)
    as_true = shapes(reports.deviation) * (reports.chance * possible * ~zeros)[:, None]
    as_zero = reports.chance * possible * zeros + 1e-300
    unsure = np.flatnonzero(~balances.confirmed[rows, columns])
    as_wrong = kinds.given_prediction(*reports)[unsure]
    above, cells = unsure[reports.deviation.residual[unsure] > 0], judged.sum(axis=0)
    prior = np.tile(_PRIOR_RATE * kinds.SHARES, (width, 1))
    model = ErrorModel(predictor, TrueValues.prior(width), prior, steps)
    for _ in range(_ROUNDS):
        true = model.truth.parts(reports.deviation, as_true)
        wrong = as_wrong * model.rates[columns[unsure]]
        total = true.sum(axis=1) + as_zero
        total[unsure] += wrong.sum(axis=1)
        errors = _per_variable(columns[unsure], wrong / total[unsure, None], width)
        culprit = model.if_repaired(failed) / model.if_true(failed.reported)[:, None]
        culprit /= np.bincount(failed.group, culprit.sum(axis=1))[failed.group, None] + 1e-300
        errors += _per_variable(failed.at[1], culprit / broken[:, None], width)
        true /= total[:, None]
        far = true[np.ix_(above, FAR)]
        true[np.ix_(above, FAR)] = _beyond_the_errors(far, columns[above], errors, cells)
        truth = model.truth.refit(reports.deviation, true)
        model = replace(model, truth=truth, rates=_rates(errors, cells))
    return model
