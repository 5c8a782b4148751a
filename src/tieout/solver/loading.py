"""Loading one block of a record into the tableau, as bounds on its unknowns."""

import math

import numpy as np

from tieout.compiled import inlined, inner
from tieout.rules.rule import ROUNDING
from tieout.solver.conflicts import broken_row, explain
from tieout.solver.system import BELOW, EQUAL, WHOLE, System
from tieout.solver.workspace import (
    AGE,
    AT,
    FARTHEST,
    FREE,
    HOLDS,
    LOWER,
    ONE_FREE,
    OPEN_CLAUSES,
    PLAIN,
    ROWS,
    SOURCE,
    STALE,
    TRAIL,
    UPPER,
    Blocks,
    Record,
    Tableau,
)

STRICT_MARGIN = 1e-5  # how far inside a strict bound a free cell must stay


@inner
def tidy(value: float, size: float) -> float:
    """Remove the float noise from a sum of decimals whose absolute terms add up to `size`."""
    if value == math.floor(value) or not 0 < size < 1e15:
        return value + 0.0
    power = 10.0 ** math.floor(-math.log10(0.5 * ROUNDING * size))
    rounded = np.rint(value * power) / power
    return rounded + 0.0 if abs(rounded - value) <= 0.125 * ROUNDING * size else value


@inner
def _clear_bounds(bounds: np.ndarray, k: int) -> None:
    bounds[k, LOWER, AT] = bounds[k, LOWER, FARTHEST] = -np.inf
    bounds[k, UPPER, AT] = bounds[k, UPPER, FARTHEST] = np.inf


@inner
def _attach(system: System, tableau: Tableau, record: Record, first: int, end: int) -> None:
    """Give each row its unknown, and pull strict limits in by their margin."""
    free = tableau.counters[FREE]
    for row in range(first, end):
        if record.row_unknown[row] == HOLDS:
            continue
        entry = record.row_entry[row]
        k, factor = record.unknown[system.variable[entry]], system.coefficient[entry]
        size = record.row_size[row] + abs(factor) * record.magnitude[k]
        if record.row_unknown[row] != ONE_FREE:
            i = tableau.counters[ROWS]
            tableau.counters[ROWS] += 1
            k, factor, size, at = free + i, 1.0, record.row_size[row], tableau.row_start[i]
            tableau.basic[i], tableau.column[k], tableau.unit[k] = k, -1 - i, 0.0
            _clear_bounds(tableau.bounds, k)
            for j in range(free):
                tableau.table[i, j] = 0.0
            for entry in range(system.row_start[row], system.row_start[row + 1]):
                j, coefficient = record.unknown[system.variable[entry]], system.coefficient[entry]
                if j >= 0 and coefficient != 0:
                    tableau.table[i, j] = tableau.row_coefficient[at] = coefficient
                    tableau.row_cell[at], at = j, at + 1
                    tableau.unit[k] = max(tableau.unit[k], abs(coefficient) * tableau.unit[j])
                    size += abs(coefficient) * record.magnitude[j]
            tableau.row_start[i + 1] = at
        record.row_unknown[row], record.row_factor[row] = k, factor
        if system.kind[row] == EQUAL:
            record.row_limit[row] = tidy(record.row_limit[row], record.row_size[row])
        elif system.kind[row] == BELOW:
            record.row_limit[row] -= STRICT_MARGIN + 4 * ROUNDING * size


@inlined
def _spread_magnitudes(system: System, record: Record, blocks: Blocks, block: int) -> None:
    row = blocks.first_rule[block]
    while 0 <= row < system.plain_rows:
        size = record.row_size[row]
        for widening in range(2 if system.kind[row] == EQUAL else 0):
            for entry in range(system.row_start[row], system.row_start[row + 1]):
                j, weight = record.unknown[system.variable[entry]], abs(system.coefficient[entry])
                if j >= 0 and widening:
                    record.magnitude[j] = size / weight
                elif j >= 0:
                    size = max(size, weight * record.magnitude[j])
        row = blocks.next_rule[row]


@inner
def row_slack(tolerance: float, size: float, limit: float) -> float:
    """Return the violation allowed in a row; nearly zero if it has no fixed terms."""
    return tolerance + 0.5 * ROUNDING * (size + abs(limit)) if size > 0 else 1e-13


