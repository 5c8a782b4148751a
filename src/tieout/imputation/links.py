"""The links of a class: its growth from each period to the next and back, and its construction."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tieout.periods.timeline import Timeline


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


def trimmed(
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

    first: int  # the time of the tables' first row
    tables: list[np.ndarray]  # time by class, narrowest classes first; NaN for no link
    counts: list[np.ndarray]  # of the pairs behind them

    def blended(self, timeline: Timeline, share: float, with_previous: bool) -> Links:
        """Return each link mixed with a `share` of that a year earlier, where there was one."""
        times = range(self.first, self.first + len(self.tables[0]))
        earlier = [time - 1 if with_previous else timeline.year_before(time) for time in times]
        rows = np.array([-1 if time is None else time - self.first for time in earlier])
        tables = []
        for table in self.tables:
            before = np.where((rows >= 0)[:, None], table[rows.clip(0)], np.nan)
            mixed = (1 - share) * np.nan_to_num(table, nan=1.0) + share * before
            tables.append(np.where(np.isnan(before), table, mixed))
        return replace(self, tables=tables)

    def look_up(
        self, time: np.ndarray, classes: np.ndarray, least: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the links of some rows, NaN for none, and which are those of a wider class.

        A class of fewer than `least` pairs borrows. With 1, no class does.
        """
        row = time - self.first
        waiting = np.ones(len(row), dtype=bool)
        links, borrowed = np.full(len(row), np.nan), np.zeros(len(row), dtype=bool)
        codes = [*classes.T[::-1], np.zeros(len(row), dtype=int)]
        for depth, (table, count, code) in enumerate(
            zip(self.tables, self.counts, codes, strict=True)
        ):
            here = np.flatnonzero(waiting & (row >= 0) & (row < len(table)) & (code >= 0))
            if least > 1 and depth < len(codes) - 1:
                here = here[count[row[here], code[here]] >= least]
            links[here], borrowed[here], waiting[here] = (
                table[row[here], code[here]],
                depth > 0,
                False,
            )
        return links, borrowed
