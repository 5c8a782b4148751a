"""The grammar of rules and corrections: the expressions of R's validate, with R's precedence."""

import math
import re
import string
from collections.abc import Collection
from functools import cache
from typing import Any

import lark

from tieout.errors import RuleError
from tieout.rules.language.sizes import check_rule_text, check_size
from tieout.rules.syntax import (
    COMPARISONS,
    FALSE,
    MISSING,
    NAME,
    PREVIOUS,
    TRUE,
    Node,
    call,
    column,
    lagged,
    literal,
)

_GRAMMAR = rf"""
?start: rule
?rule: "if" "(" rule ")" rule ("else" rule)? -> conditional
     | either "~" either -> dependency
     | either
?either: both (("|" | "||" | "or") both)*
?both: denial (("&" | "&&" | "and") denial)*
?denial: ("!" | "not") denial -> negation
       | sum COMPARISON sum -> binary
       | sum EQUALS sum -> binary
       | sum
?sum: product (("+" product) | negative)*
negative: "-" product
?product: product TIMES member -> binary
        | member
?member: span ("%in%" | "%vin%" | "in") span -> membership
       | member REMAINDER span -> binary
       | span
?span: signed COLON signed -> binary
     | signed
?signed: "-" signed -> negative
       | "+" signed
       | atom POWER signed -> binary
       | atom
?atom: NUMBER -> number
     | TEXT -> text
     | ("TRUE" | "True") -> true
     | ("FALSE" | "False") -> false
     | NAME -> word
     | QUOTED -> name
     | (NAME | PACKAGED) "(" (rule ("," rule)*)? ")" -> call
     | "(" rule ")"
     | "{{" rule "}}"

COMPARISON.2: "==" | "!=" | "<=" | ">=" | "<" | ">"
EQUALS: "="
TIMES: "*" | "/"
COLON: ":"
POWER: "^"
REMAINDER: "%%" | "%/%"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?L?/
TEXT: /"(\\.|[^"\\])*"|'(\\.|[^'\\])*'/
QUOTED: /`(``|[^`])+`/
NAME: /{NAME}/
PACKAGED.2: /{NAME}::{NAME}/
%ignore /\s+/
%ignore /#[^\n]*/
"""
# A second start symbol. It is added only on demand, since its terminals would capture a rule's `=`.
_CORRECTION_GRAMMAR = rf"""
correction: (step | ";")*
?step: "{{" correction "}}"
     | "if" "(" rule ")" step ("else" step)? -> branch
     | _joined -> assignments
_joined: _assigned (("&" | "&&" | "and") _assigned)*
_assigned: assignment | "(" _joined ")"
assignment: TARGET ASSIGN rule END

TARGET.3: /({NAME}|`[^`\n]+`)(?=\s*(<-|=))/
ASSIGN.3: /<-|==?/
END.3: /\s*\n/
"""

CONSTANTS = {"T": TRUE, "F": FALSE, "NA": MISSING, "NA_character_": MISSING, "NA_real_": MISSING}
CONSTANTS |= {"NA_integer_": MISSING, "Inf": Node("number", value=math.inf)}
CONSTANTS |= {
    name: call("c", *map(literal, letters))
    for name, letters in (("letters", string.ascii_lowercase), ("LETTERS", string.ascii_uppercase))
}
_TRUTH_HOLDERS = ("==", "!=", "=", "argument", "if", "&", "|", "!")
PRORATING_SYNTAX = (
    "Banff's prorating syntax, which tieout does not take. Write the plain balance, and lock a "
    "variable with `reliability: {x: .inf}`"
)
PRORATING_MODIFIERS = ("a", "n", "i", "o", "always", "never", "imputed", "original")


@lark.v_args(inline=True)
class _Build(lark.Transformer):
    def conditional(self, *parts: Node) -> Node:
        return Node("if", parts)

    def dependency(self, keys: Node, values: Node) -> Node:
        """Rewrite validate's `city + street ~ zip` to a call of is_determined()."""
        sides = (side.operands if side.kind == "sum" else (side,) for side in (values, keys))
        return Node("call", tuple(Node("call", side, "c") for side in sides), "is_determined")

    def either(self, *parts: Node) -> Node:
        return Node("|", parts)

    def both(self, *parts: Node) -> Node:
        return Node("&", parts)

    def negation(self, part: Node) -> Node:
        return Node("!", (part,))

    def sum(self, *terms: Node) -> Node:
        return Node("sum", terms)

    def negative(self, term: Node) -> Node:
        return Node("negative", (term,))

    def binary(self, left: Node, operator: str, right: Node) -> Node:
        return Node(str(operator), (left, right))

    def membership(self, left: Node, right: Node) -> Node:
        return Node("%in%", (left, right))

    def number(self, token: str) -> Node:
        value = float(token.rstrip("L"))
        if not math.isfinite(value):
            raise RuleError(f"the number {token[:20]} is too large")
        return Node("number", value=value)

    def text(self, token: str) -> Node:
        return Node("text", value=re.sub(r"\\(.)", r"\1", token[1:-1]))

    def true(self) -> Node:
        return Node("logical", value=True)

    def false(self) -> Node:
        return Node("logical", value=False)

    def name(self, token: str) -> Node:
        return Node("name", value=str(token)[1:-1].replace("``", "`"))

    def word(self, token: str) -> Node:
        return Node("word", value=str(token))

    def call(self, function: str, *arguments: Node) -> Node:
        return Node("call", tuple(map(_named_argument, arguments)), function.rpartition(":")[2])


