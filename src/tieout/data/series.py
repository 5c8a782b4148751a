"""All periods of all units: the records, and the rows of their history."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tieout.data.codes import Code
from tieout.periods.timeline import Timeline


class Doubt(Code):
    """What a return seems to be, beside the unit's other periods."""

    NONE = 0
    COPIED = 1
    YEAR_TO_DATE = 2


def rows_at(unit: np.ndarray, time: np.ndarray, rows: np.ndarray, back: int) -> np.ndarray:
    """Return the same units' rows some periods earlier, or -1. Rows go by unit and then time."""
    span = int(np.ptp(time)) + 1 + back
    keys = unit * span + time - time.min() + back
    wanted = keys[rows] - back
    places = np.searchsorted(keys, wanted)
    return np.where(keys[places] == wanted, places, -1)


@dataclass(frozen=True, eq=False)
class Series:
    """A row for each unit and period, by unit and then time. Its size is linear in both."""

    timeline: Timeline
    unit: np.ndarray
    time: np.ndarray
    place: np.ndarray  # the row of each record, by its position in the input
    values: np.ndarray  # a column per variable
    real: np.ndarray  # the values that were reported or deduced, and no model's
    classes: np.ndarray  # under the first column of `by`, the first two, and so on
    predictors: np.ndarray
    conditions: Mapping[str, np.ndarray]  # per `fit_where`: the rows that do not fail it
    doubt: np.ndarray
    # Per record: what its unit's other periods suggest, and whether that rests on real values.
    past: np.ndarray = field(default_factory=lambda: np.empty(0))
    past_is_real: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def is_panel(self) -> bool:
        """Are the records of several periods, which a column tells apart?"""
        return bool(self.timeline.times)

    @cached_property
    def times(self) -> np.ndarray:
        """The times at which there are rows, in order."""
        return np.unique(self.time)

    @cached_property
    def record_times(self) -> np.ndarray:
        """The times at which there are records, in order."""
        return np.unique(self.time[self.place])

    @cached_property
    def in_history(self) -> np.ndarray:
        """The rows that are no records."""
        return np.delete(np.arange(len(self.unit)), self.place)

    @cached_property
    def before(self) -> np.ndarray:
        """Each row's unit in the period just before, or -1."""
        follows = (np.diff(self.unit) == 0) & (np.diff(self.time) == 1)
        return np.r_[-1, np.where(follows, np.arange(len(follows)), -1)]

    def by_period(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each time with its rows, the earliest first."""
        order = np.argsort(self.time, kind="stable")
        times, starts = np.unique(self.time[order], return_index=True)
        return zip(times.tolist(), np.split(order, starts[1:]), strict=True)

    def real_values(self, rows: np.ndarray) -> np.ndarray:
        """Return the real values of some rows; NaN for the others, and for the row -1."""
        return np.where(self.real[rows] & (rows >= 0)[:, None], self.values[rows], np.nan)

    def previous(self, records: np.ndarray) -> np.ndarray:
        """Return the values of the period just before some records, as they stand."""
        rows = self.before[self.place[records]]
        return np.where((rows >= 0)[:, None], self.values[rows], np.nan)


def largest_amount(series: Series, amounts: np.ndarray) -> int:
    """Return the variable with the largest values, by which notes measure a share."""
    sizes = [
        np.nansum(np.abs(series.values[:, j])) if amount else -1 for j, amount in enumerate(amounts)
    ]
    return int(np.argmax(sizes))
