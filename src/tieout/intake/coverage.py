"""How many of its period's days each return covers."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from tieout.data.view import ColumnType
from tieout.errors import InputError
from tieout.intake.stacking import Stack
from tieout.io.cells.columns import floats
from tieout.io.cells.dates import in_months, is_open_end, month_starts
from tieout.job.sections import Coverage

_EPOCH = date(1970, 1, 1)  # a Thursday
_LEAST_USUAL_FACTOR = 0.6
_MOST_DAYS = 731  # of a return


def counted_days(first: np.ndarray, last: np.ndarray, day_weights: list[float]) -> np.ndarray:
    """Return the summed weights of the days from `first` to `last`, both included."""
    running = np.r_[0, np.cumsum(day_weights)]

    def since_a_monday(day: np.ndarray) -> np.ndarray:
        weeks, weekday = np.divmod(np.floor(day) + _EPOCH.weekday(), 7)
        return np.asarray(weeks * running[-1] + running[np.nan_to_num(weekday).astype(int)])

    return since_a_monday(last + 1) - since_a_monday(first)


def _first_and_last_days(stack: Stack) -> np.ndarray:
    if stack.timeline.origin.length == "wave":
        raise InputError(
            "coverage: the days of the period are not known. Give `period` or --period with a "
            "year, such as 2026-Q1 or 2026-01."
        )
    times, at = np.unique(stack.time, return_inverse=True)
    ends = [[(day - _EPOCH).days for day in stack.timeline.days(time)] for time in times.tolist()]
    return np.array(ends, dtype=float)[at].T


def day_factors(coverage: Coverage, types: Mapping[str, ColumnType], stack: Stack) -> np.ndarray:
    """Return each row's days wanted over those reported: 1 if not given, and NaN if impossible."""
    first, last = _first_and_last_days(stack)
    given = [floats(stack.frame[name]) for name in coverage.columns]
    if coverage.days:
        reported, overlaps = given[0], True
    else:
        if in_months(types[str(coverage.end)].date_format):
            given[1] = month_starts(given[1])[1] - 1
        start, end = np.where(np.isnan(given) | is_open_end(np.array(given)), [first, last], given)
        reported = counted_days(start, end, coverage.day_weights)
        overlaps = (start < last + 1) & (end >= first)
    wanted = counted_days(first, last, coverage.day_weights)
    possible = (reported > 0) & (reported <= _MOST_DAYS * np.mean(coverage.day_weights)) & overlaps
    factors = wanted / np.where(possible, reported, np.nan)
    return np.where(np.isnan(reported), 1.0, factors)


def refuse_short_periods(stack: Stack, factors: np.ndarray) -> None:
    """Refuse a period that is far shorter than most returns, as a quarter's last month is."""
    if np.median(np.nan_to_num(factors[stack.place], nan=1.0)) < _LEAST_USUAL_FACTOR:
        raise InputError(
            f"coverage: the period is read as a {stack.timeline.origin.length}, but most returns "
            "cover far more days. Set `period_length`."
        )


def with_flows_scaled(stack: Stack, flows: list[str], factors: np.ndarray) -> Stack:
    """Return the stack with its records as they will be scaled, for other periods to read."""
    by_row = np.ones(len(factors))
    by_row[stack.place] = np.nan_to_num(factors[stack.place], nan=1.0)
    scaled = {name: floats(stack.frame[name]) * by_row for name in flows}
    return replace(stack, frame=stack.frame.assign(**scaled))
