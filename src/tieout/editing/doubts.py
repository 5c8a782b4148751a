"""Returns and periods that pass the rules, but seem to be of another stretch of time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tieout.data.series import Doubt, Series
from tieout.stats.growth import log_ratios

_FEWEST_PAIRS = 8  # pairs of returns, to know how units usually move
_NEARLY_ALL = 0.85
_USUAL_MOVE = 0.05  # of a cell from one period to the next, where none shows it
_UNLIKELY = 0.01  # a chance of no change, of which many together are no chance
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


def _last_digits(cells: np.ndarray) -> np.ndarray:
    """Return what each cell's last digit is worth: 100 for 4,700, and 0.01 for a fraction."""
    worth = np.full(cells.shape, 0.01)
    for power in 10.0 ** np.arange(7):
        worth[cells % power == 0] = power
    return worth


def _chance_of_no_change(now: np.ndarray, before: np.ndarray, same: np.ndarray) -> np.ndarray:
    """Return each `same` return's chance of that, by how often and how far the others move."""
    compared = ~np.isnan(now + before) & ((now != 0) | (before != 0))
    others, moved = compared & ~same[:, None], np.abs(log_ratios(now, before))
    unchanged = (others & (now == before)).sum(axis=0) / (others.sum(axis=0) + 1)
    usual_move = np.median(moved[moved > 0]) if (moved > 0).any() else _USUAL_MOVE
    cells = np.where(compared[same] & ~_repeats_within_rows(now[same]), np.abs(now[same]), np.nan)
    by_rounding = _last_digits(np.nan_to_num(cells)) / (3 * usual_move * cells)
    return np.asarray(np.nanprod(np.maximum(by_rounding, unchanged).clip(max=1), axis=1))


def copied_returns(series: Series, amounts: np.ndarray) -> np.ndarray:
    """Return the rows that repeat the period before in every amount, beyond what chance gives."""
    copies = series.doubt == Doubt.COPIED
    for _, rows in series.by_period():
        now, before = _pairs(series, rows, amounts)
        compared = ~np.isnan(now + before) & ((now != 0) | (before != 0))
        pairs = int(compared.any(axis=1).sum())
        same = compared.any(axis=1) & ~(compared & (now != before)).any(axis=1)
        chance = _chance_of_no_change(now, before, same)
        unlikely = chance < _UNLIKELY
        many = unlikely.sum() >= max(4, 5 * _UNLIKELY * pairs)
        whole_file = pairs >= _FEWEST_PAIRS and same.sum() >= _NEARLY_ALL * pairs
        copies[rows[same]] |= (
            (len(series.unit) * chance < _FALSE_COPIES) | (unlikely & many) | whole_file
        )
    return copies


def _steps(now: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Return each return's median growth over its amounts, as a log."""
    logs, steps = log_ratios(now, level), np.full(len(now), np.nan)
    known = ~np.isnan(logs).all(axis=1)
    steps[known] = np.nanmedian(logs[known], axis=1)
    return steps


def _seasonal(series: Series, flagged: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Return the flagged rows of units that peak so every year, and have fallen by its end."""
    rows = np.flatnonzero(flagged)
    unit, k = series.unit[rows], place[rows]
    _, kind, years = np.unique(
        unit * (place.max() + 1) + k, return_inverse=True, return_counts=True
    )
    recurring = np.isin(unit, unit[years[kind] > 1])
    return np.asarray(rows[recurring & ~np.isin(unit, unit[k == place.max()])])


def year_to_date_returns(series: Series, amounts: np.ndarray) -> np.ndarray:
    """Return the rows that seem to add up their year so far.

    In period k of its year, such a return is k times one period's worth of the unit's last. A unit
    that then stays where it is has simply grown, and one that is back at an older level recovers.
    """
    timeline, flagged = series.timeline, series.doubt == Doubt.YEAR_TO_DATE
    if timeline.origin.length in ("year", "day", "wave") or timeline.stride > 1:
        return flagged
    place = np.ones(len(flagged), dtype=int)
    peaks, begun = np.zeros((2, len(flagged)), dtype=bool)
    last = np.full(series.unit[-1] + 1, -1)  # each unit's latest return
    level = np.full((len(last), amounts.sum()), np.nan)  # of one period, without the common growth
    older, common = level.copy(), 0.0  # the level before that
    for time, rows in series.by_period():
        place[rows] = k = timeline.place_in_year(time)
        rows = rows[series.real[rows][:, amounts].any(axis=1)]
        now, units = series.real_values(rows)[:, amounts], series.unit[rows]
        steps, before = _steps(now, level[units]), last[units]
        if (known := ~np.isnan(steps)).sum() >= _FEWEST_PAIRS:
            common = float(np.median(steps[known]))
            steps -= common
            spread = max(1.4826 * float(np.median(np.abs(steps[known]))), 0.02)
            further = np.log(k / place[before]).clip(max=_LARGE_IN_LOGS)
            margin = np.where(further > 0, further, _LARGE_IN_LOGS) / 2
            grown = begun[before] & (np.abs(steps - np.log(place[before])) < margin)
            flagged[before[grown]] = False
            near = (np.abs(steps - np.log(k)) < _NEAR_IN_LOGS) & (k > 1) & ~grown
            recovers = _steps(now, older[units]) - common < np.log(k) - 2 * _NEAR_IN_LOGS
            peaks[rows] = near & (steps > _UNUSUAL_DEVIATIONS * spread)
            begun[rows] = peaks[rows] & ~recovers & ~flagged[before]
            flagged[rows] |= begun[rows] | (near & flagged[before])
        older[units] = level[units]
        level[units] = now / (np.exp(common) * np.where(flagged[rows], k, 1))[:, None]
        last[units] = rows
    flagged[_seasonal(series, flagged | peaks, place)] = False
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
