"""The rules as flat arrays, for the compiled kernels."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieout.rules.clauses.forms import Clause, Condition, Form, Term, implied_by_whole_numbers
from tieout.rules.clauses.linear import Translator
from tieout.rules.clauses.pieces import Levels, Scope
from tieout.rules.rule import Rule, located
from tieout.rules.tolerance import Tolerance

# The terms of a WHOLE row differ from its limit by a whole number; those of a FRACTION row do not.
AT_MOST, BELOW, EQUAL, WHOLE, FRACTION = range(5)
_KINDS = {"<=": AT_MOST, "<": BELOW, "==": EQUAL, "whole": WHOLE, "fraction": FRACTION}


class System(NamedTuple):
    """Rows `coefficients . x (kind) limit`, in compressed sparse form.

    The first `plain_rows` always apply. The others belong to alternatives, and those to clauses.
    A row with NaN among its coefficients is void: it always holds.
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
    whole_rows: int  # how many are WHOLE or FRACTION
    # Coefficients that differ by record: each is a sum of weights times some of its fixed cells.
    product_entry: np.ndarray
    product_weight: np.ndarray
    product_of: np.ndarray  # per product: variables, then -1

    def plain(self, equalities: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return (A, b) of the unconditional rules A x = b, or A x <= b."""
        kind, starts = self.kind[: self.plain_rows], self.row_start[: self.plain_rows + 1]
        wanted = kind == EQUAL if equalities else (kind == AT_MOST) | (kind == BELOW)
        row = np.repeat(np.arange(len(kind)), np.diff(starts))  # of each entry
        at, matrix = np.flatnonzero(wanted[row]), np.zeros((wanted.sum(), self.variables))
        np.add.at(matrix, (np.cumsum(wanted)[row[at]] - 1, self.variable[at]), self.coefficient[at])
        return matrix, self.limit[: len(kind)][wanted]

    def in_real_numbers(self) -> System:
        """Return the system without its rows about whole numbers."""
        void = np.repeat(self.kind >= WHOLE, np.diff(self.row_start))
        weight = np.where(void[self.product_entry], np.nan, self.product_weight)
        return self._replace(
            coefficient=np.where(void, np.nan, self.coefficient), product_weight=weight
        )

    @property
    def matrix(self) -> sparse.csr_array:
        """The coefficients of all rows."""
        entries = self.coefficient, self.variable, self.row_start
        return sparse.csr_array(entries, shape=(len(self.limit), self.variables))

    @property
    def always_whole(self) -> np.ndarray:
        """Which variables an unconditional rule asks to be whole numbers."""
        first = self.row_start[: self.plain_rows]
        rows = np.flatnonzero(self.kind[: self.plain_rows] == WHOLE)
        rows = rows[(self.row_start[rows + 1] == first[rows] + 1) & (self.limit[rows] % 1 == 0)]
        entries = first[rows][self.coefficient[first[rows]] == 1]
        return np.isin(np.arange(self.variables), self.variable[entries])

    @property
    def balance_tolerance(self) -> float:
        """The tolerance of the unconditional equalities."""
        plain = slice(self.plain_rows)
        return float(self.tolerance[plain][self.kind[plain] == EQUAL].max(initial=0))


def rule_clauses(rule: Rule, scope: Scope, tolerance: Tolerance | None = None) -> list[Clause]:
    """Return the clauses which say that a rule holds."""
    with located(rule.place, rule):
        return Translator(scope).clauses(rule.tree, True, tolerance)


def code_ranges(names: Iterable[str], levels: Levels) -> list[Clause]:
    """Keep each category's code among its levels, and a logical at 0 or 1 even in arithmetic."""

    def at_most(name: str, sign: float, limit: float) -> tuple[Condition]:
        return (Condition(Form((((name,), sign),), -limit), "<="),)

    clauses: list[Clause] = []
    for name in (name for name in names if name in levels):
        clauses += [(at_most(name, -1.0, 0.0),), (at_most(name, 1.0, len(levels[name]) - 1.0),)]
        if tuple(levels[name]) == (False, True):
            clauses.append((at_most(name, 1.0, 0.0), at_most(name, -1.0, -1.0)))
    return clauses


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


def _has_products(condition: Condition) -> bool:
    return any(len(term) > 1 for term, _ in condition.form.terms)


def _entries(row: Condition, position: dict[str, int]) -> list[tuple[int, dict[Term, float]]]:
    """Return a row's variables in order, each with its weight by the cells that multiply it."""
    weights: dict[int, dict[Term, float]] = {}
    for (name, *factors), weight in row.form.terms:
        weights.setdefault(position[name], {})[tuple(factors)] = weight
    return sorted(weights.items())


def build_system(clauses: Iterable[Clause], names: Sequence[str], exact: float) -> System:
    """Return clauses as a system; `exact` is the tolerance of conditions without one."""
    position = {name: index for index, name in enumerate(names)}
    distinct = list(dict.fromkeys(clauses))
    always = [condition for clause in distinct if len(clause) == 1 for condition in clause[0]]
    # The plain rows are the same for all records, so that models can use them.
    plain = [condition for condition in always if not _has_products(condition)]
    choices: list[Clause] = [((condition,),) for condition in always if _has_products(condition)]
    choices += [clause for clause in distinct if len(clause) != 1]
    alternatives = [alternative for clause in choices for alternative in clause]
    rows = plain + [condition for alternative in alternatives for condition in alternative]
    terms = [_entries(row, position) for row in rows]
    entries = [entry for row in terms for entry in row]
    products = [
        (at, weight, [position[name] for name in factors])
        for at, (_, weights) in enumerate(entries)
        if any(weights)
        for factors, weight in weights.items()
    ]
    product_of = np.full((len(products), max((len(p[2]) for p in products), default=0)), -1)
    for at, (_, _, factors) in enumerate(products):
        product_of[at, : len(factors)] = factors

    def starts(groups: Sequence[Sequence[object]], first: int = 0) -> np.ndarray:
        return np.cumsum([first, *map(len, groups)], dtype=np.int64)

    row_start = starts(terms)
    variable = np.array([index for index, _ in entries], dtype=np.int64)
    coefficient = np.array([weights.get((), 1.0) for _, weights in entries], dtype=float)
    kind = np.array([_KINDS[row.operator] for row in rows], dtype=np.int64)
    return System(
        variables=len(names),
        plain_rows=len(plain),
        row_start=row_start,
        variable=variable,
        coefficient=coefficient,
        limit=np.array([-row.form.constant for row in rows], dtype=float),
        kind=kind,
        alternative_start=starts(alternatives, len(plain)),
        clause_start=starts(choices),
        tolerance=np.array([exact if r.tolerance is None else r.tolerance for r in rows], float),
        unit=_units(row_start, variable, coefficient, len(names)),
        whole_rows=int((kind >= WHOLE).sum()),
        product_entry=np.array([at for at, _, _ in products], dtype=np.int64),
        product_weight=np.array([weight for _, weight, _ in products], dtype=float),
        product_of=product_of.astype(np.int64),
    )


def compile_rules(
    rules: Iterable[Rule], names: Sequence[str], scope: Scope, tolerance: Tolerance
) -> System:
    """Return rules as a system over the variables `names`, for use without a job."""
    clauses = [clause for rule in rules for clause in rule_clauses(rule, scope, tolerance)]
    clauses += implied_by_whole_numbers(clauses) + code_ranges(names, scope.levels)
    return build_system(clauses, names, tolerance.exact.equalities)
