"""Gross errors: cells that are wrong by a large factor, whether or not a rule shows it."""

import numpy as np

from tieout.data.codes import Reason
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.editing.plausibility import Assessment, assess
from tieout.error_model.balances import check_balances
from tieout.error_model.model import ErrorModel, within_bounds
from tieout.error_model.predictions import logs
from tieout.stats.kernels import rowwise

# The odds of an error that a change needs. A true value that is wrongly made smaller costs a total
# at most itself. One that is wrongly made larger can cost any multiple of that, unless a balance
# takes the amount from other cells.
ODDS_TO_DEFLATE, _ODDS_WITHIN_A_TOTAL, ODDS_TO_INFLATE = 2.0, 20.0, 200.0
# The least factor from the prediction. It is lower beside a gap, which would inherit the error.
_LEAST_FACTOR = {Reason.GROSS_ERROR: 3.0, Reason.IMPLAUSIBLE: 1.5}
_AS_BEFORE = 3.0  # a value within this factor of last period's is right, however odd
_MOST_PER_RECORD = 4


def as_last_period(schema: Schema, state: State, within: np.ndarray | float = np.inf) -> np.ndarray:
    """Return the cells close to last period's value: within a factor 3, and `within` logs."""
    if not schema.has_past:
        return np.zeros(state.values.shape, dtype=bool)
    before = state.trusted_past
    near = np.abs(logs(state.values) - logs(before)) < np.minimum(np.log(_AS_BEFORE), within)
    return np.asarray(near | (state.values == before))


def _within_a_total(schema: Schema, values: np.ndarray) -> np.ndarray:
    """Return the cells that a balance stops from growing without end."""
    matrix, (low, high) = schema.region.system.plain(equalities=True)[0], schema.bounds
    capped = np.zeros(values.shape, dtype=bool)
    for side in (matrix, -matrix):
        endless = ((side > 0) & ~np.isfinite(low)) | ((side < 0) & ~np.isfinite(high))
        capped |= rowwise(rowwise(np.isnan(values), endless.T) == 0, side > 0) > 0
    return capped


def _odds_over_needed(
    schema: Schema, state: State, judged: Assessment, factor: float
) -> np.ndarray:
    """Return each cell's odds over those that its change needs; 0 if it is to stay."""
    values, strength = state.values, np.zeros(state.values.shape)
    distance = np.abs(np.nan_to_num(logs(values) - judged.log_mean, nan=np.inf))
    far = (distance >= np.log(factor)) & ~judged.confirmed
    far &= ~as_last_period(schema, state, distance / 2)  # last period's was then odd too
    rows, columns = at = np.nonzero(far & (judged.odds > ODDS_TO_DEFLATE))
    # If the rules allow only values close to the reported one, leave the cell to localization.
    opened, cell = values[rows], (np.arange(len(rows)), columns)
    opened[cell] = np.nan
    low, high = (end[cell] for end in schema.region.in_real_numbers.outer_intervals(opened))
    value, instead = values[at], np.fmin(np.fmax(judged.expected[at], low), high)
    smaller, larger = np.sort(np.abs([value, instead]), axis=0)
    large = larger > factor * np.maximum(smaller, schema.grid[columns])
    inflating = np.where(_within_a_total(schema, values)[at], _ODDS_WITHIN_A_TOTAL, ODDS_TO_INFLATE)
    needed = np.where(larger > np.abs(value), inflating, ODDS_TO_DEFLATE)
    strength[at] = large * judged.odds[at] / needed
    return strength


def open_gross_errors(
    schema: Schema, state: State, editable: np.ndarray, model: ErrorModel, reason: Reason
) -> State:
    """Empty gross errors, the surest of a record first, since it may explain the others."""
    editable = editable & model.predictor.modelled_cells(schema, state)
    editable &= ~check_balances(schema.region.system, state.values).confirmed
    editable &= within_bounds(schema, state.values, np.arange(len(schema.variables)))
    rows = np.flatnonzero(editable.any(axis=1))
    for _ in range(_MOST_PER_RECORD if len(rows) else 0):
        part = state.take(rows)
        judged = assess(schema, part, model)
        strength = _odds_over_needed(schema, part, judged, _LEAST_FACTOR[reason]) * editable[rows]
        convincing = strength.max(axis=1, initial=0) > 1
        rows, cells = rows[convincing], np.zeros(state.values.shape, dtype=bool)
        if not len(rows):
            break
        cells[rows, strength[convincing].argmax(axis=1)] = True
        state = state.opened(cells, reason)
    return state
