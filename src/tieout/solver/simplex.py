"""Feasibility and linear optimisation with bounded unknowns.

The feasibility search is that of Dutertre and de Moura (2006). Both searches prefer large pivots,
and rebuild the table before they take a small one or when a proof fails its check.
"""

import numpy as np

from tieout.compiled import inlined, inner
from tieout.solver.tableau import (
    CANCELLED,
    NEGLIGIBLE,
    SMALL_PIVOT,
    checked_proof,
    pivot,
    rebuild,
    refresh,
    row_scale,
)
from tieout.solver.workspace import (
    AGE,
    AT,
    FARTHEST,
    FEASIBLE,
    FREE,
    INFEASIBLE,
    LOWER,
    ROWS,
    STALE,
    UNBOUNDED,
    UNSURE,
    UPPER,
    Tableau,
)

_OLDEST = 100  # pivots, beyond one for each cell, after which the table is rebuilt


@inlined
def _violated_row(tableau: Tableau, careful: bool) -> int:
    """Return the row that is farthest outside its bounds or, if `careful`, the first; or -1."""
    row, most = -1, -np.inf
    for i in range(tableau.counters[ROWS]):
        k = tableau.basic[i]
        value, bounds = tableau.value[k], tableau.bounds
        excess = max(bounds[k, LOWER, FARTHEST] - value, value - bounds[k, UPPER, FARTHEST])
        merit = -1.0 * k if careful else excess / tableau.unit[k]
        if excess > tableau.noise[k] and merit > most:
            row, most = i, merit
    return row


@inner
def _entering_column(tableau: Tableau, row: int, need: float, least: float, careful: bool) -> int:
    """Return a column with room to move the row by `need`, and a scaled entry above `least`."""
    entering, best = -1, -np.inf
    for j in range(tableau.counters[FREE]):
        slope, k = tableau.table[row, j], tableau.nonbasic[j]
        size = abs(slope) * tableau.unit[k]
        if size > least:
            side = UPPER if slope * need > 0 else LOWER
            reach = slope * (tableau.bounds[k, side, AT] - tableau.value[k]) / need
            merit = -1.0 * k if careful else size * (0.1 + min(reach, 1.0))
            if reach > 0 and merit > best:
                entering, best = j, merit
    return entering


@inlined
def _loosest_column(tableau: Tableau, row: int, need: float) -> tuple[int, float, float]:
    """Return the column whose tolerance moves the row most, that move, and all columns' total."""
    column, most, total = -1, 0.0, 0.0
    for j in range(tableau.counters[FREE]):
        slope, k = tableau.table[row, j], tableau.nonbasic[j]
        side, sign = (UPPER, 1.0) if slope * need > 0 else (LOWER, -1.0)
        if slope != 0.0 and sign * (tableau.bounds[k, side, AT] - tableau.value[k]) <= 0:
            room = sign * (tableau.bounds[k, side, FARTHEST] - tableau.value[k]) + tableau.noise[k]
            total += abs(slope) * max(room, 0.0)
            if abs(slope) * room > most:
                column, most = j, abs(slope) * room
    return column, most, total


@inlined
def _refutes(tableau: Tableau, row: int, sign: float) -> bool:
    """Does the row give a Farkas certificate that follows from the original rows and bounds?"""
    total = checked_proof(tableau, row, sign)
    for k in range(tableau.counters[FREE] + tableau.counters[ROWS]):
        if tableau.proof[k] != 0.0:
            side = UPPER if tableau.proof[k] > 0 else LOWER
            total += tableau.proof[k] * tableau.bounds[k, side, FARTHEST]
    return total < 0


@inner
def find_feasible_point(tableau: Tableau) -> int:
    """Move to a point within all bounds, or leave a checked Farkas certificate in `proof`."""
    count, value, bounds, table = tableau.counters, tableau.value, tableau.bounds, tableau.table
    free, rows, anew = count[FREE], count[ROWS], False
    for step in range(200 + 50 * (free + rows)):
        if anew or count[AGE] > _OLDEST + free:
            rebuild(tableau)
        anew = count[STALE] != 0 and not refresh(tableau) and count[AGE] > 0
        if anew:
            continue
        careful = step > 3 * (free + rows)  # Bland's rule from here on: slower, but cannot cycle
        row = _violated_row(tableau, careful)
        if row < 0:
            return FEASIBLE

        unknown, scale = tableau.basic[row], row_scale(tableau, row)
        side = LOWER if value[unknown] < bounds[unknown, LOWER, AT] else UPPER
        need = bounds[unknown, side, AT] - value[unknown]
        entering = _entering_column(tableau, row, need, SMALL_PIVOT * scale, careful)
        if entering < 0:
            entering, most, total = _loosest_column(tableau, row, need)
            least = abs(bounds[unknown, side, FARTHEST] - value[unknown]) - tableau.noise[unknown]
            if total < least:
                if _refutes(tableau, row, 1.0 if side == UPPER else -1.0):
                    return INFEASIBLE
                anew = count[AGE] > 0
                entering = _entering_column(tableau, row, need, NEGLIGIBLE * scale, False)
                if anew:
                    continue
                if entering < 0:
                    return UNSURE
            elif most < abs(need):  # the gap is within the tolerance of several rules together
                k = tableau.nonbasic[entering]
                value[k] += most / table[row, entering] * (1.0 if need > 0 else -1.0)
                count[STALE] = 1
                continue
        value[unknown] = bounds[unknown, side, AT]
        pivot(tableau, row, entering)
    return UNSURE


