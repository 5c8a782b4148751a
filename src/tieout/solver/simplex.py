"""Feasibility and linear optimisation on a dense tableau with bounded unknowns.

The feasibility search is that of Dutertre and de Moura (2006). The tableau holds the rules'
coefficients and no data, so the size of a record's values cannot spoil a pivot.
"""

from __future__ import annotations

import numpy as np

from tieout.compiled import inner
from tieout.rules.rule import ROUNDING
from tieout.solver.workspace import (
    AT,
    FARTHEST,
    FEASIBLE,
    FREE,
    GAVE_UP,
    INFEASIBLE,
    LOWER,
    ROWS,
    STALE,
    UNBOUNDED,
    UPPER,
    Tableau,
)

CANCELLED = 1e-11  # a sum this small beside its terms is zero


@inner
def refresh(tableau: Tableau) -> None:
    """Recompute the basic values, since stepping through 1e12 and back loses the small digits."""
    free, rows = tableau.counters[FREE], tableau.counters[ROWS]
    value, table, residual = tableau.value, tableau.table, tableau.proof
    for i in range(rows):
        if tableau.basic[i] < free:
            total = 0.0
            for j in range(free):
                total += table[i, j] * value[tableau.nonbasic[j]]
            value[tableau.basic[i]] = total
    # One round of iterative refinement: small rows must hold even if their cells come from large.
    for j in range(free):
        unknown = tableau.nonbasic[j]
        residual[j] = 0.0
        if unknown >= free:
            residual[j] = value[unknown]
            for cell in range(free):
                residual[j] -= tableau.rows[unknown - free, cell] * value[cell]
    for j in range(free):
        if residual[j] != 0.0:
            for i in range(rows):
                if tableau.basic[i] < free:
                    value[tableau.basic[i]] += table[i, j] * residual[j]
    for row in range(rows):
        total = size = 0.0
        for cell in range(free):
            term = tableau.rows[row, cell] * value[cell]
            total += term
            size += abs(term)
        tableau.noise[free + row] = 0.5 * ROUNDING * size
        if tableau.column[free + row] < 0:
            value[free + row] = total
    tableau.counters[STALE] = 0


@inner
def pivot(tableau: Tableau, row: int, column: int) -> None:
    """Exchange the basic unknown of `row` for the non-basic one of `column`."""
    free, table = tableau.counters[FREE], tableau.table
    inverse = 1.0 / table[row, column]
    for j in range(free):
        table[row, j] *= -inverse
    table[row, column] = inverse
    for i in range(tableau.counters[ROWS]):
        factor = table[i, column]
        if i != row and factor != 0.0:
            table[i, column] = 0.0
            for j in range(free):
                updated = table[i, j] + factor * table[row, j]
                table[i, j] = updated if abs(updated) > CANCELLED * abs(table[i, j]) else 0.0
    leaving, entering = tableau.basic[row], tableau.nonbasic[column]
    tableau.basic[row], tableau.nonbasic[column] = entering, leaving
    tableau.column[entering], tableau.column[leaving] = -1 - row, column
    tableau.counters[STALE] = 1


