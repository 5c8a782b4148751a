"""The usual ways to write a period, such as 2023-Q4, Q4 2023, Dec-23, 2023M10 and 31/12/2023."""

import re
from dataclasses import dataclass
from datetime import date

from tieout.periods.period import MONTHS, Length, Period

LAST_YEAR = 2039  # that two digits stand for
_NAMES = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
]
_NAME = "(?P<name>" + "|".join([*_NAMES, "Sept", *(name[:3] for name in _NAMES)]) + r")\.?"
_Y, _YY = r"(?P<year>(?:1[89]|2[01])\d\d)", r"(?P<year>\d\d)"
_ANY_YEAR = r"(?:FY ?|')?(?P<year>(?:1[89]|2[01])?\d\d)"
_SIGN, _GAP = "[-_/.: ]", "(?:[-_/.: ]|, )?"
_N, _NN, _DAY = r"(?P<part>\d\d?)", r"(?P<part>\d\d)", r"(?P<day>\d\d?)"
_CLOCK = r"(?:[ T]\d\d:\d\d[\d:.]*(?:Z|[+-]\d\d:?\d\d)?)?"
_BARE = (f"{_Y}{_SIGN}{_N}", f"{_Y}{_NN}", f"{_N}{_SIGN}{_Y}")
_ONE_DIGIT = (rf"{_Y}{_SIGN}?(?P<part>\d)", f"{_Y} {_N}", rf"(?P<part>\d){_SIGN}{_Y}")
_PLAIN_DATES = (
    f"{_Y}{_SIGN}{_N}{_SIGN}{_DAY}{_CLOCK}", rf"{_Y}{_NN}(?P<day>\d\d)",
    f"{_DAY}{_GAP}{_NAME}{_GAP}{_Y}", f"{_DAY}{_SIGN}{_NAME}{_SIGN}{_YY}",
    f"{_NAME} {_DAY},? {_Y}",
)  # fmt: skip


def _forms_with_marker(marks: str) -> tuple[str, ...]:
    mark = f"(?:{marks})"
    return (
        f"{_ANY_YEAR}{_GAP}{mark} ?{_N}",
        f"{mark} ?{_N}(?:{_SIGN}|, ){_ANY_YEAR}",
        f"{mark}{_N}{_Y}",
        f"{_N}(?:st|nd|rd|th)? ?{mark}{_GAP}{_ANY_YEAR}",
    )


# Each way to read a label, the likeliest first: its length, and the forms that it takes.
_READINGS: dict[str, tuple[Length, tuple[str, ...]]] = {
    "month": ("month", (
        *_forms_with_marker("M|MM|month"), *_BARE, f"{_N}{_Y}",
        f"{_NAME}{_GAP}{_ANY_YEAR}", f"{_ANY_YEAR}{_GAP}{_NAME}",
    )),
    "year": ("year", (
        f"(?:[FC]?Y{_GAP})?{_Y}", f"FY{_GAP}{_YY}",
        rf"(?:FY{_GAP})?{_Y}[-_/–](?P<next>\d\d|\d{{4}})",
    )),
    "quarter": ("quarter", (*_forms_with_marker("Q|Qtr|quarter|K|T"), *_ONE_DIGIT, f"{_Y}{_N}")),
    "half": ("half", (*_forms_with_marker("H|S|half"), *_ONE_DIGIT)),
    "week": ("week", (*_forms_with_marker("W|Wk|week"), *_BARE)),
    "day first": ("day", (*_PLAIN_DATES, f"{_DAY}{_SIGN}{_N}{_SIGN}{_ANY_YEAR}{_CLOCK}")),
    "month first": ("day", (*_PLAIN_DATES, f"{_N}{_SIGN}{_DAY}{_SIGN}{_ANY_YEAR}{_CLOCK}")),
    "short month": ("month", (f"{_YY}{_NN}", f"{_N}/{_YY}")),
    "short month first": ("month", (f"{_NN}{_YY}",)),
    "wave": ("wave", (r"(?:[^\W\d]+[-_. ]?)?(?P<part>\d+)", r"(?P<part>-\d+)")),
}  # fmt: skip
_STANDARD: dict[Length, str] = {
    "year": "2026", "half": "2026-H1", "quarter": "2026-Q1", "month": "2026-01",
    "week": "2026-W01", "day": "2026-01-31", "wave": "1",
}  # fmt: skip


