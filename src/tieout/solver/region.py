"""The questions that every stage asks of the rules, for a batch of records.

A batch is a float matrix with a row per record and a column per variable; NaN marks a free cell.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from tieout.solver import batches
from tieout.solver.fellegi_holt import locate_batch
from tieout.solver.hitting_set import cover_space
from tieout.solver.system import System
from tieout.solver.workspace import FEASIBLE, INFEASIBLE, Rounding, workspace

Result = TypeVar("Result")
_SLICE = 50_000


def _real(array: np.ndarray) -> np.ndarray:
    """One memory layout for every call, so that each kernel is compiled once."""
    return np.require(array, float, ["C", "W"])


def _in_slices(records: int, work: Callable[[slice], Result]) -> list[Result]:
    parts = [slice(start, start + _SLICE) for start in range(0, records, _SLICE)]
    if len(parts) < 2:
        return [work(part) for part in parts]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(work, parts))


@dataclass(frozen=True)
class Region:
    """The set of records that pass the rules."""

    system: System

    def feasible(self, values: np.ndarray) -> np.ndarray:
        """Can each record's free cells be filled so that it passes?"""
        return self._intervals(values, [])[1] == FEASIBLE

    def refuted(self, values: np.ndarray) -> np.ndarray:
        """Is it proven that they cannot? A search that gives up is neither feasible nor refuted."""
        return self._intervals(values, [])[1] == INFEASIBLE

    def intervals(
        self, values: np.ndarray, variables: Sequence[int] | np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and highest admissible values, allowing for the other free cells.

        If-then rules can leave holes between the two. An infeasible record gets NaN.
        """
        ends, _ = self._intervals(
            values, range(values.shape[1]) if variables is None else variables
        )
        return ends[:, :, 0], ends[:, :, 1]

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each variable's interval when nothing is known."""
        low, high = self.intervals(np.full((1, self.system.variables), np.nan))
        return low[0], high[0]

    def _intervals(
        self, values: np.ndarray, variables: Sequence[int] | np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        values, wanted = _real(values), np.array(variables, dtype=np.int64)
        ends = np.full((len(values), len(wanted), 2), np.nan)
        status, origin = np.zeros(len(values), dtype=np.int8), np.zeros(values.shape[1])
        _in_slices(
            len(values),
            lambda part: batches.interval_batch(
                self.system, workspace(self.system), values[part], wanted, origin, ends[part],
                status[part],
            ),
        )  # fmt: skip
        return ends, status

    def nearest(self, values: np.ndarray, target: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Fill free cells to minimise the sum of ((x - target) / scale)^2; NaN if infeasible."""
        return self.nearest_with_response(values, target, scale)[0]

    def nearest_with_response(
        self,
        values: np.ndarray,
        target: np.ndarray,
        scale: np.ndarray,
        anchor: np.ndarray | None = None,
        group: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `nearest`, but on the same side of each if-then rule as the passing point `anchor`.

        Also returns, summed per group, the derivative of x with respect to `pull` when the target
        is moved by scale^2 * pull.
        """
        filled, width = np.array(values, dtype=float, order="C"), values.shape[1]
        target, scale = _real(target), _real(np.clip(scale, 1e-100, 1e100))
        anchors = np.zeros((0, width)) if anchor is None else _real(anchor)
        groups = np.zeros(0, dtype=np.int64) if group is None else group.astype(np.int64)
        shape = (groups.max(initial=-1) + 1, width, width)
        status = np.zeros(len(filled), dtype=np.int8)

        def work(part: slice) -> np.ndarray:
            response = np.zeros(shape)
            batches.nearest_batch(
                self.system, workspace(self.system), filled[part], target[part], scale[part],
                anchors[part], groups[part], response, status[part],
            )  # fmt: skip
            return response

        return filled, sum(_in_slices(len(filled), work), np.zeros(shape))

    def rounded(self, values: np.ndarray, free: np.ndarray, grid: np.ndarray) -> np.ndarray:
        """Move the `free` cells of passing records onto multiples of `grid`, where rules allow."""
        records, width = values.shape
        no_totals = np.zeros((records, 0), dtype=np.int64)
        return self.rounded_to_totals(
            values, free, grid, np.ones(records), no_totals, np.zeros((0, width))
        )

    def rounded_to_totals(
        self,
        values: np.ndarray,
        free: np.ndarray,
        grid: np.ndarray,
        weight: np.ndarray,
        totals: np.ndarray,
        shortfall: np.ndarray,
        only_gains: bool = False,
    ) -> np.ndarray:
        """As `rounded`, keeping weighted totals: see `batches.round_batch`. Updates `shortfall`."""
        result = np.array(values, dtype=float, order="C")
        batches.round_batch(
            self.system, workspace(self.system), result, np.require(free, bool, ["C", "W"]),
            _real(grid), _real(weight), np.require(totals, np.int64, ["C", "W"]), shortfall,
            only_gains, Rounding(*np.zeros((len(Rounding._fields), values.shape[1]))),
        )  # fmt: skip
        return result

    def cheapest_changes(
        self, values: np.ndarray, weights: np.ndarray, work_limit: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the fixed cells of least total weight that must be freed, and a status each."""
        values, weights, width = _real(values), _real(weights), values.shape[1]
        wrong, status = np.zeros(values.shape, dtype=bool), np.zeros(len(values), dtype=np.int8)
        _in_slices(
            len(values),
            lambda part: locate_batch(
                self.system, workspace(self.system), cover_space(width), values[part],
                weights[part], work_limit, np.zeros((2, width)), wrong[part], status[part],
            ),
        )  # fmt: skip
        return wrong, status
