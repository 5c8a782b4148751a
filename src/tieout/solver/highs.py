"""The fallback solver: HiGHS, for a record where the compiled solver's answer failed its check.

If-then rules and whole numbers are branched on, one linear program a node, since big-M breaks on
real magnitudes.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from tieout import interruption
from tieout.rules.rule import ROUNDING
from tieout.solver.loading import STRICT_MARGIN
from tieout.solver.system import BELOW, EQUAL, WHOLE, System
from tieout.solver.workspace import FEASIBLE, GAVE_UP, INFEASIBLE

_NODES = 2_000
_ROUNDS = 200  # of localization
_LARGEST = 1e5  # that the limits are scaled to, where HiGHS's absolute tolerance is meaningful
_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_SLACK = 2e-10
_OPTIMAL, _NO_POINT, _UNBOUNDED = 0, 2, 3  # statuses of linprog


def _coefficients(system: System, values: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the coefficients for one record, and the rows that a NaN makes void."""
    entries = system.coefficient.copy()
    entries[system.product_entry] = 0.0
    products = np.append(values, 1.0)[system.product_of].prod(axis=1)
    np.add.at(entries, system.product_entry, system.product_weight * products)
    row = np.repeat(np.arange(len(system.limit)), np.diff(system.row_start))
    void = np.bincount(row, np.isnan(entries), len(system.limit)) > 0
    matrix = system._replace(coefficient=np.where(void[row], 0.0, entries)).matrix.copy()
    matrix.eliminate_zeros()
    return matrix, void


