"""The typed view: the job's columns as the stages read them, derived from the delivered table.

A view has gaps in place of missing codes, numbers in place of numerals and one spelling for each
category. It is never published.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tieout.data.kinds import Kind
from tieout.errors import InputError, confidential
from tieout.io.cells import columns as c
from tieout.io.cells.amounts import as_numbers, numbers
from tieout.io.cells.dates import as_days
from tieout.io.cells.notation import GAP_TEXTS, Notation, emptied
from tieout.io.table import Table, numbered

_TRUTHS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


@dataclass(frozen=True)
class ColumnType:
    """How one column is read. It is settled on all rows, so every chunk is read alike."""

    kind: Kind
    notation: Notation = Notation()  # noqa: RUF009 (it is frozen)
    exact: pa.DataType | None = None  # holds its amounts, where floats would lose digits
    truths: tuple[str, ...] = ()  # how rules that compare a logical column with text spell it
    untyped: bool = False  # a category without any value, whose type therefore says nothing
    date_format: str | None = None  # None if dates are stored as such
    has_open_end: bool = False  # a date such as 9999-12-31
    blank_is_zero: bool = False  # if it is not completed; a variable's blanks are audited

    def completed(self) -> ColumnType:
        """Return the type after imputation, which may give a value that is also a missing code."""
        return replace(self, notation=Notation(decimal=self.notation.decimal))


def _without_gaps(column: pd.Series, notation: Notation) -> pd.Series:
    """Trim a column's text, and empty the cells that mark a gap."""
    column = emptied(column, notation.declared_gaps(column))
    if column.dtype.kind != "O" or c.is_numeric(column):
        return column
    if (texts := c.stripped(column)) is not None:
        marks = pc.is_in(texts, pa.array(["", *notation.gap_texts], texts.type))
        if texts.equals(pa.array(column.array)) and not pc.any(marks).as_py():
            return column
    rows, distinct = pd.factorize(column)
    trimmed = [cell.strip() if isinstance(cell, str) else cell for cell in distinct.tolist()]
    kept = [None if isinstance(x, str) and x in ("", *notation.gap_texts) else x for x in trimmed]
    if kept == distinct.tolist():
        return column
    cells = pd.Series([*kept, None], dtype=object).take(rows).set_axis(column.index)
    return cells.astype("category" if column.dtype == "category" else column.dtype)


def blanks(column: pd.Series) -> np.ndarray:
    """Return the cells that hold nothing, not even a mark for a gap."""
    return np.asarray(column.isna() if column.dtype.kind in "iuf" else c.labels(column) == "")


def _logicals(table: Table, name: str) -> pd.Series:
    column, notation = table.frame[name], replace(table.notation(name), gap_texts=GAP_TEXTS)
    words = pd.Series(c.labels(_without_gaps(column, notation)), column.index).str.lower()
    truth = words.map(_TRUTHS)
    if (odd := (truth.isna() & (words != "")).to_numpy()).any():
        raise InputError(
            f"{table.place(int(odd.argmax()))}: the rules use '{confidential(name)}' as TRUE or "
            "FALSE, but this cell is neither. Correct it, or compare the column with text in the "
            "rules.",
            f"The cell is '{column.iloc[odd.argmax()]}'.",
        )
    return column if column.dtype == bool else truth.astype("boolean")


def viewed(table: Table, name: str, type_: ColumnType) -> pd.Series:
    """Return a column as its kind, or refuse it by the place of a cell that does not fit."""
    if type_.kind in (Kind.NUMBER, Kind.NUMERIC_CODE):
        amounts = numbers(table, name)
        return amounts.mask(blanks(table.frame[name]), 0) if type_.blank_is_zero else amounts
    if type_.kind == Kind.DATE:
        return as_days(table, name, type_.date_format)
    if type_.kind == Kind.LOGICAL:
        return _logicals(table, name)
    column = _without_gaps(table.frame[name], table.notation(name))
    if type_.kind == Kind.TEXT_CODE:
        as_numbers(Table(column.to_frame(name), "", table.place, {name: Notation(".")}), name)
    stored_as_text = pd.api.types.infer_dtype(getattr(column.dtype, "categories", ())) == "string"
    if type_.kind == Kind.LABEL or (stored_as_text and not type_.truths):
        return column
    labels = c.labels(column)
    for word in type_.truths:
        labels[np.char.lower(labels.astype(str)) == word.lower()] = word
    text = pd.Series(labels, column.index, dtype=object).mask(labels == "")
    return text.astype(column.dtype if isinstance(column.dtype, pd.StringDtype) else "string")


def typed_view(
    delivered: pd.DataFrame,
    types: Mapping[str, ColumnType],
    place: Callable[[int], str] | None = None,
) -> pd.DataFrame:
    """Return those columns of some records that have a type, as the stages read them."""
    present = {name: type_ for name, type_ in types.items() if name in delivered}
    notations = {name: type_.notation for name, type_ in present.items()}
    table = Table(delivered, "", place or numbered("the records"), notations)
    columns = {name: viewed(table, name, type_) for name, type_ in present.items()}
    return pd.DataFrame(columns, delivered.index, copy=False)
