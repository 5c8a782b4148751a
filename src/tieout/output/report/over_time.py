"""The report's parts on a series: totals over the periods, revisions, and flagged returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tieout.io.cells.columns import readable_ids
from tieout.output.report.plots import short
from tieout.output.revisions import CAUSES
from tieout.output.summary import SeriesEntry

_MOST_TOTALS = 300
_MOST_UNITS = 5


@dataclass(frozen=True)
class Bar:
    period: str
    total: float
    imputed_share: float
    top: float  # as a share of the plot's height, from its bottom
    imputed_from: float


@dataclass(frozen=True)
class TotalPlot:
    variable: str
    bars: list[Bar | None]
    zero: float
    ticks: list[tuple[float, str]]


def total_plots(series: SeriesEntry) -> list[TotalPlot]:
    """Return a bar per period for each total that is not always zero, the largest first."""
    plots = []
    totals = {name: np.array(figures, dtype=float) for name, figures in series.totals.items()}
    for name in sorted(totals, key=lambda name: -np.nansum(np.abs(totals[name]))):
        low, high = np.nanmin(np.r_[totals[name], 0]), np.nanmax(np.r_[totals[name], 0])
        if low == high:
            continue
        shares = np.nan_to_num(np.array(series.imputed_shares[name], dtype=float))
        tops, starts = (
            (x - low) / (high - low) for x in (totals[name], totals[name] * (1 - shares))
        )
        bars = [
            None if np.isnan(one[1]) else Bar(*one)
            for one in zip(series.periods, totals[name], shares, tops, starts, strict=True)
        ]
        plots.append(
            TotalPlot(name, bars, -low / (high - low), [(0, short(low)), (1, short(high))])
        )
    return plots


def revised_totals(
    totals: pd.DataFrame, cells: pd.DataFrame, periods: list[str]
) -> list[dict[str, Any]]:
    """Return the totals that were revised, the largest revision first, each with its main units."""
    totals = totals[totals[[cause.replace(" ", "_") for cause in CAUSES]].any(axis=1)]
    totals = totals.sort_values("revision", key=lambda x: -x.abs(), kind="stable").head(
        _MOST_TOTALS
    )
    ids = list(cells.columns[: cells.columns.get_loc("variable")])
    cells = cells.sort_values("effect", key=lambda x: -x.abs(), kind="stable")
    largest = cells.groupby([*periods, "variable"], sort=False).head(_MOST_UNITS)
    period = [label.replace(" / ", " ") for label in readable_ids(largest, periods)]
    units: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for at, unit, row in zip(
        period, readable_ids(largest, ids), largest.to_dict("records"), strict=True
    ):
        units.setdefault((at, row["variable"]), []).append(row | {"unit": unit})
    return [
        row | {"units": units.get((row.get("period", ""), row["variable"]), [])}
        for row in totals.to_dict("records")
    ]
