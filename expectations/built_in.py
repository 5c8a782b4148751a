"""The built-in expectations that say just what a rule says: bounds, and lists of values.

Those on pairs and sums of columns know no tolerance, and `row_condition` treats gaps otherwise.
"""

from collections.abc import Callable
from typing import Any

import great_expectations.expectations as gxe
import numpy as np
import pandas as pd
import pyarrow as pa

from tieout.data.kinds import Kind
from tieout.data.record_rules import RecordRules
from tieout.rules.lists import listed
from tieout.rules.rule import ROUNDING, Rule
from tieout.rules.syntax import Node, fixed_value

Distinct = Callable[[str], list[Any]]  # from a column's name to its published values
_NEIGHBOURS = np.arange(-64, 65)  # floats on either side of where a bound is expected


def is_text(stored: pa.DataType) -> bool:
    """Does a column of this type hold text?"""
    stored = stored.value_type if pa.types.is_dictionary(stored) else stored
    return bool(pa.types.is_string(stored) or pa.types.is_large_string(stored))


def _bound(rules: RecordRules, rule: Rule, test: Node) -> tuple[str, float] | None:
    """Return `min_value` or `max_value` with the last float that passes, tolerance included."""
    if test.kind not in ("<", "<=", ">", ">="):
        return None
    left, right = test.operands
    for one, other, lower in ((left, right, ">"), (right, left, "<")):
        if one.kind == "name" and isinstance(limit := fixed_value(other), float):
            inward = 1 if test.kind.startswith(lower) else -1
            slack = rules.tolerance.of(test.kind, rule.variables) + 2 * ROUNDING * abs(limit)
            edge = limit - inward * (slack if test.kind.endswith("=") else -slack)
            near = edge + inward * abs(np.spacing(edge)) * _NEIGHBOURS
            frame = pd.DataFrame({one.value: near})
            passing = rules.passes(Rule(rule.name, test, rule.place), frame)
            first = int(passing.argmax())
            if first and passing[first:].all():
                return "min_value" if inward > 0 else "max_value", float(near[first])
    return None


def _between(rules: RecordRules, rule: Rule) -> dict[str, float] | None:
    tests = rule.tree.operands if rule.tree.kind == "&" else (rule.tree,)
    bounds = dict(bound for test in tests if (bound := _bound(rules, rule, test)))
    in_order = bounds.get("min_value", -np.inf) <= bounds.get("max_value", np.inf)
    return bounds if len(bounds) == len(tests) and in_order else None


def _value_set(rule: Rule, stored: pa.DataType, distinct: Distinct) -> list[Any] | None:
    if rule.tree.kind != "%in%" or rule.tree.operands[0].kind != "name":
        return None
    allowed = listed(rule.tree.operands[1])
    values = list(dict.fromkeys(allowed.values))
    if allowed.spans or not values:
        return None
    if pa.types.is_integer(stored) and all(type(v) is float and v.is_integer() for v in values):
        return [int(value) for value in values]
    if is_text(stored) and all(isinstance(v, str) and v and v == v.strip() for v in values):
        # The rule does not see spaces around a cell, which are published as they were delivered.
        padded = any(not cell or cell != cell.strip() for cell in distinct(rule.variables[0]))
        return None if padded else values
    return None


def built_in(
    rules: RecordRules, rule: Rule, schema: pa.Schema, distinct: Distinct, meta: dict[str, str]
) -> Any:
    """Return the built-in expectation for a rule, or None. Gaps are left to another one."""
    name = rule.variables[0] if len(rule.variables) == 1 else ""
    if name not in rules.types or name not in schema.names or name in rules.routing.special:
        return None
    type_, stored = rules.types[name], schema.field(name).type
    plain_numbers = pa.types.is_integer(stored) or pa.types.is_float64(stored)
    if type_.kind == Kind.NUMBER and plain_numbers and (bounds := _between(rules, rule)):
        return gxe.ExpectColumnValuesToBeBetween(column=name, meta=meta, **dict[str, Any](bounds))
    as_stored = (Kind.NUMBER, Kind.NUMERIC_CODE) if plain_numbers else (Kind.TEXT,)
    if type_.kind in as_stored and (values := _value_set(rule, stored, distinct)):
        return gxe.ExpectColumnValuesToBeInSet(column=name, value_set=values, meta=meta)
    return None
