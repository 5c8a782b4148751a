"""Branch and bound over if-then rules and whole or round values, on a loaded block.

Only a clause that the current point breaks is branched on. A conflict that does not involve a
level's choice skips that level's other children (conflict-directed backjumping).
"""

import math

import numpy as np

from tieout.compiled import inlined, inner
from tieout.rules.rule import ROUNDING
from tieout.solver.blocks import point_passes
from tieout.solver.conflicts import LATEST, blame_clause, broken_row, explain, fill, is_marked
from tieout.solver.loading import STRICT_MARGIN, impose, row_slack, tidy, tighten, undo
from tieout.solver.projection import project
from tieout.solver.simplex import find_feasible_point, minimise
from tieout.solver.system import EQUAL, WHOLE, System
from tieout.solver.tableau import refresh
from tieout.solver.whole_numbers import split_for_grid, split_for_rule, whole_excess
from tieout.solver.workspace import (
    AT,
    FEASIBLE,
    FREE,
    GAVE_UP,
    INFEASIBLE,
    LOWER,
    OPEN_CLAUSES,
    PLAIN,
    ROWS,
    TRAIL,
    UNBOUNDED,
    UNSURE,
    UPPER,
    WORK,
    Record,
    Tableau,
    Workspace,
)

# Any passing point; one end of a cell's interval; any point beyond the values seen so far on that
# side; the nearest point; a round one near the target.
ANY, EXTREME, BEYOND, NEAREST, ROUND = range(5)
SUBJECT, FIRST, TRIED, MARK = range(4)
_NODES = 5_000
_EXACT_NODES = 64  # after which an end may be too wide by the strict margins of its block
_PROJECTION_WORK = 20_000_000  # operations spent on bettering a block's first passing point
_WHOLE_NODES = 20
# A point this many times larger than its data can pass a rule by float rounding alone.
_SUSPECT_GROWTH = 1e9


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
        if system.kind[row] >= WHOLE:
            worst = max(worst, whole_excess(system, tableau, record, row))
            continue
        factor, limit = record.row_factor[row], record.row_limit[row]
        excess = factor * tableau.value[k] - limit
        if tableau.counters[UNBOUNDED] and tableau.direction[k] != 0.0:
            excess = math.copysign(1e300, factor * tableau.direction[k])
        if system.kind[row] == EQUAL:
            excess = abs(excess)
        slack = row_slack(system.tolerance[row], record.row_size[row], limit)
        if excess > slack + tableau.noise[k]:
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


@inlined
def freeze(system: System, tableau: Tableau, record: Record) -> bool:
    """Commit each open clause to the alternative nearest the current point, leaving a polytope."""
    tableau.counters[UNBOUNDED] = 0
    refresh(tableau)
    starts = system.alternative_start
    for position in range(tableau.counters[OPEN_CLAUSES]):
        chosen, _ = _closest(system, tableau, record, record.open_clause[position])
        if not impose(system, tableau, record, starts[chosen], starts[chosen + 1], PLAIN):
            return False
    tableau.counters[OPEN_CLAUSES] = 0
    return True


@inlined
def _relax(
    system: System, space: Workspace, goal: int, cell: int, sign: float, best: float
) -> tuple[int, float]:
    """Solve the node without its open choices; return the status and the objective."""
    tableau, objective = space.tableau, space.objective
    tableau.counters[UNBOUNDED] = 0
    status, score = find_feasible_point(tableau), 0.0
    if status == INFEASIBLE:
        explain(system, tableau, space.record, -1)
    elif status == FEASIBLE and (goal == EXTREME or goal == BEYOND):
        # A step that stops short is no bound, so it must be too large to be taken for noise.
        step = 1e-6 * (1 + abs(best)) + 4 * ROUNDING * space.record.magnitude[cell]
        enough = best - step if goal == BEYOND else -np.inf
        status = minimise(tableau, cell, sign, enough)
        score = sign * tidy(tableau.value[cell], space.record.magnitude[cell])
        score = -np.inf if tableau.counters[UNBOUNDED] else score
    elif status == FEASIBLE and goal != ANY:
        status = project(tableau, objective)
        for j in range(tableau.counters[FREE]):
            score += ((tableau.value[j] - objective.target[j]) / objective.scale[j]) ** 2
    return status, score


@inlined
def _branch(system: System, space: Workspace, goal: int, depth: int) -> bool:
    """Branch on the most violated clause, else on a fractional value. False if there is none."""
    tableau, record, level = space.tableau, space.record, space.search.level[depth]
    level[TRIED], level[MARK], most = 0, tableau.counters[TRAIL], 0.0
    for position in range(tableau.counters[OPEN_CLAUSES]):
        clause = record.open_clause[position]
        if not space.search.decided[clause]:
            alternative, excess = _closest(system, tableau, record, clause)
            if excess > most:
                level[SUBJECT], level[FIRST] = clause, alternative - system.clause_start[clause]
                most = excess
    fill(record.blame, depth + 1, 0)
    if most > 0:
        space.search.decided[level[SUBJECT]] = 1
        blame_clause(system, record, depth + 1, level[SUBJECT])
        return True
    split = space.search.split
    k = split_for_rule(system, tableau, record, split, depth)
    if k < 0 and goal == ROUND:
        k = split_for_grid(tableau, space.objective, split, depth)
    if k >= 0:
        level[SUBJECT] = -1 - k
        level[FIRST] = tableau.value[k] - split[depth, 0] >= split[depth, 1] - tableau.value[k]
    return k >= 0


