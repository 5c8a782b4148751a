"""Limits on the size of rules. A text is checked before the parser spends seconds on it."""

import re
from itertools import islice

import numpy as np

from tieout import limits
from tieout.errors import RuleError
from tieout.rules.syntax import Node

_QUOTED = r""""(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|`[^`\n]*`"""
# Each of these becomes at least one term. A comment is taken together with the next.
_TERM = re.compile(rf"(?:#.*\s*)*+(?:{_QUOTED}|-?\d[\w.]*|[\w.]+|[-*/^!]|\Z)")
_LIST = re.compile(r"(?<![\w.])c\(([^()]*)\)")
_BRACKETS = 20 * limits.RULE_DEPTH  # they add no level by themselves


def _has_more_terms(text: str, limit: int) -> bool:
    return (
        len(text) > limit and next(islice(_TERM.finditer(text), limit + 1, None), None) is not None
    )


def check_rule_text(text: str) -> None:
    """Refuse one rule."""
    if len(text) > limits.RULE_CHARACTERS:
        raise RuleError(f"it is longer than the limit of {limits.RULE_CHARACTERS:,} characters")
    if len(text) <= _BRACKETS:
        return
    if _has_more_terms(text, limits.RULE_NODES):
        raise RuleError(f"it has more terms than the limit of {limits.RULE_NODES:,}")
    bare = re.sub(rf"{_QUOTED}|#.*", "x", text)
    if any(listed.count(",") >= limits.CODES for listed in _LIST.findall(bare)):
        raise RuleError(f"it lists more values than the limit of {limits.CODES:,}")
    signs = np.frombuffer(bare.encode(errors="replace"), np.uint8)
    if np.cumsum((signs == ord("(")).astype(int) - (signs == ord(")"))).max() > _BRACKETS:
        raise too_deep()


def check_size(tree: Node) -> None:
    """Refuse a tree too deep or too large to work on, before anything recurses into it."""
    level, nodes = [tree], 0
    for _ in range(limits.RULE_DEPTH):
        nodes += sum(len(node.operands) for node in level)
        if nodes > limits.RULE_NODES:
            raise RuleError(f"it expands past the limit of {limits.RULE_NODES:,} terms")
        level = [operand for node in level for operand in node.operands]
    if level:
        raise too_deep()


def too_deep() -> RuleError:
    """Return the refusal of a rule or correction with too many levels."""
    return RuleError(f"it is nested deeper than the limit of {limits.RULE_DEPTH} levels")


def too_many(place: str = "") -> RuleError:
    """Return the refusal of all rules together."""
    return RuleError(
        f"{place and place + ': '}the rules pass the limit of {limits.RULES:,} rules or "
        f"{limits.ALL_NODES:,} terms in all{place and '.'}"
    )


def check_rules_text(text: str, source: str) -> None:
    """Refuse the text of several rules."""
    if _has_more_terms(text, limits.ALL_NODES):
        raise too_many(source)
