"""Reading any column as numbers, where the job needs it so."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa

from tieout.errors import InputError, confidential
from tieout.io.cells.columns import floats, is_logical, is_numeric, require_columns
from tieout.io.cells.notation import emptied
from tieout.io.cells.numbers import as_texts, decimal_mark, inspect, loses_digits, matching
from tieout.io.table import Table

LARGEST_EXACT = 2**53  # up to which a float holds every whole number
_LEAST_DECIMALS = 12  # of a decimal column, so that an imputed fraction stays within the tolerance


def _stored_as_numbers(column: pd.Series) -> bool:
    categories = getattr(column.dtype, "categories", None)
    return is_numeric(column if categories is None else categories.to_series())


def _is_single(column: pd.Series) -> bool:
    return str(column.dtype).lower() in ("float32", "float[pyarrow]")


def _as_printed(column: pd.Series) -> pd.Series:
    """Widen single floats by their printed digits: 0.1 must stay 0.1, or no balance holds."""
    return pa.array(column).cast(pa.string()).cast(pa.float64()).to_pandas()


def single_precision_step(table: Table, name: str) -> float:
    """Return the step between a column's largest floats, if it has swallowed their last digits."""
    if not _is_single(table.frame[name]):
        return 0.0
    values = np.abs(floats(_as_printed(table.frame[name])))
    values = values[np.isfinite(values) & ~table.notation(name).declared_gaps(table.frame[name])]
    places = next((count for count in range(8) if (np.round(values, count) == values).all()), 8)
    step = float(np.spacing(np.float32(values.max(initial=0))))
    return step if step > 10.0**-places else 0.0


def settled_decimal(table: Table, name: str) -> str | None:
    """Return the decimal mark of a text column, or refuse it by the place of a cell."""
    column, notation = table.frame[name], table.notation(name)
    if _stored_as_numbers(column) or is_logical(column):
        return None
    return decimal_mark(inspect(as_texts(column), notation), notation, name, table.place)


def exact_type(table: Table, name: str) -> pa.DataType | None:
    """Return a decimal type that holds a column's numbers, if floats would lose digits of them.

    Among the decimals of a text, digits past a float's seventeen are taken as noise.
    """
    column = table.frame[name]
    if column.dtype.kind in "fb" or is_logical(column):
        return None
    if column.dtype.kind in "iu":
        long = (np.abs(floats(column)) >= LARGEST_EXACT).any()
        return pa.decimal128(38, _LEAST_DECIMALS) if long else None
    mark = settled_decimal(table, name) or "."
    digits = inspect(as_texts(column), table.notation(name)).digits(mark)
    whole = digits.filter(matching(digits, r"^-?\d{16,}$"))
    stored = _stored_as_numbers(column)
    doubtful = digits if stored else digits.filter(matching(digits, r"^-?\d{16}"))
    too_large = (abs(int(text)) >= LARGEST_EXACT for text in whole.to_pylist())
    if not loses_digits(doubtful).any() and not any(too_large):
        return None
    exact = [Decimal(text) for text in digits.to_pylist()]
    scale = max(_LEAST_DECIMALS, *(-int(number.as_tuple().exponent) for number in exact))
    needed = max(20, *(number.adjusted() + 3 for number in exact)) + scale
    if needed > 76:
        raise InputError(
            f"{table.source}: '{confidential(name)}' has numbers with too many digits to be kept "
            "exactly. Round them, or give them in a larger unit."
        )
    return pa.decimal128(38, scale) if needed <= 38 else pa.decimal256(76, scale)


def as_numbers(table: Table, name: str, exact: pa.DataType | None = None) -> pd.Series:
    """Return a column as numbers, or refuse it by the place of a cell. Missing codes stay.

    Numbers that are not all whole become floats, or decimals of the type `exact`.
    """
    column, notation = table.frame[name], table.notation(name)
    if _is_single(column):
        column = _as_printed(column)
    elif column.dtype.kind not in "iuf":
        stored = _stored_as_numbers(column) or is_logical(column)
        cells = None if stored and not exact else inspect(as_texts(column), notation)
        if cells is None:
            column = pd.Series(floats(column.astype(object).where(column.notna(), np.nan)))
        else:
            mark = "." if stored else decimal_mark(cells, notation, name, table.place)
            column = cells.numbers(mark)
            if exact and column.dtype.kind == "f":
                known = np.array([*map(Decimal, cells.digits(mark).to_pylist()), None])
                coded = (cells.position < 0) & column.notna().to_numpy()
                decimals = known[cells.position]
                decimals[coded] = [Decimal(repr(code)) for code in column[coded].tolist()]
                column = pd.Series(pa.array(decimals, exact), dtype=pd.ArrowDtype(exact))
    if (beyond := np.abs(floats(column)) > 1e100).any():
        raise InputError(
            f"{table.place(int(beyond.argmax()))}: '{confidential(name)}' is infinite or absurdly "
            "large. Correct the cell or leave it empty."
        )
    return column.set_axis(table.frame.index)


def numbers(table: Table, name: str) -> pd.Series:
    """Return a column as numbers, with gaps for its missing codes."""
    column = as_numbers(table, name)
    return emptied(column, table.notation(name).declared_gaps(column))


def sampling_weights(table: Table, name: str) -> pd.Series:
    """Return a column of weights, or refuse one with a gap or a negative weight."""
    require_columns(table, [name], "sampling_weight")
    column = numbers(table, name)
    if (unusable := ~(floats(column) >= 0)).any():
        raise InputError(
            f"{table.place(int(unusable.argmax()))}: the sampling weight '{name}' must be zero or "
            "more in every record."
        )
    return column


def require_some_weight(total: float, name: str) -> None:
    """Refuse weights that add up to nothing."""
    if not total > 0:
        raise InputError(f"sampling_weight: '{name}' is zero in every record, so none counts.")
