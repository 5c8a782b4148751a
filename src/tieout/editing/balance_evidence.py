"""Evidence on which cell is wrong, from balances that fail or leave an amount for their gaps.

A balance's unknown cells (its gaps, and the cells taken to be wrong) must make up what the others
leave. The likeliest choice of wrong cells is compared with each choice that differs in one cell,
and balances that share a cell pass on their evidence (belief propagation).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tieout.data.schema import Schema
from tieout.error_model import error_kinds as kinds
from tieout.error_model.balances import BalanceCheck
from tieout.error_model.model import ErrorModel, within_bounds
from tieout.error_model.predictions import Prediction
from tieout.error_model.true_values import student
from tieout.stats.kernels import rowwise

_WIDEST = 1.0  # log standard deviation, when a prediction is turned into a range of amounts
_JUMP = 0.1  # the weight of a Cauchy tail: one of several unknown cells may be far off
_PASSES = 2
_MOST_LINKS = 12  # from one balance to others
LONGEST_ODDS = 1e30  # so that products of odds stay finite


class Members(NamedTuple):
    """The cells of some balances, each a `group`.

    In a group the sum of factor * (true - reported) is `miss`, with a gap reported as zero.
    """

    row: np.ndarray
    column: np.ndarray
    group: np.ndarray
    factor: np.ndarray
    miss: np.ndarray
    repeated: np.ndarray  # an earlier balance calls for the very same repair of this cell
    truth: np.ndarray  # beside a gap: the cell's value if wrong, where a failed balance gives it

    def take(self, cells: np.ndarray) -> "Members":
        return Members(*(part[cells] for part in self))

    def group_sum(self, terms: np.ndarray) -> np.ndarray:
        """Return, for each cell, the sum of `terms` over its group."""
        return np.asarray(np.bincount(self.group, terms)[self.group])


def _failed_members(values: np.ndarray, balances: BalanceCheck, steps: np.ndarray) -> Members:
    row, column, slot = np.nonzero(~np.isnan(balances.repair))
    number, repair = balances.balance[row, column, slot], balances.repair[row, column, slot]
    group = row * (number.max(initial=0) + 1) + number
    same = (slot > 0) & (np.abs(repair - balances.repair[row, column, 0]) < steps[column] / 2)
    change = repair - values[row, column]
    change = np.where(change == 0, steps[column], change)  # lost in a far larger value
    return Members(row, column, group, 1 / change, np.ones(len(row)), same, repair * np.nan)


def _with_gaps(schema: Schema, gaps: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield balances, each with its constant last, and the records in which they have a gap.

    A gap that is alone in one balance is replaced by that one's cells in the others.
    """
    matrix, limit = schema.region.system.plain(equalities=True)
    rows, named = np.column_stack([matrix, limit]), matrix != 0
    count = rowwise(gaps, named.T)
    for number, balance in enumerate(rows):
        shared = np.argwhere(named & named[number] & (np.arange(len(rows)) != number)[:, None])
        left = count[:, number] > 0
        for other, column in shared[:_MOST_LINKS]:
            linked = left & (count[:, number] > 1) & gaps[:, column] & (count[:, other] == 1)
            left &= ~linked
            yield balance - rows[other] * balance[column] / rows[other, column], linked
        yield balance, left


def members(
    schema: Schema, values: np.ndarray, balances: BalanceCheck, model: ErrorModel, gaps: bool
) -> Members:
    """Return the cells of the failed balances and, with `gaps`, of those that have one."""
    modelled = schema.amounts & (model.predictor.amounts.seen >= 3)
    groups, empty = [_failed_members(values, balances, model.steps)], np.isnan(values)
    unchecked = ~empty & ~balances.confirmed
    for number, (balance, wanted) in enumerate(_with_gaps(schema, empty) if gaps else ()):
        columns = np.flatnonzero(np.abs(balance[:-1]) > 1e-9)
        rows = np.flatnonzero(wanted)
        rows = rows[unchecked[np.ix_(rows, columns)].any(axis=1) & modelled[columns].all()]
        miss = balance[-1] - rowwise(np.nan_to_num(values[np.ix_(rows, columns)]), balance[columns])
        row, column = np.repeat(rows, len(columns)), np.tile(columns, len(rows))
        group, miss = -1 - row - number * len(values), np.repeat(miss, len(columns))
        repeated, truth = np.zeros(len(row), bool), balances.repair[row, column, 0]
        groups.append(Members(row, column, group, balance[column], miss, repeated, truth))
    joined = Members(*map(np.concatenate, zip(*groups, strict=True)))
    joined = joined.take(modelled[joined.column])
    return joined._replace(group=np.unique(joined.group, return_inverse=True)[1])


