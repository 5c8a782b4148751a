"""Typing the columns of a text file: numbers or logicals only where that loses nothing.

Any other column stays text. If the job needs it as numbers, `amounts.py` reads it so.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tieout.errors import InputError
from tieout.io.cells.notation import GAP_TEXTS, Notation
from tieout.io.cells.numbers import SPACES, Numerals, decimal_mark, inspect, loses_digits, matching
from tieout.io.layout.grid import Grid
from tieout.io.wanted import Wanted, named_like_codes

_TRUTHS = {word: word[0] in "Tt" for word in ("TRUE", "FALSE", "True", "False", "true", "false")}
# An exponent as programs write one, unlike the lot number 12E3.
_EXPONENT = r"^[-−]?\d([.,]\d+[eE][-+]?|[eE][-+])\d+$"
_DISTINCT = 50_000  # cells in a batch
_SPOILT = 2  # batches that are kept whole
Reader = Callable[[pa.Array], pd.Series]


def looks_like_codes(cells: Numerals) -> bool:
    """Are these numerals written as identifiers are, with leading zeros or like phone numbers?"""
    if cells.has(r"^[-+]?0\d|^\d{19,}$|^\+\d{8}"):
        return True
    one_length = len(pc.unique(pc.utf8_length(cells.written))) == 1
    return one_length and cells.has(r"^\d{3}( \d{3}){2,}$")


def of_one_width(cells: Numerals) -> bool:
    """Are these numerals such as 47.1 and 10.20, all of one width before the mark?"""
    if not matching(cells.written, r"^\d+([.,]\d+)?$").all():
        return False
    widths = pc.utf8_length(pc.replace_substring_regex(cells.written, "[.,].*", ""))
    return len(pc.unique(widths)) == 1


def odd_exponents(cells: Numerals) -> np.ndarray:
    """Return the texts that are numbers only by an exponent that no program would write."""
    return matching(cells.written, "[eE]") & ~matching(cells.written, _EXPONENT)


def _is_plain(cells: Numerals, mark: str, is_code: bool) -> bool:
    """Could a program have written this column from numbers, and do numbers keep all of it?"""
    if looks_like_codes(cells) or cells.has(r"^[+(]|[-.,]$") or odd_exponents(cells).any():
        return False
    digits = cells.digits(mark)
    if is_code:
        has_separators = digits != pc.replace_substring(cells.texts, mark, ".")
        if has_separators or cells.has(f"[eE{SPACES}]"):
            return False
    if matching(digits, r"^-?\d{1,18}$").all():
        return len(pc.unique(digits.cast(pa.int64()))) == len(digits)
    # Trailing zeros belong to a number only where all cells have the same count of decimals.
    if matching(digits, r"\.\d+0$").any():
        fractional = digits.filter(matching(digits, r"\.\d+$"))
        decimals = pc.replace_substring_regex(fractional, r".*\.", "")
        if is_code or len(pc.unique(pc.utf8_length(decimals))) > 1:
            return False
    stay_distinct = len(pc.unique(digits.cast(pa.float64()))) == len(digits)
    return stay_distinct and not loses_digits(digits).any()


def _logicals(texts: pa.Array) -> pd.Series:
    return pc.utf8_trim_whitespace(texts).to_pandas().map(_TRUTHS).astype("boolean")


def _reader(texts: pa.Array, cells: Numerals, notation: Notation, is_code: bool) -> Reader | None:
    """Return how to read a column of which `texts` are the deciding cells; None if it is text."""
    marked = cells.gaps - {""}
    if "None" in marked - set(notation.missing) or (is_code and len(marked) > 1):
        return None
    if marked and not len(cells.written) and cells.codes is None:  # NA may be Namibia
        return None
    words = cells.written[: len(_TRUTHS) + 1].to_pylist()
    if words and set(words) <= set(_TRUTHS) and cells.codes is None:
        return _logicals if len({_TRUTHS[word] for word in words}) == len(words) else None
    try:
        mark = decimal_mark(cells, notation, "", str)
    except InputError:
        return None
    if not _is_plain(cells, mark, is_code):
        return None
    known = cells.numbers(mark)

    def numbers(piece: pa.Array) -> pd.Series:
        if piece == texts:
            return known
        rows = pc.index_in(piece, texts) if len(texts) <= _DISTINCT else None
        if rows is None or rows.null_count:
            return inspect(piece, notation).numbers(mark).astype(known.dtype)
        return known.take(np.asarray(rows)).reset_index(drop=True)

    return numbers


def _deciding_cells(pieces: Iterable[pa.Array], notation: Notation, is_code: bool) -> pa.Array:
    """Return a bounded set of a long column's cells that leads to the type of the whole.

    Where its distinct cells are many, these are its gaps, a cell of each length and place of the
    mark, and the first batches that numbers would not keep.
    """
    kept, waiting, spoilt = list[pa.Array](), list[pa.Array](), 0
    for piece in pieces:
        waiting = [pc.unique(pa.concat_arrays([*waiting, piece]))]
        if len(waiting[0]) < _DISTINCT:
            continue
        cells = inspect(batch := waiting.pop(), notation)
        written, odd = cells.written, [~cells.valid["."], ~cells.valid[","], cells.ambiguous]
        signs = [pc.utf8_length(written), pc.ends_with(written, "0"), *odd]
        signs += [pc.find_substring(written, mark) for mark in ".,"]
        chosen = ~pd.DataFrame(dict(enumerate(map(np.asarray, signs)))).duplicated().to_numpy()
        marks = cells.marks if odd[-1].any() else sorted(cells.marks)[-1:]
        if spoilt < _SPOILT and not all(_is_plain(cells, mark, is_code) for mark in marks):
            chosen[:], spoilt = True, spoilt + 1
        kept += [written.filter(chosen), batch.filter(cells.position < 0)]
    return pc.unique(pa.concat_arrays([*kept, *waiting]))


def _as_text(texts: pa.Array, padded: bool) -> pd.Series:
    if padded:
        trimmed = pc.utf8_trim_whitespace(texts)
        merges = len(pc.unique(trimmed)) < len(pc.unique(texts))
        texts = pc.if_else(pc.equal(trimmed, ""), "", texts) if merges else trimmed
    return pc.if_else(pc.equal(texts, ""), None, texts).to_pandas()


def _tells_decimal(name: str, cells: Numerals, wanted: Wanted, guided: bool) -> bool:
    """Does a column show the file's decimal mark? Amounts do; if none is named, all like them."""
    if name in (*wanted.ids, *wanted.codes) or named_like_codes(name):
        return False
    if name in wanted.amounts:
        return True
    dotted = matching(cells.written, r"^\d{1,3}(\.\d\d?)?$").all()  # 47.11 and 1.19
    coded = dotted or looks_like_codes(cells) or of_one_width(cells)
    return (name in wanted.names or not guided) and not coded


