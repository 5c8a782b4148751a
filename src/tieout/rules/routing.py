"""Which cells hold no amount or category: questions that were skipped, and special codes."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from tieout.rules.lists import listed
from tieout.rules.rule import Rule
from tieout.rules.shapes import computed_with, looks_across, operands
from tieout.rules.syntax import (
    COMPARISONS,
    FALSE,
    HIDDEN,
    MISSING,
    PREVIOUS,
    TERM,
    TRUE,
    Node,
    call,
    column,
    denied,
    hidden,
    joined,
)

# The first levels of a status. The variable's special codes follow them.
ANSWERED, EMPTY = "answered", "empty"


def status_of(name: str) -> str:
    """Return the hidden variable that says whether a cell holds an answer."""
    return hidden("status", name)


@dataclass(frozen=True)
class Routing:
    """What the hard rules say about cells without an answer."""

    # Per variable that can be not applicable: the conditions under which it stays empty.
    skips: Mapping[str, tuple[Node, ...]] = field(default_factory=dict)
    listed: frozenset[str] = frozenset()  # those whose code list names NA
    # Per variable: the filters with which it is skipped too, though no rule says so.
    follows: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    special: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    dates: frozenset[str] = frozenset()

    def can_be_empty(self, name: str) -> bool:
        """May the cell be empty in a finished record? Lagged and computed columns always may."""
        return name in self.skips or name.startswith((PREVIOUS, TERM))

    def statuses(self, name: str) -> tuple[str | float, ...]:
        """Return the statuses that a cell can have: answered, empty, or a special code."""
        codes = self.special.get(name, ())
        return (ANSWERED, EMPTY, *codes) if self.can_be_empty(name) else (ANSWERED, *codes)

    def skipped_when(self, name: str) -> Node:
        """Return the condition under which an empty cell is not applicable, and no gap."""
        if name not in self.skips:
            return TRUE
        unasked = (call("is.na", column(other)) for other in self.follows.get(name, ()))
        return joined("|", [*self.skips[name], *unasked])

    def voiding_columns(self, test: Node) -> list[str]:
        """Return the columns that a test needs answered. A term of a sum counts as 0 instead."""
        names = (
            part.value
            for part, in_sum in operands(test)
            if part.kind == "name" and len(self.statuses(part.value)) > 1
            if not in_sum or part.value in self.dates or part.value.startswith(HIDDEN)
        )
        return list(dict.fromkeys(names))

    def takes_code(self, test: Node) -> str | None:
        """Return a test's only column, if it has special codes: the test then applies to those."""
        names = set(computed_with(test) if self.special else ())
        alone = len(names) == 1 and names <= set(self.special)
        return names.pop() if alone and not any(map(looks_across, test.walk())) else None

    def unasked_filters(self, name: str) -> list[str]:
        """Return the variable's filters that can be skipped, but are not tested for NA."""
        parts = [part for skip in self.skips[name] for part in skip.walk()]
        tested = {_column_tested_for_na(part) for part in parts}
        names = (part.value for part in parts if part.kind == "name" and part.value not in tested)
        return [other for other in dict.fromkeys(names) if self.skips.get(other)]

    @cached_property
    def filters(self) -> dict[str, set[str]]:
        """Per variable that can be skipped: the other columns that decide it."""
        return {name: set(self.skipped_when(name).names()) - {name} for name in self.skips}

    def skipped_along_with(self, name: str) -> list[str]:
        """Return the variables that share a skip condition with this one, or that it filters."""
        conditions = set(self.skips[name])
        return [
            other
            for other, skips in self.skips.items()
            if other != name and (conditions & set(skips) or name in reachable(self.filters, other))
        ]

    def as_data(self) -> dict[str, Any]:
        """Return, as plain data, the fields that cannot be derived from the hard rules."""
        return {
            "skipped_with": {name: list(others) for name, others in self.follows.items()},
            "special_codes": {name: list(codes) for name, codes in self.special.items()},
            "dates": sorted(self.dates),
        }

    def with_data(self, data: Mapping[str, Any]) -> Routing:
        """Return the routing with what `as_data` gave."""
        follows, special = (
            {name: tuple(items) for name, items in data[key].items()}
            for key in ("skipped_with", "special_codes")
        )
        return replace(self, follows=follows, special=special, dates=frozenset(data["dates"]))

    @cached_property
    def circular(self) -> set[str]:
        """The variables whose skip condition depends, through any chain, on their being empty."""
        causes = {
            name: {other for skip in skips for other in _empty_in(skip)}
            for name, skips in self.skips.items()
        }
        return {name for name in causes if name in reachable(causes, name)}


