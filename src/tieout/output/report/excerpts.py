"""The few records that the report needs: a sample to plot, the largest changes and suspects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from tieout.data.codes import METHODS, Flag, Reason
from tieout.data.coding import design_weights
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.statuses import as_shown
from tieout.editing.suspects import asked_amounts
from tieout.io.cells.columns import keys, readable_ids
from tieout.output.audit import changed_cells, storable
from tieout.output.outcome import Outcome
from tieout.output.report.classes import ClassSums, class_sums

_PLOTTED, INFLUENTIAL = 2_000, 20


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
        own = np.flatnonzero(column)
        if len(own) > INFLUENTIAL:
            own = own[column[own] >= np.partition(column[own], -INFLUENTIAL)[-INFLUENTIAL]]
        # Ties go by key, so that chunks do not matter.
        top.append(own[np.lexsort((state.key[own], -column[own]))[:INFLUENTIAL]])
    rows, columns = np.concatenate(top), np.repeat(np.arange(len(top)), [*map(len, top)])
    return pd.DataFrame(
        {
            "id": readable_ids(state.frame.iloc[rows], schema.roles.id).tolist(),
            "key": state.key[rows],
            "variable": [schema.variables[j] for j in columns],
            "before": as_shown(schema, state.reported)[rows, columns],
            "after": as_shown(schema, state.values)[rows, columns],
            "reason": [Reason(code).label for code in state.reason[rows, columns]],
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
    return Excerpt(
        state.key[plotted],
        state.reported[plotted],
        state.answers()[plotted],
        largest.assign(part=0),
        doubted.assign(part=0),
        [_records(schema, outcome.tables, np.flatnonzero(named))],
        class_sums(schema, state),
    )


def merged_excerpts(parts: Sequence[Excerpt]) -> Excerpt:
    """Return the excerpt of all chunks together."""
    key, reported, values = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("key", "reported", "values")
    )
    kept = np.argsort(key)[:_PLOTTED]

    def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat([one.assign(part=at) for at, one in enumerate(tables)], ignore_index=True)

    return Excerpt(
        key[kept],
        reported[kept],
        values[kept],
        stacked([part.largest for part in parts]),
        stacked([part.suspects for part in parts]),
        [own for part in parts for own in part.records],
        reduce(add, (part.classes for part in parts)),
    )
