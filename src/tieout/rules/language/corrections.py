"""A user's corrections: assignments, under `if` and `else`, alone or in braces."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import lark

from tieout import limits
from tieout.errors import RuleError
from tieout.rules.language.parser import build_parser, explain_syntax_error, resolve_words
from tieout.rules.language.shorthand import spell_out
from tieout.rules.language.sizes import check_rule_text, check_size, too_deep
from tieout.rules.language.statements import CONTINUES
from tieout.rules.rule import Rule, located
from tieout.rules.syntax import MISSING, TRUE, Node, column


@dataclass(frozen=True)
class Correction:
    """What is done where a condition holds, and where it fails. An undecided record gets neither.

    The assignments are made at once; the steps follow each other.
    """

    condition: Rule
    assignments: tuple[Node, ...] = ()  # each as `name == value`; NA empties the cell
    steps: tuple[Correction, ...] = ()
    otherwise: tuple[Correction, ...] = ()

    def walk(self) -> Iterator[Correction]:
        """Yield it and all corrections inside it."""
        yield self
        for inner in (*self.steps, *self.otherwise):
            yield from inner.walk()

    @property
    def assigned(self) -> list[str]:
        """The columns that it may change."""
        return [one.operands[0].value for part in self.walk() for one in part.assignments]

    @property
    def as_rules(self) -> list[Rule]:
        """Its conditions and assignments, which say how it uses the columns."""
        name, place = self.condition.name, self.condition.place
        trees = (tree for part in self.walk() for tree in (part.condition.tree, *part.assignments))
        return [Rule(name, tree, place) for tree in trees]


class _ValueEnds:
    """Lark's post-lexer: put END after each assigned value, and drop all other line ends."""

    # In every context, so that keywords are told from names as they are in a rule.
    always_accept = ("END", "SEMICOLON", "NAME", "IF", "ELSE", "AND", "OR", "NOT", "IN")

    @staticmethod
    def process(tokens: Iterator[lark.Token]) -> Iterator[lark.Token]:
        depth, continued = None, False  # the depth of parentheses in a value; None outside one
        for token in tokens:
            ends_line = token.type == "END" and not continued
            if depth == 0 and (ends_line or token in (";", "}", ")", "else", "&", "&&", "and")):
                depth = None
                yield token.update("END", "")
            if token.type == "ASSIGN":
                depth = 0
            elif depth is not None:
                depth += (token == "(") - (token == ")")
            if token.type != "END":
                continued = token in CONTINUES or token[-1] in CONTINUES
                yield token


def _parse(text: str) -> lark.Tree:
    check_rule_text(text)
    try:  # only a contextual lexer can tell the assignment `a<-1` from the condition `a < -1`
        return build_parser("correction", "contextual", postlex=_ValueEnds).parse(text + "\n")
    except lark.UnexpectedInput as error:
        expected, remedy = getattr(error, "expected", ()), ""
        if expected == {"RBRACE"}:
            remedy = "Close the brace"
        elif "TARGET" in expected or getattr(error, "token", "") in (";", "}"):  # between steps
            remedy = "Write it as `if (condition) name <- value`, with several steps in braces"
        raise RuleError(explain_syntax_error(text, error, remedy)) from None


def read_correction(
    text: str, number: int, columns: Collection[str], recode: Callable[[Node], Node]
) -> Correction:
    """Parse one entry of `corrections`. `recode` is applied to each expression."""
    place = f"corrections, entry {number}"

    def expression(tree: Node) -> Node:
        check_size(tree)
        return spell_out(resolve_words(tree, columns))

    def assignment(target: lark.Token, sign: lark.Token, tree: Node, end: lark.Token) -> Node:
        empties = text[sign.end_pos : end.start_pos].strip() == "NA"  # even if NA is a column
        value = MISSING if empties else expression(tree)
        return recode(Node("==", (column(target.strip("`")), value)))

    def step(tree: Any, depth: int) -> Correction:
        if depth > limits.RULE_DEPTH:
            raise too_deep()
        parts = list(tree.children)
        test = parts.pop(0) if tree.data == "branch" else TRUE
        condition = Rule(f"C{number}", recode(expression(test)), place)
        if tree.data == "assignments":
            return Correction(condition, tuple(assignment(*part.children) for part in parts))
        steps = tuple(step(part, depth + 1) for part in parts)
        if tree.data == "branch":
            return Correction(condition, steps=steps[:1], otherwise=steps[1:])
        return Correction(condition, steps=steps)

    with located(place, text):
        return step(_parse(text), 0)
