"""Clauses over linear conditions, the only form that the solver knows.

A clause holds if one of its alternatives does; an alternative holds if all its conditions do.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from tieout import limits
from tieout.errors import RuleError

Term = tuple[str, ...]  # a variable, then any columns that never change and multiply it


@dataclass(frozen=True)
class Form:
    """The sum of `constant` and each coefficient times its term."""

    terms: tuple[tuple[Term, float], ...] = ()
    constant: float = 0.0

    def __add__(self, other: Form) -> Form:
        terms = dict(self.terms)
        for term, coefficient in other.terms:
            total = terms.get(term, 0.0) + coefficient
            terms[term] = 0.0 if abs(total) < 1e-14 * abs(coefficient) else total
        return Form(tuple(t for t in terms.items() if t[1]), self.constant + other.constant)

    def __mul__(self, factor: float) -> Form:
        terms = tuple((term, c * factor) for term, c in self.terms if c * factor)
        return Form(terms, self.constant * factor if self.constant else 0.0)


@dataclass(frozen=True)
class Condition:
    """`form` compared with zero by `<=`, `<` or `==`, or said to be "whole" or a "fraction"."""

    form: Form
    operator: str
    tolerance: float | None = None  # None where the comparison is exact


Alternative = tuple[Condition, ...]
Clause = tuple[Alternative, ...]
Clauses = list[Clause]
ONE = Form(constant=1.0)


def variable(name: str) -> Form:
    """Return the form of one variable."""
    return Form((((name,), 1.0),))


def constant(true: bool) -> Clauses:
    """Return the clauses that always hold, or never."""
    return [] if true else [()]


def _size(clauses: Clauses) -> int:
    return sum(len(alternative) for clause in clauses for alternative in clause)


def check_cases(count: int) -> None:
    """Refuse a rule that grows too large."""
    if count > limits.RULE_CASES:
        raise RuleError(f"it expands past the limit of {limits.RULE_CASES:,} conditions. Split it")


def all_of(parts: Iterable[Clauses]) -> Clauses:
    """Return the clauses for all parts holding."""
    clauses: Clauses = []
    size = 0
    for part in parts:
        size += _size(part)
        check_cases(size)
        clauses += part
    return [()] if () in clauses else clauses


def any_of(parts: Iterable[Clauses]) -> Clauses:
    """Return the clauses for at least one part holding."""
    clauses: Clauses = [()]
    for part in parts:
        plain = tuple(condition for clause in part if len(clause) == 1 for condition in clause[0])
        part = [clause for clause in part if len(clause) != 1] + ([(plain,)] if plain else [])
        check_cases(len(part) * _size(clauses) + len(clauses) * _size(part))
        merged = (tuple(dict.fromkeys(one + other)) for one in clauses for other in part)
        clauses = list(dict.fromkeys(merged))
    return clauses


def _holds(value: float, operator: str) -> bool:
    if operator in ("whole", "fraction"):
        return (abs(value - round(value)) < 1e-12) == (operator == "whole")
    value = 0.0 if abs(value) < 1e-12 else value
    return {"<": value < 0, "<=": value <= 0, "==": value == 0}[operator]


def sign(form: Form, operator: str, tolerance: float | None = None) -> Clauses:
    """Return the clauses for `form operator 0`."""
    if math.isnan(form.constant) or not all(math.isfinite(c) for _, c in form.terms):
        raise RuleError("its numbers are too large, or have no value")
    if operator == "!=":
        return any_of([sign(form, "<"), sign(form, ">")])
    if operator in (">", ">="):
        return sign(form * -1, operator.replace(">", "<"), tolerance)
    if not form.terms or math.isinf(form.constant):
        return constant(_holds(form.constant, operator))
    return [((Condition(form, operator, tolerance),),)]


def hold_at_zero(clauses: Clauses, name: str) -> bool:
    """Do the clauses name only this variable, and hold where it is zero?"""

    def holds(one: Condition) -> bool:
        alone = all(term == (name,) for term, _ in one.form.terms)
        return alone and _holds(one.form.constant, one.operator)

    return all(any(all(map(holds, choice)) for choice in clause) for clause in clauses)


def among(name: str, allowed: Sequence[bool]) -> Clauses:
    """Return the clauses for a category being one of its `allowed` levels.

    It is coded by its position among the levels, so that these are intervals. Their ends are
    whole, so any region that they leave holds a real level.
    """
    code, runs, start = variable(name), [], 0
    for is_allowed, run in itertools.groupby(allowed):
        end = start + len(list(run))
        if is_allowed:
            low = sign(code + ONE * -start, ">=") if start else []
            high = sign(code + ONE * (1 - end), "<=") if end < len(allowed) else []
            runs.append(tuple(clause[0][0] for clause in low + high))
        start = end
    check_cases(len(runs))
    return [] if () in runs else [tuple(runs)]


def implied_by_whole_numbers(clauses: Clauses) -> Clauses:
    """Return what balances of whole numbers imply for their other terms.

    Branching alone would never find that `a + b == 7.5` has no whole solution.
    """
    always = [condition for clause in clauses if len(clause) == 1 for condition in clause[0]]
    whole = {
        form.terms[0][0]
        for form in (condition.form for condition in always if condition.operator == "whole")
        if len(form.terms) == 1 and form.terms[0][1] == 1 and float(form.constant).is_integer()
    }
    implied: Clauses = []
    for balance in (c for c in always if c.operator == "==" and (c.tolerance or 0) < 1e-6):
        terms = balance.form.terms
        counts = {term: int(c) for term, c in terms if term in whole and float(c).is_integer()}
        for kept in (None, *counts) if len(counts) > 1 else ():
            others = {term: c for term, c in counts.items() if term != kept}
            divisor = math.gcd(*others.values())
            if len(others) > 1 and (kept is None or divisor > 1):
                rest = Form(tuple(t for t in terms if t[0] not in others), balance.form.constant)
                implied += sign(rest * (1 / divisor), "whole")
    return implied
