"""Benchmarking as one linear program: the last resort, which also shows what cannot be reached."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tieout.errors import InputError, confidential
from tieout.register.adjusting import Problem

MOST_CELLS = 300_000


def refusal(
    problem: Problem, group: int, j: int, low: float, high: float, given: str = ""
) -> InputError:
    """Return the error for a total that lies outside its reachable range."""
    totals = problem.totals
    return InputError(
        f"benchmark: a known total of '{confidential(problem.schema.variables[j])}' cannot be "
        f"reached{given} without changing reported values or breaking a rule. Correct the total.",
        f"{totals.describe(problem.schema, group, j)} should be {totals.target[group, j]:.12g}; "
        f"the reachable range is {low:.12g} to {high:.12g}.",
    )


def refuse_plainly_unreachable(problem: Problem) -> None:
    """Compare each total with the sums of its cells' admissible intervals."""
    totals, values = problem.totals, problem.values
    ends = problem.schema.region.intervals(np.where(problem.free, np.nan, values))
    idle = problem.weight[:, None] == 0  # however far such a record can go, it adds nothing
    low, high = (totals.sums(np.where(np.isnan(x) | idle, values, x), problem.weight) for x in ends)
    precision = problem.precision()
    outside = (totals.target < low - precision) | (totals.target > high + precision)
    if outside.any():
        group, j = np.argwhere(outside)[0]
        raise refusal(problem, group, j, low[group, j], high[group, j])


def by_linear_program(problem: Problem) -> np.ndarray:
    """Meet the totals under the unconditional rules with the least absolute change, or refuse."""
    totals, values, width = problem.totals, problem.values, problem.values.shape[1]
    rows = np.flatnonzero(problem.free.any(axis=1))
    cells, asked = np.flatnonzero(problem.free[rows]), ~np.isnan(totals.target)

    def on_moves(matrix: Any) -> sparse.csr_array:
        """Return a column for each cell's increase, and then one for each cell's decrease."""
        part = sparse.csc_array(matrix)[:, cells]
        return sparse.hstack([part, -part], format="csr")

    rules = []
    for equalities in (True, False):
        matrix, limit = problem.schema.region.system.plain(equalities)
        room = np.maximum(limit - values[rows] @ matrix.T, 0).ravel() * (not equalities)
        rules.append((on_moves(sparse.kron(sparse.eye_array(len(rows)), matrix)), room))
    counted = totals.incidence[:, totals.domain[rows]] * problem.weight[rows]
    sums = on_moves(sparse.kron(counted, sparse.eye_array(width), "csr")[np.flatnonzero(asked)])
    reached = totals.sums(values, problem.weight)[asked]
    gap, count = totals.target[asked] - reached, int(asked.sum())

    def padded(matrix: Any) -> Any:
        return sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], 2 * count))])

    (balances, zeros), (inequalities, room) = rules
    elastic = sparse.hstack([sums, sparse.eye_array(count), -sparse.eye_array(count)])
    equations = sparse.vstack([padded(balances), elastic])

    def solve(cost: np.ndarray, misses: np.ndarray, miss_cost: float = 0.0) -> Any:
        """`misses` bounds how far each total may be missed, upwards and then downwards."""
        costs = np.r_[cost, np.full(2 * count, miss_cost)]
        bounds = np.column_stack([np.zeros(len(costs)), np.r_[np.full(len(cost), np.inf), misses]])
        return linprog(costs, padded(inequalities), room, equations, np.r_[zeros, gap], bounds)

    none, precision = np.zeros(2 * len(cells)), np.tile(problem.precision()[asked], 2)
    misses = solve(none, np.full(2 * count, np.inf), 1.0).x[len(none) :]
    if (misses > 5 * precision).any():
        worst = int(np.argmax(misses / precision)) % count
        misses[[worst, worst + count]] = np.inf
        direction = sums[[worst]].toarray()[0]
        least, most = (solve(sign * direction, misses * (1 + 1e-9)) for sign in (1, -1))
        low = reached[worst] + least.fun if least.success else -np.inf
        high = reached[worst] - most.fun if most.success else np.inf
        group, j = np.argwhere(asked)[worst]
        raise refusal(problem, group, j, low, high, " together with the other totals")
    cost = np.tile((problem.weight[:, None] / np.sqrt(problem.variance))[rows].ravel()[cells], 2)
    moves = solve(cost / cost.max(), misses * (1 + 1e-9) + 1e-9).x[: len(none)]
    moved, change = values.copy(), np.zeros(len(rows) * width)
    change[cells] = moves[: len(cells)] - moves[len(cells) :]
    moved[rows] += change.reshape(-1, width)
    opened = np.where(problem.free, np.nan, values)
    return problem.schema.region.in_real_numbers.nearest(opened, moved, np.sqrt(problem.variance))
