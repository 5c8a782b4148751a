"""Working memory for one record's problem, allocated once per batch.

The unknowns of the problem are the record's free cells, followed by one unknown per row that
holds several of them: the value of that row's free part. Every rule is then a bound on one unknown.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tieout.solver.system import System

FEASIBLE, INFEASIBLE, GAVE_UP = 0, 1, 2
LOWER, UPPER = 0, 1
# Fields of a bound: where it lies, how far the tolerance lets it give way, and the row it is from.
AT, FARTHEST, SOURCE = 0, 1, 2
# Entries of `counters`.
FREE, ROWS, OPEN_CLAUSES, TRAIL, STALE, WORK, UNBOUNDED, WANTS_RESPONSE = range(8)
# What `row_unknown` holds for a row without free cells.
HOLDS, BROKEN = -1, -2
# A row's cause, when it is not the level of the search that imposed it. A row imposed because its
# clause had one alternative left has the cause `PLAIN - 1 - clause`.
PLAIN = -1


class Tableau(NamedTuple):
    """The simplex tableau, with the unknowns' values and bounds."""

    counters: np.ndarray
    rows: np.ndarray  # each row's coefficients on the free cells
    table: np.ndarray  # each basic unknown in terms of the non-basic ones
    basic: np.ndarray
    nonbasic: np.ndarray
    column: np.ndarray  # of each unknown in `table`; -1 - row if it is basic
    value: np.ndarray
    noise: np.ndarray  # rounding error that each value may carry
    bounds: np.ndarray  # unknown, side, field
    direction: np.ndarray  # of a step or an unbounded ray, per unknown
    proof: np.ndarray  # of infeasibility: a multiplier per unknown, positive at its upper bound


class Record(NamedTuple):
    """What the record's fixed cells leave of each rule."""

    cell: np.ndarray  # the variable of each free cell
    unknown: np.ndarray  # of each variable; -1 if it is fixed
    magnitude: np.ndarray  # of the balances that each free cell takes part in
    row_unknown: np.ndarray
    row_factor: np.ndarray  # the row's free part is this times its unknown
    row_limit: np.ndarray  # on the free part
    row_size: np.ndarray  # summed absolute fixed terms
    row_cause: np.ndarray
    open_clause: np.ndarray
    trail: np.ndarray  # unknown, then its bounds before they were tightened
    combination: np.ndarray  # of rows, per variable: sum and absolute sum
    blame: np.ndarray  # per level, bits: the fixed cells, then the levels, behind a conflict


class Objective(NamedTuple):
    """The target of a projection, and its working memory."""

    target: np.ndarray  # per free cell
    scale: np.ndarray
    grid: np.ndarray  # 0 where a free cell need not be round
    held: np.ndarray  # per column of the table
    moving: np.ndarray
    triangle: np.ndarray
    response: np.ndarray  # of the nearest point to a pull on each cell


class Search(NamedTuple):
    level: np.ndarray  # per level: what it branches on, first child, children tried, trail mark
    split: np.ndarray  # per level: the round value below the cell that it branches on
    decided: np.ndarray  # per clause
    best: np.ndarray  # the best point found


class Rounding(NamedTuple):
    """Per variable, for rounding one record."""

    values: np.ndarray  # the record, with NaN in the cells that may move
    target: np.ndarray
    grid: np.ndarray  # of the present attempt
    scale: np.ndarray
    trial: np.ndarray  # what that attempt gave
    result: np.ndarray  # of the last attempt that worked


class Workspace(NamedTuple):
    """All working memory of one thread."""

    tableau: Tableau
    record: Record
    objective: Objective
    search: Search


def workspace(system: System) -> Workspace:
    """Allocate the memory for the largest problem that a system can pose."""
    cells, rows = system.variables, len(system.limit)
    wide = int((np.diff(system.row_start) > 1).sum())
    unknowns, choices = cells + wide, len(system.clause_start) - 1
    levels = choices + 4 * cells + 20

    def real(*shape: int) -> np.ndarray:
        return np.zeros(shape)

    def whole(*shape: int) -> np.ndarray:
        return np.zeros(shape, dtype=np.int64)

    return Workspace(
        Tableau(
            counters=whole(8),
            rows=real(wide, cells),
            table=real(wide, cells),
            basic=whole(wide),
            nonbasic=whole(cells),
            column=whole(unknowns),
            value=real(unknowns),
            noise=real(unknowns),
            bounds=real(unknowns, 2, 3),
            direction=real(unknowns),
            proof=real(unknowns),
        ),
        Record(
            cell=whole(cells),
            unknown=whole(cells),
            magnitude=real(cells),
            row_unknown=whole(rows),
            row_factor=real(rows),
            row_limit=real(rows),
            row_size=real(rows),
            row_cause=whole(rows),
            open_clause=whole(choices),
            trail=real(2 * rows + levels + 2 * cells, 7),
            combination=real(cells, 2),
            blame=whole(levels + 2, (cells + levels) // 64 + 1),
        ),
        Objective(
            target=real(cells),
            scale=real(cells),
            grid=real(cells),
            held=whole(cells),
            moving=whole(cells),
            triangle=real(cells + 1, cells + 1),
            response=real(2, cells, cells),
        ),
        Search(
            level=whole(levels, 4), split=real(levels), decided=whole(choices), best=real(cells)
        ),
    )
