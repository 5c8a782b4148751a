"""Banff's edit strings, whose meaning differs from validate's in a few ways."""

import re

from tieout.errors import InputError, RuleError
from tieout.rules.language.parser import CONSTANTS, PRORATING_MODIFIERS, PRORATING_SYNTAX, parse
from tieout.rules.language.statements import Statement
from tieout.rules.syntax import NEGATED, Node

_MODIFIER = re.compile(r"\s*(\w+)\s*:")
_PRORATING = re.compile(rf"(?i)\s*({'|'.join(PRORATING_MODIFIERS)})\b")
_PASSES = {"pass": True, "accept": True, "accepte": True}
_PASSES |= {"fail": False, "reject": False, "rejet": False}


def recognise(text: str) -> bool:
    """Is this Banff's syntax? Its edits end in a semicolon and have no `==`, brackets or logic."""
    code = re.sub(r"#.*", "", text).strip()
    if re.search(r"(?im)(^|;)\s*(fail|rejet)\s*:", code):
        return True
    return code.endswith(";") and not re.search(r"==|[(&|%`\"']", code)


def split(text: str, source: str) -> list[Statement]:
    """Split a text into Banff edits, each with its line."""
    edits, line = [], 1
    for edit in re.sub(r"#.*", "", text).split(";"):
        if edit.strip():
            start = line + edit[: len(edit) - len(edit.lstrip())].count("\n")
            edits.append(Statement(edit, f"{source}, line {start}", banff=True))
        line += edit.count("\n")
    return edits


def parse_edit(text: str) -> Node:
    """Return the condition under which the edit passes; boundary values always do."""
    modifier = _MODIFIER.match(text)
    passes = _PASSES.get(modifier[1].casefold()) if modifier else True
    if modifier and passes is None and _PRORATING.match(text, modifier.end()):
        raise RuleError(f"a modifier after a name, as in x:n, is {PRORATING_SYNTAX}")
    if passes is None:
        raise RuleError("a Banff modifier is pass or fail (accepte or rejet)")
    tree = parse(text[modifier.end() :] if modifier else text, CONSTANTS)
    if tree.kind not in NEGATED:
        raise RuleError("a Banff edit compares two sides with <, <=, =, !=, >= or >")
    operator = tree.kind if passes else NEGATED[tree.kind]
    if operator == "!=":
        raise RuleError("Banff allows neither a passing != nor a failing =")
    return Node({"<": "<=", ">": ">="}.get(operator, operator), tree.operands)


def parse_weights(text: str) -> dict[str, float]:
    """Read `x=1.5; y=2;`."""
    weights = {}
    for entry in filter(str.strip, text.split(";")):
        name, _, weight = entry.partition("=")
        try:
            weights[name.strip()] = float(weight)
        except ValueError:
            raise InputError(f"reliability: write '{entry.strip()}' as name=weight.") from None
    return weights
