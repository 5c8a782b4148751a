"""Units that sent nothing: a record for each that is expected, or else a warning."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tieout.data.schema import Schema
from tieout.data.series import Series, largest_amount
from tieout.errors import InputError, confidential
from tieout.intake.history import read_history
from tieout.intake.panels import panel_times
from tieout.io.cells import columns as c
from tieout.io.cells.amounts import numbers
from tieout.io.cells.dates import (
    ISO,
    UNKNOWN,
    as_days,
    as_timestamps,
    stored_as_dates,
    with_century,
)
from tieout.io.cells.notation import GAP_TEXTS
from tieout.io.cells.patching import filled_from, with_cells
from tieout.io.layout.grid import picked
from tieout.io.matching import positions, refuse_duplicates, respelled
from tieout.io.reading import read_table
from tieout.io.table import Table, base_name
from tieout.io.wanted import Wanted
from tieout.job.input import JobInput
from tieout.job.origins import origin_of
from tieout.job.rulebook import Rulebook
from tieout.notes import About, Note
from tieout.periods.lifetimes import survey_periods
from tieout.periods.timeline import Timeline
from tieout.rules.syntax import NO_RETURN
from tieout.wording import percent

_LARGE_LOSS = 0.1  # of a total


def _standing_columns(job: JobInput) -> list[str]:
    """Return the columns that describe a unit whether or not it reports."""
    names = [*job.uses.classes, *job.uses.design, *job.uses.named["auxiliary"]]
    return [name for name in dict.fromkeys(names) if name not in job.id]


def _life_texts(job: JobInput, listed: Table, name: str) -> pd.Series:
    """Return the births or deaths as text, with dates of a declared format as ISO writes them."""
    column = listed.frame[name]
    if (form := job.column(name).format) and not stored_as_dates(column):
        days = as_days(listed, name, with_century(form)).to_numpy()
        column = as_timestamps(days).dt.strftime(ISO)
    cells = pd.Series(c.labels(column), dtype=object)
    empty = cells.isin(["", *GAP_TEXTS, *UNKNOWN]) | cells.str.contains("9999|2999")
    return cells.mask(empty | listed.notation(name).declared_gaps(listed.frame[name]))


def _period_numbers(
    job: JobInput, listed: Table, name: str | None, timeline: Timeline, at_end: bool
) -> np.ndarray:
    """Return the number of each birth's period, or each death's `at_end`; infinite for none."""
    unknown = np.inf if at_end else -np.inf
    if name is None:
        return np.full(len(listed.frame), unknown)
    cells = _life_texts(job, listed, name)
    texts = cells.dropna().unique().tolist()
    label = timeline.label(0) if job.is_panel else str(job.run_period)
    periods = survey_periods(
        texts, timeline, label, at_end, f"expected: '{name}' in {listed.source}"
    )
    numbers = dict(zip(texts, (period.number for period in periods), strict=True))
    return np.asarray(cells.map(numbers).astype(float).fillna(unknown))


def _alive(job: JobInput, listed: Table, timeline: Timeline | None, times: list[int]) -> np.ndarray:
    """Return, per time and row of the list, whether the unit lived in some part of that period."""
    assert job.expected
    if not job.expected.birth and not job.expected.death:
        return np.ones((len(times), len(listed.frame)), dtype=bool)
    if timeline is None or timeline.uneven:
        raise InputError(
            "expected: `birth` and `death` need the period. Set `period`, or pass --period. For a "
            "panel of uneven periods, list the units per period."
        )
    birth = _period_numbers(job, listed, job.expected.birth, timeline, at_end=False)
    death = _period_numbers(job, listed, job.expected.death, timeline, at_end=True)
    if (wrong := death < birth).any():
        raise InputError(f"{listed.place(int(wrong.argmax()))}: the unit dies before it is born.")
    numbers = np.array([[timeline.period(time).number] for time in times])
    return np.asarray((birth <= numbers) & (numbers < death + 1))


def _due_in_panel(job: JobInput, data: Table, listed: Table) -> Table:
    """Return a row for each unit and period of the data, with the period spelled as there."""
    names, records = job.period_columns, len(data.frame)
    list_has_periods = all(name in listed.frame for name in names)
    both = pd.concat(
        [data.frame[names], *([listed.frame[names]] if list_has_periods else [])], ignore_index=True
    )
    timeline, time = panel_times(job, both)
    times, first = np.unique(time, return_index=True)
    inside = (times >= time[:records].min()) & (times <= time[:records].max())
    times, first = times[inside], first[inside]
    due = _alive(job, listed, timeline, times.tolist())
    period, rows = np.nonzero(
        due & (times[:, None] == time[records:] if list_has_periods else True)
    )
    cells = both.iloc[first[period]].reset_index(drop=True)
    table = listed.take(rows)
    return replace(table, frame=table.frame.assign(**dict(cells.items())))


def _padded_like(listed: Table, data: pd.DataFrame, names: list[str]) -> Table:
    """Give ids that were stored as numbers the leading zeros that the data's ids show."""
    frame = listed.frame
    for name in names:
        ids = pd.Series(c.labels(data[name]), dtype=str)
        if ids.str.fullmatch(r"0\d+").any() and ids.str.len().nunique() == 1:
            padded = pd.Series(c.labels(frame[name]), dtype=str).str.zfill(len(ids[0]))
            frame = frame.assign(**{name: padded})
    return replace(listed, frame=frame)