def _named_argument(node: Node) -> Node:
    if node.kind == "=" and node.operands[0].kind in ("name", "word"):
        return Node("argument", node.operands[1:], node.operands[0].value)
    return node


@cache
def build_parser(start: str = "start", lexer: str = "basic", postlex: Any = None) -> Any:
    """Return the parser of a rule or, from the start symbol "correction", of a correction."""
    grammar = _GRAMMAR + _CORRECTION_GRAMMAR if start == "correction" else _GRAMMAR
    return lark.Lark(
        grammar, start=start, parser="lalr", lexer=lexer, postlex=postlex, transformer=_Build()
    )


def resolve_words(node: Node, columns: Collection[str], parent: Node | None = None) -> Node:
    """Tell constants from columns. Outside a call's argument list, `=` compares."""
    if node.kind == "word":
        constant = None if node.value in columns else CONSTANTS.get(node.value)
        if constant is None or (constant.kind == "logical" and not _takes_a_truth(parent)):
            return column(node.value)
        return constant
    parts = tuple(resolve_words(part, columns, node) for part in node.operands)
    if node.calls("previous"):
        return _previous(parts)
    if (
        node.kind == ":"
        and parts[1].kind == "name"
        and parts[1].value.lower() in PRORATING_MODIFIERS
    ):
        raise RuleError(f"'{parts[0]}:{parts[1]}' is {PRORATING_SYNTAX}")
    return Node("==" if node.kind == "=" else node.kind, parts, node.value)


def _takes_a_truth(parent: Node | None) -> bool:
    """Can an operand of `parent` be TRUE or FALSE? If not, as in `a + b == T`, T is a column."""
    if parent is None or parent.calls("c", "ifelse", "if_else", "xor"):
        return True
    computes = parent.kind in (*COMPARISONS, "=") and any(
        part.kind in ("sum", "*", "/", "number") for part in parent.operands
    )
    return parent.kind in _TRUTH_HOLDERS and not computes


def _previous(parts: tuple[Node, ...]) -> Node:
    names = parts[0].names() if len(parts) in (1, 2) and parts[0].kind != "argument" else ()
    back = parts[1].value if len(parts) == 2 else 1.0
    whole = isinstance(back, float) and back.is_integer() and back >= 1
    if not names or not whole or any(name.startswith(PREVIOUS) for name in names):
        raise RuleError("write previous(x), or previous(x, 4) to look back four periods")
    return parts[0].rewritten(
        lambda node: column(lagged(node.value, int(back))) if node.kind == "name" else None
    )


def parse(text: str, columns: Collection[str] = ()) -> Node:
    """Return the tree of one rule; a RuleError gives the cause, and the caller adds the place.

    T, F, NA and Inf are R's constants, unless they are among `columns`.
    """
    check_rule_text(text)
    try:
        tree = build_parser().parse(text)
    except lark.UnexpectedInput as error:
        raise RuleError(explain_syntax_error(text, error)) from None
    check_size(tree)
    return resolve_words(tree, columns)


def parse_printed(text: str, columns: Collection[str] = ()) -> Node:
    """Parse a rule that tieout printed, without size limits: its code lists may exceed them."""
    try:
        return resolve_words(build_parser().parse(text), columns)
    except lark.UnexpectedInput as error:
        raise RuleError(explain_syntax_error(text, error)) from None


def explain_syntax_error(text: str, error: Any, remedy: str = "") -> str:
    """Return the message for one of Lark's errors. Without a `remedy`, guess one from the text."""
    token = getattr(error, "token", None)
    kind = getattr(token, "type", None)
    if kind in ("$END", "END"):
        if text.count("(") > text.count(")"):
            remedy = "Close the parenthesis"
        advice = remedy or "Add what follows the last operator"
        return f"syntax error: the rule ends too early. {advice}"
    unexpected = str(token) if token is not None else error.char
    at = error.pos_in_stream
    before = text[:at].rstrip()
    if remedy:
        advice = remedy
    elif before.endswith("=") and unexpected in ("<", ">"):
        advice = f"Write {unexpected}="
    elif before.endswith("<") and unexpected == ">":
        advice = "Write != for 'not equal'"
    elif unexpected in ("=", "==", "!=", "<=", ">=", "<", ">"):
        advice = "Compare two sides at a time, and join comparisons with &"
    elif unexpected in "\"'`":
        advice = "Close the quote"
    elif re.search(r"\bif$", before) or unexpected == "then":
        advice = "Write if (condition) consequence"
    elif kind == "NAME" and re.search(r"(?<![\w.])[\d.]+$", text[:at]):
        advice = "A weight before a name, as in 2x, is Banff's prorating syntax. Write 2 * x"
    elif unexpected in ("[", "$"):
        advice = "Name each column by itself: subsets and `$` are not part of a rule"
    elif unexpected == ",":
        advice = "Write decimals with a point"
    elif kind in ("NAME", "NUMBER"):
        advice = "Put an operator before it, or backticks around a name with spaces"
    else:
        advice = "Remove it, or put backticks around a name with odd characters"
    return f"syntax error at '{unexpected[:40]}' (character {at + 1}). {advice}"
