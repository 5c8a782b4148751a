"""A column's type, its cells as labels, and the ids of records."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from tieout.errors import InputError, suggestion
from tieout.tables.table import Table

_TOTAL = re.compile(r"(?i)(grand |sub)?(tota|sum|gesamt)")


def require_columns(table: Table, names: Iterable[str], key: str) -> None:
    """Refuse a table that lacks a column which the job names under `key`."""
    for name in names:
        if name not in table.frame:
            advice = suggestion(name, table.frame.columns) or " Check the name and the header."
            raise InputError(f"{key}: {table.source} has no column '{name}'.{advice}")


def is_numeric(column: pd.Series) -> bool:
    """Does the column store numbers? A Categorical does not."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    kinds = ("floating", "integer", "mixed-integer-float", "decimal")
    return column.dtype.kind in "iuf" or pd.api.types.infer_dtype(column) in kinds


def is_logical(column: pd.Series) -> bool:
    """Does the column store true and false?"""
    return column.dtype.kind == "b" or pd.api.types.infer_dtype(column) == "boolean"


def floats(column: pd.Series) -> np.ndarray:
    """Return a numeric column as floats, with NaN for a gap."""
    return np.asarray(column.to_numpy(float, na_value=np.nan))


def label(value: object) -> str:
    """One spelling for a code, whether a format stored it as 7, 7.0 or '7'."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def exact_text(value: object) -> str:
    """Return a cell as text that tells it from every other value of its column."""
    if isinstance(value, Decimal):
        digits = f"{value:f}"
        return digits.rstrip("0").removesuffix(".") if "." in digits else digits
    return value if isinstance(value, str) else label(value)


def exact_texts(column: pd.Series) -> pd.Series:
    """Return each cell's exact text; a gap stays a gap."""
    known, texts = column.notna().to_numpy(), np.full(len(column), None, dtype=object)
    texts[known] = [exact_text(cell) for cell in column[known].tolist()]
    return pd.Series(texts, column.index, dtype="string")


def labels(column: pd.Series) -> np.ndarray:
    """Return each cell's label, and '' for a gap."""
    codes, distinct = pd.factorize(column)
    spell = str if pd.api.types.is_integer_dtype(distinct) else label  # the same, but quicker
    return np.array([*map(spell, distinct.tolist()), ""], dtype=object)[codes]


def class_labels(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Return one label per record for the combination of some columns."""
    combined = np.full(len(frame), "", dtype=object)
    for position, name in enumerate(names):
        combined = combined + "\x1f" + labels(frame[name]) if position else labels(frame[name])
    return combined


def readable(combined: str) -> str:
    """Return a label of `class_labels` as people read it."""
    return combined.replace("\x1f", " / ")


def readable_ids(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Return each record's id as people read it."""
    return np.array([*map(readable, class_labels(frame, names))], dtype=object)


def keys(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Return a 64-bit hash of each record's id, the same for every file format and row order."""
    return np.asarray(pd.util.hash_array(class_labels(frame, names), categorize=False))


def require_ids(table: Table, names: Sequence[str]) -> None:
    """Refuse a table with an empty id, or with a last row of totals."""
    require_columns(table, names, "id")
    for name in names:
        if (empty := labels(table.frame[name]) == "").any():
            raise InputError(
                f"{table.place(int(empty.argmax()))}: the id '{name}' is empty. Give the record "
                "an id, or remove the line if it is a note or a total."
            )
        _refuse_total_row(table, name)


def ends_in_total(frame: pd.DataFrame, name: str) -> bool:
    """Does the last record's id read like the label of a row of totals?"""
    return len(frame) > 2 and bool(_TOTAL.match(str(frame[name].iloc[-1]).strip()))


def _refuse_total_row(table: Table, name: str) -> None:
    frame = table.frame
    if ends_in_total(frame, name):
        sums = (floats(column) for _, column in frame.items() if is_numeric(column))
        if any(x[-1] != 0 and np.isclose(np.nansum(x[:-1]), x[-1]) for x in sums):
            raise InputError(f"{table.place(len(frame) - 1)}: this is a row of totals. Remove it.")
