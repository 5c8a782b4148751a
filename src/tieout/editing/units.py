"""Unit errors: a record, or a section of it, in units instead of thousands or the reverse."""

import numpy as np

from tieout.data.codes import Reason
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.editing.gross import ODDS_TO_INFLATE, as_last_period
from tieout.error_model.model import ErrorModel
from tieout.error_model.unit_errors import (
    FACTOR,
    SHIFTS,
    Section,
    excess_over_the_rest,
    shared_shift,
)
from tieout.rules.rule import ROUNDING
from tieout.stats.kernels import rowwise

# The odds needed for each shift: higher than for a single cell, since many change at once.
_ODDS_NEEDED = np.array([10.0, 10 * ODDS_TO_INFLATE])


def holding_balances(schema: Schema, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per record and balance: does it hold, and does it fail? With a gap it does neither."""
    matrix, limit = schema.region.system.plain(equalities=True)
    known = np.nan_to_num(values)
    complete = rowwise(np.isnan(values), np.abs(matrix.T)) == 0
    slack = schema.rules.tolerance.equalities + ROUNDING * rowwise(np.abs(known), np.abs(matrix.T))
    holds = np.abs(rowwise(known, matrix.T) - limit) <= slack
    return complete & holds, complete & ~holds


def _with_their_balances(schema: Schema, values: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Extend `block` to each holding balance that has at least half its non-zero cells in it.

    The cells of a balance that holds are in one unit.
    """
    members = np.abs(schema.region.system.plain(equalities=True)[0]) > 0
    holds, nonzero = holding_balances(schema, values)[0], np.abs(values) > 0
    for _ in members:
        majority = 2 * rowwise(block, members.T) >= np.maximum(rowwise(nonzero, members.T), 1)
        wider = block | (nonzero & (rowwise(holds & majority, members) > 0))
        if (wider == block).all():
            break
        block = wider
    return block


def _rescale(values: np.ndarray, block: np.ndarray, shift: float) -> np.ndarray:
    return np.where(block, values / FACTOR if shift > 0 else values * FACTOR, values)


def _undo_shift(
    schema: Schema, state: State, rows: np.ndarray, block: np.ndarray, shift: float
) -> State:
    """Undo the shift in the `block` of some records, where that breaks nothing that held."""
    values = state.values[rows]
    exact = _rescale(values, block, shift)
    held, holding = (holding_balances(schema, x)[0] for x in (values, exact))
    sound = (holding >= held).all(axis=1)
    sound &= schema.region.feasible(exact) >= schema.region.feasible(values)
    sound &= 2 * (block & as_last_period(schema, state.take(rows))).sum(axis=1) < block.sum(axis=1)
    cells, corrected = np.zeros(state.values.shape, dtype=bool), state.values.copy()
    cells[rows], corrected[rows] = block & sound[:, None], _round_whole(schema, exact, block)
    return state.changed(cells, corrected, "unit", Reason.UNIT_ERROR)


def _by_mended_balances(
    schema: Schema, state: State, editable: np.ndarray, model: ErrorModel, groups: np.ndarray
) -> State:
    """Rescale two or more cells that look a thousand times too large, if that mends a balance."""
    matrix, limit = schema.region.system.plain(equalities=True)
    failed = holding_balances(schema, state.values)[1]
    rows = np.flatnonzero(failed.any(axis=1))
    values, records = state.values[rows], model.predictor.records(schema, state.take(rows))
    grouped = np.asarray(groups.any(axis=0))
    excess, _ = excess_over_the_rest(schema, model.predictor, records, grouped)
    block = _with_their_balances(schema, values, excess > SHIFTS[0] / 2) & editable[rows]
    rescaled = _rescale(values, block, SHIFTS[0])
    before = np.abs(rowwise(np.nan_to_num(values), matrix.T) - limit)
    after = np.abs(rowwise(np.nan_to_num(rescaled), matrix.T) - limit)
    rounding = np.abs(matrix) @ model.steps / 2
    mended = failed[rows] & (after <= rounding) & (before > FACTOR * rounding)
    shown = block & (rowwise(mended, matrix != 0) > 0)
    # Other cells of their group go along if they are then within a factor 10 of their prediction.
    in_group = rowwise(rowwise(shown, groups.T), groups) > 0
    along = in_group & (np.abs(excess - SHIFTS[0]) < np.log(10))
    block = _with_their_balances(schema, values, shown | (block & along)) & editable[rows]
    several = shown.sum(axis=1) >= 2
    return _undo_shift(schema, state, rows[several], block[several], SHIFTS[0])


def correct_units(
    schema: Schema,
    state: State,
    editable: np.ndarray,
    model: ErrorModel,
    sections: list[Section],
    groups: np.ndarray,
) -> State:
    """Rescale the sections that are far likelier to be in another unit than to be true."""
    editable = editable & groups.any(axis=0)
    state = _by_mended_balances(schema, state, editable, model, groups)
    records = model.predictor.records(schema, state)
    # Without a predictor, a tiny unit cannot be told from one that reported in millions.
    known = ~np.isnan(records.logs)
    for section in sections:
        rows, odds, excess = section.shift_odds(schema, model.predictor, records)
        anchored = known[rows].sum(axis=1) > (~np.isnan(excess)).sum(axis=1)
        for shift, convincing in zip(SHIFTS, (odds > _ODDS_NEEDED).T, strict=True):
            sure = convincing & (anchored | (shift > 0))
            if not sure.any():
                continue
            wrong, shifted = rows[sure], excess[sure] / shift
            off = np.array([shared_shift(shifted[:, group]) > 0.5 for group in groups]).T
            block = (shifted > 0.5) & (rowwise(off, groups) > 0)
            block = _with_their_balances(schema, state.values[wrong], block) & editable[wrong]
            block &= state.reason[wrong] != Reason.UNIT_ERROR
            state = _undo_shift(schema, state, wrong, block, shift)
            records = model.predictor.records(schema, state)
    return state


def _round_whole(schema: Schema, exact: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Round whole-number columns, without breaking a balance that held."""
    rounded = np.where(block & (schema.grid == 1), np.rint(exact), exact)
    failed, failing = (holding_balances(schema, values)[1] for values in (exact, rounded))
    rows = np.flatnonzero((failing > failed).any(axis=1))
    # Cells of a balance that fails anyway are opened, so that it does not bind the others.
    members = np.abs(schema.region.system.plain(equalities=True)[0]) > 0
    loose = rowwise(failed[rows], members) * (members.sum(axis=0) == 1) > 0
    start = np.where(loose, np.nan, exact[rows])
    region, steps = schema.balances, np.where(schema.grid == 1, 1.0, 0.0)
    filled = region.nearest(start, np.nan_to_num(start), np.ones_like(start))
    mended = region.rounded(np.nan_to_num(filled), block[rows] | np.isnan(start), steps)
    mendable = block[rows] & ~loose & ~np.isnan(filled).any(axis=1)[:, None]
    rounded[rows] = np.where(mendable, mended, rounded[rows])
    return rounded
