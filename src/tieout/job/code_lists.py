"""What the job's `columns` add to the rules: code lists, labels, order and counts."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from tieout import limits
from tieout.errors import InputError, RuleError
from tieout.io.cells.columns import labels
from tieout.io.options import ReadOptions
from tieout.io.reading import read_texts
from tieout.io.table import loose
from tieout.job.columns import NUMBERS
from tieout.job.input import JobInput
from tieout.rules.language.files import RuleFiles
from tieout.rules.lists import Listed
from tieout.rules.rule import Rule, located
from tieout.rules.syntax import (
    MISSING,
    Node,
    call,
    column,
    column_behind,
    fixed_value,
    joined,
    literal,
)

Labels = Mapping[str, Sequence[tuple[str, str]]]  # per column: its codes, each with its label
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class CodeList:
    """A column's declared codes and their labels."""

    allowed: tuple[str | None, ...]  # none if only labels are declared; None allows an empty cell
    labels: Mapping[str, str]
    ordered: bool

    @cached_property
    def codes(self) -> list[str]:
        """The codes in their declared order."""
        return [code for code in self.allowed or self.labels if code is not None]

    @cached_property
    def by_label(self) -> dict[str, str]:
        """The code of each label that is no code itself."""
        codes = set(self.codes)
        return {text: code for code, text in self.labels.items() if text not in codes}

    def code_for(self, node: Node) -> Node | None:
        """Return the code in place of a text that is one of the labels."""
        named = node.kind == "text" and node.value in self.by_label
        return literal(self.by_label[node.value]) if named else None


def _from_table(name: str, source: Path | pd.DataFrame, files: RuleFiles) -> dict[str, str]:
    """Return the codes of a table, each with its label or ''."""
    frame, where = source, "the frame"
    if isinstance(source, Path):
        options = ReadOptions(encoding=files.encoding)
        frame, where = read_texts(source, options, files.notes, ("code", name)).frame, str(source)
        files.paths.append(source)
    assert isinstance(frame, pd.DataFrame)
    columns = {loose(header): labels(cells) for header, cells in frame.items()}
    codes = columns.get("code", columns.get(loose(name)))
    if codes is None or not any(codes):
        raise InputError(
            f"columns, {name}: {where} needs its codes under a header 'code' or '{name}', and may "
            "have a column 'label'."
        )
    texts = columns.get("label", [""] * len(codes))
    return {code: text for code, text in zip(codes, texts, strict=True) if code}


def read_code_lists(job: JobInput, files: RuleFiles, stored: Labels) -> dict[str, CodeList]:
    """Return the code list of each column that has codes or labels, `stored` or declared."""
    lists = {}
    for name in dict.fromkeys([*job.columns, *stored]):
        declared = job.column(name)
        allowed, texts = declared.codes, declared.labels
        if allowed is not None and not isinstance(allowed, list):
            allowed = _from_table(name, allowed, files)
            texts = {code: text for code, text in allowed.items() if text} | texts
        texts = dict(stored.get(name, ())) | texts
        if len(allowed or ()) > limits.CODES:
            raise InputError(f"columns, {name}: more codes than the limit of {limits.CODES:,}.")
        if allowed or texts:
            ordered = declared.kind == "ordered category"
            lists[name] = CodeList(tuple(dict.fromkeys(allowed or ())), texts, ordered)
    return lists


def _among(subject: Node, codes: Iterable[str | float | None]) -> Node:
    values = (MISSING if code is None else literal(code) for code in codes)
    return Node("%in%", (subject, call("c", *values)))


def code_rules(job: JobInput, lists: Mapping[str, CodeList]) -> list[Rule]:
    """Return a hard rule for each code list."""
    rules = []
    for name, code_list in lists.items():
        codes: Sequence[str | float | None] = code_list.allowed
        if job.column(name).kind in NUMBERS:
            try:
                codes = [None if code is None else float(code) for code in code_list.allowed]
            except ValueError:
                raise InputError(f"columns, {name}: its codes must be numbers.") from None
        if codes:
            rules.append(Rule(f"{name}.codes", _among(column(name), codes), f"columns, {name}"))
    return rules


def count_rule(name: str, special: Sequence[float]) -> Rule:
    """Return the hard rule that a count is whole and not negative."""
    count, zero = column(name), literal(0)
    whole = Node("==", (Node("%%", (count, literal(1))), zero))
    tree = Node("&", (Node(">=", (count, zero)), whole))
    coded = [_among(count, special)] if special else []
    return Rule(f"{name}.count", joined("|", [*coded, tree]), f"columns, {name}")


def _in_order(node: Node, at: int, lists: Sequence[CodeList | None]) -> Node | None:
    """Return a comparison of the ordered category on side `at` as a list of its codes."""
    subject, other, code_list = node.operands[at], node.operands[1 - at], lists[at]
    assert code_list is not None
    value = fixed_value(other)

    def codes(rank: int) -> list[str]:
        ranked = enumerate(code_list.codes)
        holds = _ORDERS[node.kind]
        return [c for place, c in ranked if (holds(rank, place) if at else holds(place, rank))]

    if value is not None:
        named = Listed((code_list.by_label.get(value, value),))
        for rank, code in enumerate(code_list.codes):
            if code in named:
                return _among(subject, codes(rank))
        if isinstance(value, str):
            raise RuleError(f"{other} is not among the codes or labels of '{subject}'")
    elif (theirs := lists[1 - at]) and theirs.codes == code_list.codes:
        ranked = enumerate(code_list.codes)
        cases = ((_among(other, [code]), _among(subject, codes(rank))) for rank, code in ranked)
        return joined("&", (Node("if", case) for case in cases))
    return None


def in_codes(tree: Node, lists: Mapping[str, CodeList]) -> Node:
    """Return an expression with codes for labels, and lists for ordered comparisons."""

    def change(node: Node) -> Node | None:
        if node.kind not in ("==", "!=", "%in%", *_ORDERS):
            return None
        sides = [
            lists.get(column_behind(part.value)) if part.kind == "name" else None
            for part in node.operands
        ]
        for at, code_list in enumerate(sides):
            if code_list and node.kind in _ORDERS:
                return _in_order(node, at, sides) if code_list.ordered else None
            if code_list and not node.operands[1 - at].names():
                return node.rewritten(code_list.code_for)
        return None

    return tree.rewritten(change) if lists else tree


def rule_in_codes(rule: Rule, lists: Mapping[str, CodeList]) -> Rule:
    """Return a rule with codes in place of labels. An error names the rule's place."""
    with located(rule.place, rule):
        return replace(rule, tree=in_codes(rule.tree, lists))
