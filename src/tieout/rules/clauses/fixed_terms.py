"""Replace functions of never-changing columns by hidden columns, computed per record."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from tieout.rules.clauses.pieces import is_plain_conversion
from tieout.rules.evaluation.functions import FUNCTIONS
from tieout.rules.rule import Rule
from tieout.rules.shapes import looks_across, whole_test
from tieout.rules.syntax import TERM, Node, column


def with_fixed_terms(
    rules: Sequence[Rule], fixed: Collection[str], categories: Collection[str]
) -> tuple[list[Rule], dict[str, Node]]:
    """Return the rules with a hidden column for each such function, and those functions."""
    terms: dict[str, Node] = {}

    def as_column(node: Node) -> Node | None:
        if whole_test(node):
            return node
        function = node.calls(*FUNCTIONS) and not node.calls("abs", "pmin", "pmax")
        if not function and node.kind not in ("^", "%%", "%/%"):
            return None
        names = node.names()
        if not names or any(name not in fixed for name in names):
            return None
        if is_plain_conversion(node, dict.fromkeys(categories, ())):
            return None
        if any(map(looks_across, node.walk())):
            return None
        terms[f"{TERM}{node}"] = node
        return column(f"{TERM}{node}")

    return [replace(rule, tree=rule.tree.rewritten(as_column)) for rule in rules], terms
