"""report.html: one page that needs no network, in which data and names stay text."""

import jinja2
import pandas as pd
from markupsafe import Markup

from tieout.data.schema import Schema
from tieout.imputation.holdout import SIZES
from tieout.output.alarms import CHECKS, material
from tieout.output.report import plots
from tieout.output.report.attention import needs_attention
from tieout.output.report.classes import against_previous, by_class
from tieout.output.report.excerpts import Excerpt
from tieout.output.report.influential import influential
from tieout.output.report.output_tables import Figure, for_reading
from tieout.output.summary import Bias, Summary
from tieout.wording import counted, figure, percent, rough

TABLES = ("totals", "estimates", "winsorised")  # of the output, that the page shows
_MOST_ROWS, _MOST_PLOTS, _MOST_SUSPECTS = 300, 60, 10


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
    environment.filters.update(
        figure=figure, rough=rough, percent=percent, counted=counted, prose=_prose
    )
    environment.tests["formatted"] = lambda cell: isinstance(cell, Figure)
    amounts = schema.positions(schema.in_table_order(schema.completed) * bool(len(seen.key)))
    drawn = [
        plots.distributions(schema.variables[j], seen.reported[:, j], seen.values[:, j])
        for j in amounts[schema.amounts[amounts]]
    ]
    return environment.get_template("report.html").render(
        summary=summary.as_data(),
        attention=needs_attention(summary, tables.get("totals")),
        influential=influential(schema, summary, seen, seen.largest),
        suspects=influential(schema, summary, seen, seen.suspects)[:_MOST_SUSPECTS],
        classes=by_class(schema, seen.classes),
        previous=against_previous(schema, seen.classes),
        distributions=[plot for plot in drawn if plot][:_MOST_PLOTS],
        scatter=plots.replacements(
            seen.reported[:, schema.amounts], seen.values[:, schema.amounts]
        ),
        plotted=len(seen.key),
        tables={
            name: (for_reading(name, table.head(_MOST_ROWS)), len(table))
            for name, table in tables.items()
            if name in TABLES
        },
        checks={key: what for key, (what, _) in CHECKS.items()},
        sizes=SIZES,
        material=lambda measured, kind: material(Bias(**measured), kind),
        width=plots.WIDTH,
        height=plots.HEIGHT,
    )
