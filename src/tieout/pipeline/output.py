"""The published records: the table as delivered, with the changed cells put in."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tieout.dataset.codes import Reason
from tieout.dataset.coding import level_values
from tieout.dataset.kinds import Kind
from tieout.dataset.state import State
from tieout.dataset.statuses import as_shown
from tieout.dataset.study import Study
from tieout.tables.columns import exact_texts, label
from tieout.tables.dates import as_cells
from tieout.tables.notation import emptied
from tieout.tables.patching import with_cells, with_numbers


def _patched(
    study: Study, name: str, column: pd.Series, rows: np.ndarray, values: np.ndarray
) -> pd.Series:
    type_ = study.types[name]
    if type_.kind == Kind.DATE:
        return with_cells(column, rows, as_cells(values, column, type_.date_format))
    if name not in study.spellings:
        numbers = level_values(study, name, values) if name in study.levels else values
        return with_numbers(column, rows, numbers.astype(float), type_.exact)
    cells = study.spellings[name]
    if cells is None:
        column, cells = exact_texts(column), tuple(map(label, study.levels[name]))
    return with_cells(column, rows, [cells[round(code)] for code in values.tolist()])


def published_records(
    study: Study, delivered: pd.DataFrame, state: State, changed: np.ndarray
) -> pd.DataFrame:
    """Return finished records, given as delivered in the order of their state."""
    columns = {name: delivered[name] for name in study.columns}
    shown = as_shown(study, state.values)
    for j, name in enumerate(study.completed):
        if name not in study.job.id:
            empty = np.isnan(shown[:, j])
            confirmed = (state.reason[:, j] == Reason.OVERRIDE) & (
                state.values[:, j] == state.reported[:, j]
            )
            rows = np.flatnonzero(
                changed[:, j] & ~empty & ~(confirmed & columns[name].notna().to_numpy())
            )
            patched = _patched(study, name, columns[name], rows, shown[rows, j])
            columns[name] = emptied(patched, changed[:, j] & empty)
    return pd.DataFrame(columns, copy=False)