@inner
def find_feasible_point(tableau: Tableau) -> int:
    """Move to a point within all bounds, or leave a Farkas certificate in `proof`."""
    free, rows = tableau.counters[FREE], tableau.counters[ROWS]
    value, bounds, table = tableau.value, tableau.bounds, tableau.table
    if tableau.counters[STALE]:
        refresh(tableau)
    for step in range(200 + 50 * (free + rows)):
        careful = step > 2 * (free + rows)  # Bland's rule from here on: slower, but cannot cycle
        row, unknown = -1, free + rows
        for i in range(rows):
            k = tableau.basic[i]
            if k < unknown and (
                value[k] < bounds[k, LOWER, FARTHEST] - tableau.noise[k]
                or value[k] > bounds[k, UPPER, FARTHEST] + tableau.noise[k]
            ):
                row, unknown = i, k
        if row < 0:
            if not tableau.counters[STALE]:
                return FEASIBLE
            refresh(tableau)
            continue

        side = LOWER if value[unknown] < bounds[unknown, LOWER, AT] else UPPER
        need = bounds[unknown, side, AT] - value[unknown]
        entering, best, yielding, most = -1, -np.inf, -1, 0.0
        for j in range(free):
            slope, k = table[row, j], tableau.nonbasic[j]
            if slope == 0.0:
                continue
            towards, sign = (UPPER, 1.0) if slope * need > 0 else (LOWER, -1.0)
            room = sign * (bounds[k, towards, AT] - value[k])
            if room > 0:
                merit = min(1.0, abs(slope * room / need)) + 0.001 * min(1.0, abs(slope))
                merit = -k if careful else merit
                if merit > best:
                    entering, best = j, merit
            else:
                give = sign * (bounds[k, towards, FARTHEST] - value[k]) + tableau.noise[k]
                if abs(slope) * give > most:
                    yielding, most = j, abs(slope) * give
        if entering < 0:
            if tableau.counters[STALE]:
                refresh(tableau)
                continue
            if most < abs(need):
                for k in range(free + rows):
                    tableau.proof[k] = 0.0
                sign = 1.0 if side == UPPER else -1.0
                tableau.proof[unknown] = sign
                for j in range(free):
                    tableau.proof[tableau.nonbasic[j]] = -sign * table[row, j]
                return INFEASIBLE
            entering = yielding  # the gap is rounding: hand it to a row whose tolerance covers it

        move = need / table[row, entering]
        value[tableau.nonbasic[entering]] += move
        for i in range(rows):
            value[tableau.basic[i]] += table[i, entering] * move
        value[unknown] = bounds[unknown, side, AT]
        pivot(tableau, row, entering)
    return GAVE_UP


@inner
def advance(tableau: Tableau, longest: float) -> int:
    """Follow the non-basic unknowns' `direction` as far as the bounds allow, up to `longest`.

    Returns the unknown that stopped the step, now on its bound, or -1.
    """
    free, rows = tableau.counters[FREE], tableau.counters[ROWS]
    direction, value = tableau.direction, tableau.value
    for i in range(rows):
        total = size = 0.0
        for j in range(free):
            term = tableau.table[i, j] * direction[tableau.nonbasic[j]]
            total += term
            size += abs(term)
        direction[tableau.basic[i]] = total if abs(total) > CANCELLED * size else 0.0
    length, blocker = longest, -1
    for k in range(free + rows):
        if direction[k] != 0.0:
            bound = tableau.bounds[k, UPPER if direction[k] > 0 else LOWER, AT]
            reach = max(0.0, (bound - value[k]) / direction[k])
            if reach < length:
                length, blocker = reach, k
    if 0.0 < length < np.inf:
        for k in range(free + rows):
            value[k] += length * direction[k]
        tableau.counters[STALE] = 1
    if blocker >= 0:
        value[blocker] = tableau.bounds[blocker, UPPER if direction[blocker] > 0 else LOWER, AT]
    return blocker


@inner
def minimise(tableau: Tableau, cell: int, sign: float) -> int:
    """From a feasible point, minimise `sign` times a cell; if unbounded, `direction` is the ray."""
    free, rows = tableau.counters[FREE], tableau.counters[ROWS]
    for _ in range(200 + 50 * (free + rows)):
        entering, heading = free + rows, 0.0
        for j in range(free):
            k, at = tableau.nonbasic[j], tableau.column[cell]
            slope = sign * (tableau.table[-1 - at, j] if at < 0 else 1.0 * (at == j))
            tableau.direction[k] = 0.0
            if k < entering and (
                (slope > 0 and tableau.value[k] > tableau.bounds[k, LOWER, AT])
                or (slope < 0 and tableau.value[k] < tableau.bounds[k, UPPER, AT])
            ):
                entering, heading = k, -1.0 if slope > 0 else 1.0
        if heading == 0.0:
            return find_feasible_point(tableau)
        tableau.direction[entering] = heading
        blocker = advance(tableau, np.inf)
        if blocker < 0:
            tableau.counters[UNBOUNDED] = 1
            return FEASIBLE
        if blocker != entering:
            pivot(tableau, -1 - tableau.column[blocker], tableau.column[entering])
    return GAVE_UP