def reachable(links: Mapping[str, Collection[str]], start: str) -> list[str]:
    """Return the names that can be reached from `start` by one or more links."""
    reached = list(links.get(start, ()))
    for name in reached:
        reached += [other for other in links.get(name, ()) if other not in reached]
    return reached


def _column_tested_for_na(node: Node) -> str | None:
    """Return the column that a node tests for being empty, if it does."""
    if node.calls("is.na") or (node.kind == "%in%" and listed(node.operands[1]).missing):
        return node.operands[0].value if node.operands[0].kind == "name" else None
    return None


def _empty_in(node: Node, holds: bool = True) -> Iterator[str]:
    """Yield the columns whose being empty can make a condition hold."""
    if (name := _column_tested_for_na(node)) and holds:
        yield name
    for at, part in enumerate(node.operands if not name else ()):
        premise = node.kind == "if" and at == 0
        if node.kind in COMPARISONS or (premise and len(node.operands) == 3):
            yield from _empty_in(part, not holds)
            yield from _empty_in(part, holds)
        else:
            yield from _empty_in(part, holds != (premise or node.kind == "!"))


def _conjuncts(node: Node) -> list[Node]:
    return [c for part in node.operands for c in _conjuncts(part)] if node.kind == "&" else [node]


def _fails_if_answered(tree: Node, name: str) -> Node:
    """Return the condition under which a rule fails whatever the answer is."""
    answered = tree.rewritten(lambda node: FALSE if _column_tested_for_na(node) == name else None)

    def unknown(node: Node) -> Node | None:
        logical = node.kind in ("if", "&", "|", "!") or node.calls("ifelse", "isTRUE")
        return MISSING if not logical and name in node.names() else None

    return call("isTRUE", denied(answered.rewritten(unknown)))


def _part_about(tree: Node, name: str) -> Node:
    """Keep of `if (skip) is.na(a) & is.na(b)` only what it says about the one variable."""
    if tree.kind == "if" and name not in tree.operands[0].names():
        return Node("if", (tree.operands[0], *(_part_about(n, name) for n in tree.operands[1:])))
    if tree.kind == "&":
        return joined("&", (_part_about(n, name) for n in tree.operands if name in n.names()))
    return tree if name in tree.names() else TRUE


def find_routing(hard: Sequence[Rule]) -> Routing:
    """Return the variables that can be not applicable, and when they are."""
    tests = [
        (rule, node, _column_tested_for_na(node)) for rule in hard for node in rule.tree.walk()
    ]
    required = {
        _column_tested_for_na(part.operands[0])
        for rule in hard
        for part in _conjuncts(rule.tree)
        if part.kind == "!"
    }
    skips: dict[str, dict[Node, None]] = {}
    coded = set()
    for rule, node, name in tests:
        if name and name not in required and not name.startswith(HIDDEN):
            conditions = skips.setdefault(name, {})
            if name in _empty_in(rule.tree):
                conditions[_fails_if_answered(_part_about(rule.tree, name), name)] = None
                if node.kind == "%in%":
                    coded.add(name)
    return Routing(
        {name: tuple(conditions) for name, conditions in skips.items()}, frozenset(coded)
    )
