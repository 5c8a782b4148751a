"""Columns as the process needs them: as numbers, as labels, or as a key per record."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from tieout.errors import InputError, suggestion
from tieout.tables.numbers import GAP_CODES, inspect, to_numbers
from tieout.tables.table import Table


def require_columns(table: Table, names: Iterable[str], key: str) -> None:
    for name in names:
        if name not in table.frame:
            advice = suggestion(name, table.frame.columns) or " Check the name and the header."
            raise InputError(f"{key}: {table.source} has no column '{name}'.{advice}")


def is_numeric(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    kinds = ("floating", "integer", "mixed-integer-float", "decimal")
    return column.dtype.kind in "iuf" or pd.api.types.infer_dtype(column) in kinds


def is_logical(column: pd.Series) -> bool:
    return column.dtype.kind == "b" or pd.api.types.infer_dtype(column) == "boolean"


def floats(column: pd.Series) -> np.ndarray:
    return np.asarray(column.to_numpy(float, na_value=np.nan))


def numbers(table: Table, name: str, decimal: str | None = None) -> pd.Series:
    """Return a column as numbers, or refuse it by the place of the first cell that is not one."""
    if name in table.doubts:
        raise table.doubts[name]
    column = table.frame[name]
    if str(column.dtype).lower() == "float32":  # 0.1 must stay 0.1, or no balance holds
        column = pa.array(column).cast(pa.string()).cast(pa.float64()).to_pandas()
    elif column.dtype.kind not in "iuf" and (is_numeric(column) or is_logical(column)):
        column = pd.Series(floats(column.astype(object).where(column.notna(), np.nan)))
    elif column.dtype.kind not in "iuf":
        text = pa.array(column.astype("string"), pa.string())
        text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
        column = to_numbers(inspect(text, ()), name, table.place, decimal, None)
    if (beyond := np.abs(floats(column)) > 1e100).any():
        raise InputError(
            f"{table.place(int(beyond.argmax()))}: '{name}' is infinite or absurdly large. "
            "Correct the cell or leave it empty."
        )
    return column


def label(value: object) -> str:
    """One spelling for a code, whether a format stored it as 7, 7.0 or '7'."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def labels(column: pd.Series) -> np.ndarray:
    """Return each cell's label, and '' for a gap."""
    codes, distinct = pd.factorize(column)
    return np.array([*map(label, distinct.tolist()), ""], dtype=object)[codes]


def class_labels(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Return one label per record for the combination of some columns."""
    combined = np.full(len(frame), "", dtype=object)
    for position, name in enumerate(names):
        combined = combined + "\x1f" + labels(frame[name]) if position else labels(frame[name])
    return combined


def readable(combined: str) -> str:
    return combined.replace("\x1f", " / ")


def readable_ids(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Return each record's id as people read it."""
    return np.array([*map(readable, class_labels(frame, names))], dtype=object)


def keys(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Return a 64-bit hash of each record's id, the same for every file format and row order."""
    return np.asarray(pd.util.hash_array(class_labels(frame, names), categorize=False))


def require_ids(table: Table, names: Sequence[str]) -> None:
    require_columns(table, names, "id")
    for name in names:
        if (empty := labels(table.frame[name]) == "").any():
            raise InputError(
                f"{table.place(int(empty.argmax()))}: the id '{name}' is empty. Give the record "
                "an id, or remove the line if it is a note or a total."
            )
        _refuse_total_row(table, name)


def _refuse_total_row(table: Table, name: str) -> None:
    frame = table.frame
    if len(frame) > 2 and re.match(
        r"(?i)(grand |sub)?(tota|sum|gesamt)", str(frame[name].iloc[-1])
    ):
        sums = (floats(column) for _, column in frame.items() if is_numeric(column))
        if any(x[-1] != 0 and np.isclose(np.nansum(x[:-1]), x[-1]) for x in sums):
            raise InputError(f"{table.place(len(frame) - 1)}: this is a row of totals. Remove it.")


def without_gap_texts(column: pd.Series, kept: Iterable[object]) -> pd.Series:
    """Empty the cells of a text column that say NA or the like, unless that is a known category."""
    gaps = column.isin(list(set(GAP_CODES) - {"None"} - set(kept)))
    return column.mask(gaps) if gaps.any() else column


def sampling_weights(table: Table, name: str, decimal: str | None) -> pd.Series:
    require_columns(table, [name], "sampling_weight")
    column = numbers(table, name, decimal)
    if (unusable := ~(floats(column) > 0)).any():
        raise InputError(
            f"{table.place(int(unusable.argmax()))}: the sampling weight '{name}' must be above "
            "zero in every record."
        )
    return column
