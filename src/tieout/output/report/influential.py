"""The records that weigh most in a total, each with its values and its story."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.kinds import Kind
from tieout.data.schema import Schema
from tieout.io.cells.columns import keys
from tieout.output.report.excerpts import INFLUENTIAL, Excerpt
from tieout.output.report.story import RunFacts, as_reported, shown, story
from tieout.output.summary import Summary
from tieout.wording import figure


def _rows(schema: Schema, seen: Excerpt, cell: dict[str, Any]) -> list[pd.DataFrame]:
    def own(table: pd.DataFrame) -> pd.DataFrame:
        return table[keys(table, schema.roles.id) == np.uint64(cell["key"])].reset_index(drop=True)

    return [*map(own, seen.records[cell["part"]])]


def _details(schema: Schema, summary: Summary, rows: list[pd.DataFrame]) -> dict[str, Any]:
    record, changes, previous = rows
    rules, changed = schema.rules, set(changes["variable"])
    run = RunFacts(summary, rules.hard + rules.soft, rules.routing, rules.tolerance)
    versions = as_reported(summary, record, changes), record

    def text(name: str, value: Any) -> str:
        amount = schema.types[name].kind == Kind.NUMBER and isinstance(value, Real)
        return (
            figure(float(value)) if amount and not pd.isna(value) else shown(summary, name, value)
        )

    names = schema.in_table_order({*schema.completed, *schema.roles.by, *schema.roles.auxiliary})
    cells = [(n, *(text(n, one[n].iloc[0]) for one in versions), n in changed) for n in names]
    return {"cells": cells, "story": "\n".join(story(run, record, changes, previous))}


def influential(
    schema: Schema, summary: Summary, seen: Excerpt, cells: pd.DataFrame
) -> list[dict[str, Any]]:
    """Return the records of the `cells` with the largest effect, each under its largest.

    An effect is a share of the variable's weighted absolute total over the units that were asked.
    """
    totals = {n: one.surveyed_total or np.nan for n, one in summary.variables.items()}
    table = cells.assign(effect=cells["effect"] / cells["variable"].map(totals).astype(float))
    table = table.dropna(subset="effect")
    order = np.lexsort((table["variable"].astype(str), table["key"], -table["effect"].abs()))
    largest = table.iloc[order].drop_duplicates("key").head(INFLUENTIAL).to_dict("records")
    return [cell | _details(schema, summary, _rows(schema, seen, cell)) for cell in largest]
