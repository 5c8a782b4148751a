"""The admissible interval of each free cell: exact, only as far as deduction needs, or outer."""

from typing import NamedTuple

import numpy as np

from tieout.compiled import inlined, inner
from tieout.rules.rule import ROUNDING
from tieout.solver.blocks import split
from tieout.solver.loading import load
from tieout.solver.search import ANY, BEYOND, EXTREME, search
from tieout.solver.system import System
from tieout.solver.workspace import (
    AT,
    FEASIBLE,
    FREE,
    INFEASIBLE,
    LOWER,
    ROWS,
    UPPER,
    Tableau,
    Workspace,
)

# EXACT ends; or, where a cell is not FORCED to one value, any two different ends; or OUTER ends,
# which are exact in a small block and come from propagation alone in a large one.
EXACT, FORCED, OUTER = range(3)
SMALL_BLOCK = 24  # cells
_SWEEPS = 10


class Intervals(NamedTuple):
    """The inputs and the result of a search for admissible intervals."""

    precision: int
    position: np.ndarray  # per variable: its place in `ends`, or -1 if it is not asked for
    start: np.ndarray  # the point that each search starts from
    ends: np.ndarray  # record, position, side; it comes filled with the fixed values
    proof: np.ndarray  # per record: FEASIBLE if every end is proven, else why not


@inner
def _propagate(tableau: Tableau, outer: np.ndarray) -> None:
    """Bound each cell by the bounds of the other cells in its rows, rounding outwards."""
    free = tableau.counters[FREE]
    for j in range(free):
        outer[j, LOWER] = tableau.bounds[j, LOWER, AT]
        outer[j, UPPER] = tableau.bounds[j, UPPER, AT]
    for _ in range(_SWEEPS):
        changed = False
        for half in range(2 * tableau.counters[ROWS]):
            row, sign = half // 2, 1.0 if half % 2 == UPPER else -1.0
            limit = sign * tableau.bounds[free + row, half % 2, AT]
            first, end = tableau.row_start[row], tableau.row_start[row + 1]
            least, size, endless = 0.0, abs(limit), 0
            for entry in range(first, end if limit < np.inf else first):
                slope = sign * tableau.row_coefficient[entry]
                term = slope * outer[tableau.row_cell[entry], LOWER if slope > 0 else UPPER]
                if term == -np.inf:
                    endless += 1
                else:
                    least, size = least + term, size + abs(term)
            for entry in range(first, end if limit < np.inf and endless < 2 else first):
                j, slope = tableau.row_cell[entry], sign * tableau.row_coefficient[entry]
                side = UPPER if slope > 0 else LOWER
                term = slope * outer[j, 1 - side]
                if not endless or term == -np.inf:
                    room = limit - least + (0.0 if endless else term) + ROUNDING * size
                    if max(room, term) < slope * outer[j, side]:
                        outer[j, side], changed = max(room, term) / slope + 0.0, True
        if not changed:
            break


@inlined
def _block_ends(system: System, space: Workspace, asked: Intervals, i: int) -> int:
    """Find the ends in the loaded block; return whether it can be completed."""
    free, seen, outer = space.tableau.counters[FREE], space.search.seen, space.search.outer
    searching, status, ready = asked.precision != OUTER or free <= SMALL_BLOCK, FEASIBLE, False
    for j in range(free):
        seen[j, LOWER], seen[j, UPPER] = np.inf, -np.inf
    if searching:
        status, _ = search(system, space, ANY, 0, 0)
    for j in range(free if status == FEASIBLE else 0):
        position = asked.position[space.record.cell[j]]
        if position >= 0 and not ready:
            _propagate(space.tableau, outer)
            ready = True
        for side in range(2 if position >= 0 else 0):
            sign, end = 1.0 if side == LOWER else -1.0, outer[j, side]
            # Every point found on the way serves all cells, and both of their ends.
            varies = seen[j, UPPER] - seen[j, LOWER] > 1e-12 + ROUNDING * abs(seen[j, LOWER])
            if asked.precision == FORCED and (varies or seen[j, LOWER] == -np.inf):
                end = -sign * np.inf
            elif searching and sign * seen[j, side] <= sign * end:
                end = seen[j, side]
            elif searching:
                goal = BEYOND if asked.precision == FORCED else EXTREME
                proof, bound = search(system, space, goal, j, side)
                end = bound if proof == FEASIBLE else sign * max(sign * bound, sign * end)
                asked.proof[i] = max(asked.proof[i], proof)
            asked.ends[i, position, side] = end
    return status


@inlined
def answer_intervals(
    system: System, space: Workspace, asked: Intervals, values: np.ndarray, i: int
) -> int:
    """Test whether record i can be completed, and find the ends that are asked for."""
    if not split(system, space.record, space.blocks, values):
        return INFEASIBLE
    outcome = FEASIBLE
    for block in range(system.variables):
        if space.blocks.parent[block] == block:
            if not load(system, space.tableau, space.record, space.blocks, block, asked.start):
                return INFEASIBLE
            status = _block_ends(system, space, asked, i)
            if status == INFEASIBLE:
                return INFEASIBLE
            outcome = max(outcome, status)
    return outcome
