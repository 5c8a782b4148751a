"""Why a record's problem is infeasible: the fixed cells, and the choices, that are to blame.

A Farkas certificate combines rules into one in which no free cell is left. That is an implied
edit in Fellegi and Holt's sense, and one of the cells that enter it must change.
"""

import numpy as np

from tieout.compiled import inner
from tieout.solver.system import System
from tieout.solver.workspace import (
    BITS,
    BROKEN,
    FREE,
    LOWER,
    PLAIN,
    ROWS,
    SOURCE,
    UPPER,
    Record,
    Tableau,
)

LATEST = 0  # the row of `blame` with the latest conflict; level k gathers its own in row k + 1


@inner
def mark(blame: np.ndarray, row: int, bit: int) -> None:
    """Set one bit in a row of `blame`."""
    blame[row, bit // BITS] |= 1 << (bit % BITS)


@inner
def is_marked(blame: np.ndarray, row: int, bit: int) -> bool:
    """Is a bit set in a row of `blame`?"""
    return (blame[row, bit // BITS] >> (bit % BITS)) & 1 == 1


@inner
def fill(blame: np.ndarray, row: int, word: int) -> None:
    """Set every word in a row of `blame`: 0 for no bits, -1 for all."""
    for position in range(blame.shape[1]):
        blame[row, position] = word


@inner
def blame_row(system: System, blame: np.ndarray, into: int, row: int) -> None:
    """Blame every variable of a rule's row."""
    for entry in range(system.row_start[row], system.row_start[row + 1]):
        mark(blame, into, system.variable[entry])


@inner
def broken_row(system: System, row_unknown: np.ndarray, alternative: int) -> int:
    """Return a row by which the fixed cells rule the alternative out, or -1."""
    for row in range(
        system.alternative_start[alternative], system.alternative_start[alternative + 1]
    ):
        if row_unknown[row] == BROKEN:
            return row
    return -1


@inner
def blame_clause(system: System, record: Record, into: int, clause: int) -> None:
    """Blame the fixed cells that rule out some of a clause's alternatives."""
    for alternative in range(system.clause_start[clause], system.clause_start[clause + 1]):
        row = broken_row(system, record.row_unknown, alternative)
        if row >= 0:
            blame_row(system, record.blame, into, row)


@inner
def blame_cause(system: System, record: Record, into: int, row: int) -> None:
    """Blame what made a row binding: a level's choice, or cells that left it no alternative."""
    cause = record.row_cause[row]
    if cause >= 0:
        mark(record.blame, into, system.variables + cause)
    elif cause != PLAIN:
        blame_clause(system, record, into, PLAIN - 1 - cause)


@inner
def _combine(system: System, record: Record, source: int, multiplier: float) -> None:
    if source < 0:  # a bound from rounding, set at level -1 - source
        mark(record.blame, LATEST, system.variables - 1 - source)
        return
    blame_cause(system, record, LATEST, source)
    for entry in range(system.row_start[source], system.row_start[source + 1]):
        term = multiplier * system.coefficient[entry] / record.row_factor[source]
        record.combination[system.variable[entry], 0] += term
        record.combination[system.variable[entry], 1] += abs(term)


@inner
def explain(system: System, tableau: Tableau, record: Record, crossed: int) -> None:
    """Fill the latest blame from an unknown whose bounds have crossed or, if -1, the proof."""
    fill(record.blame, LATEST, 0)
    for k in range(tableau.counters[FREE] + tableau.counters[ROWS]):
        for side in (LOWER, UPPER):
            sign = 1.0 if side == UPPER else -1.0
            weight = sign * tableau.proof[k] if crossed < 0 else 1.0 * (k == crossed)
            if weight > 0:
                _combine(system, record, int(tableau.bounds[k, side, SOURCE]), sign * weight)
    for variable in range(system.variables):
        if abs(record.combination[variable, 0]) > 1e-11 * record.combination[variable, 1]:
            mark(record.blame, LATEST, variable)
        record.combination[variable, 0] = record.combination[variable, 1] = 0.0
