"""Matching a call's arguments to a function's parameters, by name and then by position."""

from tieout.errors import RuleError
from tieout.rules.syntax import Node

MANY = "..."


def bind(call: Node, parameters: str) -> dict[str, Node]:
    """Return a call's arguments by parameter. One that may be left out ends in `?`.

    `...` takes all unnamed arguments that are left, at least one, as the operands of one node.
    """
    names = [name.rstrip("?") for name in parameters.split()]
    named = [part for part in call.operands if part.kind == "argument"]
    given = {part.value: part.operands[0] for part in named}
    positional = [part for part in call.operands if part.kind != "argument"]
    fits = len(given) == len(named) and set(given) <= set(names)
    for name in (name for name in names if name not in given):
        if name == MANY and positional:
            given[name], positional = Node("call", tuple(positional), "c"), []
        elif positional:
            given[name] = positional.pop(0)
    required = {name for name in parameters.split() if not name.endswith("?")}
    if positional or not fits or not required <= set(given):
        shown = [f"[{name[:-1]}]" if name.endswith("?") else name for name in parameters.split()]
        raise RuleError(f"write {call.value}({', '.join(shown)})")
    return given
