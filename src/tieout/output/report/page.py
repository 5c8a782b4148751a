"""report.html: one page that needs no network, in which data and names stay text."""

from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from tieout.data.schema import Schema
from tieout.imputation.holdout import SIZES
from tieout.output.alarms import CHECKS, material
from tieout.output.report import plots
from tieout.output.report.attention import needs_attention, target_shifts
from tieout.output.report.classes import against_previous, by_class
from tieout.output.report.excerpts import Excerpt, influential
from tieout.output.report.over_time import revised_totals, total_plots
from tieout.output.summary import Bias, Summary
from tieout.wording import counted, figure, percent, rough

_LISTED = ("totals", "estimates", "winsorised", "flagged")
TABLES = (*_LISTED, "revisions", "revised_cells")  # of the output, that the page shows
_MOST_ROWS = 300
_MOST_PLOTS = 60
_MOST_SUSPECTS = 10


class Figure(str):
    """A number that is already formatted."""


def _estimate(row: dict[str, Any], by: list[str]) -> dict[str, Any]:
    def cell(name: str) -> Any:
        return row.get(f"tieout_{name}", row.get(name))

    def shown(name: str) -> Figure:
        relative = cell("statistic").startswith("relative")
        return Figure(percent(cell(name)) if relative else figure(cell(name)))

    figures = {
        "figure": f"{cell('variable')}, {cell('statistic').replace('_', ' ')}",
        "estimate": shown("estimate"),
        "interval": Figure(f"{shown('lower')} to {shown('upper')}"),
        "standard error": shown("standard_error"),
        "CV": Figure(percent(cell("cv"))),
        "imputed share": Figure(percent(cell("imputed_share"))),
    }
    if cell("winsorising_effect") is not None:
        figures["effect of winsorising"] = shown("winsorising_effect")
    return {name: row[name] for name in by} | figures


def _table_rows(name: str, table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows of the totals, the estimates or the winsorised values, for a reader."""
    rows = list(table.to_dict("records"))
    if name == "estimates":
        by = list(table.columns[: table.columns.get_loc("estimate") - 1])
        return [_estimate(row, by) for row in rows]
    if name == "totals":
        for row, share in zip(rows, target_shifts(table), strict=True):
            del row["tolerance"]
            row["target against requested"] = Figure(percent(share, signed=True))
    return rows


def _prose(text: str) -> Markup:
    """Set the keys that a note puts between backticks as code."""
    parts = enumerate(text.split("`"))
    return Markup().join(Markup("<code>%s</code>") % part if at % 2 else part for at, part in parts)


def render(schema: Schema, summary: Summary, seen: Excerpt, tables: dict[str, pd.DataFrame]) -> str:
    """Return the page. `tables` holds the totals and the estimates, where the job has them."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tieout.output.report", "."), autoescape=True,
        undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    environment.filters.update(figure=figure, rough=rough, percent=percent, counted=counted)
    environment.filters["prose"] = _prose
    environment.tests["formatted"] = lambda cell: isinstance(cell, Figure)
    plotted = schema.positions(schema.in_table_order(schema.completed) if len(seen.key) else [])
    drawn = [
        plots.distributions(schema.variables[j], seen.reported[:, j], seen.values[:, j])
        for j in plotted[schema.amounts[plotted]]
    ]
    amounts = seen.reported[:, schema.amounts], seen.values[:, schema.amounts]
    listed = {n: _table_rows(n, one.head(_MOST_ROWS)) for n, one in tables.items() if n in _LISTED}
    revised = None
    if "revisions" in tables:
        revised = revised_totals(tables["revisions"], tables["revised_cells"], schema.roles.period)
    return environment.get_template("report.html").render(
        summary=summary.as_data(),
        attention=needs_attention(summary, tables.get("totals")),
        influential=influential(schema, summary, seen, seen.largest),
        suspects=influential(schema, summary, seen, seen.suspects)[:_MOST_SUSPECTS],
        classes=by_class(schema, seen.classes),
        previous=against_previous(schema, seen.classes),
        distributions=[plot for plot in drawn if plot][:_MOST_PLOTS],
        scatter=plots.replacements(*amounts),
        over_time=total_plots(summary.series) if summary.series else [],
        revised=revised,
        plotted=len(seen.key),
        tables={name: (rows, len(tables[name])) for name, rows in listed.items()},
        checks={key: what for key, (what, *_) in CHECKS.items()},
        sizes=SIZES,
        material=lambda measured, kind: material(Bias(**measured), kind),
        width=plots.WIDTH,
        height=plots.HEIGHT,
    )
