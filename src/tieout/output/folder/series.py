"""The periods in an output folder: which came last, and which rest on input that has changed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from tieout.errors import TieoutError
from tieout.job.loading import load_job
from tieout.job.placeholders import is_per_period
from tieout.job.tables import database_sources, input_files
from tieout.output.folder.files import file_digest
from tieout.output.folder.published import Published
from tieout.output.summary import Summary
from tieout.periods.spellings import read_period


def place_in_time(label: str) -> tuple[str, int, str]:
    """Return a label's length and its number, to sort by; or its text if it is no period."""
    written = read_period(label)
    return (written.period.length, written.period.number, "") if written else ("", 0, label)


def _labels(out: Path) -> list[str]:
    return sorted((path.parent.name for path in out.glob("*/summary.json")), key=place_in_time)


def _published(out: Path, labels: Iterable[str]) -> Iterator[Published]:
    outputs = (Published.at(out / label) for label in labels)
    return (one for one in outputs if one and one.period == one.folder.name)


def published_periods(out: Path) -> list[Published]:
    """Return the periods that are published in a folder, oldest first."""
    return list(_published(out, _labels(out)))


def earlier_periods(folder: Path, period: str | None) -> Iterator[Published]:
    """Yield the periods that are published beside this one and before it, the latest first."""
    if period is not None:
        now, labels = place_in_time(period), _labels(folder.parent)[::-1]
        earlier = (x for x in labels if place_in_time(x) < now and place_in_time(x)[0] == now[0])
        yield from _published(folder.parent, earlier)


def last_period(folder: Path, period: str | None) -> Summary | None:
    """Return the summary of the latest period before this one, or else of the folder itself."""
    output = Published.at(folder) if period is None else next(earlier_periods(folder, period), None)
    return output.summary if output else None


@dataclass
class Staleness:
    """Tells why outputs are stale. It remembers its answers, so it is for one moment only."""

    job: Path | None = None  # in place of the job file that each folder names
    inherits: bool = True  # is an output stale for a history that is stale, but unchanged?
    _known: dict[Path, str | None] = field(default_factory=dict)

    def cause(self, output: Published) -> str | None:
        """Return what has changed since; '' if nothing has, and None if the job cannot be read."""
        key = output.folder.resolve()
        if key not in self._known:
            self._known[key] = ""  # in case two folders name each other
            self._known[key] = self._cause(output)
        return self._known[key]

    def _cause(self, output: Published) -> str | None:
        if (job := self.job or output.job_file) is None:
            return None
        try:
            files = input_files(load_job(job, output.period))
            patterns = input_files(load_job(job)) if output.period else files
        except TieoutError:
            return None
        for path, pattern in zip(files, patterns, strict=True):
            # A file that all periods share, such as the rules, has moved on with the later ones.
            if not path.exists() or (output.period and not is_per_period(pattern)):
                continue
            source = Published.at(path.parent)
            namesakes = sum(other.name == path.name for other in files)
            name = f"{path.parent.name}/{path.name}" if source or namesakes > 1 else path.name
            if file_digest(path) not in output.summary.inputs.values():
                return f"{name} has changed"
            if self.inherits and source and source.period and self.cause(source):
                return f"{name} is stale"
        return ""


def due_for_revision(job: Path, out: Path, period: str, window: int) -> Iterator[tuple[str, str]]:
    """Yield those of the last periods whose input has changed, with the cause, oldest first.

    Each is judged after those before it have been redone. A database's rows cannot be judged.
    """
    in_database = "its database may have changed" if database_sources(load_job(job)) else ""
    for output in reversed(list(islice(earlier_periods(out / period, period), window))):
        if cause := Staleness(job, inherits=False).cause(output) or in_database:
            yield output.folder.name, cause
