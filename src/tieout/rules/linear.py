"""From a rule's tree to clauses over linear conditions, the only form that the solver knows.

A clause holds if one of its alternatives does; an alternative holds if all its conditions do.
A category is coded by its position among the levels, so that membership is a set of intervals.
Their ends are whole, so any region that they leave holds a real level.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from tieout import limits
from tieout.errors import RuleError
from tieout.rules.expansion import literals
from tieout.rules.rule import TYPE_TESTS, matches
from tieout.rules.syntax import COMPARISONS, LITERALS, NEGATED, Node
from tieout.rules.tolerance import Tolerance

Levels = Mapping[str, Sequence[object]]


@dataclass(frozen=True)
class Form:
    """The sum of `constant` and each coefficient times its variable."""

    terms: tuple[tuple[str, float], ...] = ()
    constant: float = 0.0

    def __add__(self, other: Form) -> Form:
        terms = dict(self.terms)
        for name, coefficient in other.terms:
            total = terms.get(name, 0.0) + coefficient
            terms[name] = 0.0 if abs(total) < 1e-14 * abs(coefficient) else total
        return Form(tuple(t for t in terms.items() if t[1]), self.constant + other.constant)

    def __mul__(self, factor: float) -> Form:
        terms = tuple((name, c * factor) for name, c in self.terms if c * factor)
        return Form(terms, self.constant * factor)


@dataclass(frozen=True)
class Condition:
    """`form` compared with zero by `<=`, `<` or `==`."""

    form: Form
    operator: str
    tolerance: float | None = None  # None where the comparison is exact


Alternative = tuple[Condition, ...]
Clause = tuple[Alternative, ...]
Clauses = list[Clause]
_ONE = Form(constant=1.0)


@dataclass(frozen=True)
class _Piece:
    """A quotient of linear forms, valid where `guard` holds: `abs` makes two pieces."""

    top: Form
    bottom: Form = _ONE
    guard: Alternative = ()


def clauses(
    node: Node, levels: Levels, holds: bool = True, tolerance: Tolerance | None = None
) -> Clauses:
    """Return the clauses saying that `node` holds, or that it does not.

    `tolerance` reaches the consequence only. Conditions, negations and lists are exact.
    """
    parts = node.operands
    if node.kind == "logical":
        return _constant(node.value == holds)
    if node.kind == "name":
        return _member((node,), (True,), levels, holds)
    if node.kind == "!":
        return clauses(parts[0], levels, not holds)
    if node.kind in ("&", "|"):
        combine = _all if (node.kind == "&") == holds else _any
        return combine(clauses(part, levels, holds, tolerance) for part in parts)
    if node.kind == "if":
        branches = (*parts[1:], Node("logical", value=True))[:2]
        return _all(
            _any([clauses(parts[0], levels, not taken), then]) if then else []
            for taken, branch in zip((True, False), branches, strict=True)
            for then in [clauses(branch, levels, holds, tolerance)]
        )
    if node.kind == "%in%":
        return _member(parts, literals(parts[1]), levels, holds)
    if node.kind in COMPARISONS:
        operator = node.kind if holds else NEGATED[node.kind]
        allowed = tolerance.of(operator, node.names()) if tolerance else None
        return _comparison(operator, parts, levels, allowed)
    if node.calls("is.na", *TYPE_TESTS) and [part.kind for part in parts] == ["name"]:
        true = node.value != "is.na" and (node.value == "is.numeric") != (parts[0].value in levels)
        return _constant(true == holds)
    if node.kind == "call":
        raise _unenforceable(f"{node.value}() is not a linear condition on one record")
    raise RuleError(f"'{node}' is not a condition. Compare it with something")


def _unenforceable(cause: str) -> RuleError:
    return RuleError(
        f"it cannot be enforced: {cause}. Rewrite it, or name it under `check_only` in the job "
        "to have it reported only"
    )


def _constant(true: bool) -> Clauses:
    return [] if true else [()]


def _size(found: Clauses) -> int:
    return sum(len(alternative) for clause in found for alternative in clause)


def _check_cases(count: int) -> None:
    if count > limits.RULE_CASES:
        raise RuleError(f"it expands past the limit of {limits.RULE_CASES:,} conditions. Split it")


def _all(parts: Iterable[Clauses]) -> Clauses:
    found: Clauses = []
    size = 0
    for part in parts:
        size += _size(part)
        _check_cases(size)
        found += part
    return found


def _any(parts: Iterable[Clauses]) -> Clauses:
    found: Clauses = [()]
    for part in parts:
        plain = tuple(condition for clause in part if len(clause) == 1 for condition in clause[0])
        part = [clause for clause in part if len(clause) != 1] + ([(plain,)] if plain else [])
        _check_cases(len(part) * _size(found) + len(found) * _size(part))
        found = list(dict.fromkeys(one + other for one in found for other in part))
    return found


def _sign(form: Form, operator: str, tolerance: float | None = None) -> Clauses:
    """Return the clauses for `form operator 0`."""
    if not all(map(math.isfinite, [form.constant, *(c for _, c in form.terms)])):
        raise RuleError("its numbers are too large")
    if operator == "!=":
        return _any([_sign(form, "<"), _sign(form, ">")])
    if operator in (">", ">="):
        return _sign(form * -1, operator.replace(">", "<"), tolerance)
    if not form.terms:
        value = 0.0 if abs(form.constant) < 1e-12 else form.constant
        return _constant({"<": value < 0, "<=": value <= 0, "==": value == 0}[operator])
    return [((Condition(form, operator, tolerance),),)]


def _member(parts: Sequence[Node], values: Sequence[object], levels: Levels, on: bool) -> Clauses:
    subject = parts[0]
    if subject.kind == "name" and subject.value in levels:
        allowed = [any(matches(level, v) for v in values) == on for level in levels[subject.value]]
        return _codes(subject.value, allowed)
    if not all(isinstance(value, float | bool) for value in values):
        raise RuleError(f"'{subject}' is a number, but is compared with text")
    tests = (
        _comparison("==" if on else "!=", (subject, Node("number", value=value)), levels)
        for value in values
    )
    return _any(tests) if on else _all(tests)


def _codes(name: str, allowed: Sequence[bool]) -> Clauses:
    code, runs, start = Form(((name, 1.0),)), [], 0
    for is_allowed, run in itertools.groupby(allowed):
        end = start + len(list(run))
        if is_allowed:
            low = _sign(code + _ONE * -start, ">=") if start else []
            high = _sign(code + _ONE * (1 - end), "<=") if end < len(allowed) else []
            runs.append(low + high)
        start = end
    return _any(runs)


def _comparison(
    operator: str, sides: Sequence[Node], levels: Levels, tolerance: float | None = None
) -> Clauses:
    if operator in ("==", "!="):
        equal = operator == "=="
        for one, other in (sides, sides[::-1]):
            if one.kind != "name" or one.value not in levels:
                continue
            if other.kind in LITERALS:
                return _member((one,), (other.value,), levels, equal)
            if other.kind == "name" and other.value in levels:
                return _all(
                    _any([_member((s,), (level,), levels, on) for s, on in pair])
                    for level in levels[one.value]
                    for pair in [((one, False), (other, equal))]
                )
    difference = Node("sum", (sides[0], Node("negative", (sides[1],))))
    return _any(
        _all(
            [
                [((condition,),) for condition in piece.guard],
                _quotient_sign(piece, operator, tolerance),
            ]
        )
        for piece in _pieces(difference, levels)
    )


def _quotient_sign(piece: _Piece, operator: str, tolerance: float | None) -> Clauses:
    """Multiply out the denominator, minding its sign. Zero over zero passes."""
    top, bottom = piece.top, piece.bottom
    if bottom == _ONE or operator == "==":
        return _sign(top, operator, tolerance)
    cases = [_sign(bottom, ">=") + _sign(top, operator, tolerance)]
    cases.append(_sign(bottom, "<") + _sign(top * -1, operator, tolerance))
    if operator in ("<", ">", "!="):
        cases.append(_sign(bottom, "==") + _sign(top, "=="))
    return _any(cases)


def _pieces(node: Node, levels: Levels) -> list[_Piece]:
    if node.kind in ("number", "logical"):
        return [_Piece(_ONE * float(node.value))]
    if node.kind == "name":
        if node.value in levels and tuple(levels[node.value]) != (False, True):
            raise RuleError(f"'{node.value}' holds text, but is used as a number")
        return [_Piece(Form(((node.value, 1.0),)))]
    if node.kind == "negative":
        return [_Piece(p.top * -1, p.bottom, p.guard) for p in _pieces(node.operands[0], levels)]
    if node.calls("abs") and len(node.operands) == 1:
        inner = _pieces(node.operands[0], levels)
        if any(piece.bottom != _ONE for piece in inner):
            raise _unenforceable("it takes abs() of a ratio")
        _check_cases(2 * sum(len(piece.guard) + 1 for piece in inner))
        return [
            _Piece(p.top * sign, _ONE, (*p.guard, Condition(p.top * -sign, "<=")))
            for p in inner
            for sign in (1, -1)
        ]
    if node.kind in ("sum", "*", "/", "^"):
        found = _pieces(node.operands[0], levels)
        for operand in node.operands[1:]:
            others = _pieces(operand, levels)
            _check_cases(len(found) * len(others))
            found = [
                _Piece(*_combine(node.kind, one, other), one.guard + other.guard)
                for one in found
                for other in others
            ]
        return found
    if node.kind == "text":
        raise RuleError(f"the text {node} can only be compared with a column, by == or !=")
    raise _unenforceable(f"'{node}' is not linear in one record's values")


def _times(one: Form, other: Form) -> Form:
    if one.terms and other.terms:
        raise _unenforceable("it multiplies variables")
    return one * other.constant if one.terms else other * one.constant


def _combine(kind: str, one: _Piece, other: _Piece) -> tuple[Form, Form]:
    if kind == "^":
        if any(form.terms for form in (one.top, one.bottom, other.top, other.bottom)):
            raise _unenforceable("it takes a power of a variable")
        try:
            return _ONE * math.pow(one.top.constant, other.top.constant), _ONE
        except (OverflowError, ValueError):
            raise RuleError("its power has no value") from None
    if kind == "sum" and one.bottom == other.bottom:
        return one.top + other.top, one.bottom
    if kind == "sum":
        top = _times(one.top, other.bottom) + _times(other.top, one.bottom)
        return top, _times(one.bottom, other.bottom)
    above, below = (other.top, other.bottom) if kind == "*" else (other.bottom, other.top)
    top, bottom = _times(one.top, above), _times(one.bottom, below)
    if bottom.terms:
        return top, bottom
    if not bottom.constant:
        raise RuleError("it divides by zero")
    return top * (1 / bottom.constant), _ONE
