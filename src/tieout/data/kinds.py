"""Deciding from all its rows whether a column holds amounts or categories."""

import re
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, StrEnum, auto
from string import ascii_uppercase

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from tieout.io.cells import columns as c
from tieout.io.cells.amounts import LARGEST_EXACT, numbers
from tieout.io.cells.dates import holds_dates
from tieout.io.cells.numbers import Numerals, as_texts, inspect, matching
from tieout.io.cells.text_types import looks_like_codes, odd_exponents, of_one_width
from tieout.io.table import Table
from tieout.job.columns import CATEGORIES, NUMBERS
from tieout.job.rulebook import Rulebook
from tieout.rules.evaluation.functions import TEXT
from tieout.rules.lists import FEW
from tieout.rules.shapes import result_of
from tieout.rules.usage import Usage, usage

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
    DATE = "date"
    LABEL = "label"  # an id or a class that is not completed: only told apart from others


QUANTITIES = (Kind.NUMBER, Kind.DATE)  # all other kinds are categories to the solver


class Content(Enum):
    """What a column's cells are, before the job has a say."""

    EMPTY = auto()
    LOGICALS = auto()
    NUMBERS = auto()
    LONG_INTEGERS = auto()  # which floats cannot tell apart
    NUMERALS = auto()  # text that reads as amounts, such as (5)
    SPOILT_NUMERALS = auto()  # the same, with some cells that do not
    CODES = auto()  # text that would read as numbers, but is written as codes are
    DATES = auto()
    OTHER = auto()

    @property
    def numeric(self) -> bool:
        """Is every cell an amount?"""
        return self in (Content.NUMBERS, Content.LONG_INTEGERS, Content.NUMERALS)


def _is_classification(cells: Numerals) -> bool:
    """Are these codes such as 47.1 and 47.10: of one width before the point, with a last zero?"""
    return cells.has(r"[.,]\d+0$") and of_one_width(cells)


def _has_code_letters(cells: Numerals) -> bool:
    """Are these codes such as 4711 and 4932Z: digits of one width, some with a capital after?"""
    if not matching(cells.written, r"^\d[\d.]+[A-Z]?$").all() or not cells.has("[A-Z]"):
        return False
    return len(pc.unique(pc.utf8_length(pc.utf8_rtrim(cells.written, ascii_uppercase)))) == 1


def content_of(table: Table, name: str) -> Content:
    """Return what a column holds. The table must have all rows."""
    column, notation = table.frame[name], table.notation(name)
    if isinstance(column.dtype, pd.StringDtype):
        column = pd.Series(column.unique())
    column = column[column.notna().to_numpy() & ~notation.declared_gaps(column)]
    if column.empty:
        return Content.EMPTY
    if c.is_logical(column):
        return Content.LOGICALS
    if c.is_numeric(column):
        long = column.dtype.kind in "iu" and (np.abs(c.floats(column)) >= LARGEST_EXACT).any()
        return Content.LONG_INTEGERS if long else Content.NUMBERS
    if holds_dates(table, name):
        return Content.DATES
    cells = inspect(as_texts(column), notation)
    if not len(cells.written):
        return Content.EMPTY if cells.gaps <= {"", *notation.gap_texts} else Content.OTHER
    numerals = (cells.valid["."] | cells.valid[","]) & ~odd_exponents(cells)
    if column.dtype == "category" or column.dtype.kind in "mM" or not numerals.any():
        return Content.OTHER
    if looks_like_codes(cells) or _is_classification(cells) or _has_code_letters(cells):
        return Content.CODES
    if numerals.all() and (notation.untyped or len(numerals) > _FEW):
        return Content.NUMERALS
    spoilt = numerals.mean() >= _MOSTLY and numerals.sum() > _FEW
    return Content.SPOILT_NUMERALS if spoilt else Content.OTHER


def rule_usage(rules: Rulebook) -> dict[str, Usage]:
    """Return how the rules use each column; a category that a correction assigns counts too."""
    assigned = [
        replace(part.condition, tree=assignment)
        for correction in rules.corrections
        for part in correction.walk()
        for assignment in part.assignments
        if assignment.operands[1].kind == "logical" or result_of(assignment.operands[1]) == TEXT
    ]
    return usage([*rules.hard, *rules.soft, *assigned])


def holds_codes(table: Table, name: str, use: Usage) -> bool:
    """Is it a column of few whole numbers that the rules only compare with fixed ones?

    A test for zero alone says little, so then all values must be single digits.
    """
    if use.arithmetic or use.listed or use.partners or not use.values:
        return False
    if not all(isinstance(value, float) and value.is_integer() for value in use.values):
        return False
    values = np.unique(c.floats(numbers(table, name).dropna()))
    whole = len(values) <= FEW and (values == np.rint(values)).all()
    return bool(whole and (any(use.values) or (np.abs(values) < 10).all()))


def declared_kind(declared: str, use: Usage, content: Content) -> Kind:
    """Return what a column is to the stages, given its kind under `columns`."""
    if declared not in CATEGORIES:
        return Kind.NUMBER if declared in NUMBERS else Kind(declared)
    if content == Content.LOGICALS:
        return _kind_by_rules(use, content)
    named = all(_NUMBER.fullmatch(value) for value in use.values if isinstance(value, str))
    return Kind.NUMERIC_CODE if content == Content.NUMBERS and named else Kind.TEXT


def _kind_by_rules(use: Usage, content: Content) -> Kind:
    """Return a column's kind by its use and content. For an empty one the rules alone decide."""
    texts = [value for value in use.values if isinstance(value, str)]
    truths = any(isinstance(value, bool) for value in use.values)
    listed = bool(texts or truths or (use.listed and not use.partners))
    if content == Content.LOGICALS:
        return Kind.TEXT if texts else Kind.LOGICAL
    compared = use.values or use.partners or use.textual
    if content == Content.DATES and (use.arithmetic or not compared):
        return Kind.DATE
    if use.dated and content == Content.EMPTY:
        return Kind.DATE
    if use.textual and not use.arithmetic:
        return Kind.NUMERIC_CODE if content == Content.NUMBERS and not texts else Kind.TEXT
    if use.spans and not texts and (content.numeric or content == Content.EMPTY):
        return Kind.NUMBER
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


def kinds_by_rules(
    uses: Mapping[str, Usage], contents: Mapping[str, Content], settled: Mapping[str, Kind]
) -> dict[str, Kind]:
    """Return the kind of each column that the rules name. Equated columns are of one kind."""
    kinds = {n: settled.get(n) or _kind_by_rules(use, contents[n]) for n, use in uses.items()}
    unsettled = [(name, use) for name, use in uses.items() if name not in settled]
    for name, use in unsettled:
        if contents[name] == Content.EMPTY and Kind.DATE in map(kinds.get, use.ranked_with):
            kinds[name] = Kind.DATE
    equated = [(name, use, other) for name, use in unsettled for other in use.partners]
    for _ in equated:
        before = dict(kinds)
        for name, use, partner in equated:
            unknown = contents[name] == Content.EMPTY and not use.values and not use.arithmetic
            if unknown or (kinds[partner] in QUANTITIES and contents[partner] != Content.EMPTY):
                kinds[name] = kinds[partner]
        if kinds == before:
            break
    return kinds
