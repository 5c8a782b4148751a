"""Least adjustment of proposed values to the rules, and the check that it made them pass."""

import numpy as np

from tieout.data.codes import MODELS, Flag
from tieout.data.coding import decode
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.rules.evaluation.confront import Verdict
from tieout.rules.rule import ROUNDING
from tieout.solver.loading import STRICT_MARGIN
from tieout.solver.system import BELOW


def prorating_scale(target: np.ndarray) -> np.ndarray:
    """Return scales for a variance proportional to the value, which prorates a balance's parts."""
    size = np.abs(np.nan_to_num(target))
    return np.asarray(np.sqrt(size + 1e-6 * size.max(axis=1, keepdims=True) + 1e-12))


def adjusted(
    schema: Schema, values: np.ndarray, target: np.ndarray, scale: np.ndarray | None = None
) -> np.ndarray:
    """Return `values` with the proposed cells filled so that the record can still be completed."""
    proposed = np.isnan(values) & np.isfinite(target)
    rows = np.flatnonzero(proposed.any(axis=1))
    proposed, target = proposed[rows], np.where(proposed, target, 0.0)[rows]
    scale = prorating_scale(target) if scale is None else np.nan_to_num(scale[rows])
    widest = np.where(proposed, scale, 0).max(axis=1, keepdims=True) + 1e-12
    # Cells left for later give way freely.
    scale = np.where(proposed, np.maximum(scale, 1e-12 * widest), 1e4 * widest)
    # A total's own prediction mixes records with and without a part, so it follows its parts.
    scale = np.where(proposed & schema.routed_totals, 100 * widest, scale)
    result = values.copy()
    nearest = _nearest_without_negatives(schema, values[rows], target, scale)
    result[rows] = np.where(proposed, nearest, values[rows])
    return result


def _nearest_without_negatives(
    schema: Schema, values: np.ndarray, target: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Project onto the rules, stopping a never-negative variable at zero if the rules allow."""
    nearest, values = schema.region.nearest(values, target, scale), values.copy()
    untried = np.isnan(values) & schema.never_negative
    while len(rows := np.flatnonzero((untried & (nearest < 0)).any(axis=1))):
        worst = np.where(untried[rows], nearest[rows] / scale[rows], 0).argmin(axis=1)
        values[rows, worst], untried[rows, worst] = 0.0, False
        again = schema.region.nearest(values[rows], target[rows], scale[rows])
        failed = np.isnan(again).any(axis=1)
        values[rows[failed], worst[failed]], nearest[rows[~failed]] = np.nan, again[~failed]
    return nearest


def on_strict_bound(schema: Schema, values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the records in which one of some cells only just passes a rule such as `x > 0`."""
    system = schema.region.system
    strict = np.flatnonzero(system.kind == BELOW)
    rows, known = system.matrix[strict], np.nan_to_num(values).T
    room, noise = system.limit[strict, None] - rows @ known, 8 * ROUNDING * abs(rows) @ abs(known)
    near = (room > STRICT_MARGIN / 2) & (room < 2 * STRICT_MARGIN + noise)
    return np.asarray((near & (abs(rows) @ cells.T > 0)).any(axis=0))


def ruled_positive(schema: Schema, values: np.ndarray) -> np.ndarray:
    """Return the open cells whose lower bound comes from a strict rule such as `x > 0`."""
    positive, rows = np.zeros(values.shape, dtype=bool), np.isnan(values).any(axis=1)
    if (schema.region.system.kind == BELOW).any():
        low, _ = schema.apart_from_balances.in_real_numbers.outer_intervals(values[rows])
        positive[rows] = np.isnan(values[rows]) & (low > 0) & (low < 2 * STRICT_MARGIN)
    return positive


def chosen_by_model(state: State) -> np.ndarray:
    """The cells that were imputed, and neither deduced nor locked."""
    return np.asarray(state.made_by(*MODELS) & ~state.has(Flag.LOCKED))


def movable(schema: Schema, state: State) -> np.ndarray:
    """The cells that a model chose, and that later stages may therefore move."""
    chosen = chosen_by_model(state) & schema.amounts & state.resolved[:, None]
    return np.asarray(chosen & ~np.isnan(state.answers()))


def verified(schema: Schema, state: State) -> State:
    """Set aside, as unresolved, any record that the solver's work has not made pass."""
    verdicts = schema.rules.confront(decode(schema, state), schema.rules.hard, finished=True)
    return state.mark_unresolved((verdicts != Verdict.PASS).any(axis=1) | state.incomplete)
