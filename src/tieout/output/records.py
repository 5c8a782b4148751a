"""The published records: the table as delivered, with the changed cells put in."""

import numpy as np
import pandas as pd

from tieout.data.codes import Reason
from tieout.data.coding import level_values
from tieout.data.kinds import Kind
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.statuses import as_shown
from tieout.io.cells.columns import exact_texts, label
from tieout.io.cells.dates import as_cells
from tieout.io.cells.notation import emptied
from tieout.io.cells.patching import with_cells, with_numbers


def _patch_column(
    schema: Schema, name: str, column: pd.Series, rows: np.ndarray, values: np.ndarray
) -> pd.Series:
    type_ = schema.types[name]
    if type_.kind == Kind.DATE:
        return with_cells(column, rows, as_cells(values, column, type_.date_format))
    if name not in schema.spellings:
        numbers = level_values(schema, name, values) if name in schema.levels else values
        return with_numbers(column, rows, numbers.astype(float), type_.exact)
    cells = schema.spellings[name]
    if cells is None:
        column, cells = exact_texts(column), tuple(map(label, schema.levels[name]))
    return with_cells(column, rows, [cells[round(code)] for code in values.tolist()])


def published_records(
    schema: Schema, delivered: pd.DataFrame, state: State, changed: np.ndarray
) -> pd.DataFrame:
    """Return finished records, given as delivered in the order of their state."""
    columns = {name: delivered[name] for name in schema.columns}
    shown = as_shown(schema, state.values)
    for j, name in enumerate(schema.completed):
        if name not in schema.roles.id:
            empty = np.isnan(shown[:, j])
            unchanged = state.values[:, j] == state.reported[:, j]
            overridden = state.reason[:, j] == Reason.OVERRIDE
            confirmed = overridden & unchanged & columns[name].notna().to_numpy()
            rows = np.flatnonzero(changed[:, j] & ~empty & ~confirmed)
            patched = _patch_column(schema, name, columns[name], rows, shown[rows, j])
            columns[name] = emptied(patched, changed[:, j] & empty)
    return pd.DataFrame(columns, copy=False)
