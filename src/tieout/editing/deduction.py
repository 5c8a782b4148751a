"""Deductive imputation: fill each open cell that the rules leave one value (Pannekoek 2006, II)."""

from dataclasses import replace

import numpy as np

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.statuses import as_shown, usual_status
from tieout.rules.routing import status_of


def forced_values(schema: Schema, values: np.ndarray) -> np.ndarray:
    """Return `values` with its forced cells filled, by balances, bounds or if-then rules."""
    rows = np.flatnonzero(np.isnan(values).any(axis=1))
    filled = schema.region.forced(values[rows])
    forced = np.isnan(values[rows]) & ~np.isnan(filled)
    some = np.flatnonzero(forced.any(axis=1))
    # Each value was found on its own; at the edge of the tolerance they may not hold together.
    some = some[schema.region.feasible(filled[some])]
    result = values.copy()
    result[rows[some]] = filled[some]
    return result


def _with_settled_statuses(schema: Schema, state: State, values: np.ndarray) -> np.ndarray:
    """Where the filters are known and the rules leave a choice, take the usual status."""
    while True:
        settled = np.zeros(len(values), dtype=bool)
        for name, filters in schema.filters.items():
            j, usual = schema.variables.index(status_of(name)), usual_status(schema, state, name)
            known = ~np.isnan(values[:, schema.positions(filters)]).any(axis=1)
            rows = np.flatnonzero(np.isnan(values[:, j]) & known & ~np.isnan(usual))
            values[rows, j] = usual[rows]
            fits = schema.region.feasible(values[rows])
            values[rows[~fits], j], settled[rows[fits]] = np.nan, True
        if not settled.any():
            return values
        values[settled] = forced_values(schema, values[settled])


def deduce(schema: Schema, state: State) -> State:
    """Fill the open cells that the rules leave one value, and skip what they skip."""
    filled = _with_settled_statuses(schema, state, forced_values(schema, state.values))
    deduced = state.changed(state.open & ~np.isnan(filled), filled, "deduction")
    coded = ~np.isnan(as_shown(schema, state.values))  # a special code's zero is not a deduction
    return replace(deduced, method=np.where(coded, state.method, deduced.method))
