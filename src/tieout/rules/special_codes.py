"""Guessing from the rules which numbers in a column are codes, such as -99, and not amounts."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from tieout.rules.lists import listed
from tieout.rules.rule import Rule
from tieout.rules.syntax import COMPARISONS, Node, fixed_value

_HIGH_CODE = re.compile(r"9+|9+[5-8]|77+|88+")


def _admitted_values(test: Node) -> tuple[list[float], list[tuple[float, float]]] | None:
    """Return the single values and the ranges that a test of one column admits, if it is plain."""
    inf, parts = float("inf"), test.operands
    if test.kind in ("|", "&"):
        admitted = [_admitted_values(part) for part in parts]
        values = [value for one in admitted if one for value in one[0]]
        ranges = [span for one in admitted if one for span in one[1]]
        if test.kind == "|" or not ranges:
            return (values, ranges) if test.kind == "|" and all(admitted) else None
        return [], [(max(low for low, _ in ranges), min(high for _, high in ranges))]
    if test.calls("is.na"):
        return [], []
    if test.kind == "%in%" and parts[0].kind == "name":
        members = listed(parts[1])
        return [v for v in members.values if isinstance(v, float)], [
            (s.low, s.high) for s in members.spans
        ]
    if test.kind in COMPARISONS and test.kind != "!=":
        for at in (0, 1):
            if parts[at].kind == "name" and isinstance(end := fixed_value(parts[1 - at]), float):
                above = (test.kind[0] == ">") == (at == 0)
                return (
                    ([end], [])
                    if test.kind == "=="
                    else ([], [(end, inf) if above else (-inf, end)])
                )
    return None


def _alternatives(tree: Node) -> Iterator[Node]:
    """Yield what a rule demands of one column, as alternatives."""
    if tree.kind == "if" and len(tree.operands) == 2 and len(tree.names()) == 1:
        premise, demand = tree.operands
        if premise.kind == "!=":
            yield Node("|", (replace(premise, kind="=="), demand))
        elif premise.kind == "!":
            yield Node("|", (premise.operands[0], demand))
    elif tree.kind in ("if", "&"):
        for part in tree.operands[tree.kind == "if" :]:
            yield from _alternatives(part)
    elif len(tree.names()) == 1:
        yield tree


def special_codes(hard: Sequence[Rule]) -> dict[str, tuple[float, ...]]:
    """Return the values that a rule admits beside a range, if they look like codes.

    A code is a negative value beside a non-negative range, or one like 99 or 998 above the range.
    """
    by_column: dict[str, set[float]] = {}
    for test in (test for rule in hard for test in _alternatives(rule.tree)):
        values, ranges = _admitted_values(test) or ([], [])
        for value in (value for value in values if ranges and value.is_integer()):
            low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
            if value < 0 <= low or (value > high and _HIGH_CODE.fullmatch(f"{value:.0f}")):
                by_column.setdefault(test.names()[0], set()).add(value)
    return {name: tuple(sorted(codes)) for name, codes in by_column.items()}
