"""The period of a run, and the placeholders that stand for it and for earlier ones."""

import re
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from tieout.errors import InputError
from tieout.job.input import JobInput
from tieout.job.model import Job
from tieout.job.sections import Schedule
from tieout.job.sources import address_of
from tieout.job.tables import database_sources, input_files, with_paths
from tieout.periods import PLACEHOLDER
from tieout.periods.period import Length, Period
from tieout.periods.spellings import Written, read_period, standard_label

_NO_PERIOD = "no period is given to fill in. Set `period`, or pass --period."


def _require_period_label(label: str, length: Length | None) -> Written:
    if written := read_period(label, length):
        return written
    raise InputError(
        f"period: '{label}' is not written like 2026, 2026-Q1, 2026-01, 2026-W01 or 2026-01-31."
    )


def period_at(moment: datetime, schedule: Schedule) -> str:
    """Return the period that a run scheduled at `moment` works on."""
    today = moment.astimezone(ZoneInfo(schedule.timezone)).date()
    period = Period.containing(today, schedule.every) + -schedule.lag
    example = schedule.written_as
    return (
        _require_period_label(example, schedule.every).spell(period)
        if example
        else standard_label(period)
    )


def periods_between(first: str, last: str, length: Length | None = None) -> list[str]:
    """Return the labels from `first` to `last`, both included, and written as the first is."""
    start, end = _require_period_label(first, length), _require_period_label(last, length).period
    if start.period.length != end.length or end < start.period:
        raise InputError(
            f"'{first}' to '{last}' is not a range of periods of one length. If a label can be "
            "read in two ways, set `period_length`."
        )
    other_way = start.spell(end) != last == start.spell(end, other_way=True)
    steps = range(end.number - start.period.number + 1)
    return [start.spell(start.period + step, other_way) for step in steps]


def _period_of_placeholder(name: str, now: Period) -> Period:
    """Return the period that a placeholder names."""
    if name != "year_ago":
        return now + (-1 if name == "previous" else int(name.removeprefix("period") or 0))
    if now.year_ago is None:
        raise InputError("{year_ago} needs a period with a year, such as 2026-Q1 or 2026-01.")
    return now.year_ago


def placeholders_of(job: JobInput, text: str, other_way: bool = False) -> dict[str, str]:
    """Return the label for each placeholder in a path or a query."""
    labels = {}
    for name in re.findall(PLACEHOLDER, text):
        if not (label := job.run_period):
            raise InputError(f"query: {_NO_PERIOD}")
        if name != "period":
            now = _require_period_label(
                label, job.calendar_period.length if job.calendar_period else None
            )
            label = now.spell(_period_of_placeholder(name, now.period), other_way)
        labels[name] = label
    return labels


def is_per_period(path: Path | str) -> bool:
    """Does a path or a query hold a placeholder?"""
    return bool(re.search(PLACEHOLDER, str(path)))


def require_period(job: JobInput) -> None:
    """Refuse a job whose paths still hold a placeholder."""
    for path in input_files(job):
        if is_per_period(path):
            raise InputError(f"{path}: {_NO_PERIOD}")
    for _, source in database_sources(job).values():
        placeholders_of(job, source.query or "")


def _periods_back(source: Any, now: Period | None) -> int | None:
    """Return how old a history is by its placeholder, if it has one."""
    names = re.findall(PLACEHOLDER, address_of(source))
    return (
        now.number - max(_period_of_placeholder(name, now) for name in names).number
        if now and names
        else None
    )


def _filled_path(job: JobInput, path: Path, other_way: bool) -> Path:
    labels = placeholders_of(job, str(path), other_way)
    return Path(re.sub(PLACEHOLDER, lambda match: labels[match[1]], str(path)))


def fill_placeholders(job: Job, given: str | None) -> Job:
    """Replace the placeholders in paths, if the period is known."""
    label = given or (job.period if isinstance(job.period, str) else None)
    if given and not re.fullmatch(r"\w[\w.-]*", given):
        raise InputError(f"period: '{given}' may hold only letters, digits, dots and dashes.")
    if not label:
        return job
    written = read_period(label, job.declared_length)
    now = written.period if written and label not in job.id else None
    job = job.for_period(label, now)

    def fill(path: Path) -> Path:
        """Return the path in the likelier spelling, unless only the other's file is there."""
        likely, other = (_filled_path(job, path, other_way) for other_way in (False, True))
        return other if other != likely and other.exists() and not likely.exists() else likely

    filled: Job = with_paths(job, fill).model_copy(update={"period": job.period or label})
    before, after = ([*one.history, *one.fit_history] for one in (job, filled))
    ages = {
        address_of(new): _periods_back(old, now) for old, new in zip(before, after, strict=True)
    }
    return filled.with_ages(ages)
