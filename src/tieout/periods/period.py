"""A period: a year, a quarter and so on, by its number among all of that length."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

# A wave has a number and no place in the calendar.
Length = Literal["year", "half", "quarter", "month", "week", "day", "wave"]
MONTHS: dict[Length, int] = {"year": 12, "half": 6, "quarter": 3, "month": 1}


@dataclass(frozen=True, order=True)
class Period:
    length: Length
    number: int

    @classmethod
    def containing(cls, day: date, length: Length) -> Period:
        """Return the period of some length in which a day lies. Weeks begin on Monday."""
        if length in MONTHS:
            return cls(length, (12 * day.year + day.month - 1) // MONTHS[length])
        return cls(length, (day.toordinal() - 1) // 7 if length == "week" else day.toordinal())

    def __add__(self, periods: int) -> Period:
        return Period(self.length, self.number + periods)

    @property
    def first_day(self) -> date:
        if self.length in MONTHS:
            year, month = divmod(self.number * MONTHS[self.length], 12)
            return date(year, month + 1, 1)
        return date.fromordinal(7 * self.number + 1 if self.length == "week" else self.number)

    @property
    def last_day(self) -> date:
        return (self + 1).first_day - timedelta(days=1)

    @property
    def year(self) -> int:
        """A week has the year of its Thursday, as in ISO 8601."""
        return self.first_day.isocalendar().year if self.length == "week" else self.first_day.year

    @property
    def place_in_year(self) -> int:
        """1 for the first quarter, month and so on."""
        day = self.first_day
        if self.length in MONTHS:
            return (day.month - 1) // MONTHS[self.length] + 1
        return day.isocalendar().week if self.length == "week" else day.timetuple().tm_yday

    @property
    def year_ago(self) -> Period | None:
        """The same period of the year before. Week 53 has week 52, and 29 February the 28th."""
        if self.length == "wave":
            return None
        day = self.first_day
        if self.length == "week":
            day = date.fromisocalendar(self.year - 1, min(self.place_in_year, 52), 1)
        else:
            day = date(day.year - 1, day.month, min(day.day, 28) if day.month == 2 else day.day)
        return Period.containing(day, self.length)
