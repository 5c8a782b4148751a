"""Error localization (Fellegi and Holt 1976; Tempelman 2007, 1.3.4), with lazy implied edits.

Take the cheapest set of cells that touches every violated implied edit known so far and free it.
If the record can then be completed the set is optimal; if not, the proof is a new implied edit.
Edits are kept per record, so a result does not depend on the records before it.
"""

import math
from typing import NamedTuple

import numpy as np

from tieout.compiled import inlined
from tieout.solver.blocks import split
from tieout.solver.conflicts import LATEST, is_marked
from tieout.solver.hitting_set import EDITS, MOST_EDITS, STEPS, Cover, cheapest_cover, close_edit
from tieout.solver.loading import load
from tieout.solver.search import ANY, search
from tieout.solver.system import System
from tieout.solver.workspace import FEASIBLE, GAVE_UP, INFEASIBLE, UNSURE, WORK, Workspace

STEPS_PER_UNIT = 2_000  # of the cover search, costing about as much as one feasibility test
RIVALS = 3  # the largest set of cells for which rivals are sought
REPAIRED, TOO_DEAR, STUCK = range(3)


class Localization(NamedTuple):
    """The inputs, working memory and result of a search for the cheapest cells to change."""

    weights: np.ndarray
    work_limit: int
    surcharge: float  # on each chosen cell in turn, to find a set that spares it
    cover: Cover
    trial: np.ndarray  # the record with some cells freed
    start: np.ndarray
    weight: np.ndarray  # of the record's cells, in the present search
    wrong: np.ndarray  # record, set, cell: the cheapest set, then any rivals


@inlined
def _test(system: System, space: Workspace, asked: Localization) -> int:
    """Can the trial record be completed? If it is INFEASIBLE, the blame says why."""
    space.tableau.counters[WORK] += 1
    if not split(system, space.record, space.blocks, asked.trial):
        return INFEASIBLE
    outcome = FEASIBLE
    for block in range(system.variables):
        if space.blocks.parent[block] == block:
            if not load(system, space.tableau, space.record, space.blocks, block, asked.start):
                return INFEASIBLE
            status, _ = search(system, space, ANY, 0, 0)
            if status == INFEASIBLE:
                return INFEASIBLE
            outcome = max(outcome, status)
    return outcome


@inlined
def _complete(
    system: System, space: Workspace, asked: Localization, budget: float
) -> tuple[int, int]:
    """Free further cells of the trial greedily until it can be completed, gathering edits.

    It is TOO_DEAR once those cells use up the `budget`. Also returns FEASIBLE if every test on the
    way was conclusive.
    """
    cover, values, weight, doubt = asked.cover, asked.trial, asked.weight, FEASIBLE
    while not space.search.stop[0]:
        status = _test(system, space, asked)
        if status == FEASIBLE:
            return REPAIRED, doubt
        doubt = doubt if status == INFEASIBLE else max(doubt, status)
        storing = cover.counters[EDITS] < MOST_EDITS
        end, cheapest = cover.start[cover.counters[EDITS]], -1
        for cell in range(system.variables):
            blamed = status != INFEASIBLE or is_marked(space.record.blame, LATEST, cell)
            if blamed and weight[cell] < np.inf and not math.isnan(values[cell]):
                if cheapest < 0 or weight[cell] < weight[cheapest]:
                    cheapest = cell
                if storing:
                    cover.member[end] = cell
                    end += 1
        if cheapest < 0:
            break
        if storing:
            close_edit(cover, end)
        values[cheapest], budget = np.nan, budget - weight[cheapest]
        if budget <= 0:
            return TOO_DEAR, doubt
    return STUCK, doubt


@inlined
def _improve(
    system: System,
    space: Workspace,
    asked: Localization,
    values: np.ndarray,
    wrong: np.ndarray,
    upper: float,
) -> int:
    """Replace the set `wrong`, which costs `upper`, by the cheapest. With no set, pass inf."""
    cover, trial, weight = asked.cover, asked.trial, asked.weight
    lower, status = 0.0, FEASIBLE
    while True:
        if upper < np.inf:
            steps = STEPS_PER_UNIT * (asked.work_limit - space.tableau.counters[WORK])
            lower = cheapest_cover(cover, weight, lower, upper, steps)
            if math.isnan(lower) or cover.counters[EDITS] == MOST_EDITS:
                return max(status, GAVE_UP)
            if lower >= upper * (1 - 1e-13):
                return status
        for cell in range(system.variables):
            trial[cell] = np.nan if upper < np.inf and cover.cheapest[cell] else values[cell]
        outcome, doubt = _complete(system, space, asked, upper - lower)
        status = max(status, doubt)
        if outcome == TOO_DEAR:
            continue
        if outcome == STUCK:
            return INFEASIBLE if upper == np.inf and status != UNSURE else max(status, GAVE_UP)
        cost = 0.0
        for cell in range(system.variables):
            if math.isnan(trial[cell]) and not math.isnan(values[cell]):
                cost += weight[cell]
        if cost < upper:
            upper = cost
            for cell in range(system.variables):
                wrong[cell] = math.isnan(trial[cell]) and not math.isnan(values[cell])
        if lower >= upper * (1 - 1e-13):
            return status
        if upper == np.inf:  # the weights add up to more than a float holds
            return max(status, GAVE_UP)


@inlined
def answer_localization(
    system: System, space: Workspace, asked: Localization, values: np.ndarray, i: int
) -> int:
    """Flag the cheapest cells of record i to change. GAVE_UP: a repair, but not proven cheapest.

    The search for each rival starts from that set, and from all the edits that proved it.
    """
    sets, weight, status = asked.wrong[i], asked.weight, FEASIBLE
    asked.cover.counters[EDITS] = 0
    for turn in range(len(sets)):
        space.tableau.counters[WORK] = asked.cover.counters[STEPS] = 0
        size, upper = 0, 0.0 if turn else np.inf
        for cell in range(system.variables):
            weight[cell], sets[turn, cell] = asked.weights[i, cell], sets[0, cell]
            if sets[0, cell]:
                size += 1
                weight[cell] += asked.surcharge if size == turn else 0.0
                upper += weight[cell]
        if turn and not (status == FEASIBLE and max(turn, 2) <= size <= RIVALS):
            continue
        outcome = _improve(system, space, asked, values, sets[turn], upper)
        status = status if turn else outcome
        for cell in range(system.variables if outcome != FEASIBLE else 0):
            sets[turn, cell] = sets[0, cell]
    return status
