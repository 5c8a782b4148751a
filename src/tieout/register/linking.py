"""Linking surveys to a register: one table with a record per unit, and a list of what was odd."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.kinds import Content, content_of
from tieout.errors import InputError
from tieout.io.cells import columns as c
from tieout.io.cells.amounts import (
    as_numbers,
    exact_type,
    require_some_weight,
    sampling_weights,
)
from tieout.io.cells.dates import holds_dates
from tieout.io.cells.notation import Notation, emptied
from tieout.io.cells.patching import filled_from
from tieout.io.layout.grid import picked
from tieout.io.matching import positions, refuse_duplicates, respelled
from tieout.io.reading import read_table
from tieout.io.table import Table
from tieout.io.wanted import Wanted
from tieout.job.input import JobInput
from tieout.job.origins import origin_of
from tieout.notes import About, Note
from tieout.rules.syntax import hidden

_MOST_CATEGORIES = 50


@dataclass(frozen=True)
class Linked:
    """The register with its surveys' columns, and what linking left out."""

    table: Table
    survey_variables: tuple[tuple[str, ...], ...]
    problems: pd.DataFrame  # the id columns, source, problem, variable, kept, dropped
    counts: list[dict[str, Any]]  # per source


def _problems(ids: pd.DataFrame, source: str, problem: str, **more: Any) -> pd.DataFrame:
    texts = {name: c.labels(ids[name]) for name in ids}
    blank = {"variable": None, "kept": None, "dropped": None}
    return pd.DataFrame(texts | {"source": source, "problem": problem} | blank | more, dtype=object)


def _without_codes(column: pd.Series, notation: Notation) -> pd.Series:
    return emptied(column, notation.declared_gaps(column))


def _without_duplicates(job: JobInput, table: Table) -> tuple[Table, pd.DataFrame]:
    """Keep one record per id. Among equally complete ones the content decides, not the order."""
    frame, policy = table.frame, job.linking.duplicates
    if policy == "refuse":
        refuse_duplicates(table, job.id)
    ids = pd.Series(c.class_labels(frame, job.id), dtype=object)
    rows = np.flatnonzero(ids.duplicated(keep=False))
    if policy == "most_complete":
        twins = frame.iloc[rows]
        gaps = np.sum([_without_codes(twins[n], table.notation(n)).isna() for n in twins], axis=0)
        rows = rows[np.lexsort((c.keys(twins, list(twins)), gaps))]
    dropped = rows[ids.iloc[rows].duplicated(keep="last" if policy == "last" else "first")]
    return table.take(np.delete(np.arange(len(frame)), dropped)), frame.iloc[dropped]


def _as_numbers(table: Table, name: str) -> pd.Series:
    return as_numbers(table, name, exact_type(table, name))


def _read_source(
    job: JobInput, source: Any, name: str, weight: str | None, wanted: Wanted, notes: list[Note]
) -> Table:
    if weight:
        wanted = replace(wanted, names=[*wanted.names, weight], amounts=[*wanted.amounts, weight])
    table = read_table(origin_of(job, source, name, notes), wanted, notes)
    c.require_ids(table, job.id)
    if table.frame.empty:
        raise InputError(f"{table.source}: there are no records below the header.")
    if weight:
        require_some_weight(float(sampling_weights(table, weight).sum()), weight)
    return table


def _units(
    job: JobInput, numeric: list[str], wanted: Wanted, notes: list[Note]
) -> tuple[pd.DataFrame, dict[str, Table], list[pd.DataFrame], list[dict[str, Any]]]:
    """Return the units' ids, each source without its duplicates, the problems and their counts."""
    names = ["register", *job.survey_names]
    weights = [None, *(survey.sampling_weight for survey in job.surveys)]
    sources = [job.register_, *(survey.data for survey in job.surveys)]
    tables: dict[str, Table] = {}
    problems, counts, units = [], [], pd.DataFrame()
    for name, source, weight in zip(names, sources, weights, strict=True):
        table = _read_source(job, source, name, weight, wanted, notes)
        amounts = [n for n in numeric if n in table.frame and n not in wanted.zeros]
        typed = {n: _as_numbers(table, n) for n in amounts if not holds_dates(table, n)}
        table = replace(table, frame=table.frame.assign(**typed))
        read, register = len(table.frame), tables.get("register", table).frame
        if tables:
            shared = [n for n in job.id + job.by if n in table.frame and n in register]
            table = respelled(table, register, shared, notes)
            strangers = positions(table.frame, register, job.id) < 0
            if strangers.all() or (strangers.any() and job.linking.unmatched == "refuse"):
                raise InputError(
                    f"{table.place(int(strangers.argmax()))}: this unit is not in the register, "
                    f"like {int(strangers.sum()):,} in all. Check `id`, and `unmatched` under "
                    "`linking`."
                )
        tables[name], twice = _without_duplicates(job, table)
        ids = tables[name].frame[job.id]
        if name == "register":
            units, unmatched = ids, ids[:0]
        else:
            unmatched = ids[positions(ids, register, job.id) < 0]
        if job.linking.unmatched == "add" and len(unmatched):
            units = _with_units(units, unmatched[positions(unmatched, units, job.id) < 0])
        fate = "added" if job.linking.unmatched == "add" else "left out"
        problems.append(_problems(twice[job.id], name, "duplicate: left out"))
        problems.append(_problems(unmatched, name, f"not in the register: {fate}"))
        left_out = {"duplicates": len(twice), "unmatched": len(unmatched)}
        counts.append({"source": name, "records": read} | left_out)
    return units, tables, problems, counts


