"""Confront a table with a rule: does each record pass, fail, or lack the values to tell?

This evaluates the rule's own tree on the table's own columns. It shares nothing with the solver
but the tolerance, which is what makes it fit to judge the solver's work at the gate.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from tieout.errors import RuleError
from tieout.rules.expansion import literals
from tieout.rules.rule import ROUNDING, TYPE_TESTS, Rule, located, matches
from tieout.rules.syntax import COMPARISONS, LITERALS, NEGATED, Node
from tieout.rules.tolerance import Tolerance


class Verdict(IntEnum):
    """Ordered so that `and` is a minimum and `or` a maximum."""

    FAIL = 0
    UNDECIDED = 1
    PASS = 2


_PER_CELL: dict[str, Any] = {"abs": np.abs, "log": np.log, "log10": np.log10, "exp": np.exp}
_PER_CELL |= {"sqrt": np.sqrt, "round": np.round, "floor": np.floor, "ceiling": np.ceil}
_PER_COLUMN = {"sum": "sum", "mean": "mean", "median": "median", "sd": "std", "var": "var"}
_PER_COLUMN |= {"min": "min", "max": "max"}


@dataclass(frozen=True)
class _Amount:
    """A quotient, kept undivided, with the summed absolute terms of its two halves."""

    top: Any
    size: Any
    bottom: Any = None
    bottom_size: Any = None


def confront(frame: pd.DataFrame, rules: Sequence[Rule], tolerance: Tolerance) -> np.ndarray:
    """Return a Verdict per record (row) and rule (column)."""
    table = _Table(frame, tolerance)
    verdicts = np.empty((len(frame), len(rules)), dtype=np.int8, order="F")
    for position, rule in enumerate(rules):
        with located(rule.place, rule.tree), np.errstate(all="ignore"):
            verdicts[:, position] = table.verdict(rule.tree, True)
    return verdicts


def evaluate(frame: pd.DataFrame, expression: Node) -> np.ndarray:
    """Return the value of an arithmetic expression for each record."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(_value(_Table(frame, Tolerance()).amount(expression)), len(frame))


def _verdicts(true: Any, unknown: Any = False) -> np.ndarray:
    return np.where(unknown, np.int8(1), np.asarray(true, dtype=np.int8) * np.int8(2))


