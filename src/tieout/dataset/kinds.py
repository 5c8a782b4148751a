"""Deciding from all its rows whether a column holds amounts or categories."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, StrEnum, auto

import numpy as np
import pyarrow.compute as pc

from tieout.job.rulebook import Rulebook
from tieout.rules.rule import Usage, usage
from tieout.rules.syntax import Node
from tieout.tables import columns as c
from tieout.tables.amounts import LARGEST_EXACT
from tieout.tables.numbers import Numerals, as_texts, inspect, matching
from tieout.tables.table import Table
from tieout.tables.text_types import looks_like_codes, odd_exponents

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MOSTLY = 0.8  # of a column's distinct texts are numbers: the rest are taken for mistakes
_FEW = 3  # distinct texts, which say too little to call a column numeric


class Kind(StrEnum):
    """What a column is to the stages."""

    NUMBER = "number"
    NUMERIC_CODE = "numeric code"
    TEXT_CODE = "text code"  # text that the rules compare with numbers, such as '01'
    TEXT = "text"
    LOGICAL = "logical"
    LABEL = "label"  # an id or a class that is not completed: only told apart from others


class Content(Enum):
    """What a column's cells are, before the job has a say."""

    EMPTY = auto()
    LOGICALS = auto()
    NUMBERS = auto()
    LONG_INTEGERS = auto()  # which floats cannot tell apart
    NUMERALS = auto()  # text that reads as amounts, such as (5)
    SPOILT_NUMERALS = auto()  # the same, with some cells that do not
    CODES = auto()  # text that would read as numbers, but is written as codes are
    OTHER = auto()

    @property
    def numeric(self) -> bool:
        """Is every cell an amount?"""
        return self in (Content.NUMBERS, Content.LONG_INTEGERS, Content.NUMERALS)


def _is_classification(cells: Numerals) -> bool:
    """Are these codes such as 47.1 and 47.10: of one width before the point, with a last zero?"""
    if not matching(cells.written, r"^\d+([.,]\d+)?$").all() or not cells.has(r"[.,]\d+0$"):
        return False
    widths = pc.utf8_length(pc.replace_substring_regex(cells.written, "[.,].*", ""))
    return len(pc.unique(widths)) == 1


def content_of(table: Table, name: str) -> Content:
    """Return what a column holds. The table must have all rows."""
    column, notation = table.frame[name], table.notation(name)
    column = column[column.notna().to_numpy() & ~notation.declared_gaps(column)]
    if column.empty:
        return Content.EMPTY
    if c.is_logical(column):
        return Content.LOGICALS
    if c.is_numeric(column):
        long = column.dtype.kind in "iu" and (np.abs(c.floats(column)) >= LARGEST_EXACT).any()
        return Content.LONG_INTEGERS if long else Content.NUMBERS
    cells = inspect(as_texts(column), notation)
    if not len(cells.written):
        return Content.EMPTY if cells.gaps <= {"", *notation.gap_texts} else Content.OTHER
    numerals = (cells.valid["."] | cells.valid[","]) & ~odd_exponents(cells)
    if column.dtype == "category" or column.dtype.kind in "mM" or not numerals.any():
        return Content.OTHER
    if looks_like_codes(cells) or _is_classification(cells):
        return Content.CODES
    if numerals.all() and (notation.untyped or len(numerals) > _FEW):
        return Content.NUMERALS
    spoilt = numerals.mean() >= _MOSTLY and numerals.sum() > _FEW
    return Content.SPOILT_NUMERALS if spoilt else Content.OTHER


def rule_usage(rules: Rulebook) -> dict[str, Usage]:
    """Return how the rules use each column; a category that a correction assigns counts too."""
    assigned = [
        replace(correction.condition, tree=Node("==", (Node("name", (), name), value)))
        for correction in rules.corrections
        for name, value in correction.assignments
        if value and value.kind in ("text", "logical")
    ]
    return usage([*rules.hard, *rules.soft, *assigned])


def _kind_by_rules(use: Usage, content: Content) -> Kind:
    """An empty column has no type of its own, so the rules alone decide."""
    texts = [value for value in use.values if isinstance(value, str)]
    truths = any(isinstance(value, bool) for value in use.values)
    listed = bool(texts or truths or (use.listed and not use.partners))
    if content == Content.LOGICALS:
        return Kind.TEXT if texts else Kind.LOGICAL
    if use.arithmetic or (content.numeric and not listed):
        return Kind.NUMBER
    if content == Content.NUMBERS:
        return Kind.NUMERIC_CODE if all(map(_NUMBER.fullmatch, texts)) else Kind.TEXT
    if texts or (not use.values and content != Content.EMPTY):
        return Kind.TEXT
    if truths:
        return Kind.LOGICAL
    if content == Content.EMPTY:
        return Kind.NUMERIC_CODE if use.listed else Kind.NUMBER
    return Kind.TEXT_CODE


def kind_by_content(content: Content, is_class: bool) -> Kind:
    """Return the kind of a variable or an auxiliary that no rule names."""
    if content in (Content.NUMERALS, Content.SPOILT_NUMERALS):
        return Kind.TEXT if is_class else Kind.NUMBER
    if content.numeric or content == Content.EMPTY:
        return Kind.NUMBER
    return Kind.LOGICAL if content == Content.LOGICALS else Kind.TEXT


def kinds_by_rules(uses: Mapping[str, Usage], contents: Mapping[str, Content]) -> dict[str, Kind]:
    """Return the kind of each column that the rules name. Equated columns are of one kind."""
    kinds = {name: _kind_by_rules(use, contents[name]) for name, use in uses.items()}
    equated = [(name, use, other) for name, use in uses.items() for other in use.partners]
    for _ in equated:
        before = dict(kinds)
        for name, use, partner in equated:
            if contents[name] == Content.EMPTY and not use.values and not use.arithmetic:
                kinds[name] = kinds[partner]
            elif kinds[partner] == Kind.NUMBER and contents[partner] != Content.EMPTY:
                kinds[name] = Kind.NUMBER
        if kinds == before:
            break
    return kinds
