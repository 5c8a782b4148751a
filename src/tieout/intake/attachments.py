"""The typed view's hidden columns: blanks, earlier periods, and a reviewer's overrides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tieout.data.kinds import Kind
from tieout.data.view import ColumnType, blanks, viewed
from tieout.errors import InputError, suggestion
from tieout.io.cells import columns as c
from tieout.io.cells.dates import fitting_formats, settled_format
from tieout.io.matching import positions, refuse_duplicates, respelled
from tieout.io.reading import read_table
from tieout.io.table import Table, base_name
from tieout.io.wanted import Wanted
from tieout.job.input import JobInput
from tieout.job.origins import origin_of
from tieout.job.sources import Declared, path_of
from tieout.notes import About, Note
from tieout.rules.evaluation.confront import not_applicable
from tieout.rules.routing import Routing, reachable
from tieout.rules.syntax import PREVIOUS, hidden, quote

Types = Mapping[str, ColumnType]  # of the variables that may change
_MOST_LAGS = 24
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


@dataclass(frozen=True)
class History:
    """What came with the records from earlier periods."""

    lags: int = 0
    periods: tuple[str, ...] = ()  # of a panel
    records: int | None = None  # in the latest file, unless it is part of a panel
    delivered_periods: int = 1  # of a panel: those in the data


def _picked(column: pd.Series, rows: np.ndarray) -> pd.Series:
    return column.reset_index(drop=True).reindex(rows).reset_index(drop=True)


def _as_typed(table: Table, name: str, type_: ColumnType) -> pd.Series:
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
        frame = frame.assign(**{name: frame[name].mask(cells, 0), hidden("blank", name): cells})
    return replace(data, frame=frame)


def _read_history(
    job: JobInput, data: Table, types: Types, routing: Routing, notes: list[Note]
) -> list[Table]:
    tables, panel = [], job.period in data.frame
    ids = [*job.unit_columns, str(job.period)] if panel else job.id
    codes = [name for name, type_ in types.items() if type_.kind != Kind.NUMBER]
    missing, amounts = {n: job.column(n).missing for n in types}, set(types) - set(codes)
    wanted = Wanted([*ids, *types], ids, codes, missing, amounts=amounts)
    for source in job.history:
        folder = path.parent if (path := path_of(source)) and job.period else None
        if folder and not folder.exists():
            # The output of the period before the very first one.
            notes.append(Note.of(About.NO_HISTORY_FOLDER, folder=folder.name))
            continue
        table = read_table(origin_of(job, source, "history", notes), wanted, notes)
        if table.frame.empty and isinstance(source, Declared) and source.connection:
            notes.append(Note.of(About.EMPTY_HISTORY, source=table.source))
            continue
        c.require_ids(table, ids)
        refuse_duplicates(table, ids)
        shared = {name: type_ for name, type_ in types.items() if name in table.frame}
        if not shared:
            raise InputError(f"history: {table.source} has none of the variables to be completed.")
        typed = {name: _as_typed(table, name, type_) for name, type_ in shared.items()}
        for name in (name for name in typed if job.column(name).blank == "zero"):
            if name not in routing.skips:  # where a blank may have been a skipped question
                typed[name] = typed[name].mask(blanks(table.frame[name]), 0)
        table = replace(table, frame=table.frame[ids].assign(**typed))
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
    job: JobInput, data: Table, types: Types, routing: Routing, notes: list[Note]
) -> tuple[Table, History]:
    """Return the data with each record's earlier values, and what was found of them."""
    frame = data.frame
    tables = _read_history(job, data, types, routing, notes)
    variables = list(types)
    periods: tuple[str, ...] = ()
    if job.period in frame:
        period, unit = str(job.period), job.unit_columns
        if period not in job.id or not unit:
            raise InputError(f"period: in a panel, `id` lists the unit's columns and '{period}'.")
        stack = pd.concat(
            [frame[list(dict.fromkeys(job.id + variables))], *(table.frame for table in tables)]
        )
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
        notes.append(Note.of(About.HISTORY_CUT, _MOST_LAGS))
    if lagged:
        matched = int((lagged[0][1] >= 0).sum())
        about = About.HISTORY_MATCHED if 2 * matched >= len(frame) else About.HISTORY_UNMATCHED
        notes.append(Note.of(about, len(frame), matched=f"{matched:,}"))
    added = {
        hidden("lag", lag, name): _picked(source[name], rows)
        for lag, (source, rows) in enumerate(lagged)
        for name in variables
        if name in source
    }
    frame = pd.concat([frame, pd.DataFrame(added, index=frame.index)], axis=1)
    last = len(tables[-1].frame) if tables and not periods else None
    return replace(data, frame=frame), History(
        len(lagged), periods, last, frame[job.period].nunique() if periods else 1
    )


def with_unknown_previous(data: Table, names: Sequence[str], notes: list[Note]) -> Table:
    """Return the data with an empty column for each `previous()` that the history lacks."""
    lacking = [name for name in names if name not in data.frame]
    if lacking:
        notes.append(Note.of(About.NO_PREVIOUS, terms=", ".join(map(quote, lacking))))
    nothing = np.full(len(data.frame), -1)
    added = {name: _picked(data.frame[name.removeprefix(PREVIOUS)], nothing) for name in lacking}
    return replace(data, frame=data.frame.assign(**added))


def with_overrides(job: JobInput, data: Table, types: Types, notes: list[Note]) -> Table:
    """Return the data with the values that a reviewer has set."""
    wanted = Wanted([*job.id, "variable", "value"], job.id, ["value"], records=False)
    table = read_table(origin_of(job, job.overrides, "overrides", notes), wanted, notes)
    c.require_columns(table, wanted.names, "overrides")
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
        values = _as_typed(table.take(entries), "value", types[name])
        added[hidden("override", name)] = values.set_axis(rows[entries]).reindex(data.frame.index)
    return replace(data, frame=data.frame.assign(**added))
