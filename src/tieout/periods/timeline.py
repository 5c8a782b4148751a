"""The periods of a series, as times one apart."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from tieout.periods.period import Period
from tieout.periods.spellings import standard_label

Label = tuple[str, ...]  # a period's cell in each of its columns


@dataclass(frozen=True)
class Timeline:
    """A series' times: 0 is the `origin`, and -1 the period before."""

    origin: Period = Period("wave", 0)  # noqa: RUF009 (it is frozen)
    stride: int = 1  # 2 for every second year
    times: Mapping[Label, int] = field(default_factory=dict)  # of a panel's labels
    uneven: bool = False  # no two of its periods were adjacent, so they count as waves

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
