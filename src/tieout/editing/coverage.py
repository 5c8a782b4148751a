"""Scaling a return that covers other days to its period, by the days wanted over those reported."""

import numpy as np

from tieout.data.codes import Flag, Reason
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.error_model.balances import check_balances
from tieout.io.cells.columns import floats
from tieout.job.sections import Coverage
from tieout.notes import About, Note
from tieout.rules.syntax import DAY_FACTOR

_FAR_IN_LOGS = np.log(3.5)


def _round_keeping_balances(schema: Schema, values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Round scaled cells to their variables' decimals, so that the balances which hold still do."""
    failing = check_balances(schema.region.system, values).in_failed_balance
    sound = np.where(failing, np.nan, values)
    filled = schema.balances.nearest(sound, np.nan_to_num(values), np.ones(values.shape))
    rows = np.flatnonzero(~np.isnan(filled).any(axis=1))
    free = (cells | np.isnan(sound))[rows]
    together = schema.balances.rounded(filled[rows], free, schema.grid)
    step = np.where(schema.grid > 0, schema.grid, np.nan)
    alone = np.where(
        step >= 1,
        np.rint(values / step) * step,
        np.rint(values / step) / np.rint(1 / np.minimum(step, 1)),
    )
    result = np.where(cells & ~np.isnan(alone), alone, values)
    result[rows] = np.where((cells & ~failing)[rows], together, result[rows])
    return result


def scale_to_period(schema: Schema, state: State, coverage: Coverage) -> State:
    """Scale the reported flows. A reviewer's values are taken to be of the period already."""
    flows = schema.among(coverage.scaled(schema.amount_names, schema.roles.fixed))
    factors = floats(state.frame[DAY_FACTOR])
    cells = flows & (np.abs(state.values) > 0) & ~state.has(Flag.LOCKED)
    unscaled = np.isnan(factors) & cells.any(axis=1)
    cells &= (np.abs(factors - 1) > 1e-12)[:, None]
    values, rows = state.values.copy(), np.flatnonzero(cells.any(axis=1))
    scaled = np.where(cells[rows], values[rows] * factors[rows, None], values[rows])
    values[rows] = _round_keeping_balances(schema, scaled, cells[rows])
    held, holds = (
        check_balances(schema.region.system, x[rows]).confirmed for x in (state.values, values)
    )
    state = state.changed(cells, values, "scaled", Reason.OTHER_DAYS)
    return state.with_notes(
        Note.of(About.SCALED, len(rows)),
        Note.of(About.SCALED_FAR, (np.abs(np.log(factors[rows] + 1e-9)) > _FAR_IN_LOGS).sum()),
        Note.of(About.SCALED_APART, (held & ~holds).any(axis=1).sum()),
        Note.of(About.NOT_SCALED, unscaled.sum()),
    )
