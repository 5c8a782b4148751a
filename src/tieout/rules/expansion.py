"""Shorthand in rules: macros, variable groups and `in_range`, rewritten to plain expressions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

from tieout import limits
from tieout.errors import RuleError
from tieout.rules.parser import check_size
from tieout.rules.syntax import LITERALS, Node


def substitute(tree: Node, replacements: Mapping[str, Node]) -> Node:
    """Replace names by expressions."""

    def rewrite(node: Node) -> Node:
        if node.kind == "name":
            return replacements.get(node.value, node)
        return Node(node.kind, tuple(map(rewrite, node.operands)), node.value)

    rewritten = rewrite(tree)
    check_size(rewritten)
    return rewritten


def expand(tree: Node) -> list[Node]:
    """Return one rule per member of each `var_group`; a group used twice moves in step."""
    groups = list(dict.fromkeys(node for node in tree.walk() if node.calls("var_group")))
    copies = math.prod(len(group.operands) for group in groups)
    if not copies:
        raise RuleError("var_group() has no variables")
    if any(inner.calls("var_group") for g in groups for m in g.operands for inner in m.walk()):
        raise RuleError("a var_group cannot hold another")
    if copies > limits.RULES or copies * _size(tree) > limits.RULE_NODES:
        raise RuleError(f"its groups expand past the limit of {limits.RULE_NODES:,} terms")

    def rewrite(node: Node, members: dict[Node, Node]) -> Node:
        if node.calls("var_group"):
            return members[node]
        node = Node(node.kind, tuple(rewrite(part, members) for part in node.operands), node.value)
        if node.calls("in_range"):
            node = _range(node)
            check_size(node)
        return node

    choices = itertools.product(*(group.operands for group in groups))
    return [rewrite(tree, dict(zip(groups, choice, strict=True))) for choice in choices]


def _size(node: Node) -> int:
    return 1 if node.calls("var_group") else 1 + sum(map(_size, node.operands))


def _range(call: Node) -> Node:
    given = {part.value: part.operands[0] for part in call.operands if part.kind == "argument"}
    positional = [part for part in call.operands if part.kind != "argument"]
    slots = [slot for slot in ("x", "min", "max", "strict") if slot not in given]
    given |= dict(zip(slots, positional, strict=False))
    strict = given.pop("strict", Node("logical", value=False))
    if set(given) != {"x", "min", "max"} or strict.kind != "logical" or len(call.operands) > 4:
        raise RuleError("write in_range(x, min, max), with strict = TRUE to exclude the ends")
    above, below = (">", "<") if strict.value else (">=", "<=")
    ends = Node(above, (given["x"], given["min"])), Node(below, (given["x"], given["max"]))
    return Node("&", ends)


def literals(node: Node) -> tuple[float | str | bool, ...]:
    """Return the values of the right side of `%in%`: a literal, `c(...)` or a span `1:5`."""
    if node.kind in LITERALS:
        return (node.value,)
    if node.kind == "negative" and node.operands[0].kind == "number":
        return (-node.operands[0].value,)
    values: list[float | str | bool] = []
    if node.calls("c"):
        for part in node.operands:
            values += literals(part)
            _check_count(len(values))
        return tuple(values)
    if node.kind == ":":
        values = [end for part in node.operands for end in literals(part)]
        if len(values) == 2 and all(isinstance(end, float) for end in values):
            low, high = sorted(map(float, values))
            _check_count(high - low)
            return tuple(low + step for step in range(int(high - low) + 1))
    raise RuleError("%in% needs fixed values on its right, such as c('a', 'b') or 1:5")


def _check_count(count: float) -> None:
    if count > limits.RULE_CASES:
        raise RuleError(f"it lists more values than the limit of {limits.RULE_CASES:,}")
