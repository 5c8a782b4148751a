"""Telling the empty cells of finished records that are not applicable from gaps left open."""

import numpy as np
import pandas as pd

from tieout.data.coding import solver_values
from tieout.data.schema import Schema
from tieout.rules.evaluation.confront import not_applicable
from tieout.rules.routing import EMPTY, status_of


def left_empty(schema: Schema, view: pd.DataFrame, name: str) -> int:
    """Count a variable's empty cells that no rule skips, but that provably no value fits."""
    routing = schema.rules.routing
    gaps = view[name].isna().to_numpy() & ~not_applicable(view, name, routing)
    if not gaps.any():
        return 0
    values = solver_values(schema, view[gaps].reset_index(drop=True))
    for other in routing.skips:
        j, status = schema.positions([other, status_of(other)])
        empty = np.isnan(values[:, j]) & np.isnan(values[:, status])
        values[empty, status] = 0 if other == name else routing.statuses(other).index(EMPTY)
    return int(schema.region.refuted(np.where(schema.waivers, 1.0, values)).sum())