def _due(job: JobInput, data: Table, wanted: Wanted, notes: list[Note]) -> tuple[Table, Table]:
    """Return the list, and the records that there should be."""
    assert job.expected
    life = job.expected.life
    wanted = replace(wanted, names=[*wanted.names, *life], ids=job.id)
    wanted = replace(wanted, codes=[*wanted.codes, *life])
    listed = read_table(origin_of(job, job.expected.units, "expected", notes), wanted, notes)
    c.require_columns(listed, [*job.unit_columns, *life], "expected")
    c.require_ids(listed, job.unit_columns)
    if listed.frame.empty:
        raise InputError(f"expected: {listed.source} lists no unit.")
    numeric = [name for name in job.unit_columns if c.is_numeric(listed.frame[name])]
    listed = respelled(listed, data.frame, job.unit_columns if len(data.frame) else [], notes)
    listed = _padded_like(listed, data.frame, numeric)
    if job.is_panel and len(data.frame):
        due = _due_in_panel(job, data, listed)
    else:
        timeline = job.timeline if job.calendar_period else None
        due = listed.take(np.flatnonzero(_alive(job, listed, timeline, [0])[0]))
    c.require_columns(due, job.id, "expected")
    refuse_duplicates(due, job.id)
    return listed, due


def _fill_gaps_from(column: pd.Series, source: pd.Series, rows: np.ndarray) -> pd.Series:
    """Return a column with its empty cells from `rows` of another, in its own type if they fit."""
    offered = picked(source, rows)
    empty = np.flatnonzero(column.isna().to_numpy() & offered.notna().to_numpy())
    if len(empty) and column.isna().all():
        return offered
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        texts = c.labels(offered.iloc[empty])
        cells = (
            texts if column.dtype.kind == "O" and not c.is_numeric(column) else pd.to_numeric(texts)
        )
        same_type = with_cells(column, empty, cells)
        if (c.labels(same_type.iloc[empty]) == texts).all():
            return same_type
    return filled_from(column, offered, empty)


def _from_other_periods(
    job: JobInput, frame: pd.DataFrame, added: np.ndarray, wanted: Wanted
) -> pd.DataFrame:
    """Give the added records their units' latest classes, weights and auxiliaries."""
    names = [n for n in _standing_columns(job) if n in frame and frame[n][added].isna().any()]
    if job.is_panel and names:
        order = np.argsort(panel_times(job, frame)[1], kind="stable")
        unit = c.keys(frame, job.unit_columns)[order]
        for name in names:
            known = pd.Series(order, order).where(frame[name].notna().to_numpy()[order])
            rows = known.groupby(unit).ffill().groupby(unit).bfill().fillna(-1).sort_index()
            frame[name] = _fill_gaps_from(
                frame[name], frame[name], np.where(added, rows.astype(int), -1)
            )
    history = list(read_history(job, frame, wanted, [])) if names else []
    for _, _, table in sorted(history, key=lambda one: one[1]):
        units = table.frame
        if job.is_panel:
            units = units.iloc[np.argsort(panel_times(job, units)[1], kind="stable")]
            units = units.drop_duplicates(job.unit_columns, keep="last").reset_index(drop=True)
        rows = np.where(added, positions(frame, units, job.unit_columns), -1)
        for name in (name for name in names if name in units):
            frame[name] = _fill_gaps_from(frame[name], units[name], rows)
    return frame


def _weight_notes(
    job: JobInput, data: Table, due: Table, in_list: np.ndarray, frame: pd.DataFrame
) -> list[Note]:
    """Tell where the absent units' weights may not go with the respondents'."""
    name, records = job.sampling_weight, len(data.frame)
    if name is None or name not in frame:
        return []
    lacking = frame[name].isna().to_numpy()
    if name not in data.frame and (unlisted := lacking[:records] & (in_list < 0)).any():
        raise InputError(
            f"{data.place(int(unlisted.argmax()))}: this return has no weight, since `expected` "
            "does not list its unit. List the unit, or remove the return."
        )
    notes = [Note.of(About.WEIGHTS_CARRIED, lacking[records:].sum())]
    if name in data.frame and name in due.frame:
        own, listed = (c.floats(numbers(table, name)) for table in (data, due))
        own, listed = own[in_list >= 0], listed[in_list[in_list >= 0]]
        differing = np.abs(own - listed) > 0.01 * listed
        notes.append(Note.of(About.WEIGHTS_DIFFER, differing.sum()))
    return notes


