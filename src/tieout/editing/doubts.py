"""Returns and periods that pass the rules, but seem to be of another stretch of time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tieout.data.series import Series
from tieout.stats.growth import log_ratios

_FEWEST_PAIRS = 8  # pairs of returns, to know how units usually move
_NEARLY_ALL = 0.85
_FALSE_COPIES = 0.05  # that chance would give in the whole series
_UNUSUAL_DEVIATIONS = 4.0  # standard deviations
_NEAR_IN_LOGS = np.log(1.3)
_LARGE_IN_LOGS = np.log(1.5)


def _pairs(series: Series, rows: np.ndarray, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the real amounts of some rows, and of the period before them."""
    now, before = series.real_values(rows), series.real_values(series.before[rows])
    return now[:, amounts], before[:, amounts]


def _repeats_within_rows(cells: np.ndarray) -> np.ndarray:
    """Return the cells whose value their row has once more, as a total with one part does."""
    order = np.argsort(cells, axis=1, kind="stable")
    repeats = np.zeros(cells.shape, dtype=bool)
    same = np.diff(np.take_along_axis(cells, order, axis=1), axis=1) == 0
    np.put_along_axis(repeats, order[:, 1:], same, axis=1)
    return repeats


def copied_returns(series: Series, amounts: np.ndarray) -> np.ndarray:
    """Return the rows that repeat the period before in every amount, beyond what chance gives."""
    copies = np.zeros(len(series.unit), dtype=bool)
    for _, rows in series.by_period():
        now, before = _pairs(series, rows, amounts)
        compared = ~np.isnan(now + before) & ((now != 0) | (before != 0))
        differs = (compared & (now != before)).any(axis=1)
        same, pairs = compared.any(axis=1) & ~differs, int(compared.any(axis=1).sum())
        unchanged = ((compared & (now == before))[differs].sum(axis=0) + 0.1) / (
            compared[differs].sum(axis=0) + 1
        )
        telling = compared[same] & ~_repeats_within_rows(now[same])
        by_chance = len(series.unit) * np.exp(telling @ np.log(unchanged))
        whole_file = pairs >= _FEWEST_PAIRS and same.sum() >= _NEARLY_ALL * pairs
        copies[rows[same]] = (by_chance < _FALSE_COPIES) | whole_file
    return copies


def _steps(series: Series, rows: np.ndarray, amounts: np.ndarray) -> tuple[np.ndarray, float]:
    """Return how much more each return grew than the usual one, as logs, and their spread."""
    logs, steps = log_ratios(*_pairs(series, rows, amounts)), np.full(len(rows), np.nan)
    known = ~np.isnan(logs).all(axis=1)
    if known.sum() < _FEWEST_PAIRS:
        return steps, np.inf
    steps[known] = np.nanmedian(logs[known], axis=1)
    steps -= np.median(steps[known])
    return steps, max(1.4826 * float(np.median(np.abs(steps[known]))), 0.02)


def year_to_date_returns(series: Series, amounts: np.ndarray) -> np.ndarray:
    """Return the rows that seem to add up their year so far.

    In period k of its year, such a return is k times one that is not, or k / (k - 1) times one
    that is. A unit that then stays at its new level has simply grown.
    """
    timeline, flagged = series.timeline, np.zeros(len(series.unit), dtype=bool)
    if timeline.origin.length in ("year", "day", "wave") or timeline.stride > 1:
        return flagged
    begun = np.zeros(len(flagged), dtype=bool)
    for time, rows in series.by_period():
        k, before = timeline.period(time).place_in_year, series.before[rows]
        steps, spread = _steps(series, rows, amounts)
        next_step = np.log(k / (k - 1)) if k > 1 else np.inf
        flagged[before[begun[before] & (np.abs(steps) < min(next_step, _LARGE_IN_LOGS) / 2)]] = (
            False
        )
        if k > 1:
            begun[rows] = (steps > _UNUSUAL_DEVIATIONS * spread) & (
                np.abs(steps - np.log(k)) < _NEAR_IN_LOGS
            )
            flagged[rows] = begun[rows] | (
                flagged[before] & (np.abs(steps - next_step) < _NEAR_IN_LOGS)
            )
    return flagged


@dataclass(frozen=True)
class Shift:
    """A period in which nearly all respondents moved by one large factor."""

    time: int
    variables: np.ndarray  # among the amounts
    factor: float
    respondents: int


def _common_moves(series: Series, rows: np.ndarray, amounts: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each amount's median growth as a log, whether nearly all share it, and its pairs."""
    logs = log_ratios(*_pairs(series, rows, amounts))
    counts, medians = (~np.isnan(logs)).sum(axis=0), np.full(logs.shape[1], np.nan)
    if (enough := counts >= _FEWEST_PAIRS).any():
        medians[enough] = np.nanmedian(logs[:, enough], axis=0)
    along = (logs * np.sign(medians) > np.abs(medians) / 2).sum(axis=0)
    return medians, along >= _NEARLY_ALL * counts, counts


def shifts(series: Series, amounts: np.ndarray) -> Iterator[Shift]:
    """Yield the shifts in the records' periods, unless the same happened a year before."""
    moves = {time: _common_moves(series, rows, amounts) for time, rows in series.by_period()}
    for time in series.record_times.tolist():
        (medians, shared, counts), year_before = moves[time], series.timeline.year_before(time)
        season = moves[year_before][0] if year_before in moves else np.nan
        if (
            moved := shared
            & (np.abs(medians) > _LARGE_IN_LOGS)
            & ~(np.abs(medians - season) < _NEAR_IN_LOGS)
        ).any():
            factor = np.exp(np.quantile(medians[moved], 0.5, method="lower"))
            yield Shift(time, moved, float(factor), int(counts[moved].max()))
