"""Confront a table with a rule: does each record pass, fail, or lack the values to tell?

This evaluates the rule's own tree on the table's own columns. It shares no arithmetic with the
solver, which is what makes it fit to judge the solver's work at the gate.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from tieout.errors import RuleError
from tieout.io.cells.dates import day_of
from tieout.rules.evaluation.expressions import Expressions
from tieout.rules.evaluation.functions import CONDITION, FUNCTIONS, TYPE_TESTS
from tieout.rules.evaluation.quotients import divide
from tieout.rules.lists import Listed, listed
from tieout.rules.routing import Routing
from tieout.rules.rule import ROUNDING, Rule, located
from tieout.rules.shapes import WholeTest, by_cases, computed_with, operands, result_of, whole_test
from tieout.rules.syntax import COMPARISONS, NEGATED, Node, fixed_value, minus
from tieout.rules.tolerance import Tolerance

NO_ROUTING = Routing()


class Verdict(IntEnum):
    """Ordered so that `and` is a minimum and `or` a maximum."""

    FAIL = 0
    UNDECIDED = 1
    PASS = 2


def confront(
    frame: pd.DataFrame,
    rules: Sequence[Rule],
    tolerance: Tolerance,
    routing: Routing = NO_ROUTING,
    finished: bool = False,
) -> np.ndarray:
    """Return a Verdict per record (row) and rule (column).

    In `finished` records, every empty cell of a variable that can be skipped counts as skipped.
    """
    table = _Table(frame, tolerance, routing, finished)
    verdicts = np.empty((len(frame), len(rules)), dtype=np.int8, order="F")
    for position, rule in enumerate(rules):
        with located(rule.place, rule.tree), np.errstate(all="ignore"):
            verdicts[:, position] = table.verdict(rule.tree, True)
    return verdicts


def evaluate(frame: pd.DataFrame, expression: Node, routing: Routing = NO_ROUTING) -> np.ndarray:
    """Return an expression's value in each record: floats, or texts. A condition gives 1 or 0."""
    with np.errstate(all="ignore"):
        return _Table(frame, Tolerance(), routing, False).keys(expression)


def not_applicable(frame: pd.DataFrame, name: str, routing: Routing) -> np.ndarray:
    """Return a variable's empty cells that the routing skips, by the values as they are."""
    with np.errstate(all="ignore"):
        return _Table(frame, Tolerance(), routing, False).skipped_cells(name)


def _verdicts(true: Any, unknown: Any = False) -> np.ndarray:
    return np.where(unknown, np.int8(1), np.asarray(true, dtype=np.int8) * np.int8(2))


def _as_number(value: Any) -> float | None:
    try:
        return float(value)
    except ValueError:
        return day_of(value)


