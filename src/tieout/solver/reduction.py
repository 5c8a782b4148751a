"""Substitute a record's fixed cells into the rules, leaving a small problem in its free cells."""

from __future__ import annotations

import math

import numpy as np

from tieout.compiled import inner
from tieout.rules.rule import ROUNDING
from tieout.solver.conflicts import LATEST, blame_clause, blame_row, broken_row, explain, fill
from tieout.solver.system import BELOW, EQUAL, System
from tieout.solver.workspace import (
    AT,
    BROKEN,
    FARTHEST,
    FREE,
    HOLDS,
    LOWER,
    OPEN_CLAUSES,
    PLAIN,
    ROWS,
    SOURCE,
    STALE,
    TRAIL,
    UPPER,
    Record,
    Tableau,
)

STRICT_MARGIN = 1e-5  # how far inside a strict bound a free cell must stay
_SEVERAL = -3  # a row with several free cells that has no unknown yet


@inner
def tidy(value: float, size: float) -> float:
    """Remove the float noise from a sum of decimals whose absolute terms add up to `size`."""
    if value == math.floor(value) or not 0 < size < 1e15:
        return value + 0.0
    power = 10.0 ** math.floor(-math.log10(0.5 * ROUNDING * size))
    rounded = np.rint(value * power) / power
    return rounded + 0.0 if abs(rounded - value) <= 0.125 * ROUNDING * size else value


@inner
def _substitute(system: System, record: Record, values: np.ndarray, first: int, end: int) -> int:
    """Reduce a range of rows; stop at one that the fixed cells break and return it, else -1."""
    for row in range(first, end):
        rest = system.limit[row]
        size, free, unknown, factor = abs(rest), 0, 0, 1.0
        for entry in range(system.row_start[row], system.row_start[row + 1]):
            variable = system.variable[entry]
            if record.unknown[variable] >= 0:
                free, unknown, factor = (
                    free + 1,
                    record.unknown[variable],
                    system.coefficient[entry],
                )
            else:
                term = system.coefficient[entry] * values[variable]
                rest -= term
                size += abs(term)
        kind = system.kind[row]
        if free:
            record.row_unknown[row] = unknown if free == 1 else _SEVERAL
            record.row_factor[row] = factor if free == 1 else 1.0
            record.row_limit[row] = tidy(rest, size) if kind == EQUAL else rest
            record.row_size[row] = size
            continue
        slack = system.tolerance + ROUNDING * size
        holds = rest > slack if kind == BELOW else rest >= -slack
        if not holds or (kind == EQUAL and rest > slack):
            record.row_unknown[row] = BROKEN
            return row
        record.row_unknown[row] = HOLDS
    return -1


@inner
def _attach(system: System, tableau: Tableau, record: Record, first: int, end: int) -> None:
    """Give rows with several free cells an unknown, and pull strict limits in by their margin."""
    free = tableau.counters[FREE]
    for row in range(first, end):
        entries = range(system.row_start[row], system.row_start[row + 1])
        if record.row_unknown[row] == _SEVERAL:
            i = tableau.counters[ROWS]
            tableau.counters[ROWS] += 1
            for j in range(free):
                tableau.rows[i, j] = tableau.table[i, j] = 0.0
            for entry in entries:
                j = record.unknown[system.variable[entry]]
                if j >= 0:
                    tableau.rows[i, j] = tableau.table[i, j] = system.coefficient[entry]
            tableau.basic[i], tableau.column[free + i] = free + i, -1 - i
            record.row_unknown[row] = free + i
            for field in (AT, FARTHEST):
                tableau.bounds[free + i, LOWER, field] = -np.inf
                tableau.bounds[free + i, UPPER, field] = np.inf
        if system.kind[row] == BELOW and record.row_unknown[row] >= 0:
            size = record.row_size[row]
            for entry in entries:
                j = record.unknown[system.variable[entry]]
                if j >= 0:
                    size += abs(system.coefficient[entry]) * record.magnitude[j]
            record.row_limit[row] -= max(STRICT_MARGIN, 4 * system.tolerance) + 4 * ROUNDING * size


