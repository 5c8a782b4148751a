"""The syntax tree of a rule, and its way back to text."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

COMPARISONS = ("==", "!=", "<=", ">=", "<", ">")
NEGATED = {"==": "!=", "!=": "==", "<=": ">", ">": "<=", ">=": "<", "<": ">="}
LITERALS = ("number", "text", "logical")
KEYWORDS = {"if", "else", "and", "or", "not", "in", "TRUE", "FALSE", "True", "False"}
NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"

_BINDING = {"if": 0, "|": 1, "&": 2, "!": 3, "sum": 5, "*": 6, "/": 6, "%in%": 7, ":": 8}
_BINDING |= dict.fromkeys(COMPARISONS, 4) | {"negative": 9, "^": 10}


@dataclass(frozen=True)
class Node:
    """An operator with its operands, or a literal, name or call identified by `value`.

    Sums, `&` and `|` take any number of operands, so that long rules stay shallow.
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

    def __str__(self) -> str:
        binding = _BINDING.get(self.kind, 11)

        def operand(node: Node, least: int = binding + 1) -> str:
            return str(node) if _BINDING.get(node.kind, 11) >= least else f"({node})"

        match self.kind, self.operands:
            case "number", _:
                return repr(self.value).removesuffix(".0")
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


def quote(name: str) -> str:
    """Return a column's name as a rule must spell it."""
    return name if re.fullmatch(NAME, name) and name not in KEYWORDS else f"`{name}`"
