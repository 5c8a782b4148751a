"""The few records that the report needs: a sample to plot, the largest changes and suspects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from numbers import Real
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.codes import METHODS, Flag, Reason
from tieout.data.coding import design_weights
from tieout.data.kinds import Kind
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.statuses import as_shown
from tieout.editing.suspects import asked_amounts
from tieout.io.cells.columns import keys, readable_ids
from tieout.output.audit import changed_cells, reasons, storable
from tieout.output.outcome import Outcome
from tieout.output.report.classes import ClassSums, class_sums
from tieout.output.report.story import RunFacts, as_reported, shown, story
from tieout.output.summary import Summary
from tieout.wording import figure

_PLOTTED = 2_000  # records
_INFLUENTIAL = 20  # cells of each variable


@dataclass(frozen=True)
class Excerpt:
    """A sample of records before and after, and the largest changes."""

    key: np.ndarray
    reported: np.ndarray
    values: np.ndarray
    largest: pd.DataFrame  # changes with the largest weighted effect, for each variable
    suspects: pd.DataFrame  # the largest suspect cells, likewise
    records: list[tuple[pd.DataFrame, ...]]  # by their `part`: data, changes and previous values
    classes: ClassSums


def _largest(schema: Schema, state: State, effect: np.ndarray) -> pd.DataFrame:
    """Return each variable's cells with the largest effect."""
    sizes, top = np.abs(effect.T, order="C"), []
    for column in sizes:
        rows = np.flatnonzero(column)
        if len(rows) > _INFLUENTIAL:
            rows = rows[column[rows] >= np.partition(column[rows], -_INFLUENTIAL)[-_INFLUENTIAL]]
        # Ties go by key, so that chunks do not matter.
        top.append(rows[np.lexsort((state.key[rows], -column[rows]))[:_INFLUENTIAL]])
    rows, columns = np.concatenate(top), np.repeat(np.arange(len(top)), [*map(len, top)])
    return pd.DataFrame(
        {
            "id": readable_ids(state.frame.iloc[rows], schema.roles.id).tolist(),
            "key": state.key[rows],
            "variable": [schema.variables[j] for j in columns],
            "before": as_shown(schema, state.reported)[rows, columns],
            "after": as_shown(schema, state.values)[rows, columns],
            "reason": [Reason(code).label for code in reasons(schema, state)[rows, columns]],
            "method": [METHODS[code] for code in state.method[rows, columns]],
            "effect": effect[rows, columns],
        }
    )


def _records(
    schema: Schema, tables: dict[str, pd.DataFrame], rows: np.ndarray
) -> tuple[pd.DataFrame, ...]:
    """Return what the output holds on the published records in some of its `rows`."""
    data, first = tables["data"].iloc[rows], schema.roles.id[0]
    changes = tables["changes"][tables["changes"][first].isin(data[first])]
    changes = changes[np.isin(keys(changes, schema.roles.id), keys(data, schema.roles.id))]
    previous = tables["previous"].iloc[rows] if "previous" in tables else data[:0]
    return data, storable(changes), previous


def excerpt(schema: Schema, state: State, outcome: Outcome) -> Excerpt:
    """Return one chunk's excerpt."""
    state = state if state.resolved.all() else state.take(np.flatnonzero(state.resolved))
    changed = changed_cells(schema, state) & schema.amounts & (state.reason != Reason.NOT_SAMPLED)
    change = state.values - np.where(np.isnan(state.reported), 0.0, state.reported)
    effect = np.where(changed, change * design_weights(schema, state), 0.0)
    suspects = asked_amounts(schema, state) * state.has(Flag.SUSPECT)
    plotted = np.argsort(state.key)[:_PLOTTED]
    largest, doubted = _largest(schema, state, effect), _largest(schema, state, suspects)
    named = np.isin(state.key, np.r_[largest["key"], doubted["key"]])
    sample = state.key[plotted], state.reported[plotted], state.answers()[plotted]
    records = [_records(schema, outcome.tables, np.flatnonzero(named))]
    classes = class_sums(schema, state)
    return Excerpt(*sample, largest.assign(part=0), doubted.assign(part=0), records, classes)


def _stack(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([one.assign(part=at) for at, one in enumerate(tables)], ignore_index=True)


def merged_excerpts(parts: Sequence[Excerpt]) -> Excerpt:
    """Return the excerpt of all chunks together."""
    key = np.concatenate([part.key for part in parts])
    kept = np.argsort(key)[:_PLOTTED]
    reported = np.concatenate([part.reported for part in parts])[kept]
    values = np.concatenate([part.values for part in parts])[kept]
    largest = _stack([part.largest for part in parts])
    suspects = _stack([part.suspects for part in parts])
    records = [record for part in parts for record in part.records]
    classes = reduce(add, (part.classes for part in parts))
    return Excerpt(key[kept], reported, values, largest, suspects, records, classes)


def _details(
    schema: Schema, summary: Summary, seen: Excerpt, cell: dict[str, Any]
) -> dict[str, Any]:
    """Return the values and the story of a cell's record."""
    record, changes, previous = (
        table[keys(table, schema.roles.id) == np.uint64(cell["key"])].reset_index(drop=True)
        for table in seen.records[cell["part"]]
    )
    rules, changed = schema.rules, set(changes["variable"])
    run = RunFacts(summary, rules.hard + rules.soft, rules.routing, rules.tolerance)
    versions = as_reported(summary, record, changes), record

    def text(name: str, value: Any) -> str:
        if schema.types[name].kind == Kind.NUMBER and isinstance(value, Real) and pd.notna(value):
            return figure(float(value))
        return shown(summary, name, value)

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
    largest = table.iloc[order].drop_duplicates("key").head(_INFLUENTIAL).to_dict("records")
    return [cell | _details(schema, summary, seen, cell) for cell in largest]
