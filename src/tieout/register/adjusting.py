"""Moving the imputed cells least so that all totals and all record rules hold together.

Each total has a Lagrange multiplier that pulls on its cells. Given the pulls, every record is a
small projection of its own; the multipliers are found by a damped Newton method on the dual.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tieout.data.schema import Schema
from tieout.register.totals import Totals

_ITERATIONS = 60


def adjustment_variance(values: np.ndarray) -> np.ndarray:
    """Return how readily cells move: in proportion to their size, and zeros hardly at all."""
    size = np.abs(values)
    return np.asarray(size + 1e-4 * size.mean(axis=0) + 1e-9)


@dataclass(frozen=True)
class Problem:
    """Passing records, the cells that may move, and the totals to meet."""

    schema: Schema
    values: np.ndarray  # passing records
    free: np.ndarray
    weight: np.ndarray
    totals: Totals

    @property
    def variance(self) -> np.ndarray:
        """How readily each cell moves."""
        return adjustment_variance(self.values)

    def precision(self) -> np.ndarray:
        """How closely float sums can be asked to meet each total."""
        return 1e-7 + 1e-11 * self.totals.sums(np.abs(self.values), self.weight)

    def meets(self, values: np.ndarray, tolerance: np.ndarray) -> bool:
        """Are all totals of `values` within `tolerance` of their targets?"""
        gap = self.totals.sums(values, self.weight) - self.totals.target
        return not (np.abs(gap) > tolerance).any()


@dataclass(frozen=True)
class _Point:
    pull: np.ndarray
    values: np.ndarray
    gap: np.ndarray
    dual: float
    curvature: sparse.csr_array


def adjust_to_totals(
    problem: Problem, anchor: np.ndarray | None, slack: np.ndarray | None = None
) -> tuple[np.ndarray, bool]:
    """Return passing records, and whether they meet the totals.

    Records stay on `anchor`'s side of each if-then rule. With `slack`, a total may fall short by
    that times its multiplier, which shares an impossible demand out by precision.
    """
    totals, weight, start = problem.totals, problem.weight, problem.values
    rows, width = np.flatnonzero(problem.free.any(axis=1)), start.shape[1]
    asked, variance, precision = ~np.isnan(totals.target), problem.variance, problem.precision()
    reach = totals.sums(variance * problem.free, weight)[asked]  # the response if no rule binds
    allowance = np.zeros(len(reach)) if slack is None else slack[asked]
    metric = reach + 1e-9 * reach.max(initial=0) + allowance + 1e-300
    spread = sparse.kron(totals.incidence, sparse.eye_array(width), "csr")[np.flatnonzero(asked)]
    opened, variance = np.where(problem.free, np.nan, start)[rows], variance[rows]
    scale, sides = np.sqrt(variance * weight[rows, None]), None if anchor is None else anchor[rows]

    def at(pull: np.ndarray) -> _Point:
        target = start[rows] + variance * (spread.T @ pull).reshape(-1, width)[totals.domain[rows]]
        project = problem.schema.region.in_real_numbers.nearest_with_response
        moved, response = project(opened, target, scale, sides, totals.domain[rows])
        values = start.copy()
        values[rows] = np.where(np.isnan(moved), start[rows], moved)
        blocks = np.pad(response, ((0, len(totals.membership) - len(response)), (0, 0), (0, 0)))
        steps = np.arange(len(blocks) + 1)
        response = sparse.bsr_array((blocks, steps[:-1], steps), (len(blocks) * width,) * 2).tocsr()
        gap = (totals.target - totals.sums(values, weight))[asked] - allowance * pull
        cost = 0.5 * weight[rows] @ ((values[rows] - start[rows]) ** 2 / variance).sum(axis=1)
        dual = cost + pull @ (gap + 0.5 * allowance * pull)
        return _Point(pull, values, gap, dual, spread @ response @ spread.T)

    point, damping, stalled = at(np.zeros(len(reach))), 1e-6, 0
    for _ in range(_ITERATIONS):
        if (np.abs(point.gap) <= precision[asked]).all():
            return point.values, True
        damped = point.curvature + sparse.diags_array(allowance + damping * metric)
        trial = at(point.pull + spsolve(damped.tocsc(), point.gap))
        before, after = ((p.gap**2 / metric).sum() for p in (point, trial))
        closer = after < before and trial.dual > point.dual * (1 - 1e-9)
        if closer or trial.dual > point.dual * (1 + 1e-12):
            point, damping = trial, max(damping / 10, 1e-11)
            stalled = stalled + 1 if after > 0.9999 * before else 0
        else:
            damping *= 30
        if stalled > 8 or damping > 1e8:
            break
    return point.values, False
