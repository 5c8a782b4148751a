"""imputations.parquet: the completed data sets of multiple imputation, one below the other."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.imputation.adjustment import chosen_by_model
from tieout.output.audit import changed_cells
from tieout.output.records import published_records


def completed_sets(
    schema: Schema, state: State, delivered: pd.DataFrame, imputations: Sequence[np.ndarray]
) -> Iterator[pd.DataFrame]:
    """Yield each one as data.parquet would hold it, with its number before the other columns.

    `state` has the published records in key order, and `delivered` all records in the input's.
    """
    order = np.argsort(state.row)
    name = "tieout_imputation" if "imputation" in schema.columns else "imputation"
    records = delivered.iloc[state.row[order]].reset_index(drop=True)
    for number, cells in enumerate(imputations, 1):
        values = state.values.copy()
        values[chosen_by_model(state)] = cells
        completed = replace(state, values=values).take(order)
        data = published_records(schema, records, completed, changed_cells(schema, completed))
        data.insert(0, name, number)
        yield data
