"""Unit errors: a record, or a block of it, in units instead of thousands or the reverse."""

from __future__ import annotations

import numpy as np

from tieout.dataset.codes import Reason
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.models.amounts import AmountModel
from tieout.models.kernels import rowwise
from tieout.rules.rule import ROUNDING

FACTOR = 1000.0
_CONVINCING = 25.0  # fall in squared Mahalanobis distance: as telling as five standard deviations


def holding_balances(study: Study, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per record and balance: does it hold, and does it fail? With a gap it does neither."""
    matrix, limit = study.region.system.plain(equalities=True)
    known = np.nan_to_num(values)
    complete = rowwise(np.isnan(values), np.abs(matrix.T)) == 0
    slack = study.rules.tolerance.equalities + ROUNDING * rowwise(np.abs(known), np.abs(matrix.T))
    holds = np.abs(rowwise(known, matrix.T) - limit) <= slack
    return complete & holds, complete & ~holds


def _with_their_balances(study: Study, values: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Cells that a holding balance joins are in one unit: the majority of each balance decides."""
    members = np.abs(study.region.system.plain(equalities=True)[0]) > 0
    holds, nonzero = holding_balances(study, values)[0], np.abs(values) > 0
    for _ in members:
        joined = holds & (
            2 * rowwise(block, members.T) >= np.maximum(rowwise(nonzero, members.T), 1)
        )
        wider = block | (nonzero & (rowwise(joined, members) > 0))
        if (wider == block).all():
            break
        block = wider
    return block


def correct_units(study: Study, state: State, editable: np.ndarray, model: AmountModel) -> State:
    """Judge the amounts against what the auxiliaries, history and class alone predict."""
    values, doubt = state.values, np.zeros(state.values.shape, dtype=bool)
    anchors = np.where(study.amounts & editable, np.nan, values)
    expected = model.forecast(study, state, anchors, doubt).log_mean
    with np.errstate(divide="ignore"):
        excess = np.log(np.abs(np.where(values == 0, np.nan, values))) - expected
    # Without a predictor, a tiny unit cannot be told from one that reported in millions.
    anchored = (np.abs(state.predictors) > 0).any(axis=1) | (np.abs(state.earlier) > 0).any(
        axis=(1, 2)
    )
    for factor, eligible in ((FACTOR, np.ones(len(state), bool)), (1 / FACTOR, anchored)):
        block = editable & (model.seen >= 3) & (excess / np.log(factor) > 0.5)
        enough = np.minimum(2, (editable & np.isfinite(excess)).sum(axis=1))
        rows = np.flatnonzero(eligible & (block.sum(axis=1) >= np.maximum(enough, 1)))
        part = state.take(rows)
        block = _with_their_balances(study, part.values, block[rows]) & editable[rows]
        exact = np.where(
            block, part.values / FACTOR if factor > 1 else part.values * FACTOR, part.values
        )
        before, after = (
            model.conditional(study, part, x, doubt[rows]).distance for x in (part.values, exact)
        )
        held, holding = (holding_balances(study, x)[0] for x in (part.values, exact))
        accepted = (before - after > _CONVINCING) & (holding >= held).all(axis=1)
        cells, corrected = np.zeros_like(doubt), values.copy()
        cells[rows] = block & accepted[:, None]
        corrected[rows] = _whole(study, exact, block)
        state = state.changed(cells, corrected, "unit", Reason.UNIT_ERROR)
    return state


def _whole(study: Study, exact: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Round whole-number columns, without breaking a balance that held."""
    rounded = np.where(block & (study.grid == 1), np.rint(exact), exact)
    failed, failing = (holding_balances(study, values)[1] for values in (exact, rounded))
    rows = np.flatnonzero((failing > failed).any(axis=1))
    # Cells of a balance that fails anyway are opened, so that it does not bind the others.
    members = np.abs(study.region.system.plain(equalities=True)[0]) > 0
    loose = rowwise(failed[rows], members) * (members.sum(axis=0) == 1) > 0
    start = np.where(loose, np.nan, exact[rows])
    region, steps = study.balances, np.where(study.grid == 1, 1.0, 0.0)
    filled = region.nearest(start, np.nan_to_num(start), np.ones_like(start))
    mended = region.rounded(np.nan_to_num(filled), block[rows] | np.isnan(start), steps)
    rounded[rows] = np.where(
        block[rows] & ~loose & ~np.isnan(filled).any(axis=1)[:, None], mended, rounded[rows]
    )
    return rounded
