"""The questions that every stage asks of the rules, for a batch of records.

A batch is a float matrix with a row per record and a column per variable; NaN marks a free cell.
The compiled solver checks each answer against the rules. Where that fails, HiGHS answers instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tieout.rules.rule import ROUNDING
from tieout.solver import events, highs
from tieout.solver.adjusting import Nearest, Rounding
from tieout.solver.batches import ask
from tieout.solver.fellegi_holt import RIVALS, Localization
from tieout.solver.hitting_set import cover_space
from tieout.solver.intervals import EXACT, FORCED, OUTER, Intervals
from tieout.solver.system import System
from tieout.solver.workspace import FEASIBLE, GAVE_UP, INFEASIBLE, UNSURE

_RESPONSE_SLICE = 50_000  # each slice has a matrix per group of its own
_ROUNDED_AT_ONCE = 20_000  # records, or as many more as share a total


def _real(array: np.ndarray) -> np.ndarray:
    """Return a writable C-ordered float array, so that the kernel is compiled only once."""
    return np.require(array, float, ["C", "W"])


def _unsure(status: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(status == UNSURE)
    events.count(events.TO_HIGHS, len(rows))
    return rows


@dataclass(frozen=True)
class Region:
    """The set of records that pass the rules."""

    system: System

    @cached_property
    def in_real_numbers(self) -> Region:
        """The region without the rules about whole numbers, for work that is rounded later."""
        return Region(self.system.in_real_numbers()) if self.system.whole_rows else self

    def _status(self, values: np.ndarray) -> np.ndarray:
        return self._intervals(values, [], EXACT)[1]

    def feasible(self, values: np.ndarray) -> np.ndarray:
        """Can each record's free cells be filled so that it passes?"""
        return self._status(values) == FEASIBLE

    def refuted(self, values: np.ndarray) -> np.ndarray:
        """Is each record proven impossible to complete? False where the search gave up."""
        return self._status(values) == INFEASIBLE

    def intervals(
        self, values: np.ndarray, variables: Sequence[int] | np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and highest admissible values, allowing for the other free cells.

        If-then rules can leave holes between the two. An end that could not be proven is too
        wide, and an infeasible record gets NaN.
        """
        ends, _ = self._intervals(values, variables, EXACT)
        return ends[:, :, 0], ends[:, :, 1]

    def outer_intervals(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `intervals`, but cheap: in a block of many free cells the ends may be too wide."""
        ends, _ = self._intervals(values, None, OUTER)
        return ends[:, :, 0], ends[:, :, 1]

    def forced(self, values: np.ndarray) -> np.ndarray:
        """Return the records with the cells filled that are proven to have only one value."""
        low, high = np.moveaxis(self._intervals(values, None, FORCED)[0], 2, 0)
        with np.errstate(invalid="ignore"):
            narrow = high - low <= 1e-12 + ROUNDING * np.minimum(np.abs(low), np.abs(high))
        value = np.asarray(np.where(np.abs(low) < np.abs(high), low, high)) + 0.0
        return np.where(np.isnan(values) & narrow & np.isfinite(value), value, values)

    def _intervals(
        self, values: np.ndarray, variables: Sequence[int] | np.ndarray | None, precision: int
    ) -> tuple[np.ndarray, np.ndarray]:
        values, width = _real(values), self.system.variables
        wanted = np.arange(width) if variables is None else np.array(variables, dtype=np.int64)
        position, start = np.full(width, -1, dtype=np.int64), np.zeros(width)
        position[wanted] = np.arange(len(wanted))
        ends, proof = np.empty((len(values), len(wanted), 2)), np.zeros(len(values), dtype=np.int8)
        ends[:, :, 0] = ends[:, :, 1] = values if variables is None else values[:, wanted]
        status = ask(
            self.system,
            values,
            lambda part, _: Intervals(precision, position, start, ends[part], proof[part]),
        )
        for i in np.flatnonzero(status == GAVE_UP):
            ends[i, np.isnan(values[i, wanted])] = -np.inf, np.inf
        # HiGHS's ends are too rough to deduce from, and too slow for outer bounds.
        exact = precision == EXACT
        for i in _unsure(np.where((status == FEASIBLE) & exact, proof, status)):
            program, free = highs.Program(self.system, values[i]), np.isnan(values[i, wanted])
            status[i] = program.status() if status[i] == UNSURE else status[i]
            ends[i, free], proof[i] = (-np.inf, np.inf), FEASIBLE
            for at in np.flatnonzero(free & exact & (status[i] == FEASIBLE)):
                ends[i, at] = program.interval(wanted[at])
        ends[status == INFEASIBLE] = np.nan
        events.count(events.UNPROVEN, int(((status == GAVE_UP) | (proof != FEASIBLE)).sum()))
        return ends, status

    def nearest(self, values: np.ndarray, target: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Fill free cells to minimise the sum of ((x - target) / scale)^2; NaN if infeasible.

        In a block of very many cells, the sides of its if-then rules are not all tried.
        """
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
        slices = -(-len(values) // _RESPONSE_SLICE)
        response = np.zeros((slices, groups.max(initial=-1) + 1, width, width))

        def question(part: slice, _: np.ndarray) -> Nearest:
            summed = response[part.start // _RESPONSE_SLICE]
            return Nearest(target[part], scale[part], anchors[part], groups[part], summed)

        status = ask(self.system, filled, question, _RESPONSE_SLICE)
        filled[status != FEASIBLE] = values[status != FEASIBLE]
        for i in _unsure(status):
            filled[i] = highs.Program(self.system, values[i]).nearest(target[i], scale[i])
        events.count(events.UNPROVEN, int((status == GAVE_UP).sum()))
        return filled, response.sum(axis=0)

    def rounded(self, values: np.ndarray, free: np.ndarray, grid: np.ndarray) -> np.ndarray:
        """Move the `free` cells of passing records onto multiples of `grid`, where rules allow."""
        records, width = values.shape
        no_totals = np.zeros((records, 0), dtype=np.int64)
        asked = Rounding(free, grid, np.ones(records), no_totals, np.zeros((0, width)), False)
        return self.rounded_to_totals(values, asked)

    def rounded_to_totals(self, values: np.ndarray, asked: Rounding) -> np.ndarray:
        """As `rounded`, record after record, keeping weighted totals. Updates their `shortfall`.

        Under a single margin, the records of different totals are rounded side by side.
        """
        margins = asked.totals.shape[1]
        group = asked.totals[:, 0] * (margins == 1) if margins else np.arange(len(values))
        order = np.argsort(group, kind="stable")
        result, weight = _real(values[order]), _real(asked.weight[order])
        free = np.require(asked.free[order], bool, ["C", "W"])
        totals = np.require(asked.totals[order], np.int64, ["C", "W"])

        def question(part: slice, _: np.ndarray) -> Rounding:
            return asked._replace(
                free=free[part], grid=_real(asked.grid), weight=weight[part], totals=totals[part]
            )

        starts = np.unique(np.searchsorted(group[order], group[order][::_ROUNDED_AT_ONCE]))
        ask(self.system, result, question, starts.tolist())
        return np.asarray(result[np.argsort(order)])

    def cheapest_changes(
        self, values: np.ndarray, weights: np.ndarray, work_limit: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the fixed cells of least total weight that must be freed, and a status each."""
        sets, status = self.cheapest_with_rivals(values, weights, work_limit, 0.0)
        return sets[:, 0], status

    def cheapest_with_rivals(
        self, values: np.ndarray, weights: np.ndarray, work_limit: int, surcharge: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `cheapest_changes`, with further sets for each record along a second axis.

        If the first has two or three cells, the others are the cheapest when one of those costs
        `surcharge` more. Where there is no such rival, the first is repeated.
        """
        values, weights, width = _real(values), _real(weights), values.shape[1]
        sets = np.zeros((len(values), 1 + RIVALS if surcharge > 0 else 1, width), dtype=bool)

        def question(part: slice, stop: np.ndarray) -> Localization:
            cover, (trial, start, weight) = cover_space(width, stop), np.zeros((3, width))
            return Localization(
                weights[part], work_limit, surcharge, cover, trial, start, weight, sets[part]
            )

        status = ask(self.system, values, question)
        for i in _unsure(status):
            with events.counting():  # the record counts once, however many tests it takes
                cheapest = highs.cheapest_changes(values[i], weights[i], self._status)
                opened = np.where(sets[[i], 0], np.nan, values[[i]])
                repaired = cheapest is not None or self.feasible(opened)[0]
            sets[i] = sets[i, 0] if cheapest is None else cheapest
            status[i] = FEASIBLE if cheapest is not None else GAVE_UP if repaired else INFEASIBLE
        return sets, status
