"""Functions that only abbreviate, such as `in_range`, rewritten to plain expressions."""

from collections.abc import Callable

from tieout.errors import RuleError, revealed, suggestion
from tieout.rules.evaluation.functions import FUNCTIONS, TYPE_TESTS
from tieout.rules.language.signatures import MANY, bind
from tieout.rules.language.sizes import check_size
from tieout.rules.lists import listed
from tieout.rules.shapes import whole_test
from tieout.rules.syntax import FALSE, Node, call, denied, fixed_value, joined, literal, minus


def _range(node: Node) -> Node:
    ends = "x min max strict?" if node.value == "in_range" else "x left right"
    given = bind(node, ends)
    strict, (x, low, high) = given.get("strict", FALSE), (given[n] for n in ends.split()[:3])
    if strict.kind != "logical":
        raise RuleError("write in_range(x, min, max), with strict = TRUE to exclude the ends")
    above, below = (">", "<") if strict.value else (">=", "<=")
    return Node("&", (Node(above, (x, low)), Node(below, (x, high))))


def _across_columns(node: Node) -> Node:
    given = bind(node, "x na.rm?")
    tables = [part for part in given["x"].walk() if part.calls("cbind", "data.frame")]
    if len({len(table.operands) for table in tables}) != 1 or not tables[0].operands:
        raise RuleError(f"write {node.value}(cbind(a, b, ...))")
    terms = [
        given["x"].rewritten(lambda part, at=at: part.operands[at] if part in tables else None)  # type: ignore[misc]
        for at in range(len(tables[0].operands))
    ]
    count, zero = literal(len(terms)), literal(0)
    if fixed_value(given.get("na.rm", FALSE)):
        ones = (Node("sum", (Node("*", (zero, term)), literal(1))) for term in terms)
        count = joined("sum", (call("coalesce", one, zero) for one in ones))
        terms = [call("coalesce", term, zero) for term in terms]
    total = joined("sum", terms)
    return total if node.value == "rowSums" else Node("/", (total, count))


def _complete(node: Node) -> Node:
    each = joined("&", (denied(call("is.na", part)) for part in bind(node, MANY)[MANY].operands))
    return call("all", each) if node.value == "all_complete" else each


def _either(node: Node) -> Node:
    given = bind(node, "x y")
    return Node("if", (given["x"], denied(given["y"]), given["y"]))


def _joined_conditions(node: Node) -> Node:
    given = bind(node, f"{MANY} na.rm?")
    each = joined("&" if node.value == "all" else "|", given[MANY].operands)
    return call(node.value, each, *(part for part in node.operands if part.kind == "argument"))


def _days(node: Node) -> Node:
    given = bind(node, "time1 time2 units?")
    days, unit = minus(given["time1"], given["time2"]), given.get("units", literal("days")).value
    if unit not in ("days", "weeks"):
        raise RuleError('difftime() takes units = "days" or "weeks"')
    return days if unit == "days" else Node("/", (days, literal(7)))


def _sign(node: Node) -> Node:
    x, zero = bind(node, "x")["x"], literal(0)
    below = call("ifelse", Node("<", (x, zero)), literal(-1), zero)
    return call("ifelse", Node(">", (x, zero)), literal(1), below)


def _by_group(node: Node) -> Node:
    """Rewrite do_by(x, by, fun) and ave(x, by) to the aggregate that they name."""
    given = bind(node, "x by fun na.rm?" if node.value == "do_by" else "x by FUN? na.rm?")
    how = given.get("fun") or given.get("FUN") or literal("mean")
    if f"{how.value}_by" not in FUNCTIONS:
        raise RuleError(f"{node.value}() takes sum, mean, median, sd, var, min or max")
    return call(f"{how.value}_by", given["x"], given["by"], given.get("na.rm", FALSE))


def _length(node: Node) -> Node:
    x = bind(node, "x")["x"]
    if node.value == "nrow":
        return call("length", literal(1))
    return call("n_distinct", *x.operands) if x.calls("unique") else call("length", x)


