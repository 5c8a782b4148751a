"""The cheapest set of cells that touches every violated implied edit known for a record."""

from typing import NamedTuple

import numpy as np

from tieout.compiled import inner

OPEN, CHOSEN, BARRED = 0, 1, 2
EDITS, STEPS = 0, 1
MOST_EDITS = 4_000


class Cover(NamedTuple):
    """The implied edits of one record, and the working memory of the search over them."""

    counters: np.ndarray
    start: np.ndarray  # of each edit in `member`
    member: np.ndarray
    order: np.ndarray  # the edits, smallest first
    state: np.ndarray  # per cell
    spare: np.ndarray  # per cell: weight not yet used by the lower bound
    decisions: np.ndarray  # cells in the order in which they were chosen or barred
    cheapest: np.ndarray  # the result, a flag per cell
    untouched: np.ndarray  # per depth: how many edits no chosen cell touches, then those edits
    stop: np.ndarray  # set from outside to end the search at once


def cover_space(cells: int, stop: np.ndarray) -> Cover:
    """Allocate a Cover for records of `cells` cells."""

    def whole(*shape: int) -> np.ndarray:
        return np.zeros(shape, dtype=np.int32)

    return Cover(
        counters=np.zeros(2, dtype=np.int64),
        start=whole(MOST_EDITS + 1),
        member=whole(MOST_EDITS * max(cells, 1)),
        order=whole(MOST_EDITS),
        state=whole(cells),
        spare=np.zeros(cells),
        decisions=whole(cells),
        cheapest=whole(cells),
        untouched=whole(cells + 2, MOST_EDITS + 1),
        stop=stop,
    )


@inner
def close_edit(cover: Cover, end: int) -> None:
    """Register the edit whose members were written up to `end`."""
    edit = cover.counters[EDITS]
    cover.start[edit + 1] = end
    position, size = edit, end - cover.start[edit]
    while position > 0:
        before = cover.order[position - 1]
        if cover.start[before + 1] - cover.start[before] <= size:
            break
        cover.order[position] = before
        position -= 1
    cover.order[position] = edit
    cover.counters[EDITS] += 1


@inner
def _bound(cover: Cover, weight: np.ndarray, depth: int) -> tuple[float, int]:
    """Return a dual-ascent lower bound on covering what is left, and a cell to branch on."""
    for cell in range(len(weight)):
        cover.spare[cell] = weight[cell]
    total, branch, fewest = 0.0, -1, len(weight) + 1
    for position in range(1, cover.untouched[depth, 0] + 1):
        edit = cover.untouched[depth, position]
        entries = range(cover.start[edit], cover.start[edit + 1])
        least, options = np.inf, 0
        for entry in entries:
            if cover.state[cover.member[entry]] == OPEN:
                least, options = min(least, cover.spare[cover.member[entry]]), options + 1
        if options == 0:
            return np.inf, -1
        if options < fewest:
            branch, fewest = edit, options
        if least > 0:
            total += least
            for entry in entries:
                cover.spare[cover.member[entry]] -= least
        cover.counters[STEPS] += 1
    cell = -1
    if branch >= 0:
        for entry in range(cover.start[branch], cover.start[branch + 1]):
            other = cover.member[entry]
            if cover.state[other] == OPEN and (cell < 0 or cover.spare[other] < cover.spare[cell]):
                cell = other
    return total, cell


@inner
def cheapest_cover(
    cover: Cover, weight: np.ndarray, at_least: float, below: float, steps: int
) -> float:
    """Find the cheapest cover that costs less than `below`, knowing that none beats `at_least`.

    Returns its cost, `below` if there is none, or NaN once `steps` are spent.
    """
    state, untouched = cover.state, cover.untouched
    for cell in range(len(weight)):
        state[cell] = OPEN
    untouched[0, 0] = cover.counters[EDITS]
    for position in range(cover.counters[EDITS]):
        untouched[0, position + 1] = cover.order[position]
    best, depth, decided = below, 0, 0
    while cover.counters[STEPS] < steps and not cover.stop[0]:
        cost = 0.0
        for position in range(decided):
            if state[cover.decisions[position]] == CHOSEN:
                cost += weight[cover.decisions[position]]
        bound, branch = _bound(cover, weight, depth)
        allowance = best * (1 - 1e-13) - cost - bound
        if allowance > 0 and branch >= 0:
            for cell in range(len(weight)):  # what cannot pay for itself is barred in this subtree
                if state[cell] == OPEN and cover.spare[cell] >= allowance and cell != branch:
                    state[cell], cover.decisions[decided] = BARRED, cell
                    decided += 1
            state[branch], cover.decisions[decided] = CHOSEN, branch
            decided, depth, left = decided + 1, depth + 1, 0
            for position in range(1, untouched[depth - 1, 0] + 1):
                edit, touched = untouched[depth - 1, position], False
                for entry in range(cover.start[edit], cover.start[edit + 1]):
                    touched |= cover.member[entry] == branch
                if not touched:
                    left += 1
                    untouched[depth, left] = edit
            untouched[depth, 0] = left
            continue
        if allowance > 0:
            best = cost
            for cell in range(len(weight)):
                cover.cheapest[cell] = state[cell] == CHOSEN
            if best <= at_least * (1 + 1e-13):
                return best
        while decided > 0 and state[cover.decisions[decided - 1]] == BARRED:
            decided -= 1
            state[cover.decisions[decided]] = OPEN
        if decided == 0:
            return best
        state[cover.decisions[decided - 1]] = BARRED
        depth -= 1
    return np.nan