def month_number(name: str) -> int | None:
    """Return 1 for January or Jan, and so on; None for another text."""
    if not re.fullmatch(_NAME, name, re.IGNORECASE):
        return None
    return [one[:3] for one in _NAMES].index(name[:3].title()) + 1


def full_year(year: int, last: int = LAST_YEAR) -> int:
    """Return the year that two digits stand for: the latest that is not after `last`."""
    return year if year >= 100 else last - (last - year) % 100


def _in_the_style_of(name: str, example: str, may_in_full: bool) -> str:
    in_full = example.title() in _NAMES and (len(example) > 3 or may_in_full)
    name = name if in_full else name[:3]
    return name.upper() if example.isupper() else name.lower() if example.islower() else name


@dataclass(frozen=True)
class Written:
    """A period with the label that it was read from."""

    period: Period
    match: re.Match[str]
    day: date | None = None  # in the period, if the label is a date that stands for it

    def _day_in(self, period: Period) -> date:
        """Return the day that lies in another period as the label's does in its own."""
        if self.day is None:
            return period.first_day
        if self.day == self.period.last_day:
            return period.last_day
        if period.length not in MONTHS:
            return period.first_day + (self.day - self.period.first_day)
        month = period.first_day.month + self.day.month - self.period.first_day.month
        last = Period.containing(date(period.year, month, 1), "month").last_day
        return last.replace(day=min(self.day.day, last.day))

    def spell(self, period: Period, other_way: bool = False) -> str:
        """Return another period of the same length, written as this one is.

        A 10 does not show whether a 9 has a zero before it, nor May whether April is cut short.
        `other_way` takes the less likely answer.
        """
        numbers = {"part": period.number}
        if period.length != "wave":
            day, dated = self._day_in(period), "day" in self.match.groupdict()
            year, part = (day.year, day.month) if dated else (period.year, period.place_in_year)
            numbers = {"year": year, "next": year + 1, "part": part, "day": day.day}
        label, parts = self.match.string, self.match.groupdict()
        for key in sorted(parts, key=self.match.start, reverse=True):
            if key == "name":
                text = _in_the_style_of(_NAMES[numbers["part"] - 1], parts[key], other_way)
            elif key in ("year", "next"):
                text = str(numbers[key])[-len(parts[key]) :]
            else:  # a wave 10 follows 9, but a month 10 follows 09
                padded = (period.length == "wave") == other_way or parts[key].startswith("0")
                text = str(numbers[key]).zfill(len(parts[key]) if padded else 0)
            label = label[: self.match.start(key)] + text + label[self.match.end(key) :]
        return label


def _period(length: Length, parts: dict[str, str]) -> Period | None:
    part = month_number(parts["name"]) if "name" in parts else int(parts.get("part", 1))
    assert part is not None
    if length == "wave":
        return Period(length, part)
    year = full_year(int(parts["year"]))
    if "next" in parts and not str(year + 1).endswith(parts["next"]):
        return None
    try:
        if length in MONTHS:
            day = date(year, (part - 1) * MONTHS[length] + 1, 1)
        elif length == "week":
            day = date.fromisocalendar(year, part, 1)
        else:
            day = date(year, part, int(parts["day"]))
    except ValueError:
        return None
    return Period.containing(day, length)


def readings(label: str) -> dict[str, Written]:
    """Return each way in which a label can be read, the likeliest first."""
    ways: dict[str, Written] = {}
    for way, (length, forms) in _READINGS.items():
        for match in filter(None, (re.fullmatch(form, label, re.IGNORECASE) for form in forms)):
            if period := _period(length, match.groupdict()):
                ways.setdefault(way, Written(period, match))
    return ways


def read_period(label: str, length: Length | None = None) -> Written | None:
    """Return a label's likeliest period, of some `length` if it can be; None if it names none.

    A date then stands for the period that it lies in.
    """
    ways = list(readings(label).values())
    if fitting := [one for one in ways if one.period.length == length]:
        return fitting[0]
    if ways and ways[0].period.length == "day" and length and length != "wave":
        day = ways[0].period.first_day
        return Written(Period.containing(day, length), ways[0].match, day)
    return ways[0] if ways else None


def standard_label(period: Period) -> str:
    """Return a period as 2026, 2026-H1, 2026-Q1, 2026-01, 2026-W01 or 2026-01-31."""
    example = read_period(_STANDARD[period.length])
    assert example
    return example.spell(period)
