"""From a rule's tree to clauses over linear conditions."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from tieout.errors import RuleError
from tieout.io.cells.dates import day_of
from tieout.rules.clauses import forms as f
from tieout.rules.clauses.counts import count_clauses
from tieout.rules.clauses.forms import ONE, Clauses, all_of, any_of, constant, sign
from tieout.rules.clauses.pieces import NotLinear, Piece, Scope, pieces
from tieout.rules.evaluation.confront import Verdict, confront
from tieout.rules.evaluation.functions import CONDITION, TYPE_TESTS
from tieout.rules.lists import Listed, Span, listed
from tieout.rules.routing import ANSWERED, EMPTY, status_of
from tieout.rules.rule import Rule
from tieout.rules.shapes import (
    WholeTest,
    by_cases,
    computed_with,
    looks_across,
    operands,
    result_of,
    whole_test,
)
from tieout.rules.syntax import COMPARISONS, NEGATED, TRUE, Node, fixed_value, literal, minus
from tieout.rules.tolerance import Tolerance


@dataclass(frozen=True)
class Translator:
    """Turns rules over some variables into clauses."""

    scope: Scope

    def clauses(
        self, node: Node, holds: bool = True, tolerance: Tolerance | None = None, sure: bool = False
    ) -> Clauses:
        """Return the clauses saying that `node` holds, or that it does not.

        `tolerance` reaches the consequence only. Conditions, negations and lists are exact.
        A test that does not apply counts as met either way, or with `sure` as not met.
        """
        parts = node.operands
        if node.kind in ("logical", "missing"):
            return constant(not sure if node.kind == "missing" else node.value == holds)
        if node.kind == "!":
            return self.clauses(parts[0], not holds, None, sure)
        if node.calls("isTRUE"):
            return self.clauses(parts[0], holds, None, holds)
        if node.kind in ("&", "|"):
            combine = all_of if (node.kind == "&") == holds else any_of
            return combine(self.clauses(part, holds, tolerance, sure) for part in parts)
        if node.kind == "if" or node.calls("ifelse"):
            return all_of(
                any_of([unless, self.clauses(branch, holds, tolerance, sure)])
                for taken, branch in zip((True, False), (*parts[1:], TRUE), strict=False)
                if branch != literal(holds)
                for unless in [self.clauses(parts[0], not taken, None, sure)]
                if unless
            )
        if node.calls("is.na") and result_of(parts[0]) != CONDITION:
            empty = [self.status(name, [EMPTY], holds) for name in parts[0].names()]
            return any_of(empty) if holds else all_of(empty)
        if node.calls(*TYPE_TESTS) and [part.kind for part in parts] == ["name"]:
            numeric = parts[0].value not in self.scope.levels
            return constant((numeric == node.calls("is.numeric")) == holds)
        inner = [(part, in_sum) for part, in_sum in operands(node) if part.kind != "name"]
        if not inner:
            return self._where_it_applies(node, holds, tolerance, sure)
        if (counted := count_clauses(node, holds, self.clauses)) is not None:
            return counted
        return self.clauses(by_cases(node, *inner[0]), holds, tolerance, sure)

    def status(self, name: str, wanted: Sequence[object], holds: bool = True) -> Clauses:
        """Return the clauses for a cell having one of some statuses, or none of them."""
        statuses = self.scope.routing.statuses(name)
        return f.among(status_of(name), [(status in wanted) == holds for status in statuses])

    def _where_it_applies(
        self, node: Node, holds: bool, tolerance: Tolerance | None, sure: bool
    ) -> Clauses:
        routing, clauses = self.scope.routing, self._test(node, holds, tolerance)
        coded = routing.takes_code(node)
        for name in [coded] if coded else routing.voiding_columns(node):
            others = routing.statuses(name)[1:]
            passing = [] if sure else list(others)
            if coded:
                codes = routing.special[name]
                met = _meets(node, name, codes, holds)
                passing = [code for code, ok in zip(codes, met, strict=True) if ok]
                if not sure:
                    passing.append(EMPTY)
            if node.kind == "%in%" and listed(node.operands[1]).missing:
                passing = [status for status in passing if status != EMPTY]
                if holds:
                    passing.append(EMPTY)
            if not set(others) <= set(passing):
                allowed = self.status(name, [ANSWERED, *passing])
                clauses = all_of([allowed, any_of([self.status(name, passing), clauses])])
            elif not f.hold_at_zero(clauses, name):  # which is what a cell without an answer holds
                clauses = any_of([self.status(name, others), clauses])
        return clauses

    def _test(self, node: Node, holds: bool, tolerance: Tolerance | None) -> Clauses:
        parts, names, levels = node.operands, node.names(), self.scope.levels
        if across := next((part for part in node.walk() if looks_across(part)), None):
            raise NotLinear(f"{across.value}() looks at other records")
        if node.kind == "name":
            return self._member(node, Listed((True,)), holds)
        if node.kind == "%in%" and parts[0].kind == "name":
            return self._member(parts[0], listed(parts[1]), holds)
        equal = (node.kind == "==") == holds
        for one, other in (parts, parts[::-1]) if node.kind in ("==", "!=") else ():
            value, special = fixed_value(other), self.scope.routing.special
            if one.kind != "name":
                continue
            if value is not None and (one.value in levels or value in special.get(one.value, ())):
                return self._member(one, Listed((value,)), equal)
            if one.value in levels and other.kind == "name" and other.value in levels:
                return self._same_level(one, other, equal)
        if len(names) == 1 and names[0] in levels and result_of(node) == CONDITION:
            return f.among(names[0], _meets(node, names[0], levels[names[0]], holds))
        if node.kind == "%in%":
            return self._member(parts[0], listed(parts[1]), holds)
        if whole := whole_test(node):
            return self._whole(whole, equal)
        if node.kind in COMPARISONS:
            operator = node.kind if holds else NEGATED[node.kind]
            allowed = tolerance.of(operator, computed_with(node)) if tolerance else None
            return self._comparison(operator, parts, allowed)
        if result_of(node) == CONDITION:
            raise NotLinear(f"{node.value}() is not a linear condition")
        raise RuleError(f"'{node}' is not a condition. Compare it with something")

    def _same_level(self, one: Node, other: Node, equal: bool) -> Clauses:
        levels = self.scope.levels
        if tuple(levels[one.value]) == tuple(levels[other.value]) and len(levels[one.value]) > 30:
            apart = f.variable(one.value) + f.variable(other.value) * -1
            if equal:
                return sign(apart, "==")
            return any_of([sign(apart + ONE, "<="), sign(apart + ONE * -1, ">=")])
        return all_of(
            any_of([self._member(one, level, False), self._member(other, level, equal)])
            for level in (Listed((value,)) for value in levels[one.value])
        )

    def _member(self, subject: Node, values: Listed, on: bool) -> Clauses:
        levels, name = self.scope.levels, subject.value if subject.kind == "name" else ""
        if name in levels:
            return f.among(name, [(level in values) == on for level in levels[name]])
        numbers = [day_of(value) if isinstance(value, str) else value for value in values.values]
        if None in numbers:
            raise RuleError(f"'{subject}' is a number, but is compared with text")
        f.check_cases(len(numbers))
        tests = [
            self._comparison("==" if on else "!=", (subject, literal(number)))
            for number in numbers
            if number is not None and number not in self.scope.routing.special.get(name, ())
        ]
        tests += [self._in_span(subject, span, on) for span in values.spans]
        return any_of(tests) if on else all_of(tests)

    def _in_span(self, subject: Node, span: Span, on: bool) -> Clauses:
        whole = subject.kind == "name" and subject.value in self.scope.whole
        if on or not (whole and span.step == 1 and span.low.is_integer()):
            tests = [self._whole(WholeTest(subject, span.step, span.low % span.step), on)]
            ends = zip((">=", "<=") if on else ("<", ">"), (span.low, span.high), strict=True)
        else:  # a new value does not leave the span by being a fraction
            tests, ends = [], zip(("<=", ">="), (span.low - 1, span.high + 1), strict=True)
        tests += [self._comparison(operator, (subject, literal(end))) for operator, end in ends]
        return all_of(tests) if on else any_of(tests)

    def _whole(self, test: WholeTest, holds: bool) -> Clauses:
        cases = pieces(test.subject, self.scope)
        if any(piece.bottom != ONE for piece in cases):
            raise NotLinear("it asks a ratio to be whole")
        return any_of(
            _guard(piece) + sign(steps, "whole" if holds else "fraction")
            for piece in cases
            for steps in [(piece.top + ONE * -test.offset) * (1 / test.step)]
        )

    def _comparison(
        self, operator: str, sides: Sequence[Node], tolerance: float | None = None
    ) -> Clauses:
        return any_of(
            all_of([_guard(piece), _quotient_sign(piece, operator, tolerance)])
            for piece in pieces(minus(*sides), self.scope)
        )


def _meets(node: Node, name: str, cells: Sequence[object], holds: bool) -> list[bool]:
    """Evaluate a test of one column on each of its possible cells."""
    rule = Rule("", node if holds else Node("!", (node,)), "")
    verdicts = confront(pd.DataFrame({name: list(cells)}), [rule], Tolerance())
    return [verdict == Verdict.PASS for verdict in verdicts[:, 0].tolist()]


def _guard(piece: Piece) -> Clauses:
    return [((condition,),) for condition in piece.guard]


def _quotient_sign(piece: Piece, operator: str, tolerance: float | None) -> Clauses:
    """Multiply out the denominator, minding its sign. Zero over zero passes."""
    top, bottom = piece.top, piece.bottom
    if bottom == ONE or operator == "==":
        return sign(top, operator, tolerance)
    cases = [sign(bottom, ">=") + sign(top, operator, tolerance)]
    cases.append(sign(bottom, "<") + sign(top * -1, operator, tolerance))
    if operator in ("<", ">", "!="):
        cases.append(sign(bottom, "==") + sign(top, "=="))
    return any_of(cases)
