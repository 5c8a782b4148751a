"""Settling the type of each column that a job uses, from all its rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from tieout.dataset.kinds import (
    Content,
    Kind,
    content_of,
    kind_by_content,
    kinds_by_rules,
    rule_usage,
)
from tieout.dataset.view import ColumnType
from tieout.job.model import Job
from tieout.job.rulebook import Rulebook
from tieout.rules.rule import Role, Usage, usage
from tieout.tables import columns as c
from tieout.tables.amounts import as_numbers, exact_type, settled_decimal
from tieout.tables.notation import GAP_TEXTS, Notation
from tieout.tables.reading import Delivery, Wanted
from tieout.tables.table import Table

_NUMERIC = (Kind.NUMBER, Kind.NUMERIC_CODE)


def wanted_columns(job: Job, rules: Rulebook) -> Wanted:
    """Return what the readers must know of a job."""
    named = [name for names in job.named_columns().values() for name in names]
    categories = [
        name
        for name, use in (_checked(rules) | rule_usage(rules)).items()
        if not use.arithmetic and any(isinstance(value, str) for value in use.values)
    ]
    names = list(dict.fromkeys([*rules.columns, *named]))
    return Wanted(names, job.id, [*job.class_columns, *categories])


def _checked(rules: Rulebook) -> dict[str, Usage]:
    """How the check-only rules and the corrections use columns, which need not be variables."""
    found = usage(rule for rule in rules.all if rule.role == Role.CHECK_ONLY)
    return usage(correction.condition for correction in rules.corrections) | found


def _kinds(
    job: Job, rules: Rulebook, contents: dict[str, Content], variables: Sequence[str]
) -> dict[str, Kind]:
    kinds, checked = kinds_by_rules(rule_usage(rules), contents), _checked(rules)
    auxiliary = job.named_columns()["auxiliary"]
    for name, content in contents.items():
        if name in kinds:
            continue
        use = checked.get(name, Usage())
        guess = kind_by_content(content, name in job.by)
        if name in variables or (name in auxiliary and guess == Kind.NUMBER):
            kinds[name] = guess
        elif name in auxiliary or name in job.id:
            kinds[name] = Kind.LABEL
        elif use.arithmetic or name == job.sampling_weight:
            kinds[name] = Kind.NUMBER
        else:
            is_class = name in job.class_columns or any(isinstance(v, str) for v in use.values)
            kinds[name] = (
                Kind.NUMBER if content == Content.NUMERALS and not is_class else Kind.LABEL
            )
    return kinds


def _category_type(
    table: Table, name: str, kind: Kind, named: list[object], notes: list[str]
) -> ColumnType:
    column, notation = table.frame[name], table.notation(name)
    gaps = tuple(text for text in notation.gap_texts if text not in named)
    if kind in (Kind.TEXT, Kind.TEXT_CODE):
        present = set(pd.unique(c.labels(column))) - {*named, *notation.missing}
        gaps = GAP_TEXTS if kind == Kind.TEXT_CODE else gaps
        for text in (text for text in GAP_TEXTS if text in present):
            notes.append(
                f"'{text}' in {name} was taken as a gap; if it is a category, name it in a rule."
                if text in gaps
                else f"'{text}' in {name} was taken as a category; if it is a gap, list it under "
                "`read: {missing: [...]}`."
            )
    truths: tuple[str, ...] = ()
    if kind == Kind.TEXT and c.is_logical(column):
        spelled = {
            word.lower(): word for word in ("FALSE", "TRUE", *named) if isinstance(word, str)
        }
        truths = spelled["false"], spelled["true"]
    return ColumnType(kind, replace(notation, gap_texts=gaps), truths=truths)


def column_types(
    job: Job, rules: Rulebook, delivery: Delivery, variables: Sequence[str], notes: list[str]
) -> dict[str, ColumnType]:
    """Return the type of each column that the job uses. One column is in memory at a time."""
    used = {*wanted_columns(job, rules).names, *variables, job.period}
    names = [name for name in delivery.names if name in used]

    def whole(name: str) -> Table:
        table = delivery.columns([name])
        return replace(table, notations={}) if name in job.id else table  # an id has no gap codes

    uses, auxiliary = rule_usage(rules), job.named_columns()["auxiliary"]
    contents = {
        name: content_of(whole(name), name) if name in uses or name not in job.id else Content.OTHER
        for name in names
    }
    kinds, types = _kinds(job, rules, contents, variables), {}
    for name in names:
        kind, content = kinds[name], contents[name]
        if name in job.id:
            types[name] = ColumnType(Kind.LABEL if name not in uses else kind, Notation())
            continue
        table = whole(name)
        notation = table.notation(name)
        if kind in _NUMERIC:
            notation = replace(notation, decimal=settled_decimal(table, name))
            exact = exact_type(table, name) if name in variables else None
            types[name] = ColumnType(kind, notation, exact)
        elif kind == Kind.LABEL:
            # Classes are only told apart, so NA can be one; a rule that is checked needs its gaps.
            gaps = notation.gap_texts if name in rules.columns and name not in job.by else ()
            types[name] = ColumnType(kind, replace(notation, gap_texts=gaps))
        else:
            found = _category_type(table, name, kind, [*uses.get(name, Usage()).values], notes)
            stored = table.frame[name]
            types[name] = replace(
                found, untyped=bool(stored.dtype.kind == "f" and stored.isna().all())
            )
        if types[name].exact:
            notes.append(
                f"{name} has more digits than a float holds. Its reported values keep them, but "
                "the rules are checked and new values computed to 15 digits."
            )
        if name in auxiliary and name not in uses and name not in job.by:
            if content == Content.NUMERALS:
                notes.append(f"The auxiliary {name} is text, and was used as numbers.")
            elif content == Content.CODES:
                notes.append(
                    f"The auxiliary {name} is written like codes, and was used as classes."
                )
    return types


def with_variables_typed(
    table: Table, types: dict[str, ColumnType], variables: Sequence[str]
) -> pd.DataFrame:
    """Return the table as it is published if nothing changes.

    Variables that are numbers are stored as numbers, however a text file wrote them. A variable
    without any value takes the type of its kind. Every other cell is as it was read.
    """
    table = replace(table, notations={name: one.notation for name, one in types.items()})
    typed = {}
    for name in variables:
        column, kind = table.frame[name], types[name].kind
        categories = getattr(column.dtype, "categories", None)
        if kind in _NUMERIC and (categories is None or categories.dtype.kind not in "iuf"):
            typed[name] = as_numbers(table, name, types[name].exact)
        elif types[name].untyped:
            typed[name] = column.astype(object).astype(
                "boolean" if kind == Kind.LOGICAL else "string"
            )
    return table.frame.assign(**typed)
