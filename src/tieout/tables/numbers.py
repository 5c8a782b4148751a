"""From text cells to numbers, whatever the decimal mark and the thousands separator."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tieout.errors import InputError

GAP_CODES = ("", "NA", ".", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>", "None")
_SPACES = " '’\u00a0\u202f\u2009"
_AMBIGUOUS = r"^-?[1-9]\d{0,2}[.,]\d{3}$"
_LOGICALS = ("TRUE", "FALSE", "True", "False", "true", "false")


def _form(mark: str) -> str:
    other = "," if mark == "." else "."
    whole = rf"(\d+|[1-9]\d{{0,2}}([{other}{_SPACES}]\d{{3}})+)"
    return rf"^-?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d{{1,3}})?$"


def _matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(cells, pattern), dtype=bool)


@dataclass(frozen=True)
class Cells:
    """A column's distinct texts, and under which decimal mark each is a number."""

    texts: pa.Array
    position: np.ndarray  # of each row's text; -1 for a gap
    valid: dict[str, np.ndarray]

    @property
    def marks(self) -> set[str]:
        """The decimal marks under which the whole column is numeric."""
        return {mark for mark, valid in self.valid.items() if valid.all()}

    def has(self, pattern: str) -> bool:
        return bool(_matches(self.texts, pattern).any())

    def first(self, chosen: np.ndarray) -> tuple[int, str]:
        row = int(np.argmax(np.append(chosen, False)[self.position]))
        return row, str(self.texts[self.position[row]])

    def numbers(self, mark: str) -> pd.Series:
        other = "," if mark == "." else "."
        digits = pc.replace_substring_regex(self.texts, f"[{other}{_SPACES}]", "")
        digits = pc.replace_substring(digits, mark, ".")
        rows = pa.array(self.position, mask=self.position < 0)
        if len(digits) and _matches(digits, r"^-?\d{1,18}$").all():
            whole = digits.cast(pa.int64()).take(rows)
            return pd.Series(pd.Int64Dtype().__from_arrow__(whole))
        return pd.Series(digits.cast(pa.float64()).take(rows).to_numpy(zero_copy_only=False))


def inspect(column: pa.Array, missing: Sequence[str]) -> Cells:
    column = pc.utf8_trim_whitespace(column)
    distinct = pc.unique(column).drop_null()
    codes = pa.array([*GAP_CODES, *missing], distinct.type)
    distinct = distinct.filter(pc.invert(pc.is_in(distinct, codes)))
    position = np.asarray(pc.index_in(column, distinct).fill_null(-1))
    for pattern, signed in ((r"^\((.*)\)$|^(.*\d)-$|^−(.*)$", r"-\1\2\3"), (r"^\+(.*)$", r"\1")):
        distinct = pc.replace_substring_regex(distinct, pattern, signed)
    return Cells(distinct, position, {mark: _matches(distinct, _form(mark)) for mark in ".,"})


def not_a_number(cells: Cells, name: str, place: Callable[[int], str], mark: str) -> InputError:
    row, text = cells.first(~cells.valid[mark])
    return InputError(
        f"{place(row)}: the column '{name}' must hold numbers, but this cell holds text. Correct "
        "it, declare it as a gap with `read: {missing: [...]}`, or set `read: {decimal: ...}`.",
        f"The cell is '{text[:60]}'.",
    )


def to_numbers(
    cells: Cells, name: str, place: Callable[[int], str], declared: str | None, usual: str | None
) -> pd.Series:
    """Convert under the declared mark, else the column's own, else the one usual in its file."""
    marks = cells.marks & {declared} if declared else cells.marks
    if not marks:
        likeliest = max(".,", key=lambda mark: cells.valid[mark].sum())
        raise not_a_number(cells, name, place, declared or usual or likeliest)
    ambiguous = _matches(cells.texts, _AMBIGUOUS)
    if len(marks) == 1 or not ambiguous.any():
        return cells.numbers(max(marks))
    # 1.130 beside 75 is no way to write decimals, whatever the other columns do.
    if usual and not (cells.has(rf"[{usual}]\d\d0$") and cells.has(r"^-?[1-9]\d*$")):
        return cells.numbers(usual)
    row, text = cells.first(ambiguous)
    raise InputError(
        f"{place(row)}: the numbers in '{name}' are ambiguous, since their mark may separate "
        'thousands or decimals. Say which is the decimal mark with `read: {decimal: "."}` or '
        '`read: {decimal: ","}`.',
        f"The cell is '{text}'.",
    )


def type_columns(
    columns: dict[str, pa.Array],
    place: Callable[[int], str],
    missing: Sequence[str],
    declared: str | None,
    codes: Collection[str],
    comma_separated: bool = False,
) -> tuple[dict[str, pd.Series], dict[str, InputError]]:
    """Give text columns their types. Also returns why a column is not numeric, in case it must be.

    Leading zeros keep a column text; so does anything but digits in one of the `codes`.
    """
    seen = {n: inspect(column, () if n in codes else missing) for n, column in columns.items()}
    shown = {min(c.marks) for n, c in seen.items() if len(c.marks) == 1 and n not in codes}
    usual = min(shown) if len(shown) == 1 else None
    typed, doubts = {}, {}
    for name, cells in seen.items():
        text = pc.utf8_trim_whitespace(columns[name])
        gaps = pa.array(["", *(() if name in codes else missing)], text.type)
        typed[name] = pc.if_else(pc.is_in(text, gaps), None, text).to_pandas()
        if len(cells.texts) and set(cells.texts[:7].to_pylist()) <= set(_LOGICALS):
            truth = {word: word[0] in "Tt" for word in _LOGICALS}
            typed[name] = typed[name].map(truth).astype("boolean")
            continue
        dots_only = comma_separated and not shown and not cells.has(",")
        try:
            numbers = to_numbers(cells, name, place, declared, "." if dots_only else usual)
        except InputError as doubt:
            doubts[name] = doubt
            continue
        is_code = pc.any(pc.match_substring_regex(text, r"^0\d|^\d{19,}$|^\+\d{8}")).as_py()
        if name in codes:
            is_code = is_code or pc.any(pc.match_substring_regex(text, r"[^-\d]")).as_py()
        if not is_code:
            typed[name] = numbers
    return typed, doubts