@inner
def advance(tableau: Tableau, longest: float, careful: bool) -> int:
    """Follow the non-basic unknowns' `direction` as far as the bounds allow, up to `longest`.

    Returns the unknown that stopped the step, now on its bound, or -1. Among those that stop it
    together, that is the one that moves fastest or, if `careful`, the first.
    """
    free, rows = tableau.counters[FREE], tableau.counters[ROWS]
    direction, value, sums = tableau.direction, tableau.value, tableau.scratch
    for i in range(rows):
        sums[i, 0] = sums[i, 1] = 0.0
    for j in range(free):
        speed = direction[tableau.nonbasic[j]]
        for i in range(rows if speed != 0.0 else 0):
            sums[i, 0] += tableau.table[i, j] * speed
            sums[i, 1] += abs(tableau.table[i, j] * speed)
    for i in range(rows):
        direction[tableau.basic[i]] = (
            sums[i, 0] if abs(sums[i, 0]) > CANCELLED * sums[i, 1] else 0.0
        )
    length, blocker, fastest = longest, -1, 0.0
    for k in range(free + rows):
        if direction[k] != 0.0:
            room = tableau.bounds[k, UPPER if direction[k] > 0 else LOWER, AT] - value[k]
            reach = max(0.0, room / direction[k]) if abs(room) > tableau.noise[k] else 0.0
            speed = abs(direction[k]) / tableau.unit[k]
            tied = blocker >= 0 and reach == length and speed > fastest and not careful
            if reach < length or tied:
                length, blocker, fastest = reach, k, speed
    if 0.0 < length < np.inf:
        for k in range(free + rows):
            value[k] += length * direction[k]
        tableau.counters[STALE] = 1
    if blocker >= 0:
        bound = tableau.bounds[blocker, UPPER if direction[blocker] > 0 else LOWER, AT]
        # An unknown that is using its tolerance stays where it is.
        if length > 0.0 or abs(bound - value[blocker]) <= tableau.noise[blocker]:
            value[blocker] = bound
    return blocker


@inner
def is_small(tableau: Tableau, row: int, column: int) -> bool:
    """Could this pivot be rounding error, so that the table should be rebuilt first?"""
    size = abs(tableau.table[row, column]) * tableau.unit[tableau.nonbasic[column]]
    return tableau.counters[AGE] > 0 and size < SMALL_PIVOT * row_scale(tableau, row)


@inner
def minimise(tableau: Tableau, cell: int, sign: float, enough: float) -> int:
    """From a feasible point, minimise `sign` times a cell, or get it below `enough`.

    A minimum is checked against the original rows. If there is none, `direction` is the ray.
    """
    count, value, anew, stalled = tableau.counters, tableau.value, False, 0
    free, rows = count[FREE], count[ROWS]
    for _ in range(200 + 50 * (free + rows)):
        before = value[cell]
        if anew or count[AGE] > _OLDEST + free:
            rebuild(tableau)
            if find_feasible_point(tableau) != FEASIBLE:
                return UNSURE
        row, careful, anew = -1 - tableau.column[cell], stalled > free + rows, False
        entering, heading = -1 - row, -sign
        if sign * value[cell] < enough:
            entering = -1
        elif row < 0:
            end = tableau.bounds[cell, LOWER if sign > 0 else UPPER, AT]
            entering = entering if sign * (value[cell] - end) > 0 else -1
        else:
            scale = row_scale(tableau, row)
            entering = _entering_column(tableau, row, -sign, SMALL_PIVOT * scale, careful)
            if entering < 0 and checked_proof(tableau, row, sign) == np.inf:
                anew = count[AGE] > 0
                entering = _entering_column(tableau, row, -sign, NEGLIGIBLE * scale, False)
                if anew:
                    continue
                if entering < 0:
                    return UNSURE
            heading = -sign if entering < 0 or tableau.table[row, entering] > 0 else sign
        if entering < 0:
            return FEASIBLE if find_feasible_point(tableau) == FEASIBLE else UNSURE
        for j in range(free):
            tableau.direction[tableau.nonbasic[j]] = heading if j == entering else 0.0
        blocker = advance(tableau, np.inf, careful)
        if blocker < 0:
            count[UNBOUNDED] = 1
            return FEASIBLE
        stalled = stalled + 1 if value[cell] == before else 0
        if tableau.column[blocker] < 0:
            anew = is_small(tableau, -1 - tableau.column[blocker], entering)
            if not anew:
                pivot(tableau, -1 - tableau.column[blocker], entering)
    return UNSURE
