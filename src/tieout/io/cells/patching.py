"""Putting new values into some cells of a column, whose other cells and type stay as they are."""

from decimal import Context, Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tieout.io.cells.amounts import LARGEST_EXACT
from tieout.io.cells.columns import exact_texts, floats

_ALL_DIGITS = Context(prec=200)


def _as_categorical(cells: pd.Series, like: pd.CategoricalDtype) -> pd.Series:
    new = sorted(set(cells.dropna().tolist()) - set(like.categories.tolist()), key=str)
    categories = like.categories.append(pd.Index(new)) if new else like.categories
    if new and like.categories.dtype.kind in "iuf" and like.categories.is_monotonic_increasing:
        categories = categories.sort_values()
    codes = categories.get_indexer(cells.astype(object).where(cells.notna(), None))
    return pd.Series(pd.Categorical.from_codes(codes, categories, like.ordered), cells.index)


def with_cells(column: pd.Series, rows: np.ndarray, values: Any) -> pd.Series:
    """Return the column with values of its own type in `rows`. A Categorical gains categories."""
    if not len(rows):
        return column
    cells = column.astype(object).to_numpy(copy=True)
    cells[rows] = values
    patched = pd.Series(cells, column.index, dtype=object)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _as_categorical(patched, column.dtype)
    return patched.astype(column.dtype)


def with_numbers(
    column: pd.Series, rows: np.ndarray, values: np.ndarray, exact: pa.DataType | None
) -> pd.Series:
    """Return a numeric column with floats in `rows`, under the narrowest type that keeps all cells.

    That is its own, a wider integer, floats, or `exact` where floats would lose digits.
    """
    if not len(rows):
        return column
    whole = bool((values == np.rint(values)).all())
    if isinstance(column.dtype, pd.CategoricalDtype):
        numbers = [int(value) if value.is_integer() else value for value in values.tolist()]
        return with_cells(column, rows, numbers)
    if column.dtype.kind in "iu" and whole and (exact or np.abs(values).max() < LARGEST_EXACT):
        limits = np.iinfo(getattr(column.dtype, "numpy_dtype", column.dtype))
        fits = limits.min <= int(values.min()) and int(values.max()) <= limits.max
        if fits or not exact:
            patched = column.astype(column.dtype if fits else "Int64").copy()
            patched.iloc[rows] = values.astype(limits.dtype if fits else np.int64)
            return patched
    if exact:
        step = Decimal(1).scaleb(-exact.scale)
        decimals = [Decimal(repr(x)).quantize(step, context=_ALL_DIGITS) for x in values.tolist()]
        widened = pd.Series(pa.array(column).cast(exact), column.index, dtype=pd.ArrowDtype(exact))
        return with_cells(widened, rows, decimals)
    cells = floats(column).copy()
    cells[rows] = values
    return pd.Series(cells, column.index, dtype=column.dtype if column.dtype.kind == "f" else float)


def filled_from(first: pd.Series, second: pd.Series, rows: np.ndarray) -> pd.Series:
    """Return `first` with the cells of `second` in `rows`, under a type that keeps them all."""
    if not len(rows):
        return first
    if first.dtype == second.dtype or first.dtype == "category" == second.dtype:
        return with_cells(first, rows, second.iloc[rows].tolist())
    if all(one.dtype.kind in "iuf" for one in (first, second)):
        integers = [floats(one) for one in (first, second) if one.dtype.kind != "f"]
        if not any((np.abs(values) >= LARGEST_EXACT).any() for values in integers):
            values = floats(first).copy()
            values[rows] = floats(second)[rows]
            return pd.Series(values)
    return with_cells(exact_texts(first), rows, exact_texts(second.iloc[rows]).tolist())
