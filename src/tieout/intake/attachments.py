"""The typed view's hidden columns: blanks, and a reviewer's overrides."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tieout.data.kinds import Kind
from tieout.data.view import ColumnType, blanks, viewed
from tieout.errors import InputError, suggestion
from tieout.io.cells import columns as c
from tieout.io.cells.dates import fitting_formats, settled_format
from tieout.io.matching import positions, refuse_duplicates, respelled
from tieout.io.reading import read_table
from tieout.io.table import Table, base_name, loose
from tieout.io.wanted import Wanted
from tieout.job.input import JobInput
from tieout.job.origins import origin_of
from tieout.job.sources import path_of
from tieout.notes import About, Note
from tieout.periods.spellings import read_period
from tieout.rules.evaluation.confront import not_applicable
from tieout.rules.routing import Routing, reachable
from tieout.rules.syntax import NO_RETURN, hidden

Types = Mapping[str, ColumnType]  # of the variables that may change


def as_typed(table: Table, name: str, type_: ColumnType) -> pd.Series:
    """Read a column of another file as the kind that the variable has in the data."""
    notation = table.notation(name)
    if type_.kind == Kind.DATE and type_.date_format not in fitting_formats(
        table, name, type_.date_format
    ):
        type_ = replace(type_, date_format=settled_format(table, name))
    gaps = tuple(text for text in notation.gap_texts if text in type_.notation.gap_texts)
    return viewed(replace(table, notations={name: replace(notation, gap_texts=gaps)}), name, type_)


def with_blanks_as_zero(
    job: JobInput,
    routing: Routing,
    data: Table,
    delivered: pd.DataFrame,
    variables: Sequence[str],
    asked: Sequence[Sequence[str]],
) -> Table:
    """Return the data with a zero for each such blank in a question that was asked.

    `asked` are the variables of each survey. Filters go first, since a zero there may skip others.
    """
    frame, zeros = data.frame, [name for name in variables if job.column(name).blank == "zero"]
    for name in sorted(zeros, key=lambda name: len(reachable(routing.filters, name))):
        cells = blanks(delivered[name]) & ~not_applicable(frame, name, routing)
        if flags := [hidden("in", at) for at, names in enumerate(asked) if name in names]:
            cells &= delivered[flags].to_numpy(bool).any(axis=1)
        if NO_RETURN in delivered:
            cells &= ~delivered[NO_RETURN].to_numpy(bool)
        frame = frame.assign(**{name: frame[name].mask(cells, 0), hidden("blank", name): cells})
    return replace(data, frame=frame)


def _of_this_period(job: JobInput, table: Table, notes: list[Note]) -> Table:
    """Return the overrides whose column `period` is the run's, or empty."""
    column = next((name for name in table.frame if loose(name) == "period"), None)
    if column is None or column in job.id or job.run_period in (None, *job.id):
        return table

    def applies(label: str) -> bool:
        written = read_period(label, job.calendar_period.length) if job.calendar_period else None
        return label in ("", job.run_period) or bool(
            written and written.period == job.calendar_period
        )

    kept = np.array([*map(applies, c.labels(table.frame[column]))], dtype=bool)
    notes.append(Note.of(About.OVERRIDES_OF_PERIOD, (~kept).sum()))
    return table.take(np.flatnonzero(kept))


def with_overrides(job: JobInput, data: Table, types: Types, notes: list[Note]) -> Table:
    """Return the data with the values that a reviewer has set."""
    path = path_of(job.overrides)
    if (
        path
        and job.run_period
        and job.run_period in path.name
        and path.parent.is_dir()
        and not path.exists()
    ):
        notes.append(Note.of(About.NO_OVERRIDES, file=path.name))
        return data
    wanted = Wanted([*job.id, "variable", "value"], job.id, ["value", "period"], records=False)
    table = read_table(origin_of(job, job.overrides, "overrides", notes), wanted, notes)
    c.require_columns(table, wanted.names, "overrides")
    table = _of_this_period(job, table, notes)
    table = respelled(table, data.frame, job.id, notes)
    value, notation = table.frame["value"], table.notation("value")
    coded, variable = notation.declared_gaps(value), c.labels(table.frame["variable"])
    for name in set(variable) & set(types):
        # The job's `read` has had its say on this file, and none on tieout's own review list.
        codes = set(types[name].notation.missing) - set(job.read.missing) | {
            *job.column(name).missing
        }
        declared = replace(types[name].notation, missing=tuple(codes))
        coded |= (variable == name) & declared.declared_gaps(value)
    if coded.any():
        place = base_name(table.place(int(coded.argmax())))
        notes.append(Note.of(About.CODED_OVERRIDES, coded.sum(), place=place))
    table = table.take(np.flatnonzero((c.labels(value) != "") & ~coded))
    names, rows = c.labels(table.frame["variable"]), positions(table.frame, data.frame, job.id)
    refuse_duplicates(table, [*job.id, "variable"])
    for at, name in enumerate(names):
        if name not in types:
            raise InputError(
                f"{table.place(at)}: only a variable that tieout completes can be overridden."
                + suggestion(name, types),
                f"The cell is '{name}'.",
            )
        if rows[at] < 0:
            raise InputError(
                f"{table.place(at)}: {base_name(data.source)} has no record with this id."
            )
    added = {}
    for name in sorted(set(names)):
        entries = np.flatnonzero(names == name)
        values = as_typed(table.take(entries), "value", types[name])
        added[hidden("override", name)] = values.set_axis(rows[entries]).reindex(data.frame.index)
    return replace(data, frame=data.frame.assign(**added))
