"""Branch and bound over if-then rules and round values, on a loaded record.

Only a clause that the current point breaks is branched on. A conflict that does not involve a
level's choice skips that level's other children (conflict-directed backjumping).
"""

from __future__ import annotations

import math

import numpy as np

from tieout.compiled import inner
from tieout.rules.rule import ROUNDING
from tieout.solver.conflicts import LATEST, blame_clause, broken_row, explain, fill, marked
from tieout.solver.projection import project
from tieout.solver.reduction import impose, row_slack, tighten, undo
from tieout.solver.simplex import find_feasible_point, minimise
from tieout.solver.system import EQUAL, System
from tieout.solver.workspace import (
    FEASIBLE,
    FREE,
    GAVE_UP,
    INFEASIBLE,
    LOWER,
    OPEN_CLAUSES,
    PLAIN,
    TRAIL,
    UNBOUNDED,
    UPPER,
    WORK,
    Objective,
    Record,
    Tableau,
    Workspace,
)

ANY, LOWEST, HIGHEST, NEAREST, ROUND = range(5)
SUBJECT, FIRST, TRIED, MARK = range(4)
_NODES = 5_000


@inner
def _excess(system: System, tableau: Tableau, record: Record, alternative: int) -> float:
    """How far the point, or the far end of its ray, is from the alternative; 0 if it holds."""
    worst, starts = 0.0, system.alternative_start
    if broken_row(system, record.row_unknown, alternative) >= 0:
        return np.inf
    for row in range(starts[alternative], starts[alternative + 1]):
        k = record.row_unknown[row]
        if k < 0:
            continue
        factor, limit = record.row_factor[row], record.row_limit[row]
        excess = factor * tableau.value[k] - limit
        if tableau.counters[UNBOUNDED] and tableau.direction[k] != 0.0:
            excess = math.copysign(1e300, factor * tableau.direction[k])
        if system.kind[row] == EQUAL:
            excess = abs(excess)
        if excess > row_slack(system.tolerance, record.row_size[row], limit) + tableau.noise[k]:
            worst = max(worst, excess)
    return worst


@inner
def _closest(system: System, tableau: Tableau, record: Record, clause: int) -> tuple[int, float]:
    closest, least = 0, np.inf
    for alternative in range(system.clause_start[clause], system.clause_start[clause + 1]):
        excess = _excess(system, tableau, record, alternative)
        if excess < least:
            closest, least = alternative, excess
    return closest, least


@inner
def freeze(system: System, tableau: Tableau, record: Record) -> bool:
    """Commit each open clause to the alternative nearest the current point, leaving a polytope."""
    tableau.counters[UNBOUNDED] = 0
    if find_feasible_point(tableau) != FEASIBLE:
        return False
    starts = system.alternative_start
    for position in range(tableau.counters[OPEN_CLAUSES]):
        chosen, _ = _closest(system, tableau, record, record.open_clause[position])
        if not impose(system, tableau, record, starts[chosen], starts[chosen + 1], PLAIN):
            return False
    tableau.counters[OPEN_CLAUSES] = 0
    return True


@inner
def _off_grid(tableau: Tableau, objective: Objective) -> int:
    """Return the smallest cell that is not round, so that larger ones take up the change."""
    chosen, least = -1, np.inf
    for cell in range(tableau.counters[FREE]):
        if objective.grid[cell] > 0:
            steps = tableau.value[cell] / objective.grid[cell]
            if abs(steps - np.rint(steps)) > 1e-7 + ROUNDING * abs(steps) and abs(steps) < least:
                chosen, least = cell, abs(steps)
    return chosen


@inner
def _relax(system: System, space: Workspace, goal: int, cell: int) -> tuple[int, float]:
    """Solve the node without its open choices; return the status and the objective."""
    tableau, objective = space.tableau, space.objective
    tableau.counters[WORK] += 1
    tableau.counters[UNBOUNDED] = 0
    status, score = find_feasible_point(tableau), 0.0
    if status == FEASIBLE and goal in (LOWEST, HIGHEST):
        sign = 1.0 if goal == LOWEST else -1.0
        status = minimise(tableau, cell, sign)
        score = -np.inf if tableau.counters[UNBOUNDED] else sign * tableau.value[cell]
    elif status == FEASIBLE and goal != ANY:
        status = project(tableau, objective)
        for j in range(tableau.counters[FREE]):
            score += ((tableau.value[j] - objective.target[j]) / objective.scale[j]) ** 2
    if status == INFEASIBLE:
        explain(system, tableau, space.record, -1)
    return status, score


