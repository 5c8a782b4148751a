"""The compiled loops over records behind the questions in `region.py`."""

from __future__ import annotations

import math

import numpy as np

from tieout.compiled import compiled, inner
from tieout.solver.reduction import load, tidy
from tieout.solver.search import ANY, HIGHEST, LOWEST, NEAREST, ROUND, freeze, search
from tieout.solver.system import System
from tieout.solver.workspace import FEASIBLE, FREE, INFEASIBLE, WANTS_RESPONSE, Rounding, Workspace


@compiled
def interval_batch(
    system: System,
    space: Workspace,
    values: np.ndarray,
    wanted: np.ndarray,
    origin: np.ndarray,
    ends: np.ndarray,
    status: np.ndarray,
) -> None:
    """Per record, test feasibility and find both ends of the free cells among `wanted`."""
    for i in range(len(values)):
        status[i] = INFEASIBLE
        if load(system, space.tableau, space.record, values[i], origin):
            status[i], _ = search(system, space, ANY, 0)
        for position in range(len(wanted) if status[i] == FEASIBLE else 0):
            variable = wanted[position]
            cell = space.record.unknown[variable]
            low = high = values[i, variable]
            if cell >= 0:
                low = search(system, space, LOWEST, cell)[1]
                high = -search(system, space, HIGHEST, cell)[1]
                size = space.record.magnitude[cell]
                low = tidy(low, size) if math.isfinite(low) else -np.inf
                high = tidy(high, size) if math.isfinite(high) else np.inf
            ends[i, position, 0], ends[i, position, 1] = low, high


@inner
def _aim(space: Workspace, target: np.ndarray, scale: np.ndarray) -> None:
    for cell in range(space.tableau.counters[FREE]):
        space.objective.target[cell] = target[space.record.cell[cell]]
        space.objective.scale[cell] = scale[space.record.cell[cell]]


@compiled
def nearest_batch(
    system: System,
    space: Workspace,
    values: np.ndarray,
    target: np.ndarray,
    scale: np.ndarray,
    anchor: np.ndarray,
    group: np.ndarray,
    response: np.ndarray,
    status: np.ndarray,
) -> None:
    """Fill the free cells of `values` in place. Empty `anchor` and `group` arrays are unused."""
    tableau, record = space.tableau, space.record
    tableau.counters[WANTS_RESPONSE] = len(group) > 0
    for i in range(len(values)):
        status[i] = INFEASIBLE
        if not load(system, tableau, record, values[i], anchor[i] if len(anchor) else target[i]):
            continue
        if len(anchor) and not freeze(system, tableau, record):
            continue
        _aim(space, target[i], scale[i])
        status[i], _ = search(system, space, NEAREST, 0)
        free = tableau.counters[FREE] if status[i] == FEASIBLE else 0
        for cell in range(free):
            values[i, record.cell[cell]] = space.search.best[cell] + 0.0
            for other in range(free if len(group) else 0):
                entry = space.objective.response[0, cell, other]
                response[group[i], record.cell[cell], record.cell[other]] += entry


@inner
def _round_once(
    system: System, space: Workspace, values: np.ndarray, target: np.ndarray, work: Rounding
) -> bool:
    """Try to put the free cells on the grid `work.grid`; the result goes to `work.trial`."""
    tableau, record, grid, result, scale = (
        space.tableau,
        space.record,
        work.grid,
        work.trial,
        work.scale,
    )
    for variable in range(system.variables):
        steps = abs(target[variable]) / grid[variable] if grid[variable] > 0 else np.inf
        # Zeros stay put, and large cells move before small ones.
        scale[variable] = grid[variable] * (0.02 + min(steps, 1.0) + 0.1 * math.log1p(steps))
        if grid[variable] == 0:
            scale[variable] = 0.02 + min(abs(target[variable]), 10.0)
        result[variable] = values[variable]
    for goal in (ROUND, NEAREST):  # the second pass checks the exact round values
        if not load(system, tableau, record, result, target):
            return False
        _aim(space, target, scale)
        for cell in range(tableau.counters[FREE]):
            space.objective.grid[cell] = grid[record.cell[cell]]
        if search(system, space, goal, 0)[0] != FEASIBLE:
            return False
        for cell in range(tableau.counters[FREE]):
            step, value = space.objective.grid[cell], space.search.best[cell]
            if step > 0:
                steps = np.rint(value / step) + 0.0
                result[record.cell[cell]] = steps * step if step >= 1 else steps / np.rint(1 / step)
            elif goal == NEAREST:
                result[record.cell[cell]] = value + 0.0
    return True


@inner
def round_record(
    system: System,
    space: Workspace,
    values: np.ndarray,
    target: np.ndarray,
    grid: np.ndarray,
    work: Rounding,
) -> bool:
    """Fill the NaN cells near `target`, as many on their grid as the rules allow, in `result`."""
    for variable in range(system.variables):
        work.grid[variable] = grid[variable]
    done = False
    for attempt in range(-1, system.variables):
        if attempt >= 0:  # not all can be round: admit one cell to the grid at a time
            if grid[attempt] == 0 or not math.isnan(values[attempt]):
                continue
            work.grid[attempt] = grid[attempt]
        if _round_once(system, space, values, target, work):
            done = True
            for variable in range(system.variables):
                work.result[variable] = work.trial[variable]
            if attempt < 0:
                break
        else:
            for variable in range(max(attempt, 0), system.variables):
                work.grid[variable] = 0.0
    return done


@compiled
def round_batch(
    system: System,
    space: Workspace,
    values: np.ndarray,
    free: np.ndarray,
    grid: np.ndarray,
    weight: np.ndarray,
    totals: np.ndarray,
    shortfall: np.ndarray,
    only_gains: bool,
    work: Rounding,
) -> None:
    """Round in place, passing each rounding error on to the next records of the same totals.

    `totals[i]` lists the rows of `shortfall` that record i counts towards, or -1. NaN there means
    that the variable has no target.
    """
    opened, target = work.values, work.target
    for i in range(len(values)):
        pushed = not only_gains
        for variable in range(system.variables):
            opened[variable] = np.nan if free[i, variable] else values[i, variable]
            target[variable], push, pushes = values[i, variable], 0.0, 0
            for row in totals[i]:
                if row >= 0 and not math.isnan(shortfall[row, variable]):
                    push, pushes = push + shortfall[row, variable] / weight[i], pushes + 1
            if pushes and free[i, variable] and (only_gains or values[i, variable] != 0):
                step = grid[variable] if grid[variable] > 0 else np.inf
                target[variable] += min(max(push / pushes, -step), step)
                pushed |= abs(push / pushes) > (0.5 * step if step < np.inf else 1e-7)
        if not pushed or not round_record(system, space, opened, target, grid, work):
            continue
        gain = 0.0
        for variable in range(system.variables):
            move = weight[i] * (work.result[variable] - values[i, variable])
            for row in totals[i]:
                if row >= 0 and not math.isnan(shortfall[row, variable]):
                    gain += move * (2 * shortfall[row, variable] - move)
        if gain > 0 or not only_gains:
            for variable in range(system.variables):
                for row in totals[i]:
                    if row >= 0:
                        shortfall[row, variable] -= weight[i] * (
                            work.result[variable] - values[i, variable]
                        )
                values[i, variable] = work.result[variable]