@inner
def _spread_magnitudes(system: System, record: Record) -> None:
    for row in range(system.plain_rows):
        if system.kind[row] == EQUAL and record.row_unknown[row] != HOLDS:
            size = record.row_size[row]
            for widening in (False, True):
                for entry in range(system.row_start[row], system.row_start[row + 1]):
                    j, weight = (
                        record.unknown[system.variable[entry]],
                        abs(system.coefficient[entry]),
                    )
                    if j >= 0 and widening:
                        record.magnitude[j] = size / weight
                    elif j >= 0:
                        size = max(size, weight * record.magnitude[j])


@inner
def row_slack(tolerance: float, size: float, limit: float) -> float:
    """Return the violation allowed in a row; nearly zero if it has no fixed terms."""
    return 0.9 * tolerance + 0.5 * ROUNDING * (size + abs(limit)) if size > 0 else 1e-13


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
        for field in range(6):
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
        factor, limit = record.row_factor[row], record.row_limit[row]
        slack = row_slack(system.tolerance, record.row_size[row], limit) / abs(factor)
        for side in (LOWER, UPPER):
            applies = system.kind[row] == EQUAL or (side == UPPER) == (factor > 0)
            if applies and not tighten(tableau, record.trail, k, side, limit / factor, slack, row):
                explain(system, tableau, record, k)
                return False
    return True


@inner
def _reduce_clause(
    system: System, tableau: Tableau, record: Record, values: np.ndarray, clause: int
) -> bool:
    starts = system.alternative_start
    alternatives = range(system.clause_start[clause], system.clause_start[clause + 1])
    left = last = 0
    for alternative in alternatives:
        first, end = starts[alternative], starts[alternative + 1]
        if _substitute(system, record, values, first, end) < 0:
            settled = True
            for row in range(first, end):
                settled = settled and record.row_unknown[row] == HOLDS
            if settled:
                return True
            left, last = left + 1, alternative
    if left == 0:
        fill(record.blame, LATEST, 0)
        blame_clause(system, record, LATEST, clause)
        return False
    for alternative in alternatives:
        if broken_row(system, record.row_unknown, alternative) < 0:
            _attach(system, tableau, record, starts[alternative], starts[alternative + 1])
    if left == 1:
        return impose(system, tableau, record, starts[last], starts[last + 1], PLAIN - 1 - clause)
    record.open_clause[tableau.counters[OPEN_CLAUSES]] = clause
    tableau.counters[OPEN_CLAUSES] += 1
    return True


@inner
def load(
    system: System, tableau: Tableau, record: Record, values: np.ndarray, start: np.ndarray
) -> bool:
    """Set up the problem in the NaN cells of `values`, starting from the point `start`.

    Returns False, with the blame, if it is plainly infeasible.
    """
    free = 0
    for variable in range(system.variables):
        record.unknown[variable] = -1
        if math.isnan(values[variable]):
            record.unknown[variable], record.cell[free] = free, variable
            tableau.nonbasic[free] = tableau.column[free] = free
            tableau.value[free], tableau.noise[free] = start[variable], 0.0
            record.magnitude[free] = abs(start[variable])
            for field in (AT, FARTHEST):
                tableau.bounds[free, LOWER, field] = -np.inf
                tableau.bounds[free, UPPER, field] = np.inf
            free += 1
    count = tableau.counters
    count[FREE], count[ROWS], count[OPEN_CLAUSES], count[TRAIL], count[STALE] = free, 0, 0, 0, 1

    broken = _substitute(system, record, values, 0, system.plain_rows)
    if broken >= 0:
        fill(record.blame, LATEST, 0)
        blame_row(system, record.blame, LATEST, broken)
        return False
    for _ in range(2):
        _spread_magnitudes(system, record)
    _attach(system, tableau, record, 0, system.plain_rows)
    if not impose(system, tableau, record, 0, system.plain_rows, PLAIN):
        return False
    for clause in range(len(system.clause_start) - 1):
        if not _reduce_clause(system, tableau, record, values, clause):
            return False
    return True