def with_expected(
    job: JobInput, rules: Rulebook, data: Table, wanted: Wanted, notes: list[Note]
) -> Table:
    """Return the data with a record for each absent unit at its end, which has no answers."""
    c.require_ids(data, job.id)
    refuse_duplicates(data, job.id)
    (listed, due), records = _due(job, data, wanted, notes), len(data.frame)
    in_list = positions(data.frame, due.frame, job.id)
    absent = np.setdiff1d(np.arange(len(due.frame)), in_list)
    rows, added = np.r_[in_list, absent], np.arange(records + len(absent)) >= records
    in_data = np.where(added, -1, np.arange(len(added)))
    frame = pd.DataFrame({name: picked(data.frame[name], in_data) for name in data.frame})
    standing, answers = _standing_columns(job), {*rules.columns, *job.uses.completed}
    notations = dict(data.notations)
    latest = listed.frame.drop_duplicates(job.unit_columns, keep="last").reset_index(drop=True)
    not_due = np.where(in_list < 0, positions(data.frame, latest, job.unit_columns), -1)
    for name in due.frame:
        if name in standing and name not in frame:
            frame[name], notations[name] = picked(due.frame[name], rows), due.notation(name)
            frame[name] = _fill_gaps_from(
                frame[name], latest[name], np.r_[not_due, np.full(len(absent), -1)]
            )
        elif name in (*job.id, *standing) or (name in frame and answers and name not in answers):
            frame[name] = _fill_gaps_from(frame[name], due.frame[name], np.where(added, rows, -1))
    notes += _weight_notes(job, data, due, in_list, frame)
    frame = _from_other_periods(job, frame, added, wanted)
    for name in (name for name in data.frame if frame[name].notna().all() and records):
        if (
            data.frame[name].dtype.kind in "iub"
            and frame[name].dtype.kind == data.frame[name].dtype.kind
        ):
            frame[name] = frame[name].astype(data.frame[name].dtype)  # it was widened for gaps
    notes.append(Note.of(About.NO_RETURNS, len(absent), expected=f"{len(due.frame):,}"))
    if (unlisted := in_list < 0).any():
        about = (
            About.LIST_UNMATCHED
            if unlisted.mean() > _LARGE_LOSS and len(absent)
            else About.UNEXPECTED
        )
        first = base_name(data.place(int(unlisted.argmax())))
        notes.append(Note.of(about, unlisted.sum(), place=first))

    def place(row: int) -> str:
        return due.place(int(rows[row])) if added[row] else data.place(row)

    return Table(frame.assign(**{NO_RETURN: added}), data.source, place, notations)


def left_empty(frame: pd.DataFrame, passing: Sequence[str]) -> list[Note]:
    """Tell of the amounts among the `passing` columns, whose totals lack the added records."""
    added = frame[NO_RETURN].to_numpy(bool)
    names = [
        n
        for n in passing
        if c.is_numeric(frame[n]) and frame[n].nunique() > 1 and frame[n][added].isna().any()
    ]
    return [Note.of(About.NOT_COMPLETED, names=names)] if names else []


def absent_units(schema: Schema, series: Series) -> list[Note]:
    """Tell of the period that lost most by units without a record, less those that are new."""
    j, periods, losses = largest_amount(series, schema.amounts), dict(series.by_period()), {}
    sizes = np.abs(np.nan_to_num(series.values[:, j])) * schema.amounts[j]
    ends = ~np.isin(np.arange(len(sizes)), series.before)
    for time in (time for time in series.record_times.tolist() if time - 1 in periods):
        now, before = periods[time], periods[time - 1]
        lost = sizes[before] @ ends[before] - sizes[now] @ (series.before[now] < 0)
        losses[time - 1] = lost / (sizes[before].sum() or np.inf)
    worst = max(losses, key=losses.__getitem__, default=None)
    if worst is None or losses[worst] < _LARGE_LOSS:
        return []
    when = confidential(series.timeline.label(worst)) if series.is_panel else "the previous period"
    facts = {"share": percent(losses[worst]), "period": when}
    return [Note.of(About.UNITS_ABSENT, ends[periods[worst]].sum(), [schema.variables[j]], **facts)]
