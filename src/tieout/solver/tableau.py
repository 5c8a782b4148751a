"""The dense tableau: pivoting, rebuilding it from the rows, and checking what is read from it.

The table holds the rules' coefficients and no data, so the size of a record's values cannot spoil
a pivot. Rounding errors in it can, so nothing is concluded from the table alone.
"""

import numpy as np

from tieout.compiled import inner
from tieout.rules.rule import ROUNDING
from tieout.solver.workspace import AGE, AT, FREE, LOWER, ROWS, STALE, UPPER, Tableau

CANCELLED = 1e-11  # a sum this small beside its terms is zero
SMALL_PIVOT = 1e-7  # beside its scaled row or column: it may be rounding error
NEGLIGIBLE = 1e-13  # likewise: it is taken for rounding error, but every proof is still checked
_IDENTITY = 1e-10  # how closely a proof's multipliers must cancel on each cell


@inner
def refresh(tableau: Tableau) -> bool:
    """Recompute the basic values, since stepping through 1e12 and back loses the small digits.

    Returns whether the non-basic rows then have the values that they are meant to have.
    """
    free, rows = tableau.counters[FREE], tableau.counters[ROWS]
    value, table, residual = tableau.value, tableau.table, tableau.scratch
    for j in range(free):
        residual[j, 0] = value[tableau.nonbasic[j]]
    agrees = True
    # Iterative refinement follows: small rows must hold even if their cells come from large ones.
    for round_ in range(3):
        for i in range(rows):
            if tableau.basic[i] < free:
                total = 0.0
                for j in range(free):
                    total += table[i, j] * residual[j, 0]
                value[tableau.basic[i]] = total + (value[tableau.basic[i]] if round_ else 0.0)
        for j in range(free):
            residual[j, 0] = 0.0
        agrees = exact = True
        for row in range(rows):
            total = size = 0.0
            for entry in range(tableau.row_start[row], tableau.row_start[row + 1]):
                term = tableau.row_coefficient[entry] * value[tableau.row_cell[entry]]
                total, size = total + term, size + abs(term)
            k = free + row
            tableau.noise[k] = 0.4 * ROUNDING * size
            if tableau.column[k] < 0:
                value[k] = total
            else:
                residual[tableau.column[k], 0] = value[k] - total
                exact = exact and value[k] == total
                agrees = agrees and abs(value[k] - total) <= tableau.noise[k] + 1e-13
        if exact or (round_ and agrees):
            break
    tableau.counters[STALE] = 0
    return agrees


@inner
def pivot(tableau: Tableau, row: int, column: int) -> None:
    """Exchange the basic unknown of `row` for the non-basic one of `column`."""
    free, source = tableau.counters[FREE], tableau.table[row]
    inverse = 1.0 / source[column]
    for j in range(free):
        source[j] *= -inverse
    source[column] = inverse
    for i in range(tableau.counters[ROWS]):
        target = tableau.table[i]
        factor = target[column]
        if i != row and factor != 0.0:
            target[column] = 0.0
            for j in range(free):
                updated = target[j] + factor * source[j]
                target[j] = updated if abs(updated) > CANCELLED * abs(target[j]) else 0.0
    leaving, entering = tableau.basic[row], tableau.nonbasic[column]
    tableau.basic[row], tableau.nonbasic[column] = entering, leaving
    tableau.column[entering], tableau.column[leaving] = -1 - row, column
    tableau.counters[STALE] = 1
    tableau.counters[AGE] += 1


@inner
def rebuild(tableau: Tableau) -> None:
    """Make the table anew from the rows, for the same basis, by elimination with pivoting.

    Where that basis is singular, a cell stays out of it and is moved within its bounds.
    """
    free, rows = tableau.counters[FREE], tableau.counters[ROWS]
    table, was_basic, bounds = tableau.table, tableau.scratch, tableau.bounds
    for k in range(free + rows):
        was_basic[k, 0] = tableau.column[k] < 0
        tableau.column[k] = k if k < free else free - 1 - k
    for j in range(free):
        tableau.nonbasic[j] = j
    for i in range(rows):
        tableau.basic[i] = free + i
        for j in range(free):
            table[i, j] = 0.0
        for entry in range(tableau.row_start[i], tableau.row_start[i + 1]):
            table[i, tableau.row_cell[entry]] = tableau.row_coefficient[entry]
    for j in range(free):
        row, largest = -1, NEGLIGIBLE / tableau.unit[j]
        for i in range(rows if was_basic[j, 0] else 0):
            k = tableau.basic[i]
            if not was_basic[k, 0] and abs(table[i, j]) / tableau.unit[k] > largest:
                row, largest = i, abs(table[i, j]) / tableau.unit[k]
        if row >= 0:
            pivot(tableau, row, j)
        elif was_basic[j, 0]:
            tableau.value[j] = min(
                max(tableau.value[j], bounds[j, LOWER, AT]), bounds[j, UPPER, AT]
            )
    tableau.counters[AGE], tableau.counters[STALE] = 0, 1


@inner
def row_scale(tableau: Tableau, row: int) -> float:
    """Return the largest scaled entry of a row of the table, its basic unknown included."""
    largest = tableau.unit[tableau.basic[row]]
    for j in range(tableau.counters[FREE]):
        largest = max(largest, abs(tableau.table[row, j]) * tableau.unit[tableau.nonbasic[j]])
    return largest


@inner
def checked_proof(tableau: Tableau, row: int, sign: float) -> float:
    """Put in `proof` the multipliers by which `sign` times a row's basic unknown cannot fall.

    Only unknowns that stand at a bound in its way take part. The multipliers must cancel on every
    cell of the original rows. Returns by how much they fail to at the present point, or infinity
    if they do not cancel.
    """
    free, rows = tableau.counters[FREE], tableau.counters[ROWS]
    proof, sums, scale = tableau.proof, tableau.scratch, row_scale(tableau, row)
    for k in range(free + rows):
        proof[k] = 0.0
    proof[tableau.basic[row]] = sign
    for j in range(free):
        k, multiplier = tableau.nonbasic[j], -sign * tableau.table[row, j]
        side = UPPER if multiplier > 0 else LOWER
        matters = abs(multiplier) * tableau.unit[k] > NEGLIGIBLE * scale
        if matters and multiplier * (tableau.value[k] - tableau.bounds[k, side, AT]) >= 0:
            proof[k] = multiplier
    for j in range(free):
        sums[j, 0], sums[j, 1] = proof[j], abs(proof[j])
    for i in range(rows):
        if proof[free + i] != 0.0:
            for entry in range(tableau.row_start[i], tableau.row_start[i + 1]):
                term = proof[free + i] * tableau.row_coefficient[entry]
                sums[tableau.row_cell[entry], 0] += term
                sums[tableau.row_cell[entry], 1] += abs(term)
    error = 0.0
    for j in range(free):
        if not abs(sums[j, 0]) <= _IDENTITY * sums[j, 1] + NEGLIGIBLE * scale / tableau.unit[j]:
            return np.inf
        error += abs(sums[j, 0] * tableau.value[j])
    return error
