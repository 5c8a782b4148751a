"""What the rules imply about the types of the columns that they name."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from tieout.rules.evaluation.expressions import text_as_number
from tieout.rules.evaluation.functions import CONDITION, FUNCTIONS, NUMBER, TEXT, TYPE_TESTS
from tieout.rules.language.signatures import MANY, bind
from tieout.rules.lists import Span, listed
from tieout.rules.rule import Rule, located
from tieout.rules.shapes import result_of
from tieout.rules.syntax import COMPARISONS, Node, column_behind, fixed_value


@dataclass
class Usage:
    """How the rules use one column, in this period or the previous."""

    arithmetic: bool = False
    textual: bool = False  # in a function of text
    dated: bool = False  # in as.Date()
    listed: bool = False  # on the left of %in%
    values: list[float | str | bool] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)  # of many numbers
    partners: list[str] = field(default_factory=list)  # columns that it is equated with
    ranked_with: list[str] = field(default_factory=list)  # columns that it is above or below


class _Uses:
    def __init__(self) -> None:
        self.by_column: dict[str, Usage] = defaultdict(Usage)

    def of(self, name: Node) -> Usage:
        return self.by_column[column_behind(name.value)]

    def visit(self, node: Node, role: str) -> None:
        parts = node.operands
        if node.kind == "name":
            use = self.of(node)
            use.arithmetic |= role == NUMBER
            use.textual |= role == TEXT
            if role == CONDITION:
                use.values += [False, True]
        elif node.kind == "%in%" and parts[0].kind == "name":
            use, members = self.of(parts[0]), listed(parts[1])
            # c(0, NA) lists no codes.
            use.listed |= bool(members.spans or set(members.values) - {0} or not members.missing)
            use.values += members.values
            use.spans += members.spans
        elif node.kind in ("==", "!="):
            self.visit_equality(*parts)
            self.visit_equality(*parts[::-1])
        elif node.calls("is.na", *TYPE_TESTS):
            for part in parts:
                self.visit(part, NUMBER if node.calls("is.numeric") else "")
        elif node.calls("ifelse", "coalesce"):
            for at, part in enumerate(parts[::-1]):
                self.visit(
                    part, CONDITION if at == 2 else TEXT if result_of(node) == TEXT else role
                )
        elif node.calls(*FUNCTIONS):
            function = FUNCTIONS[node.value]
            for name, part in bind(node, function.signature).items():
                for one in part.operands if name == MANY or part.calls("c") else (part,):
                    self.visit(one, function.kinds[name])
                    if one.kind == "name" and node.calls("as.Date") and len(parts) == 1:
                        self.of(one).dated = self.of(one).arithmetic = True
        else:
            if node.kind in COMPARISONS and [part.kind for part in parts] == ["name", "name"]:
                for one, other in (parts, parts[::-1]):
                    self.of(one).ranked_with.append(column_behind(other.value))
            for part in parts:
                if node.kind in COMPARISONS and part.kind == "text":
                    text_as_number(part)  # refuses a text that is not a date
            logical = node.kind in ("if", "&", "|", "!") or node.calls("isTRUE")
            for part in parts[: 1 if node.kind == "%in%" else None]:
                self.visit(part, CONDITION if logical else NUMBER)

    def visit_equality(self, one: Node, other: Node) -> None:
        if one.kind != "name":
            self.visit(one, "" if other.kind == "name" and one.calls("ifelse") else NUMBER)
        elif other.kind == "name":
            self.of(one).partners.append(column_behind(other.value))
        elif (value := fixed_value(other)) is not None:
            self.of(one).values.append(value)
        elif other.calls("ifelse"):
            for branch in other.operands[1:]:
                self.visit_equality(one, branch)
                self.visit_equality(branch, one)
                self.of(one).arithmetic |= isinstance(fixed_value(branch), float)
        else:
            self.visit(one, result_of(other))


def usage(rules: Iterable[Rule]) -> dict[str, Usage]:
    """Return how the rules use each column that they name."""
    uses = _Uses()
    for rule in rules:
        with located(rule.place, rule):
            uses.visit(rule.tree, CONDITION)
    return dict(uses.by_column)
