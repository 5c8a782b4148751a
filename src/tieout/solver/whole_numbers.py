"""Branching points for an unknown that must be whole, not whole, or round."""

import math

import numpy as np

from tieout.compiled import inner
from tieout.rules.rule import ROUNDING
from tieout.solver.conflicts import blame_cause, blame_row
from tieout.solver.loading import STRICT_MARGIN
from tieout.solver.system import WHOLE, System
from tieout.solver.workspace import FREE, TRAIL, UNBOUNDED, Objective, Record, Tableau


@inner
def whole_excess(system: System, tableau: Tableau, record: Record, row: int) -> float:
    """How far the point is from meeting a WHOLE or FRACTION row. A ray is taken to meet it."""
    if tableau.counters[UNBOUNDED]:
        return 0.0
    terms = record.row_factor[row] * tableau.value[record.row_unknown[row]]
    steps = terms - record.row_limit[row]
    off = abs(steps - np.rint(steps))
    if system.kind[row] != WHOLE:
        return STRICT_MARGIN if off < 0.5 * STRICT_MARGIN else 0.0
    slack = system.tolerance[row] + ROUNDING * (record.row_size[row] + abs(terms)) + 1e-13
    return off if off > 0.5 * slack else 0.0


@inner
def split_for_rule(
    system: System, tableau: Tableau, record: Record, split: np.ndarray, depth: int
) -> int:
    """Return the unknown of the smallest binding row about whole numbers that fails, or -1.

    Fills in the level's `split` and its blame.
    """
    row, steps = -1, np.inf
    for entry in range(tableau.counters[TRAIL] if system.whole_rows else 0):
        other = -1 - int(record.trail[entry, 0])
        if other >= 0 and whole_excess(system, tableau, record, other) > 0:
            terms = record.row_factor[other] * tableau.value[record.row_unknown[other]]
            if abs(terms - record.row_limit[other]) < abs(steps):
                row, steps = other, terms - record.row_limit[other]
    if row < 0:
        return -1
    below, above = math.floor(steps) + 0.0, math.floor(steps) + 1.0
    if system.kind[row] != WHOLE:
        below, above = np.rint(steps) - STRICT_MARGIN, np.rint(steps) + STRICT_MARGIN
    below = (below + record.row_limit[row]) / record.row_factor[row]
    above = (above + record.row_limit[row]) / record.row_factor[row]
    split[depth, 0], split[depth, 1] = min(below, above), max(below, above)
    blame_row(system, record.blame, depth + 1, row)
    blame_cause(system, record, depth + 1, row)
    return int(record.row_unknown[row])


@inner
def split_for_grid(tableau: Tableau, objective: Objective, split: np.ndarray, depth: int) -> int:
    """Return the smallest cell that is not round, so that larger ones take up the change."""
    chosen, least = -1, np.inf
    for cell in range(tableau.counters[FREE]):
        if objective.grid[cell] > 0:
            steps = tableau.value[cell] / objective.grid[cell]
            if abs(steps - np.rint(steps)) > 1e-7 + ROUNDING * abs(steps) and abs(steps) < least:
                chosen, least = cell, abs(steps)
                for child in range(2):
                    split[depth, child] = (math.floor(steps) + child) * objective.grid[cell]
    return chosen
