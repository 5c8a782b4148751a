"""The rules as flat arrays, for the compiled kernels."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tieout.rules.linear import Clause, Condition, Form, Levels, clauses
from tieout.rules.rule import Rule, located

AT_MOST, BELOW, EQUAL = 0, 1, 2
_KINDS = {"<=": AT_MOST, "<": BELOW, "==": EQUAL}


class System(NamedTuple):
    """Rows `coefficients . x (kind) limit`, in compressed sparse form.

    The first `plain_rows` always apply. The others belong to alternatives, and those to clauses.
    """

    variables: int
    plain_rows: int
    tolerance: float
    row_start: np.ndarray
    variable: np.ndarray
    coefficient: np.ndarray
    limit: np.ndarray
    kind: np.ndarray
    alternative_start: np.ndarray
    clause_start: np.ndarray

    def plain(self, equalities: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return (A, b) of the unconditional rules A x = b, or A x <= b."""
        rows = np.flatnonzero((self.kind[: self.plain_rows] == EQUAL) == equalities)
        matrix = np.zeros((len(rows), self.variables))
        for target, row in zip(matrix, rows, strict=True):
            entries = slice(self.row_start[row], self.row_start[row + 1])
            target[self.variable[entries]] = self.coefficient[entries]
        return matrix, self.limit[rows]


def rule_clauses(rule: Rule, levels: Levels, holds: bool = True) -> list[Clause]:
    """Return the clauses which say that a rule holds, or that it does not."""
    with located(rule.place, rule):
        return clauses(rule.tree, levels, holds)


def code_ranges(names: Iterable[str], levels: Levels) -> list[Clause]:
    """Keep each category's code among its levels."""
    return [
        ((Condition(Form(((name, sign),), constant), "<="),),)
        for name in names
        if name in levels
        for sign, constant in ((-1.0, 0.0), (1.0, 1.0 - len(levels[name])))
    ]


def build_system(found: Iterable[Clause], names: Sequence[str], tolerance: float) -> System:
    """Return clauses as a system over the variables `names`."""
    position = {name: index for index, name in enumerate(names)}
    distinct = list(dict.fromkeys(found))
    plain = [condition for clause in distinct if len(clause) == 1 for condition in clause[0]]
    choices = [clause for clause in distinct if len(clause) != 1]
    alternatives = [alternative for clause in choices for alternative in clause]
    rows = plain + [condition for alternative in alternatives for condition in alternative]
    terms = [sorted((position[name], c) for name, c in row.form.terms) for row in rows]

    def starts(groups: Sequence[Sequence[object]], first: int = 0) -> np.ndarray:
        return np.cumsum([first, *map(len, groups)], dtype=np.int64)

    return System(
        variables=len(names),
        plain_rows=len(plain),
        tolerance=float(tolerance),
        row_start=starts(terms),
        variable=np.array([index for row in terms for index, _ in row], dtype=np.int64),
        coefficient=np.array([c for row in terms for _, c in row], dtype=float),
        limit=np.array([-row.form.constant for row in rows], dtype=float),
        kind=np.array([_KINDS[row.operator] for row in rows], dtype=np.int64),
        alternative_start=starts(alternatives, len(plain)),
        clause_start=starts(choices),
    )


def compile_rules(
    rules: Iterable[Rule], names: Sequence[str], levels: Levels, tolerance: float
) -> System:
    """Return rules as a system over the variables `names`."""
    found = [clause for rule in rules for clause in rule_clauses(rule, levels)]
    return build_system(found + code_ranges(names, levels), names, tolerance)
