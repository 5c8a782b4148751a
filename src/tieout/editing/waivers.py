"""Records that pass the rules only if a question that no rule skips stays empty."""

import numpy as np

from tieout.data.codes import Reason
from tieout.data.enforcement import waiver_of
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.notes import About, Note
from tieout.rules.routing import status_of


def with_waivers(schema: Schema, state: State, waived: np.ndarray, work_limit: int) -> State:
    """Let an asked question stay empty only if no value would pass the rules.

    A cell may have been left empty only so that another is skipped. It is then answered instead.
    """
    rows, names = np.flatnonzero(waived.any(axis=1)), list(schema.rules.routing.skips)
    if not len(rows):
        return state
    values, lifted = state.values[rows], waived[rows]
    only_waivers = np.broadcast_to(np.where(schema.waivers, 1.0, np.inf), values.shape)
    answered = np.ones(len(rows), dtype=bool)
    while answered.any():
        answered[:] = False
        for name in names:
            status, waiver = schema.positions([status_of(name), waiver_of(name)])
            undecided = np.flatnonzero(lifted[:, waiver] & np.isnan(values[:, status]))
            values[undecided, status] = 0.0
            fits = schema.region.feasible(np.where(schema.waivers, 1.0, values[undecided]))
            values[undecided[~fits], status], answered[undecided[fits]] = np.nan, True
        again = values[answered], only_waivers[answered], work_limit
        lifted[answered] = schema.region.cheapest_changes(*again)[0]
    result = state.values.copy()
    result[rows] = np.where(lifted, 1.0, values)
    changed = (result != state.values) & ~np.isnan(result)
    state = state.changed(changed, result, "deduction", Reason.MISSING)
    statuses = result[np.ix_(rows, schema.positions([status_of(name) for name in names]))]
    kept = lifted[:, schema.waivers] & (statuses == 0)
    left_empty = Note.of(About.LEFT_EMPTY, lifted.sum() - kept.sum())
    return state.with_notes(left_empty, Note.of(About.STRAY_ANSWERS, kept.sum()))
