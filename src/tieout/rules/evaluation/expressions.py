"""The value of an expression in each record: numbers, with dates as days, or texts."""

import re
from abc import ABC, abstractmethod
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from tieout.errors import RuleError
from tieout.io.cells.columns import labels
from tieout.io.cells.dates import as_timestamps, day_of
from tieout.rules.evaluation.functions import CONDITION, FIXED, FUNCTIONS, KEY, KEYS, NUMBER, TEXT
from tieout.rules.evaluation.quotients import Quotient, add, divide, plain, product
from tieout.rules.language.signatures import MANY, bind
from tieout.rules.routing import Routing
from tieout.rules.shapes import result_of
from tieout.rules.syntax import Node, call, fixed_value

_OPERATORS: dict[str, Any] = {"^": np.power, "%%": np.mod, "%/%": np.floor_divide}


def text_as_number(node: Node) -> float:
    """Return the day that a text stands for in arithmetic, or refuse it."""
    if (day := day_of(node.value)) is None:
        raise RuleError(
            f"the text {node} can only be compared by == or !=. Write a date as 2020-01-31, or "
            "declare the column as an ordered category under `columns`"
        )
    return day


class Expressions(ABC):
    """Evaluates expressions on a table. An unanswered cell is 0 in a sum, and elsewhere a gap."""

    def __init__(self, frame: pd.DataFrame, routing: Routing) -> None:
        self.frame, self.routing = frame, routing
        self._numbers: dict[str, np.ndarray] = {}

    @abstractmethod
    def truth(self, node: Node) -> np.ndarray:
        """Return a condition as 1, 0 or NaN."""

    @abstractmethod
    def unanswered_cells(self, name: str) -> np.ndarray:
        """Return the cells that are not applicable, or hold a special code."""

    def void(self, node: Node) -> Any:
        """Return the records in which a test or an expression does not apply."""
        masks = [self.unanswered_cells(name) for name in self.routing.voiding_columns(node)]
        return np.any(masks, axis=0) if masks else False

    def is_text(self, node: Node) -> bool:
        """Does the expression give text?"""
        if node.kind == "name":
            return self.frame[node.value].dtype.kind not in "iufb"
        if node.calls("ifelse", "coalesce"):
            return any(map(self.is_text, node.operands[-2:]))
        return result_of(node) == TEXT

    def cells(self, name: str) -> np.ndarray:
        """Return a column as floats, with its special codes."""
        if name not in self._numbers:
            if (column := self.frame[name]).dtype != float:
                column = pd.to_numeric(column, errors="coerce")
            self._numbers[name] = column.to_numpy(float, na_value=np.nan)
        return self._numbers[name]

    def numbers(self, node: Node) -> np.ndarray:
        """Return an expression's numbers; NaN where it has none."""
        if result_of(node) == CONDITION:
            return self.truth(node)
        values = np.where(self.void(node), np.nan, divide(self.amount(node)))
        return np.broadcast_to(values, len(self.frame))

    def texts(self, node: Node) -> np.ndarray:
        """Return an expression's texts; None where it has none."""
        if node.kind in ("text", "missing"):
            return np.full(len(self.frame), node.value, dtype=object)
        if node.kind == "name" and node.value in self.routing.dates:
            dates = as_timestamps(self.cells(node.value)).dt.strftime("%Y-%m-%d")
            return np.asarray(dates.to_numpy(object, na_value=None))
        if node.kind != "name" and self.is_text(node):
            return np.asarray(self._call(node, TEXT), dtype=object)
        column = self.frame[node.value] if node.kind == "name" else pd.Series(self.numbers(node))
        shown = labels(column)
        return np.where(column.isna(), None, shown)  # type: ignore[call-overload]

    def keys(self, node: Node) -> np.ndarray:
        """Return an expression's texts or numbers, whichever it has."""
        return self.texts(node) if self.is_text(node) else self.numbers(node)

    def amount(self, node: Node) -> Quotient:
        """Evaluate an arithmetic expression as a numerator and a denominator."""
        if node.kind == "negative":
            one = self.amount(node.operands[0])
            return Quotient(-one.top, one.size, one.bottom, one.bottom_size)
        if node.kind == "sum":
            return reduce(add, map(self.amount, node.operands))
        if node.kind in ("*", "/"):
            one, other = map(self.amount, node.operands)
            if node.kind == "*":
                return product(one, other)
            if not node.operands[1].names():
                return product(one, plain(1 / divide(other)))
            above = plain(1.0 if other.bottom is None else other.bottom)
            return product(one, Quotient(above.top, above.size, other.top, other.size))
        if node.calls("abs"):
            one = self.amount(bind(node, "x")["x"])
            if one.bottom is None:
                return Quotient(abs(one.top), one.size)
            return plain(abs(divide(one)))
        if node.calls("pmin", "pmax"):
            sizes = (self.amount(part).size for part in node.operands if part.kind != "argument")
            return Quotient(self._call(node, NUMBER), reduce(np.fmax, map(_finite, sizes)))
        return plain(self._operand(node))

    def _operand(self, node: Node) -> Any:
        if node.kind in ("number", "logical", "missing"):
            return np.float64(node.value)
        if node.kind == "text":
            return np.float64(text_as_number(node))
        if node.kind == "name":
            cells = self.cells(node.value)
            optional = len(self.routing.statuses(node.value)) > 1
            return np.where(self.unanswered_cells(node.value), 0.0, cells) if optional else cells
        if node.kind in _OPERATORS:
            return _OPERATORS[node.kind](*(divide(self.amount(part)) for part in node.operands))
        if result_of(node) == CONDITION:
            return self.truth(call("isTRUE", node))
        if self.is_text(node):
            return np.asarray(pd.to_numeric(self.texts(node), errors="coerce"), dtype=float)
        return self._call(node, NUMBER)

    def _argument(self, kind: str, node: Node) -> Any:
        if kind == KEYS:
            return [self.keys(part) for part in (node.operands if node.calls("c") else (node,))]
        if kind != FIXED:
            ways = {NUMBER: self.numbers, TEXT: self.texts, CONDITION: self.truth, KEY: self.keys}
            return ways[kind](node)
        if (value := fixed_value(node)) is None:
            raise RuleError(f"'{node}' must be a fixed value here")
        return value

    def _call(self, node: Node, kind: str) -> Any:
        parts = node.operands
        if node.calls("ifelse", "coalesce"):
            yes, no = (self._argument(kind, part) for part in parts[-2:])
            if node.value == "coalesce":
                return np.where(pd.isna(yes), no, yes)
            test, gap = self.truth(parts[0]), None if kind == TEXT else np.nan
            return np.where(test == 1, yes, np.where(test == 0, no, gap))
        if not node.calls(*FUNCTIONS):
            raise RuleError(f"'{node}' has no single value in a record")
        function = FUNCTIONS[node.value]
        given = bind(node, function.signature)
        arguments = [
            None
            if name not in given
            else [self._argument(takes, part) for part in given[name].operands]
            if name == MANY
            else self._argument(takes, given[name])
            for name, takes in function.kinds.items()
        ]
        try:
            return function.run(*arguments)
        except (TypeError, ValueError, AttributeError, OverflowError, re.error):
            raise RuleError(f"an argument of {node.value}() is of the wrong kind") from None


def _finite(size: Any) -> Any:
    return np.where(np.isfinite(size), size, 0.0)