class _Table(Expressions):
    def __init__(
        self, frame: pd.DataFrame, tolerance: Tolerance, routing: Routing, finished: bool
    ) -> None:
        super().__init__(frame, routing)
        self.tolerance, self.finished = tolerance, finished
        self._skipped: dict[str, np.ndarray] = {}

    @cached_property
    def exact(self) -> _Table:
        """The same table for conditions, negations and lists, which get no tolerance."""
        table = copy.copy(self)
        table.tolerance = self.tolerance.exact
        return table

    def skipped_cells(self, name: str) -> np.ndarray:
        if name not in self._skipped:
            empty = self.frame[name].isna().to_numpy() & self.routing.can_be_empty(name)
            if not self.finished and empty.any():
                settled = _Table(self.frame, self.tolerance.exact, self.routing, True)
                empty &= settled.verdict(self.routing.skipped_when(name), True) == Verdict.PASS
            self._skipped[name] = empty
        return self._skipped[name]

    def unanswered_cells(self, name: str) -> np.ndarray:
        if codes := self.routing.special.get(name):
            return self.skipped_cells(name) | np.isin(self.cells(name), codes)
        return self.skipped_cells(name)

    def truth(self, node: Node) -> np.ndarray:
        met = self.exact.verdict(node, True, True)
        unmet = self.exact.verdict(node, False, True)
        truths = np.where(met == Verdict.PASS, 1.0, np.where(unmet == Verdict.PASS, 0.0, np.nan))
        return np.broadcast_to(truths, len(self.frame))

    def verdict(self, node: Node, holds: bool, sure: bool = False) -> np.ndarray:
        """Return each record's verdict on `node` or, without `holds`, on its negation.

        Zero over zero passes both. So does a test that does not apply; with `sure` it fails both.
        """
        parts, exact = node.operands, self.exact
        if node.kind in ("logical", "missing"):
            return _verdicts(not sure if node.kind == "missing" else node.value == holds)
        if node.kind == "!":
            return exact.verdict(parts[0], not holds, sure)
        if node.calls("isTRUE"):
            return exact.verdict(parts[0], holds, holds)
        if node.kind in ("&", "|"):
            combine = np.minimum if (node.kind == "&") == holds else np.maximum
            return reduce(combine, (self.verdict(part, holds, sure) for part in parts))
        if node.kind == "if" or node.calls("ifelse"):
            met = np.maximum(
                exact.verdict(parts[0], False, sure), self.verdict(parts[1], holds, sure)
            )
            if len(parts) == 2 and holds:
                return met
            other = self.verdict(parts[2], holds, sure) if len(parts) == 3 else Verdict.FAIL
            return np.minimum(met, np.maximum(exact.verdict(parts[0], True, sure), other))
        if node.calls("is.na"):
            cells = self.frame[parts[0].value] if parts[0].kind == "name" else self.keys(parts[0])
            return _verdicts(np.asarray(pd.isna(cells)) == holds)
        if node.calls(*TYPE_TESTS) and [part.kind for part in parts] == ["name"]:
            numeric = self.frame[parts[0].value].dtype.kind in "iuf"
            return _verdicts((numeric == node.calls("is.numeric")) == holds)
        for part, in_sum in operands(node):
            if part.calls("ifelse", "coalesce") or (part.kind != "name" and not in_sum):
                return self.verdict(by_cases(node, part, in_sum), holds, sure)
        return self._where_it_applies(node, holds, sure)

    def _where_it_applies(self, node: Node, holds: bool, sure: bool) -> np.ndarray:
        if coded := self.routing.takes_code(node):
            plain = _Table(self.frame, self.tolerance, NO_ROUTING, True)
            verdicts, void = plain.test(node, holds), self.skipped_cells(coded)
        else:
            verdicts, void = self.test(node, holds), self.void(node)
        verdicts = verdicts if void is False else np.where(void, _verdicts(not sure), verdicts)
        if node.kind == "%in%" and listed(node.operands[1]).missing:
            empty = self.verdict(Node("call", node.operands[:1], "is.na"), True) == Verdict.PASS
            return np.where(empty, _verdicts(holds), verdicts)
        return verdicts

    def test(self, node: Node, holds: bool) -> np.ndarray:
        if node.kind == "name":
            return self.member(node, Listed((True,)), holds)
        if node.kind == "%in%":
            return self.member(node.operands[0], listed(node.operands[1]), holds)
        if whole := whole_test(node):
            return self.whole(whole, (node.kind == "==") == holds)
        if node.kind in COMPARISONS:
            return self.compare(node.kind if holds else NEGATED[node.kind], *node.operands)
        if node.calls(*FUNCTIONS) and result_of(node) == CONDITION:
            truths = self._call(node, CONDITION)
            return _verdicts((truths == 1) == holds, np.isnan(truths))
        raise RuleError(f"'{node}' is not a condition. Compare it with something")

    def whole(self, test: WholeTest, holds: bool) -> np.ndarray:
        amount = self.amount(test.subject)
        steps = (divide(amount) - test.offset) / test.step
        slack = self.tolerance.exact.equalities + ROUNDING * (amount.size + test.offset) / test.step
        return _verdicts((np.abs(steps - np.rint(steps)) <= slack) == holds, np.isnan(steps))

    def member(self, subject: Node, values: Listed, holds: bool) -> np.ndarray:
        if self.is_text(subject):
            cells = self.frame[subject.value] if subject.kind == "name" else self.texts(subject)
            rows, levels = pd.factorize(cells)
            passes = [(level in values) == holds for level in levels.tolist()]
            return _verdicts(np.array([*passes, False])[rows], rows < 0)
        amount = self.amount(subject)
        numbers = np.sort([x for x in map(_as_number, values.values) if x is not None] + [np.inf])
        cells = np.atleast_1d(divide(amount))
        after = np.minimum(np.searchsorted(numbers, cells), len(numbers) - 1)
        nearest = [numbers[after], numbers[after - 1]]
        for span in values.spans:
            steps = np.clip(np.rint((cells - span.low) / span.step), 0, len(span) - 1)
            nearest.append(span.low + span.step * steps)
        slack = self.tolerance.exact.equalities + ROUNDING * (amount.size + np.abs(cells))
        hit = reduce(np.logical_or, (np.abs(cells - value) <= slack for value in nearest))
        undefined = False if amount.bottom is None else (amount.bottom == 0) & (amount.top == 0)
        return _verdicts((hit == holds) | undefined, np.isnan(cells) & ~np.asarray(undefined))

    def compare(self, operator: str, left: Node, right: Node) -> np.ndarray:
        if operator in ("==", "!="):
            for one, other in ((left, right), (right, left)):
                value = fixed_value(other)
                if other.kind == "text" or (self.is_text(one) and value is not None):
                    return self.member(one, Listed((value,)), operator == "==")
            if self.is_text(left) and self.is_text(right):
                first, second = self.texts(left), self.texts(right)
                unknown = pd.isna(first) | pd.isna(second)
                return _verdicts((first == second) == (operator == "=="), unknown)
        amount = self.amount(minus(left, right))
        allowed = self.tolerance.of(operator, computed_with(Node(operator, (left, right))))
        value = amount.top
        slack = allowed + ROUNDING * np.where(np.isinf(value), 0.0, amount.size)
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
        return _verdicts(true | undefined, np.isnan(value))