class _Table:
    def __init__(self, frame: pd.DataFrame, tolerance: Tolerance) -> None:
        self.frame, self.tolerance = frame, tolerance
        self.numbers: dict[str, np.ndarray] = {}

    @cached_property
    def exact(self) -> _Table:
        """The same table for conditions, negations and lists, which get no tolerance."""
        table = _Table(self.frame, self.tolerance.exact)
        table.numbers = self.numbers
        return table

    def verdict(self, node: Node, holds: bool) -> np.ndarray:
        """Negation is passed down, so that zero over zero passes on either side of it."""
        parts = node.operands
        if node.kind == "logical":
            return _verdicts(node.value == holds)
        if node.kind == "name":
            return self.member(node, (True,), holds)
        if node.kind == "!":
            return self.exact.verdict(parts[0], not holds)
        if node.kind in ("&", "|"):
            combine = np.minimum if (node.kind == "&") == holds else np.maximum
            return reduce(combine, (self.verdict(part, holds) for part in parts))
        if node.kind == "if":
            met = np.maximum(self.exact.verdict(parts[0], False), self.verdict(parts[1], holds))
            if len(parts) == 2:
                return met if holds else np.minimum(met, self.exact.verdict(parts[0], True))
            unmet = np.maximum(self.exact.verdict(parts[0], True), self.verdict(parts[2], holds))
            return np.minimum(met, unmet)
        if node.kind == "%in%":
            return self.member(parts[0], literals(parts[1]), holds)
        if node.kind in COMPARISONS:
            return self.compare(node.kind if holds else NEGATED[node.kind], *parts)
        found = self.test(node)
        return found if holds else Verdict.PASS - found

    def test(self, node: Node) -> np.ndarray:
        parts, columns = node.operands, self.frame[list(node.names())]
        if node.calls("all", "any") and parts:
            found = self.verdict(parts[0], True)
            return found.min() if node.value == "all" else found.max()
        if node.calls("is_unique") and columns.shape[1]:
            return _verdicts(~columns.duplicated(keep=False))
        if node.calls("is.na", *TYPE_TESTS) and [part.kind for part in parts] == ["name"]:
            if node.value == "is.na":
                return _verdicts(columns.iloc[:, 0].isna())
            numeric = not self.is_text(parts[0]) and columns.dtypes.iloc[0].kind != "b"
            return _verdicts(numeric == (node.value == "is.numeric"))
        if node.calls("grepl") and [part.kind for part in parts] == ["text", "name"]:
            try:
                pattern = re.compile(parts[0].value)
            except re.error as error:
                raise RuleError(f"its pattern is not valid: {error}") from None
            return self.per_level(parts[1], lambda level: bool(pattern.search(str(level))))
        raise RuleError(f"'{node}' is not a condition that tieout can evaluate")

    def is_text(self, node: Node) -> bool:
        return node.kind == "name" and self.frame[node.value].dtype.kind not in "iufb"

    def per_level(self, name: Node, test: Callable[[object], bool]) -> np.ndarray:
        codes, levels = pd.factorize(self.frame[name.value])
        return _verdicts(np.array([*map(test, levels), False])[codes], codes < 0)

    def member(self, subject: Node, values: Sequence[Any], holds: bool) -> np.ndarray:
        if self.is_text(subject):
            return self.per_level(subject, lambda x: any(matches(x, v) for v in values) == holds)
        numbers = pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").dropna()
        tests = (
            self.exact.compare("==" if holds else "!=", subject, Node("number", value=float(value)))
            for value in numbers
        )
        return reduce(np.maximum if holds else np.minimum, tests, _verdicts(not holds))

    def compare(self, operator: str, left: Node, right: Node) -> np.ndarray:
        if operator in ("==", "!="):
            for one, other in ((left, right), (right, left)):
                if other.kind == "text" or (self.is_text(one) and other.kind in LITERALS):
                    return self.member(one, (other.value,), operator == "==")
            if self.is_text(left) and self.is_text(right):
                first, second = (self.frame[side.value].astype("string") for side in (left, right))
                equal = (first == second).fillna(False).to_numpy(bool)
                return _verdicts(equal == (operator == "=="), first.isna() | second.isna())
        amount = self.amount(Node("sum", (left, Node("negative", (right,)))))
        allowed = self.tolerance.of(operator, [*left.names(), *right.names()])
        value, slack = amount.top, allowed + ROUNDING * amount.size
        undefined = False
        if amount.bottom is not None:
            bottom_slack = self.tolerance.exact.equalities + ROUNDING * amount.bottom_size
            undefined = (np.abs(amount.bottom) <= bottom_slack) & (np.abs(value) <= slack)
            value = np.where(amount.bottom < -bottom_slack, -value, value + 0 * amount.bottom)
        if operator in ("==", "!="):
            value = np.abs(value)
        elif operator in (">=", "<"):
            value = -value
        true = (value <= slack) == (operator in ("==", "<=", ">="))
        return _verdicts(true | undefined, ~np.isfinite(value))

    def amount(self, node: Node) -> _Amount:
        if node.kind == "negative":
            one = self.amount(node.operands[0])
            return _Amount(-one.top, one.size, one.bottom, one.bottom_size)
        if node.kind == "sum":
            return reduce(_add, map(self.amount, node.operands))
        if node.kind in ("*", "/"):
            one, other = map(self.amount, node.operands)
            if node.kind == "*":
                return _multiply(one, other)
            if not node.operands[1].names():
                return _multiply(one, _plain(1 / _value(other)))
            above = _plain(1.0 if other.bottom is None else other.bottom)
            return _multiply(one, _Amount(above.top, above.size, other.top, other.size))
        if node.calls("abs") and len(node.operands) == 1:
            one = self.amount(node.operands[0])
            return (
                _Amount(abs(one.top), one.size) if one.bottom is None else _plain(abs(_value(one)))
            )
        return _plain(self.number(node))

    def number(self, node: Node) -> Any:
        if node.kind in ("number", "logical"):
            return np.float64(node.value)
        if node.kind == "name":
            if node.value not in self.numbers:
                column = pd.to_numeric(self.frame[node.value], errors="coerce")
                self.numbers[node.value] = column.to_numpy(float, na_value=np.nan)
            return self.numbers[node.value]
        parts = [part for part in node.operands if part.kind != "argument"]
        if node.kind == "^":
            return np.power(*(_value(self.amount(part)) for part in parts))
        if node.calls("nchar") and [part.kind for part in parts] == ["name"]:
            lengths = self.frame[parts[0].value].astype("string").str.len()
            return lengths.to_numpy(float, na_value=np.nan)
        if node.calls(*_PER_CELL) and len(node.operands) == 1:
            return _PER_CELL[node.value](_value(self.amount(node.operands[0])))
        if node.calls(*_PER_COLUMN) and len(parts) == 1:
            column = pd.Series(_value(self.amount(parts[0])))
            return np.float64(column.agg(_PER_COLUMN[node.value]))
        if node.kind in (*COMPARISONS, "%in%", "&", "|", "!") or node.calls("is.na"):
            found = self.exact.verdict(node, True)
            return np.where(found == Verdict.UNDECIDED, np.nan, found / 2)
        raise RuleError(f"tieout cannot evaluate '{node}'")


def _plain(value: Any) -> _Amount:
    return _Amount(value, np.abs(value))


def _value(amount: _Amount) -> Any:
    return amount.top if amount.bottom is None else amount.top / amount.bottom


def _multiply(one: _Amount, other: _Amount) -> _Amount:
    if one.bottom is None:
        bottom = other.bottom, other.bottom_size
    elif other.bottom is None:
        bottom = one.bottom, one.bottom_size
    else:
        bottom = one.bottom * other.bottom, one.bottom_size * other.bottom_size
    return _Amount(one.top * other.top, one.size * other.size, *bottom)


def _add(one: _Amount, other: _Amount) -> _Amount:
    def widened(amount: _Amount, by: _Amount) -> _Amount:
        if by.bottom is None:
            return amount
        return _multiply(amount, _Amount(by.bottom, by.bottom_size, by.bottom, by.bottom_size))

    both = one.bottom is not None and other.bottom is not None
    if not (both and np.array_equal(one.bottom, other.bottom, equal_nan=True)):
        one, other = widened(one, other), widened(other, one)
    return _Amount(one.top + other.top, one.size + other.size, one.bottom, one.bottom_size)
