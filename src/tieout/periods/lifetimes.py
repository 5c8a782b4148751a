"""Births and deaths, written as periods or dates, as periods of a survey's own length."""

import re
from collections.abc import Sequence

from tieout.errors import InputError
from tieout.periods.period import Length, Period
from tieout.periods.spellings import readings
from tieout.periods.timeline import Timeline

_SHORT_DATE = re.compile(r"\d\d?[-/. ]\w+[-/. ]\d\d")
_DATE_ORDERS = ("day first", "month first")


def _period_of(text: str, date_order: str, length: Length, as_the_survey: bool) -> Period | None:
    """Return a cell's likeliest period; or one of the survey's `length`, if it is spelled so."""
    ways = {
        way: written.period
        for way, written in readings(text).items()
        if way == date_order or way not in (*_DATE_ORDERS, "short month", "short month first")
        if (way == "wave") == (length == "wave")
    }
    own = [period for period in ways.values() if period.length == length and as_the_survey]
    return next(iter([*own, *ways.values()]), None)


def survey_periods(
    texts: Sequence[str], timeline: Timeline, survey_label: str, at_end: bool, place: str
) -> list[Period]:
    """Return the survey's period in which each cell begins, or ends.

    202403 is March, unless the survey's own labels write a quarter so.
    """
    length = timeline.origin.length
    if short := [text for text in texts if _SHORT_DATE.fullmatch(text)]:
        raise InputError(
            f"{place} has a date with a two-digit year. Give the column a `format` under "
            '`columns`, such as "%d/%m/%y until 2030", and list an open end as `missing`.',
            f"It is '{short[0]}'.",
        )
    likeliest = next(iter(readings(survey_label).values()), None)
    as_the_survey = likeliest is not None and likeliest.period.length not in (length, "day")
    options = []
    for date_order in _DATE_ORDERS:
        periods = [_period_of(text, date_order, length, as_the_survey) for text in texts]
        if all(periods):
            options.append([_contained(one, timeline, at_end) for one in periods if one])
    if not options:
        odd = texts[periods.index(None)]
        raise InputError(f"{place} has a cell that is no period and no date.", f"It is '{odd}'.")
    if options[0] != options[-1]:
        raise InputError(f"{place} can be read day first or month first. Give it a `format`.")
    return options[0]


def _contained(period: Period, timeline: Timeline, at_end: bool) -> Period:
    if period.length == timeline.origin.length:
        return period
    return timeline.containing(period.last_day if at_end else period.first_day)