@inlined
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
            at = space.search.split[depth, child]
            if tighten(tableau, record.trail, cell, side, at, ROUNDING * abs(at), -1 - depth):
                return FEASIBLE
            explain(system, tableau, record, cell)
            return INFEASIBLE
        chosen = system.clause_start[subject] + child
        if broken_row(system, record.row_unknown, chosen) < 0:
            fits = impose(system, tableau, record, starts[chosen], starts[chosen + 1], depth)
            return FEASIBLE if fits else INFEASIBLE
    return GAVE_UP


@inlined
def _accept(system: System, space: Workspace) -> bool:
    """Check the point against the original rows; if it passes, keep it and widen `seen`."""
    tableau, record, seen = space.tableau, space.record, space.search.seen
    free, ray, largest, data = tableau.counters[FREE], tableau.counters[UNBOUNDED], 0.0, 1.0
    for j in range(free):
        record.point[record.cell[j]] = tableau.value[j]
        largest = max(largest, abs(tableau.value[j]) / tableau.unit[j])
        data = max(data, record.magnitude[j] / tableau.unit[j])
    if largest > _SUSPECT_GROWTH * data:
        for k in range(free + tableau.counters[ROWS]):
            for side in range(2):
                if abs(tableau.bounds[k, side, AT]) < np.inf:
                    data = max(data, abs(tableau.bounds[k, side, AT]) / tableau.unit[k])
    # A ray needs no check: it can only make an interval too wide.
    passes = ray != 0 or (
        largest <= _SUSPECT_GROWTH * data
        and point_passes(system, space.blocks, record.cell[0], record.point)
    )
    for j in range(free if passes else 0):
        space.search.best[j] = tableau.value[j]
        if not ray:
            value = tidy(tableau.value[j], record.magnitude[j])
            seen[j, LOWER], seen[j, UPPER] = min(seen[j, LOWER], value), max(seen[j, UPPER], value)
        elif abs(tableau.direction[j]) > 1e-7 * tableau.unit[j]:
            seen[j, UPPER if tableau.direction[j] > 0 else LOWER] = tableau.direction[j] * np.inf
    return passes


@inner
def search(system: System, space: Workspace, goal: int, cell: int, side: int) -> tuple[int, float]:
    """Search the loaded block for `goal`; return the status and, for an end, its value.

    A passing point is left in `best`; if there is none, the cells to blame are in the latest
    blame. An end that is not FEASIBLE, and so not proven, is too wide and never too narrow.
    """
    tableau, blame, levels = space.tableau, space.record.blame, space.search.level
    count, sign = tableau.counters, 1.0 if side == LOWER else -1.0
    free, for_end = count[FREE], goal == EXTREME or goal == BEYOND
    best = sign * space.search.seen[cell, side] if for_end else np.inf
    root, floor, has_point, doubt = -np.inf, np.inf, False, FEASIBLE
    affordable = _PROJECTION_WORK // (free * free * (free + count[ROWS]))
    nodes = min(_NODES, affordable + 10 * (free + count[OPEN_CLAUSES])) if goal == ROUND else _NODES
    depth, status, mark = 0, FEASIBLE, count[TRAIL]
    for node in range(nodes + 1):
        if node == nodes or space.search.stop[0]:
            doubt = max(doubt, GAVE_UP)
            break
        if has_point and goal == NEAREST and node > affordable:
            break
        branched = False
        if status == FEASIBLE:
            count[WORK] += node > 0
            status, score = _relax(system, space, goal, cell, sign, best)
            root = score if node == 0 and status == FEASIBLE else root
            gain = best - score - (1e-12 + ROUNDING * abs(best) if best < np.inf else 0.0)
            if status == FEASIBLE and gain > 0:
                margins = 4 * STRICT_MARGIN * count[OPEN_CLAUSES]
                if goal == EXTREME and node > _EXACT_NODES and gain < margins:
                    floor = min(floor, score)
                elif depth == len(levels):
                    status = GAVE_UP
                elif _branch(system, space, goal, depth):
                    if levels[depth, SUBJECT] < 0:  # bettering whole values gains a step at most
                        affordable = min(affordable, _WHOLE_NODES + 2 * free)
                    depth, branched = depth + 1, True
                elif not _accept(system, space):
                    status = UNSURE
                else:
                    best, has_point = score, True
                    if (goal != EXTREME and goal != NEAREST) or best <= root:
                        doubt = FEASIBLE
                        break
            if status != INFEASIBLE:
                doubt = max(doubt, status)
                fill(blame, LATEST, -1)
        while depth > 0:
            bit = system.variables + depth - 1
            undo(tableau, space.record.trail, levels[depth - 1, MARK])
            if branched or is_marked(blame, LATEST, bit):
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
    if not for_end:
        return (FEASIBLE if has_point else INFEASIBLE if doubt == FEASIBLE else doubt), 0.0
    if root == -np.inf and status == INFEASIBLE and node == 0:  # yet a passing point is known
        doubt = UNSURE
    proven = root if goal == EXTREME else -np.inf
    return doubt, sign * (min(best, floor) if doubt == FEASIBLE else min(best, proven))
