"""The error model for a section of a record whose amounts are all in the wrong unit.

A section's distance from its prediction is that of its median cell. The distribution of true
distances is learned as for a single cell, and a unit error shifts it by a factor of 1,000.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.error_model.amounts import CUT
from tieout.error_model.error_kinds import STUDENT_SCALE
from tieout.error_model.predictions import Predictor, Records, row_medians, row_middles
from tieout.error_model.true_values import Deviation, TrueValues, shapes, student
from tieout.job.settings import UnitGroups

FACTOR = 1000.0
SHIFTS = np.log([FACTOR, 1 / FACTOR])  # in units instead of thousands, and the reverse
# Before any data: the shares of records with each shift, as if seen in so many records.
_PRIOR_RATES, _PRIOR_RECORDS = np.array([0.005, 0.001]), 20.0
_FAR_OFF = np.log(FACTOR) / 3
_FEW = 8  # predictors, whose patterns of gaps can be taken one by one
_MOST_RECORDS, _ROUNDS = 5_000, 50


def unit_groups(schema: Schema, named: UnitGroups) -> np.ndarray:
    """Return a row per group of variables that share a unit, marking its members.

    Unless the job names them, these are the amounts that rules add up or compare one to one.
    """
    if named:
        return np.array([schema.among(names) for names in named])
    counts = schema.among(schema.roles.counts)
    rules = np.abs(np.vstack([schema.region.system.plain(equal)[0] for equal in (True, False)]))
    rules = rules * (schema.amounts & ~counts)
    even = rules[((rules == 0) | (rules == rules.max(axis=1, keepdims=True))).all(axis=1)]
    group = connected_components(even.T @ even > 0)[1]
    sharing = schema.amounts & ~counts & np.isfinite(schema.reliability)
    return np.asarray((group == np.unique(group[sharing])[:, None]) & sharing)


def _sections(schema: Schema, named: UnitGroups) -> np.ndarray:
    """Return what may be in another unit, widest first: all guessed groups, one, or a balance."""
    groups = unit_groups(schema, named)
    balances = schema.region.system.plain(equalities=True)[0] != 0
    sections = [*([] if named else [groups.any(axis=0)]), *groups]
    sections += [balance for balance in balances if (balance <= groups).all(axis=1).any()]
    distinct = list({section.tobytes(): section for section in sections if section.any()}.values())
    # One cell alone is a gross error, unless the job has no more to offer.
    least = 1 if named or groups.sum() == 1 else 2
    wide = [section for section in distinct if section.sum() >= least]
    return np.array(sorted(wide, key=lambda section: -section.sum())).reshape(-1, groups.shape[1])


def shared_shift(excess: np.ndarray, least: int = 1) -> np.ndarray:
    """Return each row's median, capped so that one wild cell of two cannot decide it."""
    low, high = row_middles(excess, least)
    most = 2 * np.minimum(np.abs(low), np.abs(high))
    return np.asarray(np.clip((low + high) / 2, -most, most))


def _among_logs(schema: Schema, records: Records, section: np.ndarray) -> np.ndarray:
    return np.pad(section[schema.amounts], (0, records.logs.shape[1] - schema.amounts.sum()))


