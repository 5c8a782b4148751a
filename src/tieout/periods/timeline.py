"""The periods of a series, as times one apart."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import pairwise

from tieout.errors import InputError
from tieout.periods.period import MONTHS, Period
from tieout.periods.spellings import standard_label

Label = tuple[str, ...]  # a period's cell in each of its columns


@dataclass(frozen=True)
class Timeline:
    """A series' times: 0 is the `origin`, and -1 the period before."""

    origin: Period = Period("wave", 0)  # noqa: RUF009 (it is frozen)
    stride: int = 1  # 2 for every second year
    times: Mapping[Label, int] = field(default_factory=dict)  # of a panel's labels
    uneven: bool = False  # no two of its periods were adjacent, so they count as waves
    year_start: int = 1  # the month in which the survey's year begins
    # By how many months the periods lie later than their labels' calendar ones; None if unknown.
    shift: int | None = 0

    def in_years_from(self, month: int | None, label: str) -> Timeline:
        """Return it with years from some month. FY26 ends in 2026, and 2026/27 begins in it."""
        split = self.origin.length == "year" and re.fullmatch(r"\D*\d{4}\D\d+", label)
        fiscal = "FY" in label.upper()
        if month is None:
            return replace(self, shift=None if split or fiscal else 0)
        shift = month - 1 if fiscal or self.origin.length == "year" else 0
        return replace(
            self, year_start=month, shift=shift - 12 if shift and fiscal and not split else shift
        )

    def _months_later(self) -> int:
        if self.shift is None:
            raise InputError(
                "period: the days of a fiscal year are not known. Set `year_start` to its first "
                "month, such as 4."
            )
        return self.shift

    def days(self, time: int) -> tuple[date, date]:
        """Return the first and the last day of the period at a time."""
        period = self.period(time)
        if not (shift := self._months_later()):
            return period.first_day, period.last_day
        first, last = (
            Period.containing(x, "month") + shift for x in (period.first_day, period.last_day)
        )
        return first.first_day, last.last_day

    def containing(self, day: date) -> Period:
        """Return the period of this length in which a day lies."""
        if shift := self._months_later():
            day = (Period.containing(day, "month") + -shift).first_day
        return Period.containing(day, self.origin.length)

    def place_in_year(self, time: int) -> int:
        """Return 1 for the first period of the survey's year, and so on."""
        period = self.period(time)
        if period.length not in MONTHS or self.shift != 0:
            return period.place_in_year
        return (period.first_day.month - self.year_start) % 12 // MONTHS[period.length] + 1

    def period(self, time: int) -> Period:
        """Return the period at a time."""
        return self.origin + time * self.stride

    def year_before(self, time: int) -> int | None:
        """Return the time a year earlier; None if the series has no period then."""
        if (earlier := self.period(time).year_ago) is None:
            return None
        steps, rest = divmod(earlier.number - self.origin.number, self.stride)
        return None if rest else steps

    def label(self, time: int) -> str:
        """Return a time as the data write it, or else in the standard way."""
        if written := [label for label, at in self.times.items() if at == time]:
            return " ".join(min(written))
        if self.times or self.origin.length != "wave":
            return standard_label(self.period(time))
        return f"{-time} back" if time else "current"

    @property
    def holes(self) -> list[int]:
        """The times within a panel at which it has no record."""
        present = sorted(set(self.times.values()))
        return [hole for one, other in pairwise(present) for hole in range(one + 1, other)[:100]]
