"""Linking surveys to a register: one table with a record per unit, and a list of what was odd."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tieout.dataset.study import hidden
from tieout.errors import InputError
from tieout.job.model import Job
from tieout.tables import columns as c
from tieout.tables.matching import positions, refuse_duplicates, respelled
from tieout.tables.reading import read_table
from tieout.tables.table import Table

_MOST_CATEGORIES = 50


@dataclass(frozen=True)
class Linked:
    table: Table
    survey_variables: tuple[tuple[str, ...], ...]
    problems: pd.DataFrame  # the id columns, source, problem, variable, kept, dropped
    counts: list[dict[str, Any]]  # per source


def _problems(ids: pd.DataFrame, source: str, problem: str, **more: Any) -> pd.DataFrame:
    texts = {name: c.labels(ids[name]) for name in ids}
    blank = {"variable": None, "kept": None, "dropped": None}
    return pd.DataFrame(texts | {"source": source, "problem": problem} | blank | more, dtype=object)


def _without_duplicates(job: Job, table: Table) -> tuple[Table, pd.DataFrame]:
    """Keep one record per id. Among equally complete ones the content decides, not the order."""
    frame, policy = table.frame, job.linking.duplicates
    if policy == "refuse":
        refuse_duplicates(table, job.id)
    ids = pd.Series(c.class_labels(frame, job.id), dtype=object)
    rows = np.flatnonzero(ids.duplicated(keep=False))
    if policy == "most_complete":
        content = c.keys(frame.iloc[rows], list(frame.columns))
        rows = rows[np.lexsort((content, frame.iloc[rows].isna().sum(axis=1)))]
    dropped = rows[ids.iloc[rows].duplicated(keep="last" if policy == "last" else "first")]
    return replace(table, frame=frame.drop(index=dropped).reset_index(drop=True)), frame.iloc[
        dropped
    ]


def _read_source(
    job: Job,
    source: Any,
    name: str,
    weight: str | None,
    numeric: list[str],
    wanted: list[str],
    notes: list[str],
) -> Table:
    wanted = [*wanted, weight] if weight else wanted
    table = read_table(source, job.read, notes, wanted=wanted, codes=job.id, label=name)
    c.require_ids(table, job.id)
    if table.frame.empty:
        raise InputError(f"{table.source}: there are no records below the header.")
    typed = {n: c.numbers(table, n, job.read.decimal) for n in numeric if n in table.frame}
    if weight:
        typed[weight] = c.sampling_weights(table, weight, job.read.decimal)
    return replace(table, frame=table.frame.assign(**typed))


def link(job: Job, numeric: list[str], wanted: list[str], notes: list[str]) -> Linked:
    """`numeric` are the columns that must hold numbers, checked while their lines are known."""
    names = ["register", *job.survey_names]
    weights = [None, *(survey.sampling_weight for survey in job.surveys)]
    sources = [job.register_, *(survey.data for survey in job.surveys)]
    frames: dict[str, pd.DataFrame] = {}
    problems, counts = [], []
    units = pd.DataFrame()
    for name, source, weight in zip(names, sources, weights, strict=True):
        table = _read_source(job, source, name, weight, numeric, wanted, notes)
        read = len(table.frame)
        if frames:
            shared = [n for n in job.id + job.by if n in table.frame and n in frames["register"]]
            table = respelled(table, frames["register"], shared, notes)
            strangers = positions(table.frame, frames["register"], job.id) < 0
            if strangers.all() or (strangers.any() and job.linking.unmatched == "refuse"):
                raise InputError(
                    f"{table.place(int(strangers.argmax()))}: this unit is not in the register, "
                    f"like {int(strangers.sum()):,} in all. Check `id`, and `unmatched` under "
                    "`linking`."
                )
        table, twice = _without_duplicates(job, table)
        frame = frames[name] = table.frame
        units = frame[job.id] if name == "register" else units
        unmatched = (
            frame[positions(frame, frames["register"], job.id) < 0]
            if weight or len(frames) > 1
            else frame[:0]
        )
        if job.linking.unmatched == "add" and len(unmatched):
            new = unmatched[positions(unmatched, units, job.id) < 0][job.id]
            units = pd.concat([units, new.astype(units.dtypes)], ignore_index=True)
        fate = "added" if job.linking.unmatched == "add" else "left out"
        problems.append(_problems(twice[job.id], name, "duplicate: left out"))
        problems.append(_problems(unmatched[job.id], name, f"not in the register: {fate}"))
        counts.append(
            {"source": name, "records": read, "duplicates": len(twice), "unmatched": len(unmatched)}
        )

    rows = {name: positions(units, frame, job.id) for name, frame in frames.items()}
    columns: dict[str, pd.Series] = {}
    for survey, (name, weight) in enumerate(zip(names[1:], weights[1:], strict=True)):
        columns[hidden("in", survey)] = pd.Series(rows[name] >= 0)
        if weight:
            columns[hidden("weight", survey)] = _spread(frames[name][weight], rows[name])
            if sum(weight in frame for frame in frames.values()) > 1:
                frames[name] = frames[name].rename(columns={weight: f"{weight}_{name}"})
    conflicts: Counter[str] = Counter()
    for name in dict.fromkeys([*job.linking.precedence, *names]):
        for column in frames[name].columns.difference(job.id):
            offered = _spread(frames[name][column], rows[name])
            if column in columns:
                kept, dropped = c.labels(columns[column]), c.labels(offered)
                differ = (kept != "") & (dropped != "") & (kept != dropped)
                values = {"variable": column, "kept": kept[differ], "dropped": dropped[differ]}
                problems.append(_problems(units[differ], name, "conflict", **values))
                conflicts[name] += int(differ.sum())
                offered = _merged(columns[column], offered)
            columns[column] = offered
    order = dict.fromkeys([*(n for frame in frames.values() for n in frame), *columns])
    frame = pd.DataFrame({n: units[n] if n in job.id else columns[n] for n in order})
    for count in counts:
        count["conflicts"] = conflicts[str(count["source"])]
        if odd := [
            f"{k} {count[k]:,}" for k in ("duplicates", "unmatched", "conflicts") if count[k]
        ]:
            notes.append(f"Linking {count['source']}: {', '.join(odd)}; see linkage.parquet.")
    asked = [
        _asked(frames[name], [*frames["register"], str(weight), f"{weight}_{name}"], wanted, notes)
        for name, weight in zip(names[1:], weights[1:], strict=True)
    ]
    listed = pd.concat(problems, ignore_index=True).astype("string")
    source = "the register with its surveys"
    table = Table(frame, source, lambda position: f"{source}, unit {position + 1}")
    return Linked(table, tuple(asked), listed.sort_values(list(listed), ignore_index=True), counts)


def _spread(column: pd.Series, rows: np.ndarray) -> pd.Series:
    if (rows < 0).any() and column.dtype.kind in "iub":
        column = column.convert_dtypes()
    return column.reindex(rows).reset_index(drop=True)


def _merged(first: pd.Series, second: pd.Series) -> pd.Series:
    if first.dtype == second.dtype or second[first.isna()].isna().all():
        return first.fillna(second) if first.dtype == second.dtype else first
    if c.is_numeric(first) and c.is_numeric(second):
        return pd.Series(c.floats(first)).fillna(pd.Series(c.floats(second)))
    merged = pd.Series(np.where(first.isna(), c.labels(second), c.labels(first)))
    return merged.mask(merged == "")


def _asked(
    frame: pd.DataFrame, others: list[str], wanted: list[str], notes: list[str]
) -> tuple[str, ...]:
    """Return a survey's own variables. Free text and dates cannot be imputed, and pass through."""
    own = [name for name in frame if name not in others]
    free = [
        name
        for name in own
        if name not in wanted
        and not c.is_numeric(frame[name])
        and (frame[name].dtype.kind in "mM" or not 0 < frame[name].nunique() <= _MOST_CATEGORIES)
    ]
    if free:
        notes.append(f"Not imputed, since they hold free text or dates: {', '.join(free)}.")
    return tuple(name for name in own if name not in free)
