"""The nearest point in weighted least squares, by a reduced-gradient active-set method.

Every step stays feasible, so badly scaled weights can cost accuracy but never break a rule.
"""

import math

import numpy as np

from tieout.compiled import inlined, inner
from tieout.solver.simplex import advance, find_feasible_point, is_small
from tieout.solver.tableau import pivot, rebuild
from tieout.solver.workspace import (
    AT,
    FEASIBLE,
    FREE,
    LOWER,
    ROWS,
    UNSURE,
    UPPER,
    WANTS_RESPONSE,
    Objective,
    Tableau,
)

MOVING, HELD, STUCK = 0, 1, 2


@inner
def _slope(table: np.ndarray, column: np.ndarray, cell: int, j: int) -> float:
    at = column[cell]
    return table[-1 - at, j] if at < 0 else 1.0 * (at == j)


@inner
def _newton_step(tableau: Tableau, objective: Objective) -> int:
    """Set `direction` to the best move of the moving unknowns, and return how many they are.

    Givens rotations are used because normal equations would square a spread of 1e15 in scales.
    """
    free, triangle = tableau.counters[FREE], objective.triangle
    width = 0
    for j in range(free):
        tableau.direction[tableau.nonbasic[j]] = 0.0
        if objective.held[j] == MOVING:
            objective.moving[width] = j
            width += 1
    for a in range(width):  # a moving cell's own term is on the diagonal already
        k = tableau.nonbasic[objective.moving[a]]
        for b in range(a, width + 1):
            triangle[a, b] = 0.0
        if k < free:
            triangle[a, a] = 1.0 / objective.scale[k]
            triangle[a, width] = (objective.target[k] - tableau.value[k]) / objective.scale[k]
    added = triangle[width]
    for cell in range(free):
        if tableau.column[cell] >= 0:
            continue
        weight = 1.0 / objective.scale[cell]
        for a in range(width):
            added[a] = weight * tableau.table[-1 - tableau.column[cell], objective.moving[a]]
        added[width] = weight * (objective.target[cell] - tableau.value[cell])
        for a in range(width):
            if added[a] != 0.0:
                norm = math.sqrt(triangle[a, a] ** 2 + added[a] ** 2)
                cosine, sine = triangle[a, a] / norm, added[a] / norm
                kept, new = triangle[a, a : width + 1], added[a : width + 1]
                for b in range(len(kept)):
                    kept[b], new[b] = (
                        cosine * kept[b] + sine * new[b],
                        cosine * new[b] - sine * kept[b],
                    )
    for a in range(width - 1, -1, -1):
        step = triangle[a, width]
        for b in range(a + 1, width):
            step -= triangle[a, b] * triangle[b, width]
        triangle[a, width] = step / triangle[a, a] if triangle[a, a] != 0.0 else 0.0
        tableau.direction[tableau.nonbasic[objective.moving[a]]] = triangle[a, width]
    return width


@inlined
def _column_to_release(tableau: Tableau, objective: Objective) -> int:
    """Return the column of a held unknown whose release lowers the objective, or -1."""
    free = tableau.counters[FREE]
    chosen, most, sums = -1, 0.0, tableau.scratch
    for j in range(free):
        sums[j, 0] = sums[j, 1] = 0.0
    for cell in range(free):
        weight, at = objective.scale[cell] ** -2, tableau.column[cell]
        pull = weight * (tableau.value[cell] - objective.target[cell])
        size = weight * (abs(tableau.value[cell]) + abs(objective.target[cell]))
        for j in range(at if at >= 0 else 0, at + 1 if at >= 0 else free):
            slope = 1.0 if at >= 0 else tableau.table[-1 - at, j]
            sums[j, 0] += slope * pull
            sums[j, 1] += abs(slope) * size
    for j in range(free):
        k, gradient, size = tableau.nonbasic[j], sums[j, 0], sums[j, 1]
        if objective.held[j] != HELD:
            continue
        if gradient > 0:
            room = tableau.value[k] - tableau.bounds[k, LOWER, AT]
        else:
            room = tableau.bounds[k, UPPER, AT] - tableau.value[k]
        # A gradient lost in rounding is tried too: the Newton step then tells its sign.
        if abs(gradient) <= 1e-14 * size:
            room, gradient = tableau.bounds[k, UPPER, AT] - tableau.bounds[k, LOWER, AT], 1e-300
        if room > 0 and abs(gradient) > most:
            chosen, most = j, abs(gradient)
    return chosen


@inlined
def _response(tableau: Tableau, objective: Objective, width: int) -> None:
    """Store Z (Z'WZ)^-1 Z', the derivative of the point with respect to a linear pull."""
    free, half = tableau.counters[FREE], objective.response[1]
    for cell in range(free):
        for a in range(width):
            entry = _slope(tableau.table, tableau.column, cell, objective.moving[a])
            for b in range(a):
                entry -= objective.triangle[b, a] * half[cell, b]
            half[cell, a] = entry / objective.triangle[a, a]
    for cell in range(free):
        for other in range(free):
            total = 0.0
            for a in range(width):
                total += half[cell, a] * half[other, a]
            objective.response[0, cell, other] = total


@inner
def project(tableau: Tableau, objective: Objective) -> int:
    """From a feasible point, go to the one nearest to the target."""
    free, held = tableau.counters[FREE], objective.held
    released, origin, anew = -1, 0.0, True
    for _ in range(50 + 10 * (free + tableau.counters[ROWS])):
        for j in range(free if anew else 0):
            k = tableau.nonbasic[j]
            inside = tableau.bounds[k, LOWER, AT] < tableau.value[k] < tableau.bounds[k, UPPER, AT]
            held[j], released = MOVING if inside else HELD, -1
        anew = False
        _newton_step(tableau, objective)
        blocker = advance(tableau, 1.0, False)
        if released >= 0 and tableau.value[released] != origin:
            for j in range(free):
                held[j] = min(held[j], HELD)
        if blocker < 0:
            column = _column_to_release(tableau, objective)
            if released >= 0 and tableau.value[released] == origin:
                held[tableau.column[released]] = STUCK
            if column < 0:
                break
            held[column], released = MOVING, tableau.nonbasic[column]
            origin = tableau.value[released]
            continue
        column = tableau.column[blocker]
        if column < 0:
            row, largest = -1 - column, 0.0
            for j in range(free):
                if held[j] == MOVING and abs(tableau.table[row, j]) > largest:
                    column, largest = j, abs(tableau.table[row, j])
            anew = is_small(tableau, row, column)
            if anew:
                rebuild(tableau)
                continue
            pivot(tableau, row, column)
        held[column] = STUCK if blocker == released and tableau.value[blocker] == origin else HELD
        released = -1
    if tableau.counters[WANTS_RESPONSE]:
        _response(tableau, objective, _newton_step(tableau, objective))
    return FEASIBLE if find_feasible_point(tableau) == FEASIBLE else UNSURE
