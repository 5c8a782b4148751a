"""The proof of the audit table: the input as delivered, plus the changes, equals the output.

It reads the three tables alone, and shares no code with the stages or with `records.py`.
"""

from collections import Counter

import numpy as np
import pandas as pd

from tieout.data.schema import Schema
from tieout.errors import confidential
from tieout.io.cells.amounts import LARGEST_EXACT
from tieout.io.cells.columns import exact_texts, floats, is_numeric
from tieout.io.matching import positions

NO_CELL = ""  # counts the rows of the audit table that name no cell, or one cell twice


def _floats(column: pd.Series) -> np.ndarray | None:
    """Return a column as floats, if it is numeric and floats keep every cell."""
    if column.dtype.kind not in "iuf":
        return None
    values = floats(column)
    return None if column.dtype.kind != "f" and (np.abs(values) >= LARGEST_EXACT).any() else values


def _same(one: pd.Series, other: pd.Series) -> np.ndarray:
    """Compare two columns cell by cell: numbers by their value, and all else by its exact text."""
    if one.dtype == other.dtype and one.array.equals(other.array):
        return np.ones(len(one), dtype=bool)
    first, second = _floats(one), _floats(other)
    if first is not None and second is not None:
        return np.asarray((first == second) | (np.isnan(first) & np.isnan(second)))
    first, second = (exact_texts(x).to_numpy(object, na_value=None) for x in (one, other))
    return np.asarray(first == second)


def _as_listed(cells: pd.Series, listed: pd.Series) -> np.ndarray:
    """Compare cells with `before` or `after`, which may hold numbers as text."""
    if listed.dtype.kind == "O" and _floats(cells) is not None:
        try:
            listed = listed.astype("Float64")
        except (ValueError, TypeError):
            return np.zeros(len(cells), dtype=bool)
    return _same(cells, listed)


def unaudited(
    schema: Schema, delivered: pd.DataFrame, changes: pd.DataFrame, published: pd.DataFrame
) -> Counter[str]:
    """Count, per column, the cells in which the replayed input differs from the output.

    `delivered` are the records that should be published, in order. A missing code that is left
    in a variable without a row in `changes` counts too.
    """
    rows = positions(changes, delivered, schema.roles.id)
    column = pd.Index(schema.columns).get_indexer(changes["variable"])
    stray = (rows < 0) | (column < 0) | pd.Series(rows * len(schema.columns) + column).duplicated()
    differences = Counter({NO_CELL: int(stray.sum())})
    column = np.where(stray, -1, column)
    order = np.argsort(column, kind="stable")
    ends = np.searchsorted(column[order], np.arange(len(schema.columns) + 1))
    gaps = schema.view(delivered[list(schema.completed)]).isna()
    for at, name in enumerate(schema.columns):
        if name not in published or len(published) != len(delivered):
            differences[name] = max(len(delivered), len(published))
            continue
        old, new, listed = delivered[name], published[name], order[ends[at] : ends[at + 1]]
        same = _same(old, new)
        if old.dtype != new.dtype and is_numeric(old) != is_numeric(new):
            same &= old.isna().to_numpy() | (schema.spellings.get(name, ()) is None)
        if name in gaps:
            skipped = old.isna().to_numpy() & (name in schema.rules.routing.skips)
            same &= ~gaps[name].to_numpy() | skipped
        cells = rows[listed]
        same[cells] = _as_listed(old.iloc[cells], changes["before"].iloc[listed])
        same[cells] &= _as_listed(new.iloc[cells], changes["after"].iloc[listed])
        differences[name] = int((~same).sum())
    return +differences


def describe(differences: Counter[str]) -> str:
    """Say where the replay differs, for a message."""
    parts = [
        f"{count:,} in {confidential(name)}" if name else f"{count:,} rows that name no cell once"
        for name, count in differences.most_common(5)
    ]
    return ", ".join([*parts, "..."] if len(differences) > 5 else parts)
