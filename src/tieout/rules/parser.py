"""The grammar of a rule: the expressions of R's validate, with R's precedence."""

from __future__ import annotations

import math
import re
from functools import cache
from typing import Any

import lark

from tieout import limits
from tieout.errors import RuleError
from tieout.rules.syntax import NAME, Node

_GRAMMAR = rf"""
?start: rule
?rule: "if" "(" rule ")" rule ("else" rule)? -> conditional
     | either
?either: both (("|" | "||" | "or") both)*
?both: denial (("&" | "&&" | "and") denial)*
?denial: ("!" | "not") denial -> denied
       | sum COMPARISON sum -> binary
       | sum EQUALS sum -> binary
       | sum
?sum: product (("+" product) | subtracted)*
subtracted: "-" product
?product: product TIMES member -> binary
        | member
?member: span ("%in%" | "%vin%" | "in") span -> membership
       | span
?span: signed COLON signed -> binary
     | signed
?signed: "-" signed -> subtracted
       | "+" signed
       | atom POWER signed -> binary
       | atom
?atom: NUMBER -> number
     | TEXT -> text
     | ("TRUE" | "True") -> true
     | ("FALSE" | "False") -> false
     | NAME -> name
     | QUOTED -> name
     | NAME "(" (rule ("," rule)*)? ")" -> call
     | "(" rule ")"
     | "{{" rule "}}"

COMPARISON.2: "==" | "!=" | "<=" | ">=" | "<" | ">"
EQUALS: "="
TIMES: "*" | "/"
COLON: ":"
POWER: "^"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?L?/
TEXT: /"(\\.|[^"\\\n])*"|'(\\.|[^'\\\n])*'/
QUOTED: /`[^`\n]+`/
NAME: /{NAME}/
%ignore /\s+/
%ignore /#[^\n]*/
"""


@lark.v_args(inline=True)
class _Build(lark.Transformer):
    def conditional(self, *parts: Node) -> Node:
        return Node("if", parts)

    def either(self, *parts: Node) -> Node:
        return Node("|", parts)

    def both(self, *parts: Node) -> Node:
        return Node("&", parts)

    def denied(self, part: Node) -> Node:
        return Node("!", (part,))

    def sum(self, *terms: Node) -> Node:
        return Node("sum", terms)

    def subtracted(self, term: Node) -> Node:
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
        return Node("name", value=str(token).strip("`"))

    def call(self, function: str, *arguments: Node) -> Node:
        return Node("call", tuple(map(_named_argument, arguments)), str(function))


def _named_argument(node: Node) -> Node:
    if node.kind == "=" and node.operands[0].kind == "name":
        return Node("argument", node.operands[1:], node.operands[0].value)
    return node


@cache
def _parser() -> Any:
    return lark.Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_Build())


def check_size(tree: Node) -> None:
    """Refuse a tree too deep or too large to work on, before anything recurses into it."""
    level, nodes = [tree], 0
    for _ in range(limits.RULE_DEPTH):
        nodes += sum(len(node.operands) for node in level)
        if nodes > limits.RULE_NODES:
            raise RuleError(f"it expands past the limit of {limits.RULE_NODES:,} terms")
        level = [operand for node in level for operand in node.operands]
    if level:
        raise RuleError(f"it is nested deeper than the limit of {limits.RULE_DEPTH} levels")


def _single_equals(node: Node) -> Node:
    """Outside a call's argument list, `=` compares."""
    kind = "==" if node.kind == "=" else node.kind
    return Node(kind, tuple(map(_single_equals, node.operands)), node.value)


def parse(text: str) -> Node:
    """Return the tree of one rule; a RuleError gives the cause, and the caller adds the place."""
    if len(text) > limits.RULE_CHARACTERS:
        raise RuleError(f"it is longer than the limit of {limits.RULE_CHARACTERS:,} characters")
    try:
        tree = _parser().parse(text)
    except lark.UnexpectedInput as error:
        raise RuleError(_explain(text, error)) from None
    check_size(tree)
    return _single_equals(tree)


def _explain(text: str, error: Any) -> str:
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        unclosed = text.count("(") > text.count(")")
        return "syntax error: the rule ends too early. " + (
            "Close the parenthesis" if unclosed else "Add what follows the last operator"
        )
    found = str(token) if token is not None else error.char
    before = text[: error.pos_in_stream].rstrip()
    if before.endswith("=") and found in ("<", ">"):
        advice = f"Write {found}="
    elif before.endswith("<") and found == ">":
        advice = "Write != for 'not equal'"
    elif found in ("=", "==", "!=", "<=", ">=", "<", ">"):
        advice = "Compare two sides at a time, and join comparisons with &"
    elif found in "\"'`":
        advice = "Close the quote"
    elif re.search(r"\bif$", before) or found == "then":
        advice = "Write if (condition) consequence"
    elif found == ",":
        advice = "Write decimals with a point"
    elif token is not None and token.type in ("NAME", "NUMBER"):
        advice = "Put an operator before it, or backticks around a name with spaces"
    else:
        advice = "Remove it, or put backticks around a name with odd characters"
    return f"syntax error at '{found[:40]}' (character {error.pos_in_stream + 1}). {advice}"
