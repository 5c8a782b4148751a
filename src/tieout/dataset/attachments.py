"""Joining earlier periods and a reviewer's overrides to the input, as hidden columns."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from tieout.dataset.study import hidden
from tieout.errors import InputError, suggestion
from tieout.job.model import Job
from tieout.tables import columns as c
from tieout.tables.matching import positions, refuse_duplicates, respelled
from tieout.tables.reading import read_table
from tieout.tables.table import Table, base_name

_MOST_LAGS = 24
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def _picked(column: pd.Series, rows: np.ndarray) -> pd.Series:
    return column.reset_index(drop=True).reindex(rows).reset_index(drop=True)


def unit_columns(job: Job) -> list[str]:
    """The columns that identify a unit across periods."""
    return [name for name in job.id if name != job.period]


def _read_history(job: Job, data: Table, variables: list[str], notes: list[str]) -> list[Table]:
    tables, panel = [], job.period in data.frame
    ids = [*unit_columns(job), str(job.period)] if panel else job.id
    for source in job.history:
        folder = source.parent if isinstance(source, Path) and job.period else None
        if folder and not folder.exists():
            # The output of the period before the very first one.
            notes.append(f"history: the folder {folder.name} does not exist; it was not used.")
            continue
        table = read_table(
            source, job.read, notes, wanted=ids + variables, codes=ids, label="history"
        )
        c.require_ids(table, ids)
        refuse_duplicates(table, ids)
        shared = [name for name in variables if name in table.frame]
        if not shared:
            raise InputError(f"history: {table.source} has none of the variables to be completed.")
        numeric = [name for name in shared if c.is_numeric(data.frame[name])]
        typed = {name: c.numbers(table, name, job.read.decimal) for name in numeric}
        table = replace(table, frame=table.frame[ids + shared].assign(**typed))
        tables.append(respelled(table, data.frame, ids, notes))
    return tables


def _in_time_order(labels: set[str]) -> tuple[str, ...]:
    def moment(label: str) -> tuple[float, str]:
        month = label[:3].casefold()
        if month in _MONTHS and label.isalpha():
            return _MONTHS.index(month), label
        return (float(label), label) if label.isdigit() else (np.inf, label)

    return tuple(sorted(labels, key=moment))


def with_history(
    job: Job, data: Table, variables: list[str], notes: list[str]
) -> tuple[Table, int, tuple[str, ...]]:
    """Return the data with each record's earlier values, the number of lags, a panel's periods."""
    frame, tables = data.frame, _read_history(job, data, variables, notes)
    periods: tuple[str, ...] = ()
    if job.period in frame:
        period, unit = str(job.period), unit_columns(job)
        if period not in job.id or not unit:
            raise InputError(f"period: in a panel, `id` lists the unit's columns and '{period}'.")
        stack = pd.concat([frame[job.id + variables], *(table.frame for table in tables)])
        stack = stack[~pd.Series(c.class_labels(stack, job.id)).duplicated().to_numpy()]
        periods = _in_time_order(set(c.labels(stack[period])))
        before = dict(zip(periods[1:], periods, strict=False))
        lags = max(1, len(periods) - frame[period].nunique())
        lagged, asked = [], frame[job.id].assign(**{period: c.labels(frame[period])})
        for _ in range(min(lags, _MOST_LAGS)):
            asked = asked.assign(**{period: asked[period].map(before)})
            lagged.append((stack, positions(asked, stack, job.id)))
    else:
        lagged = [(t.frame, positions(frame, t.frame, job.id)) for t in tables[::-1][:_MOST_LAGS]]
    if len(tables) > _MOST_LAGS:
        notes.append(f"history: only the latest {_MOST_LAGS} periods were used.")
    if lagged:
        found = int((lagged[0][1] >= 0).sum())
        notes.append(f"{found:,} of {len(frame):,} records were found in the previous period.")
    added = {
        hidden("lag", lag, name): _picked(source[name], rows)
        for lag, (source, rows) in enumerate(lagged)
        for name in variables
        if name in source
    }
    frame = pd.concat([frame, pd.DataFrame(added, index=frame.index)], axis=1)
    return replace(data, frame=frame), len(lagged), periods


def with_overrides(job: Job, data: Table, variables: list[str], notes: list[str]) -> Table:
    wanted = [*job.id, "variable", "value"]
    table = read_table(
        job.overrides, job.read, notes, wanted=wanted, codes=job.id, label="overrides"
    )
    c.require_columns(table, wanted, "overrides")
    table = respelled(table, data.frame, job.id, notes)
    given = np.flatnonzero(table.frame["value"].notna())
    names, rows = c.labels(table.frame["variable"]), positions(table.frame, data.frame, job.id)
    refuse_duplicates(_rows_of(table, given), [*job.id, "variable"])
    for at in given.tolist():
        if names[at] not in variables:
            raise InputError(
                f"{table.place(at)}: only a variable that tieout completes can be overridden."
                + suggestion(names[at], variables),
                f"The cell is '{names[at]}'.",
            )
        if rows[at] < 0:
            raise InputError(
                f"{table.place(at)}: {base_name(data.source)} has no record with this id."
            )
    added = {}
    for name in sorted(set(names[given])):
        own = given[names[given] == name]
        part = _rows_of(table, own)
        numeric = c.is_numeric(data.frame[name])
        values = c.numbers(part, "value", job.read.decimal) if numeric else part.frame["value"]
        added[hidden("override", name)] = values.set_axis(rows[own]).reindex(data.frame.index)
    return replace(data, frame=data.frame.assign(**added))


def _rows_of(table: Table, rows: np.ndarray) -> Table:
    frame = table.frame.iloc[rows].reset_index(drop=True)
    return Table(frame, table.source, lambda position: table.place(int(rows[position])))
