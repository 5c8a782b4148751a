"""Working memory for one record's problem, allocated once per batch.

A record's free cells fall into blocks that no rule connects, and each block is solved alone. The
unknowns of a block are its cells, followed by one unknown per row that holds several of them: the
value of that row's free part. Every rule is then a bound on one unknown.
"""

from typing import NamedTuple

import numpy as np

from tieout.solver.system import System

# GAVE_UP: a limit on the work was reached. UNSURE: an answer failed its check against the rules.
FEASIBLE, INFEASIBLE, GAVE_UP, UNSURE = range(4)
LOWER, UPPER = 0, 1
# Fields of a bound: where it lies, how far the tolerance lets it give way, and the row it is from.
AT, FARTHEST, SOURCE = 0, 1, 2
# Entries of `counters`. AGE counts the pivots since the table was built from the rows.
FREE, ROWS, OPEN_CLAUSES, TRAIL, STALE, AGE, WORK, UNBOUNDED, WANTS_RESPONSE = range(9)
# What `row_unknown` holds for a row without an unknown: it has no free cell, or is not loaded yet.
HOLDS, BROKEN, ONE_FREE, SEVERAL_FREE = -1, -2, -3, -4
# A row's cause, when it is not the level of the search that imposed it. A row imposed because its
# clause had one alternative left has the cause `PLAIN - 1 - clause`.
PLAIN = -1
BITS = 32  # in a word of `blame`


class Tableau(NamedTuple):
    """The simplex tableau of one block, with the unknowns' values and bounds."""

    counters: np.ndarray
    row_start: np.ndarray  # each row's coefficients on the free cells, in compressed form
    row_cell: np.ndarray
    row_coefficient: np.ndarray
    table: np.ndarray  # each basic unknown in terms of the non-basic ones
    basic: np.ndarray
    nonbasic: np.ndarray
    column: np.ndarray  # of each unknown in `table`; -1 - row if it is basic
    value: np.ndarray
    unit: np.ndarray  # by which each unknown is scaled, to judge the size of a pivot
    noise: np.ndarray  # rounding error that each value may carry
    bounds: np.ndarray  # unknown, side, field
    direction: np.ndarray  # of a step or an unbounded ray, per unknown
    proof: np.ndarray  # a multiplier per unknown, positive at its upper bound
    scratch: np.ndarray  # two numbers per unknown


class Record(NamedTuple):
    """The rules after substituting one record's fixed cells."""

    point: np.ndarray  # per variable: the fixed value, or the one that was last checked
    unknown: np.ndarray  # of each variable in the loaded block; -1 if it is fixed
    cell: np.ndarray  # the variable of each cell in that block
    magnitude: np.ndarray  # of the balances that each such cell takes part in
    row_unknown: np.ndarray
    row_entry: np.ndarray  # of one of its free cells
    row_factor: np.ndarray  # the row's free part is this times its unknown
    row_limit: np.ndarray  # on the free part
    row_size: np.ndarray  # summed absolute fixed terms
    row_cause: np.ndarray
    open_clause: np.ndarray
    trail: np.ndarray  # unknown and its earlier bounds; or -1 - a row about whole numbers
    combination: np.ndarray  # of rows, per variable: sum and absolute sum
    blame: np.ndarray  # per level, bits: the fixed cells, then the levels, behind a conflict


class Blocks(NamedTuple):
    """The blocks, each known by its first variable, as linked lists that end in -1.

    A rule is the number of a plain row, or `plain_rows` plus the number of a clause.
    """

    parent: np.ndarray  # per free variable: an earlier one of its block, or itself; else -1
    next_cell: np.ndarray
    first_rule: np.ndarray  # per block
    next_rule: np.ndarray
    pending: np.ndarray  # the rules that still bind free cells, each with one of those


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
    """The levels of a branch and bound, and what it has found."""

    level: np.ndarray  # per level: what it branches on, first child, children tried, trail mark
    split: np.ndarray  # per level on an unknown: its bound in the lower and in the upper child
    decided: np.ndarray  # per clause
    best: np.ndarray  # the best point found
    seen: np.ndarray  # cell, side: the extremes among all passing points found in the block
    outer: np.ndarray  # cell, side: bounds by propagation
    stop: np.ndarray  # set from outside to end the work at once


class Workspace(NamedTuple):
    """All working memory of one thread."""

    tableau: Tableau
    record: Record
    blocks: Blocks
    objective: Objective
    search: Search


def workspace(system: System, stop: np.ndarray) -> Workspace:
    """Allocate the memory for the largest problem that a system can pose."""
    cells, rows, entries = system.variables, len(system.limit), len(system.variable)
    wide = int((np.diff(system.row_start) > 1).sum())
    unknowns, choices = cells + wide, len(system.clause_start) - 1
    levels, rules = choices + 4 * cells + 20, system.plain_rows + choices

    def real(*shape: int) -> np.ndarray:
        return np.zeros(shape)

    def whole(*shape: int) -> np.ndarray:
        return np.zeros(shape, dtype=np.int64)

    return Workspace(
        Tableau(
            counters=whole(9),
            row_start=whole(wide + 1),
            row_cell=whole(entries),
            row_coefficient=real(entries),
            table=real(wide, cells),
            basic=whole(wide),
            nonbasic=whole(cells),
            column=whole(unknowns),
            value=real(unknowns),
            unit=real(unknowns),
            noise=real(unknowns),
            bounds=real(unknowns, 2, 3),
            direction=real(unknowns),
            proof=real(unknowns),
            scratch=real(unknowns, 2),
        ),
        Record(
            point=real(cells),
            unknown=whole(cells),
            cell=whole(cells),
            magnitude=real(cells),
            row_unknown=whole(rows),
            row_entry=whole(rows),
            row_factor=real(rows),
            row_limit=real(rows),
            row_size=real(rows),
            row_cause=whole(rows),
            open_clause=whole(choices),
            trail=real(2 * rows + levels + 2 * cells, 7),
            combination=real(cells, 2),
            blame=whole(levels + 2, (cells + levels) // BITS + 1),
        ),
        Blocks(
            parent=whole(cells),
            next_cell=whole(cells),
            first_rule=whole(cells),
            next_rule=whole(rules),
            pending=whole(rules, 2),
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
            level=whole(levels, 4),
            split=real(levels, 2),
            decided=whole(choices),
            best=real(cells),
            seen=real(cells, 2),
            outer=real(cells, 2),
            stop=stop,
        ),
    )