def _whole_by_difference(node: Node) -> Node | None:
    """Rewrite `x - floor(x) == 0` and `abs(x - round(x)) < 1e-8` to `x == round(x)`."""
    gap, limit = node.operands[0], fixed_value(node.operands[1])
    near = node.kind != "==" and gap.calls("abs") and isinstance(limit, float) and 0 < limit < 1e-5
    gap = gap.operands[0] if near else gap
    if (
        (near or (node.kind == "==" and limit == 0))
        and gap.kind == "sum"
        and len(gap.operands) == 2
    ):
        one, other = gap.operands
        test = Node("==", (one, *other.operands[:1]))
        return test if other.kind == "negative" and whole_test(test) else None
    return None


def _in_order(function: str, parameters: str) -> Callable[[Node], Node]:
    """Return the rewriting that puts a call's arguments in order, without their names."""
    return lambda node: call(function, *map(bind(node, parameters).__getitem__, parameters.split()))


SHORTHAND: dict[str, Callable[[Node], Node]] = {
    "in_range": _range,
    "between": _range,
    "rowSums": _across_columns,
    "rowMeans": _across_columns,
    "is_complete": _complete,
    "all_complete": _complete,
    "complete.cases": _complete,
    "is.finite": _complete,
    "xor": _either,
    "all": _joined_conditions,
    "any": _joined_conditions,
    "sign": _sign,
    "do_by": _by_group,
    "ave": _by_group,
    "length": _length,
    "nrow": _length,
    "list": lambda node: call("c", *node.operands),
    "is.integer": lambda node: Node("==", (bind(node, "x")["x"], call("round", *node.operands))),
    "anyDuplicated": lambda node: call("any", call("duplicated", *node.operands)),
    "difftime": _days,
    "ifelse": _in_order("ifelse", "test yes no"),
    "if_else": _in_order("ifelse", "condition true false"),
    "coalesce": _in_order("coalesce", "x y"),
    "isTRUE": _in_order("isTRUE", "x"),
    "is.na": _in_order("is.na", "x"),
    "isFALSE": lambda node: call("isTRUE", denied(bind(node, "x")["x"])),
    "anyNA": lambda node: call("any", call("is.na", bind(node, "x")["x"])),
    "all_unique": lambda node: call("all", call("is_unique", *node.operands)),
    "is.element": lambda node: Node("%in%", _in_order("", "el table")(node).operands),
}
_WITHIN = {"max": "pmax(a, b)", "min": "pmin(a, b)", "sum": "a + b", "mean": "(a + b) / 2"}
_INSIDE_OTHERS = ("c", "seq", "cbind", "data.frame", "var_group", "unique")


def spell_out(node: Node) -> Node:
    """Return an expression without shorthand, after refusing a function that is not known."""
    if not node.operands and node.kind != "call":
        return node
    node = Node(node.kind, tuple(map(spell_out, node.operands)), node.value)
    if node.calls(*SHORTHAND):
        node = SHORTHAND[node.value](node)
        check_size(node)
    elif node.calls(*_WITHIN) and sum(part.kind != "argument" for part in node.operands) > 1:
        raise RuleError(
            f"{node.value}() takes one column over all records. Within a record, write "
            f"{_WITHIN[node.value]}"
        )
    elif node.calls(*FUNCTIONS):
        bind(node, FUNCTIONS[node.value].signature)
    elif node.calls("Sys.Date", "Sys.time", "today"):
        raise RuleError(
            f"{node.value}() would give another result on another day. Write the date, as in "
            'as.Date("2030-12-31")'
        )
    elif node.kind == "call" and not node.calls(*_INSIDE_OTHERS, *TYPE_TESTS):
        known = [*SHORTHAND, *FUNCTIONS, *_INSIDE_OTHERS, *TYPE_TESTS, "previous"]
        advice = revealed(suggestion(node.value, known)) or " The manual's page on rules lists them"
        raise RuleError(f"there is no function {node.value}().{advice}")
    elif node.kind == "%in%":
        listed(node.operands[1])
    elif node.kind in ("==", "<", "<="):
        return _whole_by_difference(node) or node
    return node
