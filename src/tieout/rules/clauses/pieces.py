"""Arithmetic as quotients of linear forms, each valid in a part of the records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from tieout.errors import RuleError
from tieout.rules.clauses.forms import (
    ONE,
    Alternative,
    Condition,
    Form,
    among,
    check_cases,
    variable,
)
from tieout.rules.evaluation.confront import NO_ROUTING, evaluate
from tieout.rules.routing import Routing
from tieout.rules.syntax import Node

Levels = Mapping[str, Sequence[object]]


@dataclass(frozen=True)
class Scope:
    """What is known of the variables that rules name."""

    levels: Levels = field(default_factory=dict)  # of the categories
    routing: Routing = NO_ROUTING
    fixed: frozenset[str] = frozenset()  # columns that never change
    whole: frozenset[str] = frozenset()  # columns that are reported in whole numbers only


class NotLinear(RuleError):
    """The rule can be evaluated, but not enforced."""

    def __init__(self, cause: str, values: str = "") -> None:
        super().__init__(
            f"it cannot be enforced: {cause}. Rewrite it, list columns that never change under "
            "`auxiliary`, or name the rule under `check_only` to have it reported only",
            values,
        )


@dataclass(frozen=True)
class Piece:
    """A quotient of linear forms, valid where `guard` holds: `abs` makes two pieces."""

    top: Form
    bottom: Form = ONE
    guard: Alternative = ()


def is_plain_conversion(node: Node, levels: Levels) -> bool:
    """Is this as.numeric() or as.Date() of what is a number already?"""
    converts = node.calls("as.numeric") or (node.calls("as.Date") and len(node.operands) == 1)
    inner = node.operands[0] if converts else node
    if inner.kind == "name":
        return converts and inner.value not in levels
    return converts and (inner.kind in ("sum", "/", "*") or is_plain_conversion(inner, levels))


def pieces(node: Node, scope: Scope) -> list[Piece]:
    """Return an expression's pieces, which together cover all records."""
    parts = node.operands
    if node.kind in ("number", "logical"):
        return [Piece(Form(constant=float(node.value)))]
    if node.kind == "name":
        return _column(node.value, scope.levels)
    if node.kind == "negative":
        return [Piece(p.top * -1, p.bottom, p.guard) for p in pieces(parts[0], scope)]
    if node.kind in ("sum", "*", "/"):
        combined = pieces(parts[0], scope)
        for operand in parts[1:]:
            others = pieces(operand, scope)
            check_cases(len(combined) * len(others))
            combined = [
                Piece(*_combine(node.kind, one, other, scope), one.guard + other.guard)
                for one in combined
                for other in others
            ]
        return combined
    if not node.names():
        value = evaluate(pd.DataFrame(index=[0]), Node("sum", (node,)))[0]
        return [Piece(Form(constant=float(value)))]
    if is_plain_conversion(node, scope.levels):
        return pieces(parts[0], scope)
    if node.calls("abs") and parts[0].kind != "argument":
        return _extreme([parts[0], Node("negative", parts)], 1, scope, "abs")
    if node.calls("pmin", "pmax"):
        given = [part for part in parts if part.kind != "argument"]
        if len(given) < len(parts) and any(map(scope.routing.can_be_empty, node.names())):
            raise NotLinear("it has na.rm on a variable that can be not applicable")
        return _extreme(given, 1 if node.value == "pmax" else -1, scope, node.value)
    if node.kind == "^":
        raise NotLinear("it takes a power of a variable")
    raise NotLinear(f"'{node}' is not linear in one record's values")


def _column(name: str, levels: Levels) -> list[Piece]:
    if name not in levels or tuple(levels[name]) == (False, True):
        return [Piece(variable(name))]
    try:
        numbers = [float(level) for level in levels[name]]  # type: ignore[arg-type]
    except ValueError:
        raise RuleError(f"'{name}' holds text, but is used as a number") from None
    check_cases(2 * len(numbers))
    return [
        Piece(ONE * number, ONE, is_level[0][0] if is_level else ())
        for at, number in enumerate(numbers)
        for is_level in [among(name, [position == at for position in range(len(numbers))])]
    ]


def _extreme(nodes: Sequence[Node], direction: int, scope: Scope, function: str) -> list[Piece]:
    """Return the pieces of the largest of some expressions, or with direction -1 the smallest."""
    sides = [pieces(node, scope) for node in nodes]
    if any(piece.bottom != ONE for side in sides for piece in side):
        raise NotLinear(f"it takes {function}() of a ratio")
    extremes = sides[0]
    for side in sides[1:]:
        check_cases(2 * len(side) * sum(len(piece.guard) + 1 for piece in extremes))
        extremes = [
            Piece(best.top, ONE, tuple(dict.fromkeys([*one.guard, *other.guard, *leads])))
            for one in extremes
            for other in side
            for best, rest in ((one, other), (other, one))
            for behind in [(rest.top + best.top * -1) * direction]
            if behind.constant < float("inf") and (behind.terms or behind.constant <= 0)
            for can_fail in [behind.terms and behind.constant > -float("inf")]
            for leads in [[Condition(behind, "<=")] if can_fail else []]
        ]
    return extremes


def _times(one: Form, other: Form, scope: Scope) -> Form:
    if not one.terms or not other.terms:
        return one * other.constant if one.terms else other * one.constant
    product = one * other.constant + Form(other.terms) * one.constant
    for first, a in one.terms:
        for second, b in other.terms:
            names = sorted(first + second, key=lambda name: (name in scope.fixed, name))
            if names[1] not in scope.fixed:
                raise NotLinear("it multiplies variables")
            product += Form(((tuple(names), a * b),))
    return product


def _combine(kind: str, one: Piece, other: Piece, scope: Scope) -> tuple[Form, Form]:
    if kind == "sum" and one.bottom == other.bottom:
        return one.top + other.top, one.bottom
    if kind == "sum":
        if infinite := [p.top for p in (one, other) if abs(p.top.constant) == float("inf")]:
            return infinite[0], ONE
        top = _times(one.top, other.bottom, scope) + _times(other.top, one.bottom, scope)
        return top, _times(one.bottom, other.bottom, scope)
    above, below = (other.top, other.bottom) if kind == "*" else (other.bottom, other.top)
    top, bottom = _times(one.top, above, scope), _times(one.bottom, below, scope)
    if bottom.terms:
        return top, bottom
    if not bottom.constant:
        raise RuleError("it divides by zero")
    return top * (1 / bottom.constant), ONE
