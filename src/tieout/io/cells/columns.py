"""A column's type, its cells as labels, and the ids of records."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tieout.errors import InputError, confidential, suggestion
from tieout.io.table import Table

_WHITE_SPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))  # Unicode has none beyond


def _header_advice(names: Iterable[str]) -> str:
    if any(character.isalpha() for name in names for character in name):
        return " Check the name and the header."
    return (
        " Its first line is no header. Add one, or for fixed widths name the columns with "
        "`read: {widths: {id: 6, ...}}`."
    )


def require_columns(table: Table, names: Iterable[str], key: str) -> None:
    """Refuse a table that lacks a column which the job names under `key`."""
    for name in names:
        if name not in table.frame:
            advice = suggestion(name, table.frame.columns) or _header_advice(table.frame.columns)
            raise InputError(f"{key}: {table.source} has no column '{name}'.{advice}")


def require_single_values(table: Table, name: str) -> None:
    """Refuse a column of lists or records, which can only be passed through."""
    column = table.frame[name]
    first = column.dropna().head(1).tolist() if column.dtype.kind == "O" else []
    if first and pd.api.types.is_list_like(first[0]):
        raise InputError(
            f"{table.source}: the column '{confidential(name)}' holds lists or records, so the job "
            "cannot use it. Split it into columns of single values."
        )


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
    """Return one spelling for a code, whether a format stored it as 7, 7.0 or '7'."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def _exact_text(value: object) -> str:
    """Return a cell as text that tells it from every other value of its column."""
    if isinstance(value, Decimal):
        digits = f"{value:f}"
        return digits.rstrip("0").removesuffix(".") if "." in digits else digits
    return value if isinstance(value, str) else label(value)


def exact_texts(column: pd.Series) -> pd.Series:
    """Return each cell's exact text; a gap stays a gap."""
    known, texts = column.notna().to_numpy(), np.full(len(column), None, dtype=object)
    texts[known] = [_exact_text(cell) for cell in column[known].tolist()]
    return pd.Series(texts, column.index, dtype="string")


def stripped(column: pd.Series | pd.Index) -> pa.Array | None:
    """Return text as `str.strip` leaves it, if Arrow holds it and so can do that quickly."""
    if isinstance(column.dtype, pd.StringDtype) and column.dtype.storage == "pyarrow":
        return pc.utf8_trim(pa.array(column.array), _WHITE_SPACE)
    return None


def _coded_labels(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    codes, distinct = pd.factorize(column)
    if (texts := stripped(distinct)) is not None:
        return codes, np.append(texts.to_numpy(zero_copy_only=False), np.array("", dtype=object))
    spell = str if pd.api.types.is_integer_dtype(distinct) else label  # the same, but quicker
    return codes, np.array([*map(spell, distinct.tolist()), ""], dtype=object)


def labels(column: pd.Series) -> np.ndarray:
    """Return each cell's label, and '' for a gap."""
    codes, texts = _coded_labels(column)
    return np.asarray(texts[codes])


def class_labels(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Return one label per record for the combination of some columns."""
    combined = np.full(len(frame), "", dtype=object)
    for position, name in enumerate(names):
        combined = combined + "\x1f" + labels(frame[name]) if position else labels(frame[name])
    return combined


def _map_labels(
    frame: pd.DataFrame, names: Sequence[str], function: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Apply a function to the records' `class_labels`; for one column, once per distinct label."""
    if len(names) != 1:
        return np.asarray(function(class_labels(frame, names)))
    codes, texts = _coded_labels(frame[names[0]])
    return np.asarray(function(texts)[codes])


def places_among(frame: pd.DataFrame, names: Sequence[str], known: Any) -> np.ndarray:
    """Return where each record's `class_labels` stand among some `known` ones, or -1."""
    index = pd.Index(known, dtype=object)
    return _map_labels(frame, names, lambda texts: index.get_indexer(pd.Index(texts, dtype=object)))


def readable(combined: str) -> str:
    """Return a label of `class_labels` as people read it."""
    return combined.replace("\x1f", " / ")


def readable_ids(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Return each record's id as people read it."""
    return np.array([*map(readable, class_labels(frame, names))], dtype=object)


def keys(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Return a 64-bit hash of each record's id, the same for every file format and row order."""
    return _map_labels(frame, names, partial(pd.util.hash_array, categorize=False))


def require_ids(table: Table, names: Sequence[str]) -> None:
    """Refuse a table with an empty id."""
    require_columns(table, names, "id")
    for name in names:
        require_single_values(table, name)
        if (empty := labels(table.frame[name]) == "").any():
            raise InputError(
                f"{table.place(int(empty.argmax()))}: the id '{name}' is empty. Give the record "
                "an id, or remove the line if it is a note or a total."
            )


def whole_if_possible(column: pd.Series) -> pd.Series:
    """Return floats that are all whole as integers, for formats that cannot tell the two apart."""
    known = column.dropna()
    whole = column.dtype.kind == "f" and ((known % 1 == 0) & (known.abs() < 2**53)).all()
    return column.astype("Int64") if whole else column
