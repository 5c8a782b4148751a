"""Filling a record's free cells: at the point nearest to a target, or at a round one near it."""

import math
from typing import NamedTuple

import numpy as np

from tieout.compiled import inlined
from tieout.solver.blocks import split
from tieout.solver.loading import load
from tieout.solver.search import NEAREST, ROUND, freeze, search
from tieout.solver.system import System
from tieout.solver.workspace import FEASIBLE, FREE, INFEASIBLE, WANTS_RESPONSE, Workspace


class Nearest(NamedTuple):
    """The inputs of a search for nearest points. Empty `anchor` and `group` arrays are unused."""

    target: np.ndarray
    scale: np.ndarray
    anchor: np.ndarray  # a passing point, whose side of each if-then rule is kept
    group: np.ndarray
    response: np.ndarray  # per group: the summed derivative of the point with respect to a pull


class Rounding(NamedTuple):
    """The inputs of rounding. `shortfall` carries each record's rounding error to later ones."""

    free: np.ndarray
    grid: np.ndarray
    weight: np.ndarray
    totals: np.ndarray  # per record: the rows of `shortfall` that it counts towards, or -1
    shortfall: np.ndarray  # total, variable; NaN where there is no target
    only_gains: bool  # leave a record as it is unless that brings its totals nearer


class Scratch(NamedTuple):
    """Working memory for rounding one record, with an entry per variable."""

    opened: np.ndarray  # the record, with NaN in the cells that may move
    target: np.ndarray
    grid: np.ndarray  # of the present attempt
    scale: np.ndarray
    trial: np.ndarray  # what that attempt gave
    result: np.ndarray  # of the last attempt that worked


@inlined
def answer_nearest(
    system: System, space: Workspace, asked: Nearest, values: np.ndarray, i: int
) -> int:
    """Fill the free cells of record i in place; they are of no use unless it is FEASIBLE."""
    tableau, record, objective = space.tableau, space.record, space.objective
    tableau.counters[WANTS_RESPONSE] = len(asked.group) > 0
    if not split(system, record, space.blocks, values):
        return INFEASIBLE
    start = asked.anchor[i] if len(asked.anchor) else asked.target[i]
    for block in range(system.variables):
        if space.blocks.parent[block] != block:
            continue
        if not load(system, tableau, record, space.blocks, block, start):
            return INFEASIBLE
        if len(asked.anchor) and not freeze(system, tableau, record):
            return INFEASIBLE
        free = tableau.counters[FREE]
        for j in range(free):
            objective.target[j] = asked.target[i, record.cell[j]]
            objective.scale[j] = asked.scale[i, record.cell[j]]
        status, _ = search(system, space, NEAREST, 0, 0)
        if status != FEASIBLE:
            return status
        for j in range(free):
            values[record.cell[j]] = space.search.best[j] + 0.0
            for other in range(free if len(asked.group) else 0):
                entry = objective.response[0, j, other]
                asked.response[asked.group[i], record.cell[j], record.cell[other]] += entry
    return FEASIBLE


@inlined
def _round_once(system: System, space: Workspace, work: Scratch) -> bool:
    """Try to put the free cells on `work.grid`; the result goes to `work.trial`."""
    tableau, record, objective = space.tableau, space.record, space.objective
    for variable in range(system.variables):
        step, size = work.grid[variable], abs(work.target[variable])
        work.trial[variable], work.scale[variable] = work.opened[variable], 0.02 + min(size, 10.0)
        if step > 0:  # zeros stay put, and large cells move before small ones
            work.scale[variable] = (
                0.02 * step + min(size, step) + 0.1 * step * math.log1p(size / step)
            )
    for rounding in range(1, -1, -1):  # the second pass checks the exact round values
        if not split(system, record, space.blocks, work.trial):
            return False
        for block in range(system.variables):
            if space.blocks.parent[block] != block:
                continue
            if not load(system, tableau, record, space.blocks, block, work.target):
                return False
            for j in range(tableau.counters[FREE]):
                objective.target[j] = work.target[record.cell[j]]
                objective.scale[j] = work.scale[record.cell[j]]
                objective.grid[j] = work.grid[record.cell[j]]
            if search(system, space, ROUND if rounding else NEAREST, 0, 0)[0] != FEASIBLE:
                return False
            for j in range(tableau.counters[FREE]):
                step, value = objective.grid[j], space.search.best[j]
                if step > 0:
                    steps = np.rint(value / step) + 0.0
                    value = steps * step if step >= 1 else steps / np.rint(1 / step)
                if step > 0 or not rounding:
                    work.trial[record.cell[j]] = value + 0.0
    return True


@inlined
def _round_record(system: System, space: Workspace, grid: np.ndarray, work: Scratch) -> bool:
    """Fill the opened cells near their target, as many on their grid as the rules allow."""
    for variable in range(system.variables):
        work.grid[variable] = grid[variable]
    done = False
    for attempt in range(-1, system.variables):
        if attempt >= 0:  # not all can be round: admit one cell to the grid at a time
            if grid[attempt] == 0 or not math.isnan(work.opened[attempt]):
                continue
            work.grid[attempt] = grid[attempt]
        if _round_once(system, space, work):
            done = True
            for variable in range(system.variables):
                work.result[variable] = work.trial[variable]
            if attempt < 0:
                break
        else:
            for variable in range(max(attempt, 0), system.variables):
                work.grid[variable] = 0.0
    return done


@inlined
def answer_rounding(
    system: System, space: Workspace, asked: Rounding, work: Scratch, values: np.ndarray, i: int
) -> int:
    """Round record i in place, aiming at what its totals still lack."""
    shortfall, weight, pushed = asked.shortfall, asked.weight[i], not asked.only_gains
    for variable in range(system.variables):
        free = asked.free[i, variable]
        work.opened[variable] = np.nan if free else values[variable]
        work.target[variable], push, pushes = values[variable], 0.0, 0
        for row in asked.totals[i]:
            if row >= 0 and not math.isnan(shortfall[row, variable]):
                push, pushes = push + shortfall[row, variable] / weight, pushes + 1
        if pushes and free and (asked.only_gains or values[variable] != 0):
            step = asked.grid[variable] if asked.grid[variable] > 0 else np.inf
            work.target[variable] += min(max(push / pushes, -step), step)
            pushed |= abs(push / pushes) > (0.5 * step if step < np.inf else 1e-7)
    if not pushed:
        return FEASIBLE
    if not _round_record(system, space, asked.grid, work):
        return FEASIBLE  # it stays as it is, and the summary counts its cells as not rounded
    gain = 0.0
    for variable in range(system.variables):
        move = weight * (work.result[variable] - values[variable])
        for row in asked.totals[i]:
            if row >= 0 and not math.isnan(shortfall[row, variable]):
                gain += move * (2 * shortfall[row, variable] - move)
    for variable in range(system.variables if gain > 0 or not asked.only_gains else 0):
        for row in asked.totals[i]:
            if row >= 0:
                shortfall[row, variable] -= weight * (work.result[variable] - values[variable])
        values[variable] = work.result[variable]
    return FEASIBLE
