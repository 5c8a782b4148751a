"""Putting a panel's labels in the order of time."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from itertools import pairwise
from math import gcd

from tieout.errors import InputError
from tieout.periods.period import MONTHS, Length, Period
from tieout.periods.spellings import full_year, month_number, readings
from tieout.periods.timeline import Label, Timeline

_YEAR_NAME = re.compile(r"(?i)year|^(yr|fy|jaar|jahr|ann[eé]e|a[nñ]o)$")
_LENGTH_NAMES: dict[Length, str] = {
    "quarter": r"quart|qtr|^q$|kwartaal|trimest", "month": r"mon(th|at)|^m$|maand|mois",
    "week": r"week|^wk$|woche", "half": r"half|semest",
}  # fmt: skip
_LEAST_MONTH = 25  # days between two dates that stand for months


def is_year_column(name: str, cells: Sequence[str]) -> bool:
    """Do a column's name and cells say that it holds years? Years 1, 2, 3 are waves."""
    counted = all(len(x) == 1 for x in cells) or ("1" in cells and "0" not in cells)
    return (
        bool(_YEAR_NAME.search(name))
        and not counted
        and all(re.fullmatch(r"\d\d?|\d{4}", x) for x in cells)
    )


def _stride(numbers: Sequence[int]) -> int:
    return gcd(*(number - numbers[0] for number in numbers)) or 1


def _span(periods: Sequence[Period]) -> int:
    numbers = [period.number for period in periods]
    return (max(numbers) - min(numbers)) // _stride(numbers)


def _of_dates(days: Sequence[date]) -> list[Period]:
    """Return the months, quarters, years or weeks that dates stand for; or else the days."""
    distinct = sorted(set(days))
    apart = [(later - earlier).days for earlier, later in pairwise(distinct)]
    months = [Period.containing(day, "month").number for day in distinct]
    length: Length = "week" if apart and not gcd(*apart) % 7 else "day"
    if len(set(months)) == len(months) and min(apart, default=_LEAST_MONTH) >= _LEAST_MONTH:
        longest = next(one for one, size in MONTHS.items() if not _stride(months) % size)
        length = "week" if set(apart) == {28} and len(apart) > 1 else longest
    return [Period.containing(day, length) for day in days]


def _as_one_label(names: Sequence[str], labels: Sequence[Label]) -> list[str]:
    """Return the cells of several columns, such as a year and a quarter, as one text."""
    columns = dict(zip(names, zip(*labels, strict=True), strict=True))
    years = [name for name, cells in columns.items() if is_year_column(name, cells)]
    years += [n for n, cells in columns.items() if all("year" in readings(x) for x in cells)]
    if not years:
        return [" ".join(label) for label in labels]
    first = [str(full_year(int(x))) if x.isdigit() else x for x in columns.pop(years[0])]
    if len(columns) > 1:  # a month and a day
        order = sorted(columns, key=lambda name: not re.search(_LENGTH_NAMES["month"], name, re.I))
        columns = {name: tuple(str(month_number(x) or x) for x in columns[name]) for name in order}
    return [" ".join(cells) for cells in zip(first, *columns.values(), strict=True)]


def _without_a_year(texts: Sequence[str], place: str) -> list[Period] | None:
    """Return months by their names alone, or other numbers by their order."""
    if None not in (months := [month_number(text) for text in texts]):
        present = sorted(set(filter(None, months)))
        if any(b - a > present[0] + 12 - present[-1] for a, b in pairwise(present)):
            raise InputError(f"{place} has months that seem to cross a new year. Add the year.")
        return [Period("wave", month or 0) for month in months]
    if all(re.fullmatch(r"\d+(\.\d+)?", text) for text in texts):
        order = sorted(set(map(float, texts)))
        return [Period("wave", order.index(float(text))) for text in texts]
    return None


def _decimal_years(texts: Sequence[str]) -> list[Period] | None:
    """Return the months that R's times such as 2023.25 begin, if that is what all texts are."""
    if not all(re.fullmatch(r"[12]\d{3}(\.\d+)?", text) for text in texts) or "." not in "".join(
        texts
    ):
        return None
    months = [12 * float(text) for text in texts]
    if any(abs(month - round(month)) > 0.011 for month in months):
        return None
    return _of_dates([Period("month", round(month)).first_day for month in months])