def _is_code(name: str, wanted: Wanted) -> bool:
    return name in wanted.codes or (named_like_codes(name) and name not in wanted.amounts)


def _typed_pieces(
    grid: Grid, at: int, texts: pa.Array, cells: Numerals, notation: Notation, wanted: Wanted
) -> Iterator[pd.Series]:
    """Yield a column's pieces under their type.

    Ids are numbers only if they are whole, and codes only if no cell is spelled otherwise.
    A column whose blanks are no gaps stays text if it also marks gaps.
    """
    name = grid.header[at]
    named = name in wanted.ids and matching(pc.utf8_trim_whitespace(texts), r"[^-\d]").any()
    if name in wanted.ids and notation.missing:
        cells = inspect(texts, notation := replace(notation, missing=()))
    kept = named or (name in wanted.zeros and cells.gaps - {""})
    reader = None if kept else _reader(texts, cells, notation, _is_code(name, wanted))
    for piece in grid.pieces(at):
        yield reader(piece) if reader else _as_text(piece, grid.padded)


def type_columns(
    grid: Grid, wanted: Wanted, keep: Callable[[str, Iterable[pd.Series]], object]
) -> dict[str, Notation]:
    """Hand each column's typed pieces to `keep`. Return how each writes its numbers and gaps."""
    notations = dict(zip(grid.header, grid.notations, strict=True))
    guided = any(name in wanted.amounts for name in grid.header)
    shown, file_gaps, seen, waiting = set[str](), set(grid.gaps), {}, []
    for at, (name, notation) in enumerate(notations.items()):
        if isinstance(texts := grid.first_piece(at), pd.Series):
            keep(name, [texts])
            continue
        if len(texts) < len(grid):
            texts = _deciding_cells(grid.pieces(at), notation, _is_code(name, wanted))
        cells = inspect(texts, notation)
        seen[name] = cells.gaps & {""}, cells.has(",")
        if cells.marks and len(cells.texts) and name not in (*wanted.ids, *wanted.codes):
            file_gaps |= cells.gaps
            if len(cells.marks) == 1 and _tells_decimal(name, cells, wanted, guided):
                shown |= cells.marks
        if len(cells.marks) > 1 and not notation.decimal and cells.ambiguous.any():
            waiting.append((at, texts))  # for what the other columns show
        else:
            keep(name, _typed_pieces(grid, at, texts, cells, notation, wanted))
    for name, (blank, commas) in seen.items():
        pointed = grid.comma_separated or notations[name].usual_decimal == "."
        usual = "." if pointed and not (shown or commas) else None
        usual = min(shown) if len(shown) == 1 else usual
        # NA is a value among categories, unless the file writes its gaps so or shows none.
        gaps = file_gaps | blank
        gap_texts = tuple(text for text in GAP_TEXTS if text in gaps or not gaps)
        notations[name] = replace(notations[name], usual_decimal=usual, gap_texts=gap_texts)
    for at, texts in waiting:
        name = grid.header[at]
        cells = inspect(texts, notations[name])
        keep(name, _typed_pieces(grid, at, texts, cells, notations[name], wanted))
    return notations
