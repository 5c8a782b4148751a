"""Scaling a return that covers other days to its period, by the days wanted over those reported."""

from datetime import date

import numpy as np

from tieout.data.codes import Flag, Reason
from tieout.data.coding import column_amounts
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.error_model.balances import check_balances
from tieout.errors import InputError
from tieout.job.sections import Coverage
from tieout.notes import About, Note
from tieout.periods.period import Period

_EPOCH = date(1970, 1, 1)  # a Thursday


def counted_days(first: np.ndarray, last: np.ndarray, day_weights: list[float]) -> np.ndarray:
    """Return the summed weights of the days from `first` to `last`, both included."""
    running = np.r_[0, np.cumsum(day_weights)]

    def since_a_monday(day: np.ndarray) -> np.ndarray:
        weeks, weekday = np.divmod(np.floor(day) + _EPOCH.weekday(), 7)
        return np.asarray(weeks * running[-1] + running[np.nan_to_num(weekday).astype(int)])

    return since_a_monday(last + 1) - since_a_monday(first)


def _wanted_days(state: State, period: Period | None) -> np.ndarray:
    """Return the first and the last day of each record's period."""
    series, (times, at) = state.delivery.series, np.unique(state.time, return_inverse=True)
    periods = [
        series.timeline.period(t) if series and series.is_panel else period for t in times.tolist()
    ]
    ends = []
    for one in periods:
        if one is None or one.length == "wave":
            raise InputError(
                "coverage: the days of the period are not known. Give `period` or --period with a "
                "year, such as 2026-Q1 or 2026-01."
            )
        ends.append([(day - _EPOCH).days for day in (one.first_day, one.last_day)])
    return np.array(ends, dtype=float).reshape(-1, 2)[at].T


def _factors(schema: Schema, state: State, coverage: Coverage, period: Period | None) -> np.ndarray:
    """Return each record's factor: 1 if its days are not given, and NaN if they are impossible."""
    first, last = _wanted_days(state, period)
    given = [column_amounts(schema, state.frame, name) for name in coverage.columns]
    if coverage.days:
        reported, overlaps = given[0], True
    else:  # an empty date is the period's own
        start, end = np.where(np.isnan(given), [first, last], given)
        reported = counted_days(start, end, coverage.day_weights)
        overlaps = (start < last + 1) & (end >= first)
    wanted = counted_days(first, last, coverage.day_weights)
    factors = wanted / np.where((reported > 0) & overlaps, reported, np.nan)
    return np.where(np.isnan(reported), 1.0, factors)


def _rounded(schema: Schema, values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Round scaled cells to their variables' decimals, so that the balances which hold still do."""
    failing = check_balances(schema.region.system, values).in_failed_balance
    sound = np.where(failing, np.nan, values)
    filled = schema.balances.nearest(sound, np.nan_to_num(values), np.ones(values.shape))
    rows = np.flatnonzero(~np.isnan(filled).any(axis=1))
    free = (cells | np.isnan(sound))[rows]
    together = schema.balances.rounded(filled[rows], free, schema.grid)
    step = np.where(schema.grid > 0, schema.grid, np.nan)
    alone = np.where(
        step >= 1,
        np.rint(values / step) * step,
        np.rint(values / step) / np.rint(1 / np.minimum(step, 1)),
    )
    result = np.where(cells & ~np.isnan(alone), alone, values)
    result[rows] = np.where((cells & ~failing)[rows], together, result[rows])
    return result


def scale_to_period(
    schema: Schema, state: State, coverage: Coverage, period: Period | None
) -> State:
    """Scale the reported flows. A reviewer's values are taken to be of the period already."""
    flows = schema.among(coverage.flows) if coverage.flows else ~schema.among(coverage.stocks)
    flows &= schema.amounts & ~schema.among([*schema.roles.fixed, *coverage.columns])
    factors = _factors(schema, state, coverage, period)
    cells = flows & (np.abs(state.values) > 0) & ~state.has(Flag.LOCKED)
    unscaled = np.isnan(factors) & cells.any(axis=1)
    cells &= (np.abs(factors - 1) > 1e-12)[:, None]
    values, rows = state.values.copy(), np.flatnonzero(cells.any(axis=1))
    scaled = np.where(cells[rows], values[rows] * factors[rows, None], values[rows])
    values[rows] = _rounded(schema, scaled, cells[rows])
    state = state.changed(cells, values, "scaled", Reason.OTHER_DAYS)
    return state.with_notes(
        Note.of(About.SCALED, len(rows)), Note.of(About.NOT_SCALED, unscaled.sum())
    )
