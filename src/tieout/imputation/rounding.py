"""Rounding that keeps records passing, and totals right on average.

A value goes up with a chance equal to its fraction, so that a count with mean 0.25 is 1 in a
quarter of the records. The cells tied to it by a balance then make up the difference.
"""

from dataclasses import replace

import numpy as np

from tieout.data import streams
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.imputation.adjustment import movable, prorating_scale

# Each cell in a balance costs a projection. So only those of few steps, where half a step matters,
# are rounded by chance, and only so many in a record; the others go to the nearest step.
_FEW_STEPS, _MOST_TURNS = 30, 16


def off_grid(schema: Schema, values: np.ndarray) -> np.ndarray:
    """Return the cells that have more decimals than their variable should."""
    steps = values / np.where(schema.grid > 0, schema.grid, np.nan)
    noise = np.where(schema.grid >= 1, 0.0, 1e-6 + 1e-15 * np.abs(steps))
    return np.asarray(np.abs(steps - np.rint(steps)) > noise)


def _up_or_down(values: np.ndarray, step: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    steps = np.floor(values / step + uniforms)
    return np.where(step >= 1, steps * step, steps / np.maximum(np.rint(1 / step), 1))


def rounded_by_chance(schema: Schema, state: State, free: np.ndarray, seed: int) -> np.ndarray:
    """Return passing values in which those `free` cells are round where chance matters."""
    result, rows = state.values.copy(), np.flatnonzero(free.any(axis=1) & ~state.incomplete)
    values, free, step = result[rows], free[rows], np.where(schema.grid > 0, schema.grid, 1.0)
    uniforms = streams.uniforms(seed, state.key[rows], len(step), "rounding")
    tied = (schema.region.system.plain(True)[0] != 0).any(axis=0)
    alone = free & ~tied & off_grid(schema, values)
    active = np.flatnonzero(alone.any(axis=1))
    drawn = _up_or_down(values[active], step, uniforms[active])
    trial = np.where(alone[active], drawn, values[active])
    passes = schema.region.feasible(trial)
    values[active[passes]] = trial[passes]
    untried = free & off_grid(schema, values) & (~tied | (np.abs(values) < _FEW_STEPS * step))
    for _ in range(_MOST_TURNS):
        if not len(active := np.flatnonzero(untried.any(axis=1))):
            break
        part, at = values[active], np.arange(len(active))
        j = np.where(untried[active], np.abs(part) / step, np.inf).argmin(axis=1)
        loose = free[active] & (off_grid(schema, part) | (schema.grid == 0))
        trial = np.where(loose, np.nan, part)
        trial[at, j] = _up_or_down(part[at, j], step[j], uniforms[active, j])
        nearest = schema.region.nearest(trial, part, prorating_scale(part))
        passes = schema.region.feasible(nearest) & ~np.isnan(nearest).any(axis=1)
        values[active[passes]], untried[active, j] = nearest[passes], False
        untried[active] &= off_grid(schema, values[active])
    result[rows] = values
    return result


def rounded(schema: Schema, state: State, seed: int) -> State:
    """Round the imputed cells to their variables' decimals, where the rules allow."""
    free = movable(schema, state)
    values = rounded_by_chance(schema, state, free, seed)
    rows = np.flatnonzero(free.any(axis=1) & ~state.incomplete)
    values[rows] = schema.region.rounded(values[rows], free[rows], schema.grid)
    return replace(state, values=values)
