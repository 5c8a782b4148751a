"""Deductive imputation: fill each open cell that the rules leave one value (Pannekoek 2006, II)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tieout.dataset.state import State
from tieout.dataset.statuses import as_shown, usual_status
from tieout.dataset.study import Study
from tieout.rules.routing import status_of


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


def _with_settled_statuses(study: Study, state: State, values: np.ndarray) -> np.ndarray:
    """Where the filters are known and the rules leave a choice, take the usual status."""
    while True:
        settled = np.zeros(len(values), dtype=bool)
        for name, filters in study.filters.items():
            j, usual = study.variables.index(status_of(name)), usual_status(study, state, name)
            known = ~np.isnan(values[:, study.positions(filters)]).any(axis=1)
            rows = np.flatnonzero(np.isnan(values[:, j]) & known & ~np.isnan(usual))
            values[rows, j] = usual[rows]
            fits = study.region.feasible(values[rows])
            values[rows[~fits], j], settled[rows[fits]] = np.nan, True
        if not settled.any():
            return values
        values[settled] = forced_values(study, values[settled])


def deduce(study: Study, state: State) -> State:
    """Fill the open cells that the rules leave one value, and skip what they skip."""
    filled = _with_settled_statuses(study, state, forced_values(study, state.values))
    deduced = state.changed(state.open & ~np.isnan(filled), filled, "deduction")
    coded = ~np.isnan(as_shown(study, state.values))  # the zero behind a special code is no news
    return replace(deduced, method=np.where(coded, state.method, deduced.method))
