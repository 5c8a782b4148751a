"""Error localization (Fellegi and Holt 1976; Tempelman 2007, 1.3.4), with lazy implied edits.

Take the cheapest set of cells that touches every violated implied edit known so far and free it.
If the record can then be completed the set is optimal; if not, the proof is a new implied edit.
Edits are kept per record, so a result does not depend on the records before it.
"""

from __future__ import annotations

import math

import numpy as np

from tieout.compiled import compiled, inner
from tieout.solver.conflicts import LATEST, marked
from tieout.solver.hitting_set import EDITS, MOST_EDITS, STEPS, Cover, cheapest_cover, close_edit
from tieout.solver.reduction import load
from tieout.solver.search import ANY, search
from tieout.solver.system import System
from tieout.solver.workspace import FEASIBLE, GAVE_UP, INFEASIBLE, WORK, Workspace

STEPS_PER_UNIT = 2_000  # of the cover search, costing about as much as one feasibility test


@inner
def _complete(
    system: System, space: Workspace, cover: Cover, weight: np.ndarray, trial: np.ndarray
) -> tuple[bool, bool]:
    """Free further cells of `trial[0]` greedily until it can be completed, gathering edits.

    Returns whether that worked, and whether every test on the way was conclusive.
    """
    values, conclusive = trial[0], True
    while True:
        status = INFEASIBLE
        space.tableau.counters[WORK] += 1
        if load(system, space.tableau, space.record, values, trial[1]):
            status, _ = search(system, space, ANY, 0)
        if status == FEASIBLE:
            return True, conclusive
        conclusive = conclusive and status != GAVE_UP
        storing = cover.counters[EDITS] < MOST_EDITS
        end, cheapest = cover.start[cover.counters[EDITS]], -1
        for cell in range(system.variables):
            blamed = status == GAVE_UP or marked(space.record.blame, LATEST, cell)
            if blamed and weight[cell] < np.inf and not math.isnan(values[cell]):
                if cheapest < 0 or weight[cell] < weight[cheapest]:
                    cheapest = cell
                if storing:
                    cover.member[end] = cell
                    end += 1
        if cheapest < 0:
            return False, conclusive
        if storing:
            close_edit(cover, end)
        values[cheapest] = np.nan


@compiled
def locate_batch(
    system: System,
    space: Workspace,
    cover: Cover,
    values: np.ndarray,
    weights: np.ndarray,
    work_limit: int,
    trial: np.ndarray,
    wrong: np.ndarray,
    status: np.ndarray,
) -> None:
    """Per record, flag the cheapest cells to change. GAVE_UP: a repair, but not proven cheapest."""
    for i in range(len(values)):
        weight = weights[i]
        space.tableau.counters[WORK] = cover.counters[EDITS] = cover.counters[STEPS] = 0
        for cell in range(system.variables):
            cover.cheapest[cell] = 0
        lower, upper, status[i] = 0.0, np.inf, FEASIBLE
        while lower < upper * (1 - 1e-13):
            for cell in range(system.variables):
                trial[0, cell] = np.nan if cover.cheapest[cell] else values[i, cell]
            repaired, conclusive = _complete(system, space, cover, weight, trial)
            if not conclusive:
                status[i] = GAVE_UP
            if not repaired:
                status[i] = INFEASIBLE if upper == np.inf else GAVE_UP
                break
            cost = 0.0
            for cell in range(system.variables):
                if math.isnan(trial[0, cell]) and not math.isnan(values[i, cell]):
                    cost += weight[cell]
            if cost < upper:
                upper = cost
                for cell in range(system.variables):
                    wrong[i, cell] = math.isnan(trial[0, cell]) and not math.isnan(values[i, cell])
            if lower >= upper * (1 - 1e-13):
                break
            steps = STEPS_PER_UNIT * (work_limit - space.tableau.counters[WORK])
            lower = cheapest_cover(cover, weight, lower, upper, steps)
            if math.isnan(lower) or cover.counters[EDITS] == MOST_EDITS:
                status[i] = GAVE_UP
                break
