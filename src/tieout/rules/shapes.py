"""The structure of a comparison, which the solver and the gate must interpret the same way."""

from collections.abc import Iterator
from dataclasses import dataclass

from tieout.rules.evaluation.functions import CONDITION, FUNCTIONS, NUMBER, TEXT, TYPE_TESTS
from tieout.rules.language.signatures import bind
from tieout.rules.syntax import COMPARISONS, Node, call, fixed_value, literal

_ROUNDINGS = ("round", "floor", "ceiling", "trunc", "as.integer")


def result_of(node: Node) -> str:
    """Return whether an expression other than a bare name gives a number, text or condition."""
    if node.kind in (*COMPARISONS, "%in%", "&", "|", "!", "if"):
        return CONDITION
    if node.calls("is.na", "isTRUE", *TYPE_TESTS):
        return CONDITION
    if node.calls(*FUNCTIONS):
        return FUNCTIONS[node.value].returns
    if node.calls("ifelse", "coalesce") and TEXT in map(result_of, node.operands[-2:]):
        return TEXT
    return TEXT if node.kind == "text" else NUMBER


def looks_across(node: Node) -> bool:
    """Is this a call of a function of several records?"""
    return node.calls(*FUNCTIONS) and FUNCTIONS[node.value].across


def _adds_cells(node: Node, balance: bool) -> bool:
    """Does a sum add up cells? `x + 10` does not, nor does `x - y` in an inequality."""
    terms = [term for term in node.operands if fixed_value(term) is None]
    subtracted = sum(term.kind == "negative" for term in terms)
    return len(terms) > 2 or (len(terms) == 2 and (balance or subtracted != 1))


def operands(node: Node) -> Iterator[tuple[Node, bool]]:
    """Yield the columns, conditions and choices that an expression or a test computes with.

    Each comes with whether it is a term of a sum.
    """
    balance = node.kind not in COMPARISONS or node.kind in ("==", "!=")

    def visit(part: Node, in_sum: bool) -> Iterator[tuple[Node, bool]]:
        if looks_across(part):
            return
        inner_condition = part is not node and result_of(part) == CONDITION
        if inner_condition or part.kind == "name" or part.calls("ifelse", "coalesce"):
            yield part, in_sum
        elif part.kind == "sum":
            for term in part.operands:
                yield from visit(term, in_sum or _adds_cells(part, balance))
        else:
            for at, inner in enumerate(part.operands[: 1 if part.kind == "%in%" else None]):
                scaled = part.kind in ("negative", "*") or (part.kind == "/" and at == 0)
                yield from visit(inner, in_sum and scaled)

    return visit(node, False)


def computed_with(node: Node) -> list[str]:
    """Return the columns whose values a comparison uses, outside its inner conditions."""
    return [part.value for part, _ in operands(node) if part.kind == "name"]


def _replace_operand(node: Node, part: Node, by: Node, in_sum: bool) -> Node:
    """Return a test with one operand replaced. A sum of cells still counts as such."""
    by = Node("sum", (by,)) if in_sum and fixed_value(by) is not None else by
    return Node(
        node.kind,
        tuple(o.rewritten(lambda n: by if n is part else None) for o in node.operands),
        node.value,
    )


def by_cases(node: Node, part: Node, in_sum: bool) -> Node:
    """Return a test as an if-else over one of its conditions or choices."""
    if part.calls("ifelse"):
        test, yes, no = part.operands
    elif part.calls("coalesce"):
        test, (no, yes) = call("is.na", part.operands[0]), part.operands
    else:  # in a sum, a condition that does not apply counts as zero
        test, yes, no = call("isTRUE", part) if in_sum else part, literal(True), literal(False)
    return Node("if", (test, *(_replace_operand(node, part, side, in_sum) for side in (yes, no))))


@dataclass(frozen=True)
class WholeTest:
    """Says that `(subject - offset) / step` is a whole number."""

    subject: Node
    step: float = 1.0
    offset: float = 0.0


def whole_test(node: Node) -> WholeTest | None:
    """Recognise `n %% k == r` and `n == round(n)`, with `!=` too."""
    for one, other in (node.operands, node.operands[::-1]) if node.kind in ("==", "!=") else ():
        if one.kind == "%%":
            step, offset = fixed_value(one.operands[1]), fixed_value(other)
            if isinstance(step, float) and isinstance(offset, float) and 0 <= offset < step:
                return WholeTest(one.operands[0], step, offset)
        elif one.calls(*_ROUNDINGS):
            given = bind(one, "x digits?")
            digits = fixed_value(given.get("digits", literal(0)))
            if given["x"] == other and isinstance(digits, float) and abs(digits) < 16:
                return WholeTest(other, 10.0**-digits)
    return None
