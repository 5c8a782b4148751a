"""Deciding which columns are numbers and which are categories, and making them so."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

import numpy as np
import pandas as pd

from tieout.dataset.study import HIDDEN
from tieout.errors import InputError
from tieout.job.model import Job
from tieout.job.rulebook import Rulebook
from tieout.rules.rule import Usage, matches, usage
from tieout.rules.syntax import Node
from tieout.tables import columns as c
from tieout.tables.table import Table

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class Kind(Enum):
    NUMBER = auto()
    NUMERIC_CODE = auto()
    TEXT_CODE = auto()  # text that the rules compare with numbers, such as '01'
    TEXT = auto()
    LOGICAL = auto()


def rule_usage(rules: Rulebook) -> dict[str, Usage]:
    """A category that a correction assigns counts as named by a rule."""
    assigned = [
        replace(correction.condition, tree=Node("==", (Node("name", (), name), value)))
        for correction in rules.corrections
        for name, value in correction.assignments
        if value and value.kind in ("text", "logical")
    ]
    return usage([*rules.hard, *rules.soft, *assigned])


def kind_by_rules(use: Usage, column: pd.Series) -> Kind:
    """An empty column has no type of its own, so the rules alone decide."""
    texts = [value for value in use.values if isinstance(value, str)]
    empty, truths = column.isna().all(), any(isinstance(value, bool) for value in use.values)
    if not empty and c.is_logical(column):
        return Kind.TEXT if texts else Kind.LOGICAL
    if use.arithmetic:
        return Kind.NUMBER
    if c.is_numeric(column) and not empty:
        if not all(map(_NUMBER.fullmatch, texts)):
            return Kind.TEXT
        return (
            Kind.NUMERIC_CODE
            if texts or truths or (use.listed and not use.partners)
            else Kind.NUMBER
        )
    if texts or (not use.values and not empty):
        return Kind.TEXT
    if truths:
        return Kind.LOGICAL
    if empty:
        return Kind.NUMERIC_CODE if use.listed else Kind.NUMBER
    return Kind.TEXT_CODE


def _mostly_numbers(column: pd.Series) -> bool:
    """Is this a numeric column spoilt by some text, rather than a list of codes?"""
    texts = [c.label(value) for value in column.dropna().unique()[:2000]]
    numeric = [text for text in texts if re.fullmatch(r"[-+(]?[\d.,' ]+\)?", text)]
    coded = any(re.match(r"0\d", text) for text in numeric)
    return not coded and len(numeric) >= 0.8 * len(texts) and len(numeric) > 3


def decide_kinds(job: Job, rules: Rulebook, table: Table, others: list[str]) -> dict[str, Kind]:
    """Return the kind of each column that the rules name, and of some `others`."""
    uses, frame = rule_usage(rules), table.frame
    kinds = {name: kind_by_rules(use, frame[name]) for name, use in uses.items()}
    for name in others:
        if name not in kinds:
            column = frame[name]
            stray = column.dtype != "category" and _mostly_numbers(column)
            number = c.is_numeric(column) or (stray and name not in job.by) or column.isna().all()
            other = Kind.LOGICAL if c.is_logical(column) else Kind.TEXT
            kinds[name] = Kind.NUMBER if number else other
    for _ in uses:  # columns that are equated must be of one kind
        for name, use in uses.items():
            for partner in use.partners:
                if frame[name].isna().all() and not use.values and not use.arithmetic:
                    kinds[name] = kinds[partner]
                elif kinds[partner] == Kind.NUMBER and not frame[partner].isna().all():
                    kinds[name] = Kind.NUMBER
    return kinds


def conform(table: Table, name: str, kind: Kind, job: Job, known: list[Any]) -> pd.Series:
    """Return a column as its kind, or refuse it by the place of a cell that does not fit."""
    column = table.frame[name]
    if kind in (Kind.NUMBER, Kind.NUMERIC_CODE):
        if name in job.id and column.dtype.kind in "iuf":
            return column
        return c.numbers(table, name, job.read.decimal)
    if kind == Kind.LOGICAL:
        words = pd.Series(c.labels(c.without_gap_texts(column, ()))).str.lower()
        truth = words.map(
            {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}
        )
        if (odd := (truth.isna() & (words != "")).to_numpy()).any():
            raise InputError(
                f"{table.place(int(odd.argmax()))}: the rules use '{name}' as TRUE or FALSE, but "
                "this cell is neither. Correct it, or compare the column with text in the rules.",
                f"The cell is '{column.iloc[odd.argmax()]}'.",
            )
        return column if column.dtype == bool else truth.astype("boolean")
    if kind == Kind.TEXT_CODE:
        c.numbers(replace(table, doubts={}), name, ".")
    if column.dtype == "category" and kind == Kind.TEXT and not c.is_numeric(column.astype(object)):
        return c.without_gap_texts(column, known)
    text = pd.Series(c.labels(column))
    text = text.str.upper() if c.is_logical(column) and known else text
    text = c.without_gap_texts(text, known) if name not in job.id else text
    return text.astype(column.dtype) if isinstance(column.dtype, pd.StringDtype) else text


def copies_of(name: str, frame: pd.DataFrame) -> list[str]:
    """Return a column's name, and those of the hidden columns that hold values of it."""
    pattern = re.compile(re.escape(HIDDEN) + r"(lag\.\d+|override)\." + re.escape(name))
    return [name, *(other for other in frame if pattern.fullmatch(other))]


@dataclass
class Profile:
    """What has been seen of the variables and classes, gathered part by part."""

    seen: dict[str, set[Any]] = field(default_factory=dict)
    fractional: set[str] = field(default_factory=set)
    reported: set[str] = field(default_factory=set)
    classes: dict[tuple[str, ...], set[str]] = field(default_factory=dict)

    def add(self, frame: pd.DataFrame, kinds: dict[str, Kind]) -> None:
        for name, kind in kinds.items():
            if kind != Kind.NUMBER:
                for copy in copies_of(name, frame):
                    self.seen.setdefault(name, set()).update(frame[copy].dropna().unique().tolist())
                continue
            values = c.floats(frame[name])
            if not np.isnan(values).all():
                self.reported.add(name)
            if (np.abs(values - np.rint(values)) > 0).any():
                self.fractional.add(name)
        for names, found in self.classes.items():
            found.update(pd.unique(c.class_labels(frame, names)))

    def levels(self, name: str, kind: Kind, uses: dict[str, Usage], is_id: bool) -> tuple[Any, ...]:
        """Return the categories seen or named, in the column and in those it is equated with."""
        if kind == Kind.LOGICAL:
            return (False, True)
        related = [name]
        for member in related:
            related += [p for p in uses.get(member, Usage()).partners if p not in related]
        named = [value for member in related for value in uses.get(member, Usage()).values]
        named += [False, True] if any(isinstance(value, bool) for value in named) else []
        spell: Any = float if kind == Kind.NUMERIC_CODE else c.label
        seen = {spell(value) for member in related for value in self.seen.get(member, ())}
        if is_id and len(related) == 1:
            matching = {level for level in seen if any(matches(level, value) for value in named)}
            return (*sorted(matching), *sorted(seen - matching)[:1])
        new = {spell(value) for value in named if not any(matches(level, value) for level in seen)}
        return tuple(sorted(seen | new))