@inner
def _branch(system: System, space: Workspace, goal: int, depth: int) -> bool:
    """Open a level on something that the point breaks. Returns False if it breaks nothing."""
    tableau, record, level = space.tableau, space.record, space.search.level[depth]
    level[TRIED], level[MARK] = 0, tableau.counters[TRAIL]
    fill(record.blame, depth + 1, 0)
    for position in range(tableau.counters[OPEN_CLAUSES]):
        clause = record.open_clause[position]
        if not space.search.decided[clause]:
            alternative, excess = _closest(system, tableau, record, clause)
            if excess > 0:
                level[SUBJECT], level[FIRST] = clause, alternative - system.clause_start[clause]
                space.search.decided[clause] = 1
                blame_clause(system, record, depth + 1, clause)
                return True
    cell = _off_grid(tableau, space.objective) if goal == ROUND else -1
    if cell >= 0:
        steps = tableau.value[cell] / space.objective.grid[cell]
        space.search.split[depth] = math.floor(steps)
        level[SUBJECT], level[FIRST] = -1 - cell, steps - math.floor(steps) >= 0.5
    return cell >= 0


@inner
def _next_child(system: System, space: Workspace, depth: int) -> int:
    """Enter the level's next child; GAVE_UP when it has no more."""
    tableau, record, level = space.tableau, space.record, space.search.level[depth]
    subject, starts = level[SUBJECT], system.alternative_start
    children = 2 if subject < 0 else system.clause_start[subject + 1] - system.clause_start[subject]
    while level[TRIED] < children:
        child = (level[FIRST] + level[TRIED]) % children
        level[TRIED] += 1
        if subject < 0:
            cell, side = -1 - subject, LOWER if child else UPPER
            at = (space.search.split[depth] + child) * space.objective.grid[cell]
            if tighten(tableau, record.trail, cell, side, at, ROUNDING * abs(at), -1 - depth):
                return FEASIBLE
            explain(system, tableau, record, cell)
            return INFEASIBLE
        chosen = system.clause_start[subject] + child
        if broken_row(system, record.row_unknown, chosen) < 0:
            fits = impose(system, tableau, record, starts[chosen], starts[chosen + 1], depth)
            return FEASIBLE if fits else INFEASIBLE
    return GAVE_UP


@inner
def search(system: System, space: Workspace, goal: int, cell: int) -> tuple[int, float]:
    """Pursue a goal on the loaded record; return the status and the objective.

    The point is left in `best`; if there is none, the cells to blame are in the latest blame.
    A search for an extreme that runs out of nodes returns a bound that is safely too wide.
    """
    tableau, blame, levels = space.tableau, space.record.blame, space.search.level
    best, root, found, exact = np.inf, -np.inf, False, True
    depth, status, mark = 0, FEASIBLE, tableau.counters[TRAIL]
    for node in range(_NODES + 1):
        if node == _NODES:
            exact = False
            break
        branched = False
        if status == FEASIBLE:
            status, score = _relax(system, space, goal, cell)
            root = score if node == 0 else root
            if status == FEASIBLE and (not found or score < best - 1e-12 * abs(best)):
                if depth == len(levels):
                    status = GAVE_UP
                elif _branch(system, space, goal, depth):
                    depth, branched = depth + 1, True
                else:
                    best, found = score, True
                    for j in range(tableau.counters[FREE]):
                        space.search.best[j] = tableau.value[j]
                    if goal in (ANY, ROUND) or best <= root:
                        break
            exact = exact and status != GAVE_UP
            if status != INFEASIBLE:
                fill(blame, LATEST, -1)
        while depth > 0:
            bit = system.variables + depth - 1
            undo(tableau, space.record.trail, levels[depth - 1, MARK])
            if branched or marked(blame, LATEST, bit):
                for word in range(0 if branched else blame.shape[1]):
                    blame[depth, word] |= blame[LATEST, word]
                branched = False
                status = _next_child(system, space, depth - 1)
                if status != GAVE_UP:
                    break
                for word in range(blame.shape[1]):
                    blame[LATEST, word] = blame[depth, word]
            depth -= 1
            if levels[depth, SUBJECT] >= 0:
                space.search.decided[levels[depth, SUBJECT]] = 0
        if depth == 0:
            break
    undo(tableau, space.record.trail, mark)
    for position in range(depth):
        if levels[position, SUBJECT] >= 0:
            space.search.decided[levels[position, SUBJECT]] = 0
    if found:
        return FEASIBLE, best if exact or goal == NEAREST else root
    return (INFEASIBLE if exact else GAVE_UP), root