def _density_alone(
    schema: Schema,
    model: ErrorModel,
    prediction: Prediction,
    cells: Members,
    values: np.ndarray,
    as_wrong: np.ndarray,
) -> np.ndarray:
    """Return the density of the miss if each cell alone makes it up."""
    at, step = (cells.row, cells.column), model.steps[cells.column]
    gap, value = np.isnan(values[at]), np.nan_to_num(values[at])
    truth = value + cells.miss / cells.factor
    truth = np.where(np.abs(truth) < 1e-3 * step + 1e-12 * np.abs(value), 0.0, truth)
    chance = model.exactly(prediction.reports(at, truth)) * within_bounds(schema, truth, at[1])
    deviation = prediction.reports(at, value).deviation.take(~gap)
    likely = kinds.given_truth(value[~gap], deviation, truth[~gap], step[~gap])
    chance[~gap] *= (likely * model.rates[cells.column[~gap]]).sum(axis=1) / as_wrong[at][~gap]
    return np.where(cells.repeated, 1, np.minimum(chance, 1)) / (step * np.abs(cells.factor))


class _Unknown(NamedTuple):
    """What each cell adds to its balance if it is unknown; or the sums over some such cells."""

    cells: np.ndarray
    alone: np.ndarray  # the density of the miss, if no other cell is unknown
    change: np.ndarray  # expected
    variance: np.ndarray
    no_least: np.ndarray  # whether the change has no lower bound
    least: np.ndarray
    no_most: np.ndarray
    most: np.ndarray

    def density(self, miss: np.ndarray, least_variance: np.ndarray) -> np.ndarray:
        """Return the density of the miss, from the sums over the unknown cells."""
        scale = kinds.STUDENT_SCALE * np.sqrt(np.maximum(self.variance, least_variance))
        z, slack = (miss - self.change) / scale, 1e-9 * np.abs(miss)
        several = ((1 - _JUMP) * student(z, 1.0) + _JUMP / np.pi / (1 + z**2)) / scale
        several *= (self.no_least > 0) | (miss >= self.least - slack)
        several *= (self.no_most > 0) | (miss <= self.most + slack)
        return np.where(self.cells > 1, several, np.maximum(self.alone, 0) * self.cells)


def unknown_terms(
    schema: Schema,
    model: ErrorModel,
    prediction: Prediction,
    cells: Members,
    values: np.ndarray,
    as_wrong: np.ndarray,
) -> _Unknown:
    """Return what each cell adds if it is unknown. `as_wrong` is its likelihood as an error."""
    at, step = (cells.row, cells.column), model.steps[cells.column]
    gap, value = np.isnan(values[at]), np.nan_to_num(values[at])
    alone, wanted = np.zeros(len(gap)), cells.group_sum(gap) == gap
    alone[wanted] = _density_alone(schema, model, prediction, cells.take(wanted), values, as_wrong)
    size, zero, negative = prediction.size[at], prediction.zero[at], prediction.negative[at]
    relative = np.expm1(np.minimum(prediction.sd[at], _WIDEST) ** 2) + 4 * negative * (1 - negative)
    given = ~np.isnan(cells.truth)
    truth = np.where(given, cells.truth, prediction.expected[at])
    variance = ~given * size**2 * (1 - zero) * (relative + zero) + step**2
    ends = np.sort([cells.factor * (end[cells.column] - value) for end in schema.bounds], axis=0)
    endless, bound = ~np.isfinite(ends), np.nan_to_num(ends, posinf=0, neginf=0)
    return _Unknown(
        np.ones(len(gap)), alone, cells.factor * (truth - value), cells.factor**2 * variance,
        endless[0], bound[0], endless[1], bound[1],
    )  # fmt: skip


def updated_odds(
    cells: Members, terms: _Unknown, values: np.ndarray, odds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Update the `odds` of an error, which go by the values alone, with the balances' evidence.

    Also returns the log likelihood of each record's balances.
    """
    at, group_sum = (cells.row, cells.column), cells.group_sum
    gap = np.isnan(values[at])
    # With two more errors anything can happen, within the size of the balance.
    vague = 1 / np.pi / (np.abs(cells.miss) + np.sqrt(group_sum(terms.variance)))
    evidence, result, fit = np.ones(len(gap)), odds, np.zeros(len(values))
    for turn in range(_PASSES):
        prior = _finite(result[at] / evidence)  # by all but this balance
        unknown = gap | (prior > 1)
        sums = _Unknown(*(group_sum(term * unknown) for term in terms))
        sign = np.where(unknown, -1.0, 1.0)
        flipped = _Unknown(*(whole + sign * term for whole, term in zip(sums, terms, strict=True)))
        likeliest, other = (x.density(cells.miss, 1e-12 * terms.variance) for x in (sums, flipped))
        flip = np.where(gap, 0.0, np.minimum(prior, 1 / prior))
        rivals = np.maximum(group_sum(flip * other) - flip * other, 0)
        rest = np.maximum(group_sum(flip) - flip, 0)
        as_it_is = likeliest + rivals + rest**2 / 2 * vague + 1e-300
        if_flipped = other + rest * vague + 1e-300
        evidence = _finite(np.where(unknown, as_it_is / if_flipped, if_flipped / as_it_is))
        result = odds.copy()
        np.multiply.at(result, at, np.where(gap, 1.0, evidence))
        if not turn:
            balance = np.log(as_it_is + flip * if_flipped) - group_sum(np.log1p(flip))
            fit += np.bincount(cells.row, balance / group_sum(terms.cells), len(values))
    return _finite(result), fit


def _finite(odds: np.ndarray) -> np.ndarray:
    return np.asarray(np.clip(odds, 1 / LONGEST_ODDS, LONGEST_ODDS))