def excess_over_the_rest(
    schema: Schema, predictor: Predictor, records: Records, section: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return by how much the section's logs exceed what all else predicts, and that one's sd."""
    inside = _among_logs(schema, records, section)
    joint = predictor.amounts.joint

    def predict(part: Records, cut: float) -> tuple[np.ndarray, np.ndarray]:
        if (~inside).sum() <= _FEW:
            return joint.given_few(part.logs, part.factors, ~inside, cut)
        return predictor.given(part, inside, cut)[:2]

    means, variances = predict(records, CUT)
    # The register's value for a giant is an outlier too, but one that vouches for it.
    off = np.abs(row_medians((records.logs - means)[:, inside]))
    rows = np.flatnonzero(off > _FAR_OFF)
    trusting = predict(records.take(rows), np.inf)[0]
    better = np.abs(row_medians((records.logs[rows] - trusting)[:, inside])) < off[rows]
    means[rows[better]] = trusting[better]
    excess, sd = np.full((2, len(records.logs), len(section)), np.nan)
    excess[:, section] = (records.logs - means)[:, inside]
    sd[:, section] = np.sqrt(variances[:, inside])
    return np.where(predictor.amounts.seen >= 3, excess, np.nan), sd


def _far_from_usual(
    schema: Schema, predictor: Predictor, records: Records, section: np.ndarray
) -> np.ndarray:
    """Return the records whose section is far from the usual, or from the rest of the record."""
    inside = _among_logs(schema, records, section)
    excess = records.logs - predictor.amounts.joint.means(records.factors)
    shift, rest = shared_shift(excess[:, inside]), np.nan_to_num(row_medians(excess[:, ~inside]))
    return np.flatnonzero(np.maximum(np.abs(shift), np.abs(shift - rest)) > _FAR_OFF)


def _deviation(
    schema: Schema, predictor: Predictor, records: Records, section: np.ndarray
) -> tuple[Deviation, np.ndarray]:
    """Return where the section lies in each record, and its cells' excesses."""
    excess, sd = excess_over_the_rest(schema, predictor, records, section)
    least, nothing = min(2, section.sum()), np.full(len(excess), np.nan)
    change = records.logs[:, _among_logs(schema, records, section)] - records.previous[:, section]
    spread = row_medians(np.where(np.isnan(excess), np.nan, sd))
    column = np.zeros(len(excess), dtype=np.int64)
    shift = shared_shift(excess, least)
    return Deviation(column, shift, spread, nothing, nothing, shared_shift(change)), excess


def _as_shifted(deviation: Deviation) -> np.ndarray:
    """Return the density under each shift; zero unless the rescaled section would be ordinary."""
    left, sd = deviation.residual[:, None] - SHIFTS, deviation.sd[:, None]
    ordinary = np.abs(left) < np.clip(CUT * sd, np.log(10), SHIFTS[0] / 2)
    return np.asarray(student(left, STUDENT_SCALE * sd) * ordinary)


@dataclass(frozen=True)
class Section:
    """Some variables, with the law of their shared distance and the rates of the two shifts."""

    members: np.ndarray
    truth: TrueValues
    rates: np.ndarray

    def shift_odds(
        self, schema: Schema, predictor: Predictor, records: Records
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the records that are far off, their odds of each shift, and the cells' excess."""
        rows = _far_from_usual(schema, predictor, records, self.members)
        if not len(rows):
            return rows, np.zeros((0, len(SHIFTS))), np.zeros((0, len(self.members)))
        deviation, excess = _deviation(schema, predictor, records.take(rows), self.members)
        odds = _as_shifted(deviation) * self.rates / self.truth.density(deviation)[:, None]
        return rows, np.nan_to_num(odds), excess


def _fit_section(
    schema: Schema, predictor: Predictor, records: Records, members: np.ndarray
) -> Section:
    section = Section(members, TrueValues.prior(1), _PRIOR_RATES)
    _, odds, _ = section.shift_odds(schema, predictor, records)
    if not odds.any():  # no record looks like a unit error
        return Section(members, section.truth, _rates(np.zeros((len(records.logs), 2))))
    deviation = _deviation(schema, predictor, records, members)[0]
    deviation = deviation.take(~np.isnan(deviation.residual))
    as_true, as_shifted = shapes(deviation), _as_shifted(deviation)
    for _ in range(_ROUNDS):
        true, wrong = section.truth.parts(deviation, as_true), as_shifted * section.rates
        total = (true.sum(axis=1) + wrong.sum(axis=1))[:, None]
        truth = section.truth.refit(deviation, true / total)
        section = Section(members, truth, _rates(wrong / total))
    return section


def _rates(chances: np.ndarray) -> np.ndarray:
    """Return each shift's rate, less one record, so that no record is its own evidence."""
    errors = np.maximum(chances.sum(axis=0) - 1, 0) + _PRIOR_RATES * _PRIOR_RECORDS
    return np.asarray(errors / (len(chances) + _PRIOR_RECORDS))


def fit_sections(
    schema: Schema, sample: State, predictor: Predictor, named: UnitGroups
) -> list[Section]:
    """Learn, for each section, how far off it can truly be and how often its unit is wrong."""
    records = predictor.records(schema, sample.take(np.arange(min(len(sample), _MOST_RECORDS))))
    sections = _sections(schema, named)
    return [_fit_section(schema, predictor, records, members) for members in sections]
