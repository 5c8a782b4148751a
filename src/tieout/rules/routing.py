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

# The levels of a status, which go on with the variable's special codes.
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
        """Can a finished record have no value here? So it is with one from the previous period."""
        return name in self.skips or name.startswith((PREVIOUS, TERM))

    def statuses(self, name: str) -> tuple[str | float, ...]:
        """Return what a variable's cell can be."""
        return (ANSWERED, *[EMPTY] * self.can_be_empty(name), *self.special.get(name, ()))

    def skipped_when(self, name: str) -> Node:
        """Return the condition under which an empty cell is not applicable, and no gap."""
        if name not in self.skips:
            return TRUE
        unasked = (call("is.na", column(other)) for other in self.follows.get(name, ()))
        return joined("|", [*self.skips[name], *unasked])

    def voiding(self, test: Node) -> list[str]:
        """Return the columns without whose answer a test does not apply. In a sum they are zero."""
        names = (
            part.value
            for part, in_sum in operands(test)
            if part.kind == "name" and len(self.statuses(part.value)) > 1
            if not in_sum or part.value in self.dates or part.value.startswith(HIDDEN)
        )
        return list(dict.fromkeys(names))

    def takes_code(self, test: Node) -> str | None:
        """Return the column if a test names only one, whose special codes it then sees as such."""
        names = set(computed_with(test))
        alone = len(names) == 1 and names <= set(self.special)
        return names.pop() if alone and not any(map(looks_across, test.walk())) else None

    def unasked_filters(self, name: str) -> list[str]:
        """Return the filters that can be skipped too, where the variable's rules ignore that."""
        parts = [part for skip in self.skips[name] for part in skip.walk()]
        tested = {_tested(part) for part in parts}
        names = (part.value for part in parts if part.kind == "name" and part.value not in tested)
        return [other for other in dict.fromkeys(names) if self.skips.get(other)]

    @cached_property
    def filters(self) -> dict[str, set[str]]:
        """Per variable that can be skipped: the other columns that decide it."""
        return {name: set(self.skipped_when(name).names()) - {name} for name in self.skips}

    def skipped_along_with(self, name: str) -> list[str]:
        """Return the variables that share a condition with this one, or lie behind it."""
        own = set(self.skips[name])
        return [
            other
            for other, skips in self.skips.items()
            if other != name and (own & set(skips) or name in reachable(self.filters, other))
        ]

    def as_data(self) -> dict[str, Any]:
        """Return, as plain data, what the hard rules alone do not settle."""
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
        """The variables that could be skipped only because they are skipped."""
        causes = {
            name: {other for skip in skips for other in _empty_in(skip)}
            for name, skips in self.skips.items()
        }
        return {name for name in causes if name in reachable(causes, name)}


def reachable(links: Mapping[str, Collection[str]], start: str) -> list[str]:
    """Return the names that one or more links lead to."""
    found = list(links.get(start, ()))
    for name in found:
        found += [other for other in links.get(name, ()) if other not in found]
    return found


def _tested(node: Node) -> str | None:
    """Return the column that a node tests for being empty, if it does."""
    if node.calls("is.na") or (node.kind == "%in%" and listed(node.operands[1]).missing):
        return node.operands[0].value if node.operands[0].kind == "name" else None
    return None


def _empty_in(node: Node, holds: bool = True) -> Iterator[str]:
    """Yield the columns whose being empty can make a condition hold."""
    if (name := _tested(node)) and holds:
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
    answered = tree.rewritten(lambda node: FALSE if _tested(node) == name else None)

    def unknown(node: Node) -> Node | None:
        logical = node.kind in ("if", "&", "|", "!") or node.calls("ifelse", "isTRUE")
        return MISSING if not logical and name in node.names() else None

    return call("isTRUE", denied(answered.rewritten(unknown)))


def _others_answered(tree: Node, name: str) -> Node:
    """Keep of `if (skip) is.na(a) & is.na(b)` only what it says about the one variable."""
    if tree.kind == "if" and name not in tree.operands[0].names():
        return Node(
            "if", (tree.operands[0], *(_others_answered(n, name) for n in tree.operands[1:]))
        )
    if tree.kind == "&":
        return joined("&", (_others_answered(n, name) for n in tree.operands if name in n.names()))
    return tree if name in tree.names() else TRUE


def find_routing(hard: Sequence[Rule]) -> Routing:
    """Return the variables that can be not applicable, and when they are."""
    tests = [(rule, node, _tested(node)) for rule in hard for node in rule.tree.walk()]
    required = {
        _tested(part.operands[0])
        for rule in hard
        for part in _conjuncts(rule.tree)
        if part.kind == "!"
    }
    skips: dict[str, dict[Node, None]] = {}
    coded = set()
    for rule, node, name in tests:
        if name and name not in required and not name.startswith(HIDDEN):
            own = skips.setdefault(name, {})
            if name in _empty_in(rule.tree):
                own[_fails_if_answered(_others_answered(rule.tree, name), name)] = None
                coded |= {name} if node.kind == "%in%" else set()
    return Routing({name: tuple(own) for name, own in skips.items()}, frozenset(coded))
