"""Records that pass the rules only if a question that no rule skips stays empty."""

from __future__ import annotations

import numpy as np

from tieout.dataset.codes import Reason
from tieout.dataset.enforcement import waiver_of
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.rules.routing import status_of


def with_waivers(study: Study, state: State, waived: np.ndarray) -> State:
    """Lift the routing where localization waived it, and keep that to cells which no value fits.

    A cell may have been left empty only so that another is skipped. It is then answered instead.
    """
    rows, names = np.flatnonzero(waived.any(axis=1)), list(study.rules.routing.skips)
    if not len(rows):
        return state
    values, lifted = state.values[rows], waived[rows]
    only_waivers = np.broadcast_to(np.where(study.waivers, 1.0, np.inf), values.shape)
    answered = np.ones(len(rows), dtype=bool)
    while answered.any():
        answered[:] = False
        for name in names:
            status, waiver = study.positions([status_of(name), waiver_of(name)])
            own = np.flatnonzero(lifted[:, waiver] & np.isnan(values[:, status]))
            values[own, status] = 0.0
            fits = study.region.feasible(np.where(study.waivers, 1.0, values[own]))
            values[own[~fits], status], answered[own[fits]] = np.nan, True
        again = values[answered], only_waivers[answered], study.job.work_limit
        lifted[answered] = study.region.cheapest_changes(*again)[0]
    found = state.values.copy()
    found[rows] = np.where(lifted, 1.0, values)
    state = state.changed(
        (found != state.values) & ~np.isnan(found), found, "deduction", Reason.MISSING
    )
    statuses = found[np.ix_(rows, study.positions([status_of(name) for name in names]))]
    kept = lifted[:, study.waivers] & (statuses == 0)
    return state.with_note(
        "{count} cells are empty without a rule that allows it, since no value would fit. A "
        "rule such as `if (filter) !is.na(x)` has another cell changed instead.",
        lifted.sum() - kept.sum(),
    ).with_note("{count} answers were kept though their filter does not apply.", kept.sum())
