"""The records and their history in one stack, each row with its unit and its time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tieout.data.coding import column_amounts, encoded
from tieout.data.past import with_past
from tieout.data.schema import Schema
from tieout.data.series import Series, rows_at
from tieout.data.statuses import with_statuses
from tieout.errors import InputError
from tieout.intake.history import KNOWN_DOUBT
from tieout.intake.panels import panel_notes, panel_times
from tieout.io.cells import columns as c
from tieout.job.input import JobInput
from tieout.notes import Note
from tieout.periods.timeline import Timeline
from tieout.rules.evaluation.confront import Verdict
from tieout.rules.syntax import PREVIOUS, column_behind, hidden, periods_back


@dataclass(frozen=True)
class Stack:
    """The typed rows of all periods, by unit and then time."""

    frame: pd.DataFrame
    timeline: Timeline
    unit: np.ndarray
    time: np.ndarray
    place: np.ndarray  # the row of each record

    @property
    def has_past(self) -> bool:
        """Is there more than one period?"""
        return bool(np.ptp(self.time))

    def rows_before(self, back: int = 1) -> np.ndarray:
        """Return the row of each record's unit some periods earlier, or -1."""
        return rows_at(self.unit, self.time, self.place, back)

    def lagged(self, names: Iterable[str], rows: np.ndarray) -> pd.DataFrame:
        """Return some hidden columns of `previous()` for some rows."""
        columns = {}
        for name in names:
            earlier = rows_at(self.unit, self.time, rows, periods_back(name))
            columns[name] = self.frame[column_behind(name)].reindex(earlier).reset_index(drop=True)
        return pd.DataFrame(columns, range(len(rows)))


def stack_of(
    job: JobInput,
    view: pd.DataFrame,
    history: Sequence[tuple[int, pd.DataFrame]],
    notes: list[Note],
) -> Stack:
    """Stack the records on their histories, each of which is some periods old.

    In a panel the rows' own columns tell their period, and a record hides the history's same row.
    """
    frame = pd.concat([view, *(rows for _, rows in history[::-1])], ignore_index=True)
    if job.is_panel:
        timeline, time = panel_times(job, frame)
        notes += panel_notes(job, frame, timeline)
    else:
        timeline = job.timeline
        ages = [0, *(-back for back, _ in history[::-1])]
        time = np.repeat(ages, [len(view), *(len(rows) for _, rows in history[::-1])])
    unit = np.unique(c.keys(frame, job.unit_columns), return_inverse=True)[1]
    order = np.lexsort((time, unit))
    repeated = np.r_[False, (np.diff(unit[order]) == 0) & (np.diff(time[order]) == 0)]
    if len(twice := order[repeated & (order < len(view))]):
        raise InputError(
            "period: a unit has two records in one period. Write each period in one way.",
            f"One id is '{c.readable_ids(view.iloc[twice[:1]], job.id)[0]}'.",
        )
    order = order[~repeated]
    place = np.empty(len(view), dtype=np.int64)
    place[order[order < len(view)]] = np.flatnonzero(order < len(view))
    return Stack(
        frame.iloc[order].reset_index(drop=True), timeline, unit[order], time[order], place
    )


def _classes(schema: Schema, stack: Stack) -> np.ndarray:
    """Return each row's classes. Where a history has none, the unit's next ones stand for them."""
    frame, by = stack.frame, schema.roles.by
    given = pd.DataFrame({name: c.labels(frame[name]) for name in by}, frame.index)
    lacking = (given == "").to_numpy(bool).copy()
    lacking[stack.place] = False
    if lacking.any():
        given = given.mask(lacking).groupby(stack.unit).bfill()
    nested = [names for names in schema.factors if list(names) == by[: len(names)]]
    codes = [c.places_among(given, names, schema.factors[names]) for names in nested]
    return np.array(codes, dtype=np.int32).reshape(len(by), len(frame)).T


def series_of(schema: Schema, stack: Stack) -> Series:
    """Return the stack in the schema's terms, with each record's earlier values as reported."""
    frame, rules = stack.frame, schema.rules
    values = np.full((len(frame), len(schema.variables)), np.nan)
    imputed = np.zeros(values.shape, dtype=bool)
    for j, name in enumerate(schema.completed):
        values[:, j] = encoded(schema, name, frame[name])
        if hidden("imputed", name) in frame:
            imputed[:, j] = frame[hidden("imputed", name)].to_numpy(bool, na_value=False)
    values = with_statuses(schema, values)
    conditions = {}
    for rule in rules.conditions:
        earlier = [name for name in rule.variables if name.startswith(PREVIOUS)]
        view = pd.concat([frame, stack.lagged(earlier, np.arange(len(frame)))], axis=1)
        conditions[rule.name] = rules.confront(view, [rule], finished=False)[:, 0] != Verdict.FAIL
    predictors = [column_amounts(schema, frame, name) for name in schema.predictors]
    series = Series(
        timeline=stack.timeline,
        unit=stack.unit,
        time=stack.time,
        place=stack.place,
        values=values,
        real=~np.isnan(values) & ~imputed,
        classes=_classes(schema, stack),
        predictors=np.array(predictors).reshape(len(predictors), len(frame)).T,
        conditions=conditions,
        doubt=frame.get(KNOWN_DOUBT, pd.Series(0, frame.index)).fillna(0).to_numpy(np.int8),
    )
    return with_past(series, schema.amounts, both_sides=False)
