"""The published records: the table as delivered, with the changed cells put in."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tieout.dataset.coding import level_values
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.tables.columns import exact_texts, label
from tieout.tables.patching import with_cells, with_numbers


def _patched(
    study: Study, name: str, column: pd.Series, rows: np.ndarray, values: np.ndarray
) -> pd.Series:
    if name not in study.spellings:
        numbers = level_values(study, name, values) if name in study.levels else values
        return with_numbers(column, rows, numbers.astype(float), study.types[name].exact)
    cells = study.spellings[name]
    if cells is None:
        column, cells = exact_texts(column), tuple(map(label, study.levels[name]))
    return with_cells(column, rows, [cells[round(code)] for code in values.tolist()])


def published_records(study: Study, delivered: pd.DataFrame, state: State) -> pd.DataFrame:
    """Return finished records, given as delivered in the order of their state."""
    columns = {name: delivered[name] for name in study.columns}
    for j, name in enumerate(study.variables):
        if name not in study.job.id:
            rows = np.flatnonzero(state.values[:, j] != state.reported[:, j])
            columns[name] = _patched(study, name, columns[name], rows, state.values[rows, j])
    return pd.DataFrame(columns, copy=False)
