"""Telling the empty cells of finished records that are not applicable from gaps left open."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tieout.dataset.coding import solver_values
from tieout.dataset.study import Study
from tieout.rules.confront import not_applicable
from tieout.rules.routing import EMPTY, status_of


def left_empty(study: Study, view: pd.DataFrame, name: str) -> int:
    """Count a variable's empty cells that no rule skips, but that provably no value fits."""
    routing = study.rules.routing
    gaps = view[name].isna().to_numpy() & ~not_applicable(view, name, routing)
    if not gaps.any():
        return 0
    values = solver_values(study, view[gaps].reset_index(drop=True))
    for other in routing.skips:
        j, status = study.positions([other, status_of(other)])
        empty = np.isnan(values[:, j]) & np.isnan(values[:, status])
        values[empty, status] = 0 if other == name else routing.statuses(other).index(EMPTY)
    return int(study.region.refuted(np.where(study.waivers, 1.0, values)).sum())
