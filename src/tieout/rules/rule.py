"""Rules as data."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

from tieout.errors import RuleError
from tieout.rules.syntax import Node, abridged, column_behind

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
    place: str = field(compare=False)
    role: Role = Role.HARD
    cost: float = 1.0  # of breaking a soft rule
    ignores_case: bool = False  # in column names, as in Banff

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The columns that it names."""
        return self.tree.names()

    @property
    def columns(self) -> tuple[str, ...]:
        """The data's columns that it names, with `previous(x)` counted as `x`."""
        return tuple(dict.fromkeys(column_behind(name) for name in self.variables))

    @property
    def summed(self) -> tuple[str, ...]:
        """The columns that it adds or subtracts."""
        sums = (node for node in self.tree.walk() if node.kind == "sum" or node.calls("difftime"))
        return tuple(dict.fromkeys(name for node in sums for name in node.names()))

    def __str__(self) -> str:
        return abridged(self.tree, 1_000)


@contextmanager
def located(place: str, text: object) -> Iterator[None]:
    """Put the rule's place and text around the cause of a RuleError."""
    try:
        yield
    except RuleError as error:
        cause = error.marked if error.marked.endswith(("?", ".")) else f"{error.marked}."
        raise RuleError(f"{place}: {cause}\n    {abridged(text)}", error.values) from None
