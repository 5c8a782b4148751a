"""Substitute a record's fixed cells into the rules, and split its free cells into blocks."""

import math

import numpy as np

from tieout.compiled import inlined, inner
from tieout.rules.rule import ROUNDING
from tieout.solver.conflicts import LATEST, blame_clause, blame_row, broken_row, fill
from tieout.solver.system import BELOW, EQUAL, WHOLE, System
from tieout.solver.workspace import BROKEN, HOLDS, ONE_FREE, SEVERAL_FREE, Blocks, Record


@inner
def row_holds(kind: int, rest: float, slack: float) -> bool:
    """Does a row hold, given its limit less its terms?"""
    if kind == BELOW:
        return rest > slack
    if kind >= WHOLE:
        return (abs(rest - np.rint(rest)) <= slack) == (kind == WHOLE)
    return rest >= -slack and (kind != EQUAL or rest <= slack)


@inner
def multiply_in(system: System, values: np.ndarray) -> None:
    """Work out the coefficients that depend on a record's fixed cells."""
    for product in range(len(system.product_entry)):
        system.coefficient[system.product_entry[product]] = 0.0
    for product in range(len(system.product_entry)):
        weight = system.product_weight[product]
        for position in range(system.product_of.shape[1]):
            if system.product_of[product, position] >= 0:
                weight *= values[system.product_of[product, position]]
        system.coefficient[system.product_entry[product]] += weight


@inner
def _substitute(system: System, record: Record, first: int, end: int) -> int:
    """Reduce a range of rows; stop at one that the fixed cells break and return it, else -1."""
    for row in range(first, end):
        rest = system.limit[row]
        size, free, last, void = abs(rest), 0, 0, False
        for entry in range(system.row_start[row], system.row_start[row + 1]):
            term = system.coefficient[entry] * record.point[system.variable[entry]]
            if not math.isnan(term):
                rest -= term
                size += abs(term)
            elif system.coefficient[entry] != 0:
                free, last = free + 1, entry
                void = void or math.isnan(system.coefficient[entry])
        if void:
            record.row_unknown[row] = HOLDS
        elif free:
            record.row_unknown[row] = ONE_FREE if free == 1 else SEVERAL_FREE
            record.row_entry[row], record.row_limit[row], record.row_size[row] = last, rest, size
        elif row_holds(system.kind[row], rest, system.tolerance[row] + ROUNDING * size):
            record.row_unknown[row] = HOLDS
        else:
            record.row_unknown[row] = BROKEN
            return row
    return -1


@inner
def _root(parent: np.ndarray, variable: int) -> int:
    while parent[variable] != variable:
        parent[variable] = parent[parent[variable]]
        variable = parent[variable]
    return variable


@inner
def _join(system: System, parent: np.ndarray, first: int, end: int, root: int) -> int:
    """Put the free cells of a range of rows in one block with `root`, if any; return its root."""
    for entry in range(system.row_start[first], system.row_start[end]):
        if parent[system.variable[entry]] >= 0:
            other = _root(parent, system.variable[entry])
            if root >= 0:
                parent[max(root, other)] = other = min(root, other)
            root = other
    return root


@inlined
def _alternatives_left(system: System, record: Record, clause: int) -> int:
    """Return how many alternatives the fixed cells leave open, or -1 if they meet one."""
    left, starts = 0, system.alternative_start
    for alternative in range(system.clause_start[clause], system.clause_start[clause + 1]):
        if _substitute(system, record, starts[alternative], starts[alternative + 1]) < 0:
            met = True
            for row in range(starts[alternative], starts[alternative + 1]):
                met = met and record.row_unknown[row] == HOLDS
            if met:
                return -1
            left += 1
    return left


@inner
def split(system: System, record: Record, blocks: Blocks, values: np.ndarray) -> bool:
    """Find the blocks of the NaN cells of `values`.

    Returns False, with the blame, if the fixed cells break a rule by themselves.
    """
    parent, pending, count, starts = blocks.parent, blocks.pending, 0, system.alternative_start
    for variable in range(system.variables):
        record.point[variable], record.unknown[variable] = values[variable], -1
        parent[variable] = variable if math.isnan(values[variable]) else -1
        blocks.next_cell[variable] = blocks.first_rule[variable] = -1
    broken = _substitute(system, record, 0, system.plain_rows)
    if broken >= 0:
        fill(record.blame, LATEST, 0)
        blame_row(system, record.blame, LATEST, broken)
        return False
    for row in range(system.plain_rows):
        if record.row_unknown[row] != HOLDS:
            if record.row_unknown[row] == SEVERAL_FREE:
                _join(system, parent, row, row + 1, -1)
            pending[count, 0], pending[count, 1] = row, system.variable[record.row_entry[row]]
            count += 1
    for clause in range(len(system.clause_start) - 1):
        left, root = _alternatives_left(system, record, clause), -1
        if left == 0:
            fill(record.blame, LATEST, 0)
            blame_clause(system, record, LATEST, clause)
            return False
        if left > 0:
            for choice in range(system.clause_start[clause], system.clause_start[clause + 1]):
                if broken_row(system, record.row_unknown, choice) < 0:
                    root = _join(system, parent, starts[choice], starts[choice + 1], root)
            pending[count, 0], pending[count, 1] = system.plain_rows + clause, root
            count += 1
    for position in range(count - 1, -1, -1):
        rule, root = pending[position, 0], _root(parent, pending[position, 1])
        blocks.next_rule[rule], blocks.first_rule[root] = blocks.first_rule[root], rule
    for variable in range(system.variables - 1, -1, -1):
        if 0 <= parent[variable] < variable:
            root = _root(parent, variable)
            blocks.next_cell[variable], blocks.next_cell[root] = blocks.next_cell[root], variable
    return True


@inner
def _rows_hold(system: System, point: np.ndarray, first: int, end: int) -> bool:
    for row in range(first, end):
        rest = system.limit[row]
        size, void = abs(rest), False
        for entry in range(system.row_start[row], system.row_start[row + 1]):
            if system.coefficient[entry] != 0:
                term = system.coefficient[entry] * point[system.variable[entry]]
                rest, size = rest - term, size + abs(term)
                void = void or math.isnan(system.coefficient[entry])
        slack = system.tolerance[row] + ROUNDING * size + 1e-13
        if not void and not row_holds(system.kind[row], rest, slack):
            return False
    return True


@inner
def point_passes(system: System, blocks: Blocks, block: int, point: np.ndarray) -> bool:
    """Check a block's rules on a point, from the original rows and as the gate would."""
    rule, starts = blocks.first_rule[block], system.alternative_start
    while rule >= 0:
        clause = rule - system.plain_rows
        holds = clause < 0 and _rows_hold(system, point, rule, rule + 1)
        if clause >= 0:
            for choice in range(system.clause_start[clause], system.clause_start[clause + 1]):
                holds = holds or _rows_hold(system, point, starts[choice], starts[choice + 1])
        if not holds:
            return False
        rule = blocks.next_rule[rule]
    return True
