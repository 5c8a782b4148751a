"""What a unit's other periods suggest for a record: its nearest real values, moved by growth.

An index per variable follows the units that reported twice, however far apart. A value is divided
by its period's index, and multiplied by that of the record's period. Outside a panel the index ends
with the history: the last step is then the models' to learn, so that no record depends on another.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tieout.data.series import Doubt, Series
from tieout.stats.growth import growth


class Nearest(NamedTuple):
    """Per record and variable: the value in one direction, and how many periods away it lies."""

    value: np.ndarray
    distance: np.ndarray


def sound_cells(series: Series) -> np.ndarray:
    """Return the real values of the returns that seem to be what they should."""
    return np.asarray(series.real & (series.doubt == Doubt.NONE)[:, None])


def growth_index(series: Series, amounts: np.ndarray) -> np.ndarray:
    """Return the index, with a row for each period that `by_period` yields."""
    periods, sound = list(series.by_period()), sound_cells(series)
    times = np.array([time for time, _ in periods])
    logs = np.zeros((len(periods), len(amounts)))
    for j in np.flatnonzero(amounts):
        level, informed, log = np.full(series.unit[-1] + 1, np.nan), [], 0.0
        for at, (time, rows) in enumerate(periods):
            if len(rows := rows[sound[rows, j]]) and (series.is_panel or time < 0):
                values, units = series.values[rows, j], series.unit[rows]
                logs[at, j] = log = growth(values, level[units]).toward(log)
                level[units] = values / np.exp(log)
                informed.append(at)
        if informed:
            logs[:, j] = np.interp(times, times[informed], logs[informed, j])
    return np.exp(logs)


def nearest(series: Series, usable: np.ndarray, index: np.ndarray, later: bool) -> Nearest:
    """Return the nearest `usable` values before each record, or `later` ones, moved by an index."""
    shape = len(series.place), series.values.shape[1]
    record = np.full(len(series.unit), -1)
    record[series.place] = np.arange(shape[0])
    value, distance = np.full(shape, np.nan), np.zeros(shape, dtype=np.int32)
    level = np.full((series.unit[-1] + 1, shape[1]), np.nan)
    seen = np.zeros(level.shape, dtype=np.int32)
    periods = list(zip(series.by_period(), index, strict=True))
    for (time, rows), factor in periods[::-1] if later else periods:
        units, records = series.unit[rows], record[rows]
        value[records[records >= 0]] = level[units[records >= 0]] * factor
        distance[records[records >= 0]] = np.abs(time - seen[units[records >= 0]])
        level[units] = np.where(usable[rows], series.values[rows] / factor, level[units])
        seen[units] = np.where(usable[rows], time, seen[units])
    return Nearest(value, distance)


def _between(before: Nearest, after: Nearest, amounts: np.ndarray) -> np.ndarray:
    """Interpolate an amount, and take the nearer of two categories or dates."""
    share = before.distance / np.maximum(before.distance + after.distance, 1)
    mixed = before.value + np.where(amounts, share, share > 0.5) * (after.value - before.value)
    return np.where(np.isnan(mixed), np.fmax(before.value, after.value), mixed)


def _unbroken_since(series: Series) -> np.ndarray:
    """Return, per record, for how many periods back the series lacks none."""
    starts = np.r_[True, np.diff(series.times) > 1]
    first = np.maximum.accumulate(np.where(starts, series.times, series.times[0]))
    time = series.time[series.place]
    return np.asarray(time - first[np.searchsorted(series.times, time)])


def _or_else_any(
    series: Series, real: Nearest, past: np.ndarray, index: np.ndarray, amounts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the past with other values where it has none, and where it rests on real ones.

    An imputed value also goes before a real one from beyond a hole in the history, such as a year
    ago, since it was made from the periods in that hole.
    """
    others = ~np.isnan(series.values) & ~sound_cells(series)
    if not others.any():
        return past, ~np.isnan(past)
    for time in np.unique(series.time[summed := series.doubt == Doubt.YEAR_TO_DATE]).tolist():
        cells = (summed & (series.time == time))[:, None] & amounts
        values = np.where(cells, series.values / series.timeline.place_in_year(time), series.values)
        series = replace(series, values=values)
    other, unbroken = nearest(series, others, index, later=False), _unbroken_since(series)[:, None]
    newer = ~np.isnan(other.value) & (other.distance <= unbroken) & (real.distance > unbroken)
    is_real = ~np.isnan(past) & ~(newer & (not series.is_panel))
    return np.where(is_real, past, other.value), is_real


@lru_cache(maxsize=1)  # each chunk asks
def nearest_unmoved(series: Series) -> np.ndarray:
    """Return each record's latest real values; else its next; else its latest of any kind."""
    index, sound = np.ones((len(series.times), series.values.shape[1])), sound_cells(series)
    before = nearest(series, sound, index, later=False)
    past = np.where(
        np.isnan(before.value), nearest(series, sound, index, later=True).value, before.value
    )
    return _or_else_any(series, before, past, index, np.zeros(len(index[0]), dtype=bool))[0]


def with_past(series: Series, amounts: np.ndarray, both_sides: bool) -> Series:
    """Return the series with each record's past: from real values, or else from any."""
    index, sound = growth_index(series, amounts), sound_cells(series)
    before = nearest(series, sound, index, later=False)
    past = before.value
    if both_sides and series.is_panel:
        past = _between(before, nearest(series, sound, index, later=True), amounts)
    past, is_real = _or_else_any(series, before, past, index, amounts)
    return replace(series, past=past, past_is_real=is_real)
