"""Gaps in columns that never change, and that a rule multiplies by or takes a function of.

Such a rule is linear only once they are known, so they are filled before localization.
"""

from dataclasses import dataclass, replace

import numpy as np

from tieout.data.codes import Flag
from tieout.data.coding import decode, term_values
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.statuses import as_shown, with_statuses
from tieout.error_model.predictions import Predictor
from tieout.errors import InputError
from tieout.rules.evaluation.confront import not_applicable
from tieout.rules.routing import EMPTY, status_of

_TRIED = 50  # values per variable


def _with_value(schema: Schema, state: State, j: int, values: np.ndarray) -> np.ndarray:
    """Return the records with variable j set, and the functions of it worked out anew."""
    shown = as_shown(schema, state.values).copy()
    shown[:, j] = values
    view = decode(schema, replace(state, values=shown))
    for name, term in schema.enforced.terms.items():
        if schema.variables[j] in term.names():
            shown[:, schema.variables.index(name)] = term_values(schema, view, name)
    result = state.values.copy()
    affected = schema.among([schema.variables[j], *schema.enforced.terms])
    affected |= schema.among([status_of(name) for name in np.array(schema.variables)[affected]])
    result[:, affected] = with_statuses(schema, shown)[:, affected]
    return result


@dataclass(frozen=True)
class FixedGaps:
    """Reported values to try in such gaps, the commonest or the most central first."""

    candidates: dict[int, np.ndarray]

    def fill(self, schema: Schema, state: State, model: Predictor) -> State:
        """Give each gap the likeliest value under which its record needs no repair, if any."""
        for j, candidates in self.candidates.items():
            name, routing = schema.variables[j], schema.rules.routing
            gaps, values = np.isnan(as_shown(schema, state.values)[:, j]), state.values.copy()
            if name in routing.skips:
                skipped = not_applicable(state.frame, name, routing)
                status = schema.variables.index(status_of(name))
                values[skipped, j] = 0.0
                values[skipped, status] = routing.statuses(name).index(EMPTY)
                gaps &= ~skipped
            if gaps.any() and not len(candidates):
                raise InputError(f"No record has a value for '{name}', which the rules need.")
            part = state.take(rows := np.flatnonzero(gaps))
            tried = np.tile(candidates, (len(rows), 1))
            if schema.amounts[j] and len(rows):
                expected = model.predict(schema, part, np.zeros(part.values.shape, bool)).expected
                off = np.abs(tried - expected[:, [j]])
                tried = np.take_along_axis(tried, np.argsort(off, axis=1, kind="stable"), axis=1)
            for rank in range(len(candidates) if len(rows) else 0):
                trial = _with_value(schema, part, j, tried[:, rank])
                fits = schema.region.feasible(trial)
                values[rows[fits | (rank == 0)]] = trial[fits | (rank == 0)]
                rows, tried, part = rows[~fits], tried[~fits], part.take(np.flatnonzero(~fits))
                if not len(rows):
                    break
            cells = (values != state.values) & ~np.isnan(values)
            state = state.changed(cells, values, "auto").flagged(cells, Flag.LOCKED)
        return state


def fit_fixed_gaps(schema: Schema, sample: State) -> FixedGaps:
    """Choose the values to try."""
    names = {name for term in schema.enforced.terms.values() for name in term.names()}
    names |= {schema.variables[j] for j in np.unique(schema.region.system.product_of) if j >= 0}
    candidates = {}
    for j, name in enumerate(schema.completed):
        if name not in names or name in schema.roles.id:
            continue
        reported = sample.trusted[~np.isnan(sample.trusted[:, j]), j]
        values, counts = np.unique(reported, return_counts=True)
        if name in schema.levels or not len(values):
            candidates[j] = values[np.argsort(-counts, kind="stable")][:_TRIED]
        else:
            values = np.unique(np.quantile(reported, np.linspace(0, 1, _TRIED), method="nearest"))
            candidates[j] = values[np.argsort(np.abs(values - np.median(reported)), kind="stable")]
    return FixedGaps(candidates)