class Program:
    """One record's rules, with its fixed cells substituted."""

    def __init__(self, system: System, values: np.ndarray) -> None:
        self.values, self.free = values, np.flatnonzero(np.isnan(values))
        matrix, void = _coefficients(system, values)
        known = np.nan_to_num(values)
        rest = system.limit - matrix @ known
        size = np.abs(system.limit) + abs(matrix) @ np.abs(known)
        slack, strict = system.tolerance + ROUNDING * size, system.kind == BELOW
        self.matrix, self.equal = matrix[:, self.free], system.kind == EQUAL
        self.open = np.diff(self.matrix.indptr) > 0
        holds = np.where(strict, rest > slack, (rest >= -slack) & (~self.equal | (rest <= slack)))
        self.rest, self.kind, self.allowed = rest, system.kind, slack
        self.broken = ~self.open & ~void & ~np.where(self.kind >= WHOLE, self._whole(0), holds)
        self.scale = max(np.abs(rest[self.open]).max(initial=0) / _LARGEST, STRICT_MARGIN)
        margin = np.maximum(STRICT_MARGIN + 4 * ROUNDING * size, 10 * _SLACK * self.scale)
        self.limit = (rest - strict * margin) / self.scale
        self.slack = np.where(strict | (size == 0), 0.0, slack) / self.scale
        starts = system.alternative_start
        self.plain = np.arange(system.plain_rows)
        self.clauses = [
            [np.arange(starts[choice], starts[choice + 1]) for choice in range(first, end)]
            for first, end in zip(system.clause_start, system.clause_start[1:], strict=False)
        ]

    def _whole(self, terms: np.ndarray | float) -> np.ndarray:
        """Which of the rules' rows hold as WHOLE or FRACTION rows, given their free terms?"""
        steps = terms - self.rest
        whole = np.abs(steps - np.rint(steps)) <= self.allowed + ROUNDING * np.abs(terms)
        return np.asarray(whole == (self.kind == WHOLE))

    def _split(self, rows: np.ndarray, point: np.ndarray) -> list[int]:
        """Branch on a whole-number row that `point` fails: add both bounds, return their rows."""
        terms = (self.matrix @ point)[: len(self.kind)] * self.scale
        failing = np.flatnonzero((self.kind >= WHOLE) & ~self._whole(terms))
        failing = failing[np.isin(failing, rows) & self.open[failing]]
        if not len(failing):
            return []
        row, first = failing[0], len(self.limit)
        steps = terms[row] - self.rest[row]
        ends = np.floor(steps) + np.array([0, 1])
        if self.kind[row] != WHOLE:
            ends = np.rint(steps) + np.array([-STRICT_MARGIN, STRICT_MARGIN])
        self.matrix = sparse.vstack([self.matrix, self.matrix[[row]], -self.matrix[[row]]], "csr")
        self.limit = np.r_[self.limit, (ends + self.rest[row]) * [1, -1] / self.scale]
        self.slack, self.open = np.r_[self.slack, 0, 0], np.r_[self.open, True, True]
        self.equal, self.broken = (np.r_[x, False, False] for x in (self.equal, self.broken))
        return [first, first + 1]

    def _linear(
        self, rows: np.ndarray, cost: np.ndarray, centre: np.ndarray, loose: bool
    ) -> tuple[int, np.ndarray, float]:
        """Minimise over the moves up and down from `centre`, under some rows."""
        interruption.check()
        if self.broken[rows].any():
            return _NO_POINT, centre, np.inf
        rows = rows[self.open[rows] & ~np.isin(rows, np.flatnonzero(self.kind >= WHOLE))]
        if not len(self.free):
            return _OPTIMAL, centre, 0.0
        matrix, equal = self.matrix[rows], np.flatnonzero(self.equal[rows])
        room, slack = self.limit[rows] - matrix @ centre, self.slack[rows] * loose
        sides = sparse.vstack([matrix, -matrix[equal]])
        for method in ("highs-ds", "highs-ipm"):
            result = linprog(
                cost,
                sparse.hstack([sides, -sides]),
                np.r_[room + slack, (slack - room)[equal]],
                method=method,
                options=_OPTIONS | {"presolve": False},
            )
            if result.status == _OPTIMAL:
                up, down = result.x.reshape(2, -1)
                return _OPTIMAL, centre + up - down, float(result.fun)
            if result.status in (_NO_POINT, _UNBOUNDED):
                break
        return int(result.status), centre, -np.inf

    def _broken_clause(self, point: np.ndarray, decided: tuple[int, ...]) -> int:
        excess = self.matrix @ point - self.limit
        excess = np.where(self.equal, np.abs(excess), excess) - self.slack
        whole = np.flatnonzero(self.kind >= WHOLE)
        excess[whole] = ~self._whole((self.matrix @ point)[: len(self.kind)] * self.scale)[whole]
        fails = self.broken | (self.open & (excess > _SLACK))
        unmet = (
            at
            for at, clause in enumerate(self.clauses)
            if at not in decided and all(fails[rows].any() for rows in clause)
        )
        return next(unmet, -1)

    def solve(
        self, cost: np.ndarray, centre: np.ndarray, first_point: bool
    ) -> tuple[int, np.ndarray, float]:
        """Return the status, the best point, and its cost. Tolerances are used only if need be."""
        for loose in (False, True):
            best, point = np.inf, self.values
            nodes: list[tuple[np.ndarray, tuple[int, ...]]] = [(self.plain, ())]
            for _ in range(_NODES):
                if not nodes or (first_point and best < np.inf):
                    break
                rows, decided = nodes.pop()
                status, relaxed, score = self._linear(rows, cost, centre / self.scale, loose)
                if status == _NO_POINT or (status == _OPTIMAL and score >= best):
                    continue
                if status != _OPTIMAL:  # an unbounded relaxation gives an infinite end
                    return (FEASIBLE if status == _UNBOUNDED else GAVE_UP), point, -np.inf
                if (at := self._broken_clause(relaxed, decided)) >= 0:
                    nodes += [
                        (np.r_[rows, more], (*decided, at)) for more in self.clauses[at][::-1]
                    ]
                elif cuts := self._split(rows, relaxed):
                    nodes += [(np.r_[rows, cut], decided) for cut in cuts]
                else:
                    best, point = score, self.values.copy()
                    point[self.free] = relaxed * self.scale
            else:
                return GAVE_UP, point, -np.inf
            if best < np.inf:
                return FEASIBLE, point, best * self.scale
        return INFEASIBLE, self.values, np.inf

    def status(self) -> int:
        """Can the record be completed?"""
        return self.solve(np.ones(2 * len(self.free)), np.zeros(len(self.free)), True)[0]

    def interval(self, variable: int) -> tuple[float, float]:
        """Return a free cell's ends, widened by HiGHS's tolerance; infinite where unproven."""
        unit, origin, ends = 1.0 * (self.free == variable), np.zeros(len(self.free)), []
        for sign in (1, -1):
            status, _, cost = self.solve(sign * np.r_[unit, -unit], origin, False)
            ends.append(sign * (cost - _SLACK * self.scale if status == FEASIBLE else -np.inf))
        return ends[0], ends[1]

    def nearest(self, target: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return a passing point near the target in absolute differences, or the open record."""
        cost = np.clip(np.median(scale[self.free]) / scale[self.free], 1e-4, 1e4)
        return self.solve(np.r_[cost, cost], target[self.free], True)[1]


def cheapest_changes(
    values: np.ndarray, weights: np.ndarray, test: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray | None:
    """Return the cheapest cells to free, given a `test` of records' statuses; None if unproven.

    A set that fails is grown as far as it still fails. One of the cells left must then change.
    """
    editable, edits = ~np.isnan(values) & np.isfinite(weights), list[np.ndarray]()
    chosen = np.zeros(len(values), dtype=bool)

    def status(freed: np.ndarray) -> int:
        return int(test(np.where(freed, np.nan, values)[None])[0])

    for _ in range(_ROUNDS):
        if (outcome := status(chosen)) != INFEASIBLE:
            return chosen if outcome == FEASIBLE else None
        for cell in np.flatnonzero(editable & ~chosen)[np.argsort(weights[editable & ~chosen])]:
            chosen[cell] = True
            chosen[cell] = status(chosen) == INFEASIBLE
        edits.append(editable & ~chosen)
        cover = milp(
            np.where(editable, weights, 0.0),
            constraints=LinearConstraint(np.array(edits, dtype=float), lb=1),
            integrality=np.ones(len(values)),
            bounds=Bounds(0, 1.0 * editable),
            options={"mip_rel_gap": 0},
        )
        if cover.status != 0:
            return None
        chosen = cover.x > 0.5
    return None
