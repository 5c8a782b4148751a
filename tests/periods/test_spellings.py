"""Labels of periods, beside pandas' own periods and the calendar."""

from datetime import date

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieout.errors import InputError
from tieout.periods.ordering import timeline_of
from tieout.periods.period import Period
from tieout.periods.spellings import read_period

SPELLINGS = {
    "M": "%Y-%m|%Y%m|%m%Y|%YM%m|%b-%y|%B %Y|%m/%Y|%Y %b|"
    "%d/%m/%Y|%m/%d/%Y|%Y-%m-%d|%d.%m.%Y|%Y%m%d|%d%b%Y",
    "Q": "%Y-Q%q|Q%q %Y|%YQ%q|%qQ%y|%Y%q|%Y.%q|%Y0%q|Q%q-%y|%Y K%q|%d/%m/%Y|%Y-%m-%d 00:00:00",
    "Y": "%Y|FY%Y|FY%y|%d/%m/%Y",
}
FORMS = [(frequency, form) for frequency, forms in SPELLINGS.items() for form in forms.split("|")]


def _times(*labels, names=("t",), **declared):
    cells = [label if isinstance(label, tuple) else (label,) for label in labels]
    timeline = timeline_of(names, cells, **declared)
    return [timeline.times[label] for label in cells]


@given(
    st.sampled_from(FORMS), st.dates(date(1990, 1, 1), date(2015, 1, 1)), st.permutations(range(14))
)
def test_any_usual_spelling_gives_the_order_of_time(spelling, start, order):
    frequency, form = spelling
    periods = pd.period_range(start, periods=14, freq=frequency)
    assert _times(*(periods[at].strftime(form) for at in order)) == order


@given(st.dates(date(1990, 1, 1), date(2030, 1, 1)), st.sampled_from(["M", "Q", "Y", "W", "D"]))
def test_a_period_has_the_days_that_pandas_gives_it(day, frequency):
    length = {"M": "month", "Q": "quarter", "Y": "year", "W": "week", "D": "day"}[frequency]
    ours, theirs = Period.containing(day, length) + 3, pd.Period(day, frequency) + 3
    assert (ours.first_day, ours.last_day) == (theirs.start_time.date(), theirs.end_time.date())


@pytest.mark.parametrize(
    ("label", "previous", "year_ago"),
    [
        ("2024Q1", "2023Q4", "2023Q1"),
        ("202401", "202312", "202301"),
        ("Jan-24", "Dec-23", "Jan-23"),
        ("2023M10", "2023M09", "2022M10"),
        ("2024-25", "2023-24", "2023-24"),
        ("2026-H1", "2025-H2", "2025-H1"),
        ("2021-W01", "2020-W53", "2020-W01"),
        ("2020-W53", "2020-W52", "2019-W52"),
        ("2024-02-29", "2024-02-28", "2023-02-28"),
    ],
)
def test_earlier_periods_are_spelled_as_the_given_one(label, previous, year_ago):
    written = read_period(label)
    assert written.spell(written.period + -1) == previous
    assert written.spell(written.period.year_ago) == year_ago


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (["2023-Q4", "Q1 2024", "2024Q3"], [0, 1, 3]),
        (["2023-01", "2023-02", "2024-01"], [0, 1, 12]),
        (["2018", "2020", "2024"], [0, 1, 3]),
        (["2011-12", "2012-13"], [0, 1]),
        (["2010", "2015", "2018"], [0, 1, 2]),
        (["2023.5", "2023.25"], [1, 0]),
        (["2023.09", "2023.1", "2023.11"], [0, 1, 2]),
        (["2023.4", "2024.1"], [0, 1]),
        (["wave 10", "wave 9"], [1, 0]),
        (["Mar", "January", "feb"], [2, 0, 1]),
        (["2023.75", "2024", "2024.25"], [0, 1, 2]),
        (["01/12/2023", "01/01/2024", "01/11/2023"], [1, 2, 0]),
        (["2024-01-05", "2024-01-12", "2024-01-26"], [0, 1, 3]),
        (["2024-01-31", "2024-02-29", "2024-03-28"], [0, 1, 2]),
    ],
)
def test_holes_and_strides_are_counted(labels, times):
    assert _times(*labels) == times


def test_several_columns_make_one_period():
    assert _times(("2023", "4"), ("2024", "1"), names=["Year", "Quarter"]) == [0, 1]
    assert _times(("4", "96"), ("3", "96"), ("1", "97"), names=["MONTH", "YEAR"]) == [1, 0, 10]
    assert (
        _times("99", "00", "01", names=["year"])
        == _times("1", "2", "3", names=["year"])
        == [0, 1, 2]
    )
    assert _times(("Dec", "2023"), ("Jan", "2024"), names=["a", "b"]) == [0, 1]
    assert _times(("2023", "31", "12"), ("2024", "1", "1"), names=["year", "day", "month"]) == [
        0,
        1,
    ]


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (["spring", "autumn"], "order of time.*'spring'"),
        (["2023-Q4", "2024-01"], "order of time"),
        (["Nov", "Dec", "Jan"], "Add the year"),
        (["01/02/2023", "02/01/2023"], "month first"),
    ],
)
def test_what_has_no_sure_order_is_refused(labels, cause):
    with pytest.raises(InputError, match=cause):
        _times(*labels)


def test_a_declared_order_or_format_settles_it():
    assert _times("spring", "autumn", listed=["spring", "autumn"]) == [0, 1]
    assert _times("1990", "1995", "2001", listed=["1990", "1995", "2001"]) == [0, 1, 2]
    assert _times("1990", "1991", "2001", listed=["1990", "1991", "2001"]) == [0, 1, 2]
    assert _times("01/02/2023", "02/01/2023", form="%d/%m/%Y") == [1, 0]


@pytest.mark.parametrize(
    ("label", "length", "previous"),
    [
        ("2024-03-01", "month", "2024-02-01"),
        ("31.03.2024", "quarter", "31.12.2023"),
        ("2024-03-15", "quarter", "2023-12-15"),
        ("2024-01-05", "week", "2023-12-29"),
        ("2011-12", "year", "2010-11"),
        ("202401", "quarter", "202304"),
    ],
)
def test_a_declared_length_says_what_a_label_stands_for(label, length, previous):
    written = read_period(label, length)
    assert written.spell(written.period + -1) == previous
    assert _times(previous, label, length=length) == [0, 1]
