"""Rules as data, and what they imply about the types of the columns they name."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

from tieout.errors import RuleError
from tieout.rules.expansion import literals
from tieout.rules.syntax import LITERALS, Node

# Float rounding allowed in a comparison, per unit of its summed absolute terms.
ROUNDING = 2.0**-48


class Role(StrEnum):
    """Whether a rule is enforced, guides localization, or is only reported."""

    HARD = "hard"
    SOFT = "soft"
    CHECK_ONLY = "check only"


@dataclass(frozen=True)
class Rule:
    """A parsed rule, with its name and the place where it was written."""

    name: str
    tree: Node
    place: str
    role: Role = Role.HARD
    cost: float = 1.0  # of breaking a soft rule
    ignores_case: bool = False  # in column names, as in Banff

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The columns that it names."""
        return self.tree.names()

    def __str__(self) -> str:
        return str(self.tree)


@contextmanager
def located(place: str, text: object) -> Iterator[None]:
    """Put the rule's place and text around the cause of a RuleError."""
    try:
        yield
    except RuleError as error:
        shown = " ".join(str(text).split())
        shown = shown if len(shown) <= 200 else shown[:200] + " ..."
        cause = error.marked if error.marked.endswith(("?", ".")) else f"{error.marked}."
        raise RuleError(f"{place}: {cause}\n    {shown}", error.values) from None


@dataclass
class Usage:
    """How the rules use one column."""

    arithmetic: bool = False
    listed: bool = False  # on the left of %in%
    values: list[float | str | bool] = field(default_factory=list)
    partners: list[str] = field(default_factory=list)  # columns that it is equated with


def usage(rules: Iterable[Rule]) -> dict[str, Usage]:
    """Return how the rules use each column that they name."""
    found: dict[str, Usage] = defaultdict(Usage)

    def visit(node: Node, as_condition: bool) -> None:
        kinds = [part.kind for part in node.operands]
        if node.kind == "name" and as_condition:
            found[node.value].values += [False, True]
        elif node.kind == "name":
            found[node.value].arithmetic = True
        elif node.kind == "%in%" and kinds[0] == "name":
            found[node.operands[0].value].listed = True
            found[node.operands[0].value].values += literals(node.operands[1])
        elif node.kind in ("==", "!=") and "name" in kinds and set(kinds) <= {"name", *LITERALS}:
            for one, other in (node.operands, node.operands[::-1]):
                if one.kind == "name":
                    use = found[one.value]
                    (use.partners if other.kind == "name" else use.values).append(other.value)
        elif node.calls(*TYPE_TESTS, "is.na", "is_unique", "nchar", "grepl"):
            for name in node.names():
                found[name].arithmetic |= node.value == "is.numeric"
        else:
            for part in node.operands:
                visit(part, node.kind in ("if", "&", "|", "!") or node.calls("all", "any"))

    for rule in rules:
        with located(rule.place, rule):
            visit(rule.tree, True)
    return dict(found)


TYPE_TESTS = ("is.numeric", "is.character", "is.logical", "is.factor")


def matches(level: Any, literal: Any) -> bool:
    """Is a category the one that a rule names? The code '01' is the number 1."""
    if isinstance(level, str) != isinstance(literal, str):
        try:
            return float(level) == float(literal)
        except ValueError:
            return False
    return bool(level == literal)
