"""Typing the columns of a text file: numbers or logicals only where that loses nothing.

Any other column stays text. If the job needs it as numbers, `amounts.py` reads it so.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tieout.errors import InputError
from tieout.tables.notation import GAP_TEXTS, Notation
from tieout.tables.numbers import SPACES, Numerals, decimal_mark, inspect, loses_digits, matching
from tieout.tables.table import Grid

_TRUTHS = {word: word[0] in "Tt" for word in ("TRUE", "FALSE", "True", "False", "true", "false")}
# An exponent as programs write one, unlike the lot number 12E3.
_EXPONENT = r"^[-−]?\d([.,]\d+[eE][-+]?|[eE][-+])\d+$"


def looks_like_codes(cells: Numerals) -> bool:
    """Are these numerals written as identifiers are, with leading zeros or like phone numbers?"""
    if cells.has(r"^[-+]?0\d|^\d{19,}$|^\+\d{8}"):
        return True
    one_length = len(pc.unique(pc.utf8_length(cells.written))) == 1
    return one_length and cells.has(r"^\d{3}( \d{3}){2,}$")


def odd_exponents(cells: Numerals) -> np.ndarray:
    """Return the texts that are numbers only by an exponent that no program would write."""
    return matching(cells.written, "[eE]") & ~matching(cells.written, _EXPONENT)


def _is_plain(cells: Numerals, mark: str, is_code: bool) -> bool:
    """Could a program have written this column from numbers, and do numbers keep all of it?"""
    if looks_like_codes(cells) or cells.has(r"^[+(]|[-.,]$") or odd_exponents(cells).any():
        return False
    digits = cells.digits(mark)
    if is_code and (
        cells.has(f"[eE{SPACES}]") or digits != pc.replace_substring(cells.texts, mark, ".")
    ):
        return False
    if matching(digits, r"^-?\d{1,18}$").all():
        return len(pc.unique(digits.cast(pa.int64()))) == len(digits)
    # Trailing zeros belong to a number only where all cells have the same count of decimals.
    if matching(digits, r"\.\d+0$").any():
        decimals = pc.replace_substring_regex(
            digits.filter(matching(digits, r"\.\d+$")), r".*\.", ""
        )
        if is_code or len(pc.unique(pc.utf8_length(decimals))) > 1:
            return False
    return (
        len(pc.unique(digits.cast(pa.float64()))) == len(digits) and not loses_digits(digits).any()
    )


def _typed(texts: pa.Array, cells: Numerals, notation: Notation, is_code: bool) -> pd.Series | None:
    marked = cells.gaps - {""}
    if "None" in marked - set(notation.missing) or (is_code and len(marked) > 1):
        return None
    if marked and not len(cells.written) and cells.codes is None:  # NA may be Namibia
        return None
    words = cells.written[: len(_TRUTHS) + 1].to_pylist()
    if words and set(words) <= set(_TRUTHS) and cells.codes is None:
        if len({_TRUTHS[word] for word in words}) < len(words):
            return None
        return pc.utf8_trim_whitespace(texts).to_pandas().map(_TRUTHS).astype("boolean")
    try:
        mark = decimal_mark(cells, notation, "", str)
    except InputError:
        return None
    return cells.numbers(mark) if _is_plain(cells, mark, is_code) else None


def _as_text(texts: pa.Array, padded: bool) -> pd.Series:
    if padded:
        trimmed = pc.utf8_trim_whitespace(texts)
        merges = len(pc.unique(trimmed)) < len(pc.unique(texts))
        texts = pc.if_else(pc.equal(trimmed, ""), "", texts) if merges else trimmed
    return pc.if_else(pc.equal(texts, ""), None, texts).to_pandas()


def type_columns(
    grid: Grid,
    given: dict[str, Notation],
    ids: Collection[str],
    codes: Collection[str],
    zeros: Collection[str],
) -> tuple[pd.DataFrame, dict[str, Notation]]:
    """Return a grid's columns with their types, and how each writes its numbers and gaps.

    `ids` are numbers only if they are whole, and `codes` only if no cell is spelled otherwise.
    `zeros`, whose blanks are no gaps, stay text if they also mark gaps.
    """
    names = list(given)
    columns = dict(zip(names, grid.columns, strict=True))
    texts = {name: column for name, column in columns.items() if isinstance(column, pa.Array)}
    seen = {name: inspect(column, given[name]) for name, column in texts.items()}
    numeric = [c for n, c in seen.items() if c.marks and len(c.texts) and n not in (*ids, *codes)]
    shown = {min(cells.marks) for cells in numeric if len(cells.marks) == 1}
    file_gaps = grid.gaps.union(*(cells.gaps for cells in numeric))
    notations = dict(given)
    for name, cells in seen.items():
        dots_only = grid.comma_separated and not shown and not cells.has(",")
        # NA is a value among categories, unless the file writes its gaps so or shows none.
        gaps = file_gaps | (cells.gaps & {""})
        notations[name] = replace(
            given[name],
            decimal=grid.decimals.get(names.index(name), given[name].decimal),
            usual_decimal="." if dots_only else min(shown) if len(shown) == 1 else None,
            gap_texts=tuple(text for text in GAP_TEXTS if text in gaps or not gaps),
        )
        named = name in ids and matching(pc.utf8_trim_whitespace(texts[name]), r"[^-\d]").any()
        if name in ids:
            cells = inspect(texts[name], Notation())
        kept = named or (name in zeros and cells.gaps - {""})
        typed = None if kept else _typed(texts[name], cells, notations[name], name in codes)
        columns[name] = _as_text(texts[name], grid.padded) if typed is None else typed
    return pd.DataFrame(columns), notations
