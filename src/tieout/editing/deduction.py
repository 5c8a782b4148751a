"""Deductive imputation: fill each open cell that the rules leave one value (Pannekoek 2006, II)."""

from __future__ import annotations

import numpy as np

from tieout.dataset.state import State
from tieout.dataset.study import Study


def forced_values(study: Study, values: np.ndarray) -> np.ndarray:
    """Return `values` with its forced cells filled, by balances, bounds or if-then rules."""
    rows = np.flatnonzero(np.isnan(values).any(axis=1))
    filled = study.region.forced(values[rows])
    forced = np.isnan(values[rows]) & ~np.isnan(filled)
    some = np.flatnonzero(forced.any(axis=1))
    # Each value was found on its own; at the edge of the tolerance they may not hold together.
    some = some[study.region.feasible(filled[some])]
    result = values.copy()
    result[rows[some]] = filled[some]
    return result


def deduce(study: Study, state: State) -> State:
    """Fill the open cells that the rules leave one value."""
    filled = forced_values(study, state.values)
    return state.changed(state.open & ~np.isnan(filled), filled, "deduction")
