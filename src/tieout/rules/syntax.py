"""The syntax tree of a rule, and its way back to text."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

COMPARISONS = ("==", "!=", "<=", ">=", "<", ">")
NEGATED = {"==": "!=", "!=": "==", "<=": ">", ">": "<=", ">=": "<", "<": ">="}
LITERALS = ("number", "text", "logical")
KEYWORDS = {"if", "else", "and", "or", "not", "in", "TRUE", "FALSE", "True", "False", "NA", "Inf"}
KEYWORDS |= {"T", "F", "NA_character_", "NA_real_", "NA_integer_", "letters", "LETTERS"}
NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
# Columns that preparation adds to the input for the stages. They are never published.
HIDDEN = "__tieout."
PREVIOUS = f"{HIDDEN}lag."  # begins the name of what `previous()` reads
NO_RETURN = f"{HIDDEN}no return"  # marks the record of an expected unit that sent nothing
DAY_FACTOR = f"{HIDDEN}day factor"  # by which a return is scaled to its period
TERM = f"{HIDDEN}term."  # and a function of columns that never change

_BINDING = {"if": 0, "|": 1, "&": 2, "!": 3, "sum": 5, "*": 6, "/": 6, ":": 8, "negative": 9}
_BINDING |= dict.fromkeys(COMPARISONS, 4) | dict.fromkeys(("%in%", "%%", "%/%"), 7) | {"^": 10}


def hidden(*parts: object) -> str:
    """Return the name of a column that only the stages see."""
    return HIDDEN + ".".join(map(str, parts))


@dataclass(frozen=True)
class Node:
    """An operator with its operands, or a literal, name or call identified by `value`.

    Sums, `&` and `|` take any number of operands, so that long rules stay shallow. NA has the
    kind "missing".
    """

    kind: str
    operands: tuple[Node, ...] = ()
    value: Any = None

    def walk(self) -> Iterator[Node]:
        """Yield this node and all below it, left to right."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.operands))

    def names(self) -> tuple[str, ...]:
        """Return the columns named, in order of first use."""
        return tuple(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))

    def calls(self, *functions: str) -> bool:
        """Is this a call of one of the functions?"""
        return self.kind == "call" and self.value in functions

    def rewritten(self, change: Callable[[Node], Node | None]) -> Node:
        """Replace nodes by `change(node)`, from the top down. On None, descend into the node."""
        if (changed := change(self)) is not None:
            return changed
        if not self.operands:
            return self
        return Node(self.kind, tuple(part.rewritten(change) for part in self.operands), self.value)

    def __str__(self) -> str:
        binding = _BINDING.get(self.kind, 11)

        def operand(node: Node, least: int = binding + 1) -> str:
            return str(node) if _BINDING.get(node.kind, 11) >= least else f"({node})"

        match self.kind, self.operands:
            case "number", _:
                return repr(self.value).removesuffix(".0").replace("inf", "Inf")
            case "missing", _:
                return "NA"
            case "text", _:
                return '"' + self.value.replace("\\", "\\\\").replace('"', '\\"') + '"'
            case "logical", _:
                return "TRUE" if self.value else "FALSE"
            case "name", _:
                return quote(self.value)
            case "call", arguments:
                return f"{self.value}({', '.join(map(str, arguments))})"
            case "argument", (argument,):
                return f"{self.value} = {argument}"
            case "if", (condition, *branches):
                return f"if ({condition}) " + " else ".join(map(operand, branches))
            case "!" | "negative", (only,):
                return ("!" if self.kind == "!" else "-") + operand(only, 11)
            case "sum", (first, *rest):
                return operand(first) + "".join(
                    f" - {operand(term.operands[0])}"
                    if term.kind == "negative"
                    else f" + {operand(term)}"
                    for term in rest
                )
            case "*" | "/", (left, right):
                return f"{operand(left, binding)} {self.kind} {operand(right)}"
        return f" {self.kind} ".join(map(operand, self.operands))


TRUE, FALSE, MISSING = Node("logical", value=True), Node("logical", value=False), Node("missing")


def column(name: str) -> Node:
    """Return the node that names a column."""
    return Node("name", value=name)


def literal(value: float | str | bool) -> Node:
    """Return the node of a fixed value."""
    if isinstance(value, str | bool):
        return Node("text" if isinstance(value, str) else "logical", value=value)
    size = Node("number", value=abs(float(value)))
    return Node("negative", (size,)) if value < 0 else size


def fixed_value(node: Node) -> Any:
    """Return the value of a literal, which may have a minus sign; None for any other node."""
    if node.kind == "negative" and node.operands[0].kind == "number":
        return -node.operands[0].value
    return node.value if node.kind in LITERALS else None


def call(function: str, *arguments: Node) -> Node:
    """Return the node of a call."""
    return Node("call", arguments, function)


def denied(node: Node) -> Node:
    """Return the opposite of a condition."""
    return Node("!", (node,))


def minus(left: Node, right: Node) -> Node:
    """Return the node of a difference."""
    return Node("sum", (left, Node("negative", (right,))))


def joined(kind: str, parts: Iterable[Node]) -> Node:
    """Join any number of conditions by `&` or `|`, or some terms by `sum`."""
    operands = tuple(parts)
    return (
        Node(kind, operands)
        if len(operands) > 1
        else operands[0]
        if operands
        else literal(kind == "&")
    )


def abridged(text: object, most: int = 200) -> str:
    """Return a rule on one line, cut off if it is as long as a code list."""
    line = " ".join(str(text).split())
    return line if len(line) <= most else line[:most] + " ..."


def lagged(name: str, back: int = 1) -> str:
    """Return the hidden column that `previous(name, back)` reads."""
    return f"{PREVIOUS}{back - 1}.{name}"


def periods_back(name: str) -> int:
    """Return how far back such a column looks."""
    return int(name.removeprefix(PREVIOUS).partition(".")[0]) + 1


def column_behind(name: str) -> str:
    """Return the data's column that a rule's name reads, in this period or an earlier one."""
    return name.removeprefix(PREVIOUS).partition(".")[2] if name.startswith(PREVIOUS) else name


def quote(name: str) -> str:
    """Return a column's name as a rule must spell it."""
    if name.startswith(PREVIOUS):
        back = f", {periods_back(name)}" if periods_back(name) > 1 else ""
        return f"previous({quote(column_behind(name))}{back})"
    if name.startswith(TERM):
        return name.removeprefix(TERM)
    bare = re.fullmatch(NAME, name) and name not in KEYWORDS
    return name if bare else f"`{name.replace('`', '``')}`"
