"""Macros and variable groups, rewritten to plain rules."""

import itertools
import math
from collections.abc import Mapping

from tieout import limits
from tieout.errors import RuleError
from tieout.rules.language.shorthand import spell_out
from tieout.rules.language.sizes import check_size
from tieout.rules.syntax import Node


def substitute(tree: Node, replacements: Mapping[str, Node]) -> Node:
    """Replace names by expressions."""
    rewritten = tree.rewritten(lambda n: replacements.get(n.value) if n.kind == "name" else None)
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

    choices = itertools.product(*(group.operands for group in groups))
    return [
        spell_out(tree.rewritten(lambda node: members[node] if node.calls("var_group") else None))  # noqa: B023
        for choice in choices
        for members in [dict(zip(groups, choice, strict=True))]
    ]


def _size(node: Node) -> int:
    return 1 if node.calls("var_group") else 1 + sum(map(_size, node.operands))
