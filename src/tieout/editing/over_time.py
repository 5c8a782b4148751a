"""The series after editing: each unit's real values, and the doubts that they raise."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from tieout.data.delivery import Delivery
from tieout.data.past import with_past
from tieout.data.schema import Schema
from tieout.data.series import Doubt, Series, largest_amount
from tieout.data.state import State
from tieout.editing import doubts
from tieout.errors import confidential
from tieout.notes import About, Note
from tieout.wording import figure, percent

_IN_DOUBT = 0.05  # of a period's total
_NOTES = {
    Doubt.COPIED: (About.COPIED_RETURNS, About.COPIED_TOTAL),
    Doubt.YEAR_TO_DATE: (About.YEAR_TO_DATE, About.YEAR_TO_DATE_TOTAL),
}


class EditedSeries(NamedTuple):
    series: Series
    notes: list[Note]


def _when(series: Series, time: int) -> str:
    return confidential(series.timeline.label(time)) if series.is_panel else "this period"


def _doubt_notes(schema: Schema, series: Series, weight: np.ndarray) -> Iterator[Note]:
    """Yield a note for each kind of doubt, with its share in the largest amount."""
    time, doubt = series.time[series.place], series.doubt[series.place]
    for kind, (slight, grave) in _NOTES.items():
        if not (doubt == kind).any():
            continue
        j = largest_amount(series, schema.amounts)
        sizes = pd.Series(weight * np.abs(series.values[series.place, j]))
        shares = (
            sizes[doubt == kind].groupby(time[doubt == kind]).sum() / sizes.groupby(time).sum()
        ).fillna(0)
        facts = {"share": percent(shares.max()), "period": _when(series, shares.idxmax())}
        about = grave if shares.max() > _IN_DOUBT else slight
        yield Note.of(about, (doubt == kind).sum(), [schema.variables[j]], **facts)


def _period_notes(schema: Schema, series: Series) -> Iterator[Note]:
    for shift in doubts.shifts(series, schema.amounts):
        names = list(compress(schema.amount_names, shift.variables))
        factor = float(f"{shift.factor:.2g}")
        when = _when(series, shift.time)
        yield Note.of(
            About.PERIOD_SHIFTED, shift.respondents, names, factor=figure(factor), period=when
        )
    time, real = series.time[series.place], series.real[series.place]
    for at in np.unique(time).tolist():
        carried = ~real[time == at].any(axis=0) & ~np.isnan(series.past[time == at]).all(axis=0)
        if names := list(compress(schema.variables, carried & schema.amounts)):
            yield Note.of(About.NO_RESPONSE, None, names, period=_when(series, at))


def _after_year_to_date(schema: Schema, series: Series) -> Note:
    before = series.before[series.place]
    skips = (before >= 0) & (series.doubt[before] == Doubt.YEAR_TO_DATE)
    gaps = np.isnan(series.values[series.place[skips]][:, schema.amounts])
    return Note.of(About.FLAGGED_SKIPPED, gaps.any(axis=1).sum())


def _silent_units(schema: Schema, series: Series, weight: np.ndarray) -> Note:
    """Tell of the latest records whose units have been imputed before, and have never reported."""
    j = largest_amount(series, schema.amounts)
    latest = series.time[series.place] == series.record_times[-1]
    unit = series.unit[series.place]
    silent = (
        latest
        & (np.bincount(series.unit) > 2)[unit]
        & (np.bincount(series.unit, series.real.any(axis=1)) == 0)[unit]
    )
    sizes = weight * np.abs(
        np.nan_to_num(np.where(silent, series.past[:, j], series.values[series.place, j]))
    )
    share = percent(sizes[silent].sum() / (sizes[latest].sum() or np.inf))
    return Note.of(About.SILENT_UNITS, silent.sum(), [schema.variables[j]], share=share)


def edited_series(schema: Schema, delivery: Delivery, states: Iterable[State]) -> EditedSeries:
    """Return the delivery's series with the records' present values in place of the reported."""
    assert delivery.series
    series, weight = delivery.series, np.ones(delivery.records)
    values, real = series.values.copy(), series.real.copy()
    for state in states:
        rows, weight[state.row] = series.place[state.row], state.weight
        values[rows], real[rows] = state.answers(), ~np.isnan(state.trusted)
    series = replace(series, values=values, real=real)
    flagged = (
        doubts.copied_returns(series, schema.amounts),
        doubts.year_to_date_returns(series, schema.amounts),
    )
    doubt = np.select(flagged, [Doubt.COPIED, Doubt.YEAR_TO_DATE]).astype(np.int8)
    series = with_past(replace(series, doubt=doubt), schema.amounts, both_sides=True)
    return EditedSeries(
        series,
        [
            *_doubt_notes(schema, series, weight),
            *_period_notes(schema, series),
            _after_year_to_date(schema, series),
            _silent_units(schema, series, weight),
        ],
    )
