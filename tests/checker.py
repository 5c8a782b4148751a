"""Judging tieout's output with no code of tieout's: the rules, and the audit table."""

import csv
import re
from decimal import Decimal, InvalidOperation

import pandas as pd

_COMPARISON = re.compile(r"(==|<=|>=|!=|<|>)")


def _value(text, record):
    names = {}

    def named(found):
        names[f"v{len(names)}"] = record[found[0].strip("`")]
        return f"v{len(names) - 1}"

    if re.fullmatch(r"""\s*(['"]).*\1\s*""", text):
        return text.strip()[1:-1]
    if text.strip() in ("TRUE", "FALSE"):
        return text.strip() == "TRUE"
    return eval(re.sub(r"`[^`]+`|(?<![\w.])[A-Za-z_][\w.]*", named, text), {}, names)


def holds(rule, record):
    """Evaluate a comparison, `%in%`, `var_group`, a ratio, or `if` over those, in plain Python."""
    rule = re.sub(r"^\w+: ", "", rule.strip())
    if found := re.fullmatch(r"if \((.*?(?:c\(.*?\))?)\) (.*)", rule):
        return not holds(found[1], record) or holds(found[2], record)
    if " & " in rule:
        return all(holds(part, record) for part in rule.split(" & "))
    if found := re.fullmatch(r"var_group\((.*)\)(.*)", rule):
        return all(holds(name + found[2], record) for name in found[1].split(","))
    if found := re.fullmatch(r"(.*) %in% c\((.*)\)", rule):
        return _value(found[1], record) in eval(f"[{found[2]}]")
    if found := re.fullmatch(
        r"(\S+) / (\S+) (\S+) (\S+)", rule
    ):  # of amounts that are not negative
        return holds(f"{found[1]} {found[3]} {found[4]} * {found[2]}", record)
    left, operator, right = _COMPARISON.split(rule)
    a, b = _value(left, record), _value(right, record)
    assert not pd.isna(a) and not pd.isna(b), f"{rule} is undecided"
    if isinstance(a, str) or isinstance(b, str):
        return (a == b) == (operator == "==")
    sizes = [
        abs(float(record[n]))
        for n in record
        if n in rule and not isinstance(record[n], str) and not pd.isna(record[n])
    ]
    excess, rounding = float(a) - float(b), 1e-15 * sum(sizes)
    slack = 1e-7 + 10 * rounding
    return {
        "==": abs(excess) <= slack, "!=": abs(excess) > slack, "<=": excess <= slack,
        ">=": excess >= -slack, "<": excess < -rounding, ">": excess > rounding,
    }[operator]  # fmt: skip


def assert_all_pass(data, rules, records):
    """Every one of the expected number of records is there, and passes every rule."""
    assert len(data) == records
    for record in data.to_dict("records"):
        assert [rule for rule in rules if not holds(rule, record)] == [], record


def rule_lines(path):
    return [line for line in path.read_text().splitlines() if line.strip() and line[0] != "#"]


def csv_cells(path, separator=","):
    """Return a file's cells as the texts that stand in it."""
    with path.open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file, delimiter=separator)
    return pd.DataFrame(rows, columns=header, dtype=object).replace("", None)


def _is_gap(cell):
    return pd.api.types.is_scalar(cell) and pd.isna(cell)


def _is_number(cell):
    return isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)


def same_cell(one, other):
    """Text equals a number only if it is that number to the last digit."""
    if _is_gap(one) or _is_gap(other):
        return _is_gap(one) and _is_gap(other)
    if isinstance(one, str) == isinstance(other, str) and _is_number(one) == _is_number(other):
        if not _is_number(one) or type(one) is type(other):
            return one == other
    elif not _is_number(one) and not _is_number(other):
        logical = isinstance(one, bool) or isinstance(other, bool)
        return str(one).lower() == str(other).lower() if logical else str(one) == str(other)
    try:
        return Decimal(str(one)) == Decimal(str(other))
    except InvalidOperation:
        return False


def assert_audited(delivered, changes, published, ids, gaps=()):
    """The input with the changes applied is the output, in every cell of every column.

    `gaps` are the texts by which the input marks a gap among numbers or logicals.
    """
    assert (list(published), len(published)) == (list(delivered), len(delivered))
    expected = {name: delivered[name].tolist() for name in delivered}
    for name in (name for name in published if published[name].dtype.kind in "iufb"):
        expected[name] = [None if isinstance(c, str) and c in gaps else c for c in expected[name]]
    row = {
        key: at for at, key in enumerate(zip(*(published[n].tolist() for n in ids), strict=True))
    }
    assert not changes.duplicated([*ids, "variable"]).any()
    for change in changes.to_dict("records"):
        column, at = expected[change["variable"]], row[tuple(change[name] for name in ids)]
        assert same_cell(column[at], change["before"]), (column[at], change)
        column[at] = change["after"]
    for name, cells in expected.items():
        for cell, found in zip(cells, published[name].tolist(), strict=True):
            assert same_cell(cell, found), (name, cell, found)


def assert_routed(data, raw, truth):
    """The simulated households pass their rules, and each correct record is as it was."""
    married, works = data["married"] == "yes", data["spouse_works"].isin(["yes"])
    # With no room for it in the income, a spouse's pay may stay empty though it applies.
    room = data["income"] - data["pay"] - data["other"] > 0
    asked = dict.fromkeys(["spouse_age", "spouse_works", "wedding"], married) | {
        "spouse_hours": works,
        "spouse_pay": works & room,
        "overtime": data["spouse_hours"].fillna(0) > 36,
        "rent": data["tenure"] == 10,
        "home_value": data["tenure"] == 20,
    }
    for name, applies in asked.items():
        assert (data[name].notna() == applies).all(), name
    assert data.drop(columns=[*asked, "weight"], errors="ignore").notna().all(axis=None)
    claims = [
        "abs(pay + spouse_pay.fillna(0) + other - income) < 1e-6",
        "16 <= age <= 110 and age % 1 == 0 and tenure in [10, 20, 50] and pay >= 0 and other >= 0",
        "children >= 0 and children % 1 == 0 and (rooms == -99 or rooms >= 1)",
        "~(abs(age - spouse_age) > 30 or spouse_age % 1 > 0 or overtime > spouse_pay)",
        "~(spouse_hours < 1 or spouse_hours > 80 or rent <= 0 or home_value <= 0 or overtime < 0)",
    ]
    for claim in claims:
        assert data.eval(claim, engine="python").fillna(True).all(), claim
    assert (data["wedding"][married] <= data["interview"][married]).all()
    correct = raw.index[((raw == truth) | (raw.isna() & truth.isna())).all(axis=1)]
    assert len(correct) >= 0.3 * len(raw)
    for name in raw:
        assert all(
            map(same_cell, data.loc[correct, name].tolist(), raw.loc[correct, name].tolist())
        )
