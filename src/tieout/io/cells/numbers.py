"""From text cells to numbers, whatever the decimal mark and the thousands separator."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tieout.errors import InputError, confidential
from tieout.io.cells.notation import GAPS_IN_AMOUNTS, Notation

SPACES = " '’\u00a0\u202f\u2009"  # that separate thousands
_AMBIGUOUS = r"^-?[1-9]\d{0,2}[.,]\d{3}$"
_SAFE_DIGITS = 15  # a float gives any decimal number of this many digits back


def _separators(mark: str) -> str:
    return f"[{',' if mark == '.' else '.'}{SPACES}]"


def _form(mark: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}({_separators(mark)}\d{{3}})+)"
    return rf"^-?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d{{1,3}})?$"


def matching(texts: pa.Array, pattern: str) -> np.ndarray:
    """Return which texts hold a regular expression."""
    return np.asarray(pc.match_substring_regex(texts, pattern), dtype=bool)


def as_texts(column: pd.Series) -> pa.Array:
    """Return any column's cells as Arrow text."""
    try:
        texts = pa.array(column.astype("string"), pa.large_string())
    except UnicodeDecodeError:  # a binary column, such as a database's row key
        texts = pa.array(column.map(str, na_action="ignore").astype("string"), pa.large_string())
    return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts


def loses_digits(digits: pa.Array) -> np.ndarray:
    """Return which numbers, written with a decimal point only, a float would not give back."""
    lost = np.asarray(pc.utf8_length(digits)) > _SAFE_DIGITS
    long = digits.filter(lost)
    lost[lost] = np.asarray(pc.not_equal(long.cast(pa.float64()).cast(long.type), long))
    for at, text in zip(np.flatnonzero(lost), digits.filter(lost).to_pylist(), strict=True):
        number = Decimal(text)
        shown = f"{float(text):.{len(number.as_tuple().digits) - 1}e}"
        lost[at] = number not in (Decimal(shown), Decimal(repr(float(text))))
    return lost


@dataclass(frozen=True)
class Numerals:
    """A text column's distinct cells, gaps apart, and under which decimal mark each is a number."""

    written: pa.Array  # trimmed
    texts: pa.Array  # the same, with any sign as a leading minus
    position: np.ndarray  # of each row's text; -1 for a gap
    valid: dict[str, np.ndarray]
    gaps: frozenset[str]  # the texts that mark its gaps, apart from `codes`
    codes: np.ndarray | None  # per row: the declared missing code, if it is a number; else NaN

    @property
    def marks(self) -> set[str]:
        """The decimal marks under which the whole column is numeric."""
        return {mark for mark, valid in self.valid.items() if valid.all()}

    @property
    def ambiguous(self) -> np.ndarray:
        """The texts such as 1.234, which are numbers under either mark."""
        return matching(self.texts, _AMBIGUOUS)

    def has(self, pattern: str) -> bool:
        """Does any cell, as it was written, hold the regular expression?"""
        return bool(matching(self.written, pattern).any())

    def first(self, chosen: np.ndarray) -> tuple[int, str]:
        """Return the first row that holds one of the chosen texts, and its text."""
        row = int(np.argmax(np.append(chosen, False)[self.position]))
        return row, str(self.written[self.position[row]])

    def digits(self, mark: str) -> pa.Array:
        """Return the texts with a decimal point and no thousands separator."""
        digits = pc.replace_substring_regex(self.texts, _separators(mark), "")
        return pc.replace_substring(digits, mark, ".")

    def numbers(self, mark: str) -> pd.Series:
        """Return the column as integers if all are whole, else as floats. Missing codes stay."""
        digits, rows = self.digits(mark), pa.array(self.position, mask=self.position < 0)
        codes = np.full(len(rows), np.nan) if self.codes is None else self.codes
        coded = ~np.isnan(codes)
        whole = matching(digits, r"^-?\d{1,18}$").all() and (codes[coded] % 1 == 0).all()
        kind = pa.int64() if whole and (len(digits) or coded.any()) else pa.float64()
        numbers = digits.cast(kind).take(rows)
        if coded.any():
            numbers = pc.coalesce(numbers, pa.array(codes, mask=~coded).cast(kind, safe=False))
        return numbers.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)


def inspect(column: pa.Array, notation: Notation) -> Numerals:
    """Find out how a text column would read as numbers."""
    column = pc.utf8_trim_whitespace(column)
    distinct, coded = pc.unique(column).drop_null(), notation.missing_numbers
    is_gap = pc.is_in(distinct, pa.array([*GAPS_IN_AMOUNTS, *notation.missing], distinct.type))
    gaps = set(distinct.filter(is_gap).to_pylist())
    texts = written = distinct.filter(pc.invert(is_gap))
    for pattern, signed in ((r"^\((.*)\)$|^(.*\d)-$|^−(.*)$", r"-\1\2\3"), (r"^\+(.*)$", r"\1")):
        texts = pc.replace_substring_regex(texts, pattern, signed)

    def positions(among: pa.Array) -> np.ndarray:
        return np.asarray(pc.index_in(column, among).fill_null(-1))

    codes = None
    if gaps & set(coded):
        codes = np.array([*coded.values(), np.nan])[positions(pa.array(list(coded), column.type))]
    valid = {mark: matching(texts, _form(mark)) for mark in ".,"}
    return Numerals(written, texts, positions(written), valid, frozenset(gaps - set(coded)), codes)


def decimal_mark(
    cells: Numerals, notation: Notation, name: str, place: Callable[[int], str]
) -> str:
    """Return the declared mark, else the column's own, else its file's; or refuse the column."""
    declared, usual = notation.decimal, notation.usual_decimal
    marks = cells.marks & {declared} if declared else cells.marks
    if not marks:
        likeliest = max(".,", key=lambda mark: cells.valid[mark].sum())
        row, text = cells.first(~cells.valid[declared or usual or likeliest])
        raise InputError(
            f"{place(row)}: the column '{confidential(name)}' must hold numbers, but this cell "
            "holds text. Correct it, declare it as a gap with `read: {missing: [...]}`, or set "
            "`read: {decimal: ...}`.",
            f"The cell is '{text[:60]}'.",
        )
    if len(marks) == 1 or not cells.ambiguous.any():
        return max(marks)
    # 1.130 beside 75 is no way to write decimals, whatever the other columns do.
    if usual and not (cells.has(rf"[{usual}]\d\d0\b") and cells.has(r"^[-+(−]?[1-9]\d*[-)]?$")):
        return usual
    row, text = cells.first(cells.ambiguous)
    raise InputError(
        f"{place(row)}: the numbers in '{confidential(name)}' are ambiguous, since their mark may "
        "separate thousands or decimals. Say which is the decimal mark with "
        '`read: {decimal: "."}` or `read: {decimal: ","}`.',
        f"The cell is '{text}'.",
    )
