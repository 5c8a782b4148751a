"""The rules as flat arrays, for the compiled kernels."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieout.rules.linear import Clause, Condition, Form, Levels, clauses
from tieout.rules.rule import Rule, located
from tieout.rules.tolerance import Tolerance

AT_MOST, BELOW, EQUAL = 0, 1, 2
_KINDS = {"<=": AT_MOST, "<": BELOW, "==": EQUAL}


class System(NamedTuple):
    """Rows `coefficients . x (kind) limit`, in compressed sparse form.

    The first `plain_rows` always apply. The others belong to alternatives, and those to clauses.
    """

    variables: int
    plain_rows: int
    row_start: np.ndarray
    variable: np.ndarray
    coefficient: np.ndarray
    limit: np.ndarray
    kind: np.ndarray
    alternative_start: np.ndarray
    clause_start: np.ndarray
    tolerance: np.ndarray  # per row
    unit: np.ndarray  # per variable: a size under which the coefficients are near 1

    def plain(self, equalities: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return (A, b) of the unconditional rules A x = b, or A x <= b."""
        rows = np.flatnonzero((self.kind[: self.plain_rows] == EQUAL) == equalities)
        return self.matrix[rows].toarray(), self.limit[rows]

    @property
    def matrix(self) -> sparse.csr_array:
        """The coefficients of all rows."""
        entries = self.coefficient, self.variable, self.row_start
        return sparse.csr_array(entries, shape=(len(self.limit), self.variables))

    @property
    def balance_tolerance(self) -> float:
        """The tolerance of the unconditional equalities."""
        plain = slice(self.plain_rows)
        return float(self.tolerance[plain][self.kind[plain] == EQUAL].max(initial=0))


def rule_clauses(
    rule: Rule, levels: Levels, tolerance: Tolerance | None = None, holds: bool = True
) -> list[Clause]:
    """Return the clauses which say that a rule holds, or that it does not."""
    with located(rule.place, rule):
        return clauses(rule.tree, levels, holds, tolerance)


def code_ranges(names: Iterable[str], levels: Levels) -> list[Clause]:
    """Keep each category's code among its levels, and a logical at 0 or 1 even in arithmetic."""

    def at_most(name: str, sign: float, limit: float) -> tuple[Condition]:
        return (Condition(Form(((name, sign),), -limit), "<="),)

    found: list[Clause] = []
    for name in (name for name in names if name in levels):
        found += [(at_most(name, -1.0, 0.0),), (at_most(name, 1.0, len(levels[name]) - 1.0),)]
        if tuple(levels[name]) == (False, True):
            found.append((at_most(name, 1.0, 0.0), at_most(name, -1.0, -1.0)))
    return found


def _units(
    row_start: np.ndarray, variable: np.ndarray, coefficient: np.ndarray, count: int
) -> np.ndarray:
    """Return column scales by geometric equilibration of the rows with several terms."""
    lengths = np.diff(row_start)
    row = np.repeat(np.arange(len(lengths)), lengths)
    wide = lengths[row] > 1
    row, column, logs = row[wide], variable[wide], np.log(np.abs(coefficient[wide]))
    scale, uses = np.zeros(count), np.maximum(np.bincount(column, minlength=count), 1)
    for _ in range(8):
        level = np.bincount(row, logs + scale[column], len(lengths)) / np.maximum(lengths, 1)
        scale = np.bincount(column, level[row] - logs, count) / uses
    return np.asarray(np.exp(scale))


def build_system(found: Iterable[Clause], names: Sequence[str], exact: float) -> System:
    """Return clauses as a system; `exact` is the tolerance of conditions without one."""
    position = {name: index for index, name in enumerate(names)}
    distinct = list(dict.fromkeys(found))
    plain = [condition for clause in distinct if len(clause) == 1 for condition in clause[0]]
    choices = [clause for clause in distinct if len(clause) != 1]
    alternatives = [alternative for clause in choices for alternative in clause]
    rows = plain + [condition for alternative in alternatives for condition in alternative]
    terms = [sorted((position[name], c) for name, c in row.form.terms) for row in rows]

    def starts(groups: Sequence[Sequence[object]], first: int = 0) -> np.ndarray:
        return np.cumsum([first, *map(len, groups)], dtype=np.int64)

    row_start = starts(terms)
    variable = np.array([index for row in terms for index, _ in row], dtype=np.int64)
    coefficient = np.array([c for row in terms for _, c in row], dtype=float)
    return System(
        variables=len(names),
        plain_rows=len(plain),
        row_start=row_start,
        variable=variable,
        coefficient=coefficient,
        limit=np.array([-row.form.constant for row in rows], dtype=float),
        kind=np.array([_KINDS[row.operator] for row in rows], dtype=np.int64),
        alternative_start=starts(alternatives, len(plain)),
        clause_start=starts(choices),
        tolerance=np.array([exact if r.tolerance is None else r.tolerance for r in rows], float),
        unit=_units(row_start, variable, coefficient, len(names)),
    )


def compile_rules(
    rules: Iterable[Rule], names: Sequence[str], levels: Levels, tolerance: Tolerance
) -> System:
    """Return rules as a system over the variables `names`."""
    found = [clause for rule in rules for clause in rule_clauses(rule, levels, tolerance)]
    return build_system(found + code_ranges(names, levels), names, tolerance.exact.equalities)