@inner
def tighten(
    tableau: Tableau, trail: np.ndarray, k: int, side: int, at: float, slack: float, source: int
) -> bool:
    """Put a bound on unknown k, undoably. Returns False if its bounds then cross."""
    bounds, sign = tableau.bounds, 1.0 if side == UPPER else -1.0
    farthest = at + sign * slack
    if (
        sign * at >= sign * bounds[k, side, AT]
        and sign * farthest >= sign * bounds[k, side, FARTHEST]
    ):
        return True
    entry = tableau.counters[TRAIL]
    tableau.counters[TRAIL] += 1
    trail[entry, 0] = k
    for field in range(6):
        trail[entry, 1 + field] = bounds[k, field // 3, field % 3]
    if sign * farthest < sign * bounds[k, side, FARTHEST]:
        bounds[k, side, FARTHEST], bounds[k, side, SOURCE] = farthest, source
    bounds[k, side, AT] = sign * min(sign * at, sign * bounds[k, side, AT])
    low, high = bounds[k, LOWER, AT], bounds[k, UPPER, AT]
    if low > high:
        lowest, highest = bounds[k, LOWER, FARTHEST], bounds[k, UPPER, FARTHEST]
        if lowest > highest:
            return False
        low = high = min(max(low if low - lowest < highest - high else high, lowest), highest)
        bounds[k, LOWER, AT] = bounds[k, UPPER, AT] = low
    if tableau.column[k] >= 0 and not low <= tableau.value[k] <= high:
        tableau.value[k] = min(max(tableau.value[k], low), high)
        tableau.counters[STALE] = 1
    return True


@inner
def undo(tableau: Tableau, trail: np.ndarray, mark: int) -> None:
    """Take back the bounds that were tightened since the trail's position `mark`."""
    for entry in range(tableau.counters[TRAIL] - 1, mark - 1, -1):
        for field in range(6 if trail[entry, 0] >= 0 else 0):
            tableau.bounds[int(trail[entry, 0]), field // 3, field % 3] = trail[entry, 1 + field]
    tableau.counters[TRAIL] = mark


@inner
def impose(
    system: System, tableau: Tableau, record: Record, first: int, end: int, cause: int
) -> bool:
    """Make a range of rows binding. Returns False, with the blame, if bounds cross."""
    for row in range(first, end):
        k = record.row_unknown[row]
        if k < 0:
            continue
        record.row_cause[row] = cause
        if system.kind[row] >= WHOLE:  # no bound says that: the search finds it on the trail
            record.trail[tableau.counters[TRAIL], 0] = -1 - row
            tableau.counters[TRAIL] += 1
            continue
        factor, limit = record.row_factor[row], record.row_limit[row]
        slack = row_slack(system.tolerance[row], record.row_size[row], limit) / abs(factor)
        for side in (LOWER, UPPER):
            applies = system.kind[row] == EQUAL or (side == UPPER) == (factor > 0)
            if applies and not tighten(tableau, record.trail, k, side, limit / factor, slack, row):
                explain(system, tableau, record, k)
                return False
    return True


@inner
def load(
    system: System, tableau: Tableau, record: Record, blocks: Blocks, block: int, start: np.ndarray
) -> bool:
    """Set up the problem of one block of a record that was split, from the point `start`.

    Returns False, with the blame, if bounds cross.
    """
    free, variable, starts = 0, block, system.alternative_start
    while variable >= 0:
        record.unknown[variable], record.cell[free] = free, variable
        tableau.nonbasic[free] = tableau.column[free] = free
        tableau.value[free], tableau.noise[free] = start[variable], 0.0
        tableau.unit[free], record.magnitude[free] = system.unit[variable], abs(start[variable])
        _clear_bounds(tableau.bounds, free)
        free, variable = free + 1, blocks.next_cell[variable]
    count = tableau.counters
    count[ROWS] = count[OPEN_CLAUSES] = count[TRAIL] = count[AGE] = 0
    count[FREE], count[STALE] = free, 1
    for _ in range(min(free, 2)):
        _spread_magnitudes(system, record, blocks, block)

    rule = blocks.first_rule[block]
    while rule >= 0:
        clause, first, end, left, cause = rule - system.plain_rows, rule, rule + 1, 1, PLAIN
        if clause < 0:
            _attach(system, tableau, record, first, end)
        else:
            left, cause = 0, PLAIN - 1 - clause
            for choice in range(system.clause_start[clause], system.clause_start[clause + 1]):
                if broken_row(system, record.row_unknown, choice) < 0:
                    first, end, left = starts[choice], starts[choice + 1], left + 1
                    _attach(system, tableau, record, first, end)
        if left > 1:
            record.open_clause[count[OPEN_CLAUSES]] = clause
            count[OPEN_CLAUSES] += 1
        elif not impose(system, tableau, record, first, end, cause):
            return False
        rule = blocks.next_rule[rule]
    return True