def _candidates(texts: Sequence[str], coarsened: bool = True) -> list[list[Period]]:
    """Return the periods under each reading that fits all texts, the likeliest first."""
    read, candidates = [readings(text) for text in texts], []
    for way in (way for way in read[0] if all(way in one for one in read)):
        periods = [one[way].period for one in read]
        if way == "wave" and len({re.sub(r"[-\d\W_]", "", text.lower()) for text in texts}) > 1:
            continue
        dated = coarsened and periods[0].length == "day"
        candidates.append(_of_dates([period.first_day for period in periods]) if dated else periods)
    return candidates


def _order(periods: Sequence[Period]) -> list[int]:
    return sorted(range(len(periods)), key=periods.__getitem__)


def _periods(names: Sequence[str], labels: Sequence[Label], place: str) -> list[Period]:
    """Read labels in the way that leaves the fewest holes, unless a column's name tells."""
    texts = _as_one_label(names, labels)
    if periods := _decimal_years(texts):
        return periods
    candidates = _candidates(texts)
    if (tenths := [re.sub(r"(?<=^\d{4})\.1$", ".10", text) for text in texts]) != texts:
        candidates += _candidates(tenths)  # as a number, October's 2023.10 has lost its zero
    if not candidates:
        if periods := _without_a_year(texts, place):
            return periods
        odd = next((text for text in texts if not readings(text)), None)
        raise InputError(
            f"{place} cannot be put in the order of time. Write all periods in one way, such as "
            "2026, 2026-Q1, 2026-01, a date or a number; or list them in order, as the column's "
            "`codes` under `columns`.",
            f"It holds '{odd}'." if odd else f"It holds '{texts[0]}' and '{texts[-1]}'.",
        )
    named = [
        one
        for one, word in _LENGTH_NAMES.items()
        if any(re.search(word, name, re.I) for name in names)
    ]
    best = min(candidates, key=lambda one: (one[0].length not in named, _span(one)))
    if any(_span(one) == _span(best) and _order(one) != _order(best) for one in candidates):
        raise InputError(
            f"{place} has another order if its dates are read month first than day first. Give "
            'the column a `format` under `columns`, such as "%d/%m/%Y".'
        )
    return best


def _by_format(texts: Sequence[str], form: str, place: str) -> list[Period]:
    try:
        return _of_dates([datetime.strptime(text, form).date() for text in texts])
    except ValueError as error:
        raise InputError(
            f"{place} has a cell that does not fit its `format`.", f"{error}."
        ) from None


def _of_length(texts: Sequence[str], length: Length) -> list[Period] | None:
    """Return periods of a declared length. A month stands for the quarter that it lies in."""
    candidates = sorted(
        _candidates(texts, coarsened=False), key=lambda one: (one[0].length != length, _span(one))
    )
    for periods in (one for one in candidates if one[0].length != "wave"):
        declared = [Period.containing(period.first_day, length) for period in periods]
        if len(set(declared)) == len(set(periods)):
            return declared
    return None


def _by_list(texts: Sequence[str], listed: Sequence[str]) -> list[Period]:
    """Return periods in a declared order: those of the calendar if they agree, or else waves."""
    waves = [Period("wave", listed.index(text) + 1) for text in texts]
    same = (x for x in _candidates(texts) if (_order(x), _span(x)) == (_order(waves), _span(waves)))
    return next(same, waves)


def timeline_of(
    names: Sequence[str],
    labels: Sequence[Label],
    form: str | None = None,
    listed: Sequence[str] = (),
    length: Length | None = None,
) -> Timeline:
    """Return the timeline of a panel's distinct labels, or refuse those that have no order.

    A single column may have a declared date `form`, its labels `listed` in order, or a `length`.
    """
    place = f"period: {' and '.join(repr(name) for name in names)}"
    texts = [label[0] for label in labels]
    if form:
        periods = _by_format(texts, form, place)
    elif length and len(names) == 1 and (declared := _of_length(texts, length)):
        periods = declared
    elif set(texts) <= set(listed):
        periods = _by_list(texts, listed)
    else:
        periods = _periods(names, labels, place)
    first, stride = min(periods), _stride([period.number for period in periods])
    times = [(period.number - first.number) // stride for period in periods]
    present = sorted(set(times))
    if len(present) > 1 and all(later - earlier > 1 for earlier, later in pairwise(present)):
        waves = dict(zip(labels, map(present.index, times), strict=True))
        return Timeline(times=waves, uneven=True)
    return Timeline(first, stride, dict(zip(labels, times, strict=True)))
