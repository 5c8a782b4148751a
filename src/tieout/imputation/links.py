"""The links of a class: its growth from each period to the next and back, and its construction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Pairs:
    """Responses, each with what it is compared with."""

    value: np.ndarray
    base: np.ndarray
    weight: np.ndarray
    cell: np.ndarray  # its period and class, as one number

    def where(self, kept: np.ndarray) -> Pairs:
        """Return some of them."""
        return Pairs(self.value[kept], self.base[kept], self.weight[kept], self.cell[kept])


def kept_after_trimming(
    pairs: Pairs, ratios: np.ndarray, percents: tuple[float, float], fewest: int
) -> np.ndarray:
    """Return which pairs stay in each cell that has over `fewest`.

    Those are the ranks ceil(n × lower / 100) to 1 + floor(n × (100 - upper) / 100).
    """
    order = np.lexsort((ratios, pairs.cell))
    cells = pairs.cell[order]
    rank = np.arange(1, len(order) + 1) - np.searchsorted(cells, cells)
    count, (lower, upper) = np.bincount(cells)[cells], percents
    inside = (rank >= np.ceil(count * lower / 100)) & (rank <= 1 + count * (100 - upper) // 100)
    kept = np.empty(len(order), dtype=bool)
    kept[order] = inside | (count <= fewest)
    return kept


def ratio_of_means(pairs: Pairs, cells: int) -> np.ndarray:
    """Return each cell's sum of values over its sum of bases; NaN if that is zero."""
    above, below = (
        np.bincount(pairs.cell, pairs.weight * x, cells) for x in (pairs.value, pairs.base)
    )
    return np.asarray(above / np.where(below != 0, below, np.nan))


@dataclass(frozen=True)
class Links:
    """One kind of link for one variable."""

    times: np.ndarray  # of the tables' rows
    tables: list[np.ndarray]  # time by class, narrowest classes first; NaN for no link
    counts: list[np.ndarray]  # of the pairs behind them

    def _rows(self, times: np.ndarray) -> np.ndarray:
        """Return the tables' row for each of some times, or -1."""
        rows = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        return np.where(self.times[rows] == times, rows, -1)

    def blended(self, earlier: Callable[[int], int | None], share: float) -> Links:
        """Return each link mixed with a `share` of that at an `earlier` time, if there was one."""
        rows = self._rows(np.array([*map(earlier, self.times.tolist())], dtype=float))
        tables = []
        for table in self.tables:
            before = np.where((rows >= 0)[:, None], table[rows], np.nan)
            mixed = (1 - share) * np.nan_to_num(table, nan=1.0) + share * before
            tables.append(np.where(np.isnan(before), table, mixed))
        return replace(self, tables=tables)

    def look_up(
        self, time: np.ndarray, classes: np.ndarray, least: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the links of some rows, NaN for none, and which are those of a wider class.

        A class of fewer than `least` pairs borrows. With 1, no class does.
        """
        row = self._rows(time)
        waiting = row >= 0
        links = np.full(len(row), np.nan)
        borrowed = np.zeros(len(row), dtype=bool)
        codes = [*classes.T[::-1], np.zeros(len(row), dtype=int)]
        for depth, code in enumerate(codes):
            here = np.flatnonzero(waiting & (code >= 0))
            if least > 1 and depth < len(codes) - 1:
                here = here[self.counts[depth][row[here], code[here]] >= least]
            links[here] = self.tables[depth][row[here], code[here]]
            borrowed[here] = depth > 0
            waiting[here] = False
        return links, borrowed
