"""report.html: one page that needs no network, in which data and names stay text."""

from __future__ import annotations

import math
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from tieout.dataset.study import Study
from tieout.imputation.holdout import SIZES
from tieout.pipeline.alarms import CHECKS, material
from tieout.report import plots
from tieout.report.excerpts import INFLUENTIAL, Excerpt

TABLES = ("totals", "estimates", "winsorised")  # of the output, that the page shows
_MOST_ROWS, _MOST_PLOTS = 300, 60


def figure(value: Any) -> str:
    """Format any cell of a table for reading."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return "[" + ", ".join(map(figure, value)) + "]"
    if not isinstance(value, int | float | np.number):
        return str(value)
    number = float(value)
    return f"{number:,.0f}" if abs(number) >= 1000 or number.is_integer() else f"{number:.4g}"


def percent(share: float | None) -> str:
    """Format a share for reading."""
    if not share:
        return "0%"
    return (
        f"{share:,.0%}"
        if abs(share) >= 10
        else f"{share:.1%}"
        if abs(share) >= 0.001
        else f"{100 * share:.1g}%"
    )


def _influential(
    summary: dict[str, Any], largest: pd.DataFrame, total: str
) -> list[dict[str, Any]]:
    """Return the cells with the largest effect, as a share of the variable's figure `total`."""
    totals = {
        name: abs(figures.get(total) or 0) or np.nan
        for name, figures in summary["variables"].items()
    }
    table = largest.assign(
        effect=largest["effect"] / largest["variable"].map(totals).astype(float)
    ).dropna(subset="effect")
    table = table.iloc[
        np.lexsort((table["variable"].astype(str), table["key"], -table["effect"].abs()))
    ]
    return list(table.head(INFLUENTIAL).to_dict("records"))


def render(
    study: Study, summary: dict[str, Any], seen: Excerpt, tables: dict[str, pd.DataFrame]
) -> str:
    """Return the page. `tables` holds the totals and the estimates, where the job has them."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tieout.report", "."), autoescape=True,
        undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    environment.filters.update(figure=figure, percent=percent)
    amounts = np.flatnonzero(study.amounts & (len(seen.key) > 0))
    drawn = [
        plots.distributions(study.variables[j], seen.reported[:, j], seen.values[:, j])
        for j in amounts
    ]
    return environment.get_template("report.html").render(
        summary=summary,
        influential=_influential(summary, seen.largest, "total"),
        suspects=_influential(summary, seen.suspects, "surveyed_total"),
        distributions=[plot for plot in drawn if plot][:_MOST_PLOTS],
        scatter=plots.replacements(seen.reported[:, study.amounts], seen.values[:, study.amounts]),
        plotted=len(seen.key),
        tables={
            name: (table.head(_MOST_ROWS).to_dict("records"), len(table))
            for name, table in tables.items()
        },
        checks=CHECKS,
        sizes=SIZES,
        material=material,
        width=plots.WIDTH,
        height=plots.HEIGHT,
    )