def _with_units(units: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Append ids, under the register's types if those can spell them, or else as text."""
    columns = {}
    for name in units:
        try:
            added = new[name].astype(units[name].dtype)
        except (ValueError, TypeError, OverflowError):
            added = None
        same = added is not None and (c.labels(added) == c.labels(new[name])).all()
        parts = [units[name], added] if same else [c.exact_texts(t[name]) for t in (units, new)]
        columns[name] = pd.concat(parts, ignore_index=True)
    return pd.DataFrame(columns)


def link(job: JobInput, numeric: list[str], wanted: Wanted, notes: list[Note]) -> Linked:
    """Join the sources on their ids.

    `numeric` are the columns that must hold numbers, checked while their lines are known.
    """
    units, tables, problems, counts = _units(job, numeric, wanted, notes)
    rows = {name: positions(units, table.frame, job.id) for name, table in tables.items()}
    columns: dict[str, pd.Series] = {}
    others = {}
    for number, (name, survey) in enumerate(zip(job.survey_names, job.surveys, strict=True)):
        table, weight = tables[name], survey.sampling_weight
        columns[hidden("in", number)] = pd.Series(rows[name] >= 0)
        others[name] = [*tables["register"].frame, str(weight), f"{weight}_{name}"]
        if weight:
            columns[hidden("weight", number)] = picked(sampling_weights(table, weight), rows[name])
            if sum(weight in one.frame for one in tables.values()) > 1:
                renamed = table.frame.rename(columns={weight: f"{weight}_{name}"})
                tables[name] = replace(table, frame=renamed)
    conflicts: Counter[str] = Counter()
    notations: dict[str, Notation] = {}
    for name in dict.fromkeys([*job.linking.precedence, *tables]):
        table = tables[name]
        for column in table.frame.columns.difference(job.id):
            cells, notation = table.frame[column], table.notation(column)
            if column not in columns:
                columns[column], notations[column] = picked(cells, rows[name]), notation
                continue
            if c.is_numeric(columns[column]) and content_of(table, column) == Content.NUMERALS:
                cells = _as_numbers(table, column)
            offered = picked(cells, rows[name])
            kept = c.labels(_without_codes(columns[column], notations[column]))
            dropped = c.labels(_without_codes(offered, notation))
            differ = (kept != "") & (dropped != "") & (kept != dropped)
            values = {"variable": column, "kept": kept[differ], "dropped": dropped[differ]}
            problems.append(_problems(units[differ], name, "conflict", **values))
            conflicts[name] += int(differ.sum())
            taken = np.flatnonzero((kept == "") & (dropped != ""))
            columns[column] = filled_from(columns[column], offered, taken)
    order = dict.fromkeys([*(n for table in tables.values() for n in table.frame), *columns])
    frame = pd.DataFrame({n: units[n] if n in job.id else columns[n] for n in order})
    for count in counts:
        count["conflicts"] = conflicts[str(count["source"])]
        kinds = ("duplicates", "unmatched", "conflicts")
        if odd := ", ".join(f"{kind} {count[kind]:,}" for kind in kinds if count[kind]):
            notes.append(Note.of(About.LINKAGE_PROBLEMS, source=count["source"], problems=odd))
    asked = [_variables(tables[n], others[n], wanted.names, notes) for n in job.survey_names]
    listed = pd.concat(problems, ignore_index=True).astype("string")
    source = "the register with its surveys"
    table = Table(frame, source, lambda position: f"{source}, unit {position + 1}", notations)
    return Linked(table, tuple(asked), listed.sort_values(list(listed), ignore_index=True), counts)


def _variables(
    table: Table, others: list[str], wanted: Collection[str], notes: list[Note]
) -> tuple[str, ...]:
    """Return a survey's own variables. Free text and dates cannot be imputed, and pass through."""
    frame = table.frame
    asked = [name for name in frame if name not in others]
    free = [
        name
        for name in asked
        if name not in wanted
        and not (c.is_numeric(frame[name]) or content_of(table, name).numeric)
        and (frame[name].dtype.kind in "mM" or not 0 < frame[name].nunique() <= _MOST_CATEGORIES)
    ]
    if free:
        notes.append(Note.of(About.FREE_TEXT, names=free))
    return tuple(name for name in asked if name not in free)
