"""Period labels: 2026, 2026-Q1, 2026-01, 2026-W01 or 2026-01-31."""

import re
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import BaseModel

from tieout.errors import InputError
from tieout.job.estimation import Estimates, SampleWeighting
from tieout.job.input import JobInput
from tieout.job.model import Job
from tieout.job.sections import Benchmark, Schedule, Survey
from tieout.job.sources import Declared

_FORMS = {
    "year": r"(\d{4})()",
    "quarter": r"(\d{4})-Q([1-4])",
    "month": r"(\d{4})-(\d\d)",
    "week": r"(\d{4})-W(\d\d)",
    "day": r"(\d{4})-(\d\d)-\d\d",
}
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_NO_PERIOD = "no period is given to fill in. Set `period`, or pass --period."


def _label(day: date, every: str, shift: int) -> str:
    if every in _MONTHS:
        year, month = divmod(day.year * 12 + day.month - 1 + shift * _MONTHS[every], 12)
        part = {"year": "", "quarter": f"-Q{month // 3 + 1}", "month": f"-{month + 1:02d}"}
        return f"{year}{part[every]}"
    day += timedelta(days=shift * (7 if every == "week" else 1))
    return day.strftime("%G-W%V" if every == "week" else "%Y-%m-%d")


def _start(label: str) -> tuple[date, str]:
    for every, form in _FORMS.items():
        if match := re.fullmatch(form, label):
            year, part = int(match[1]), int(match[2] or 1)
            try:
                if every in _MONTHS:
                    return date(year, (part - 1) * _MONTHS[every] + 1, 1), every
                weekly = every == "week"
                return date.fromisoformat(f"{label}-1" if weekly else label), every
            except ValueError:
                break
    raise InputError(
        f"period: '{label}' is not written like 2026, 2026-Q1, 2026-01, 2026-W01 or 2026-01-31."
    )


def period_length(label: str) -> str | None:
    """Return month, quarter and so on; None for a label of the user's own."""
    return next((every for every, form in _FORMS.items() if re.fullmatch(form, label)), None)


def period_at(moment: datetime, schedule: Schedule) -> str:
    """Return the period that a run scheduled at `moment` works on."""
    local = moment.astimezone(ZoneInfo(schedule.timezone))
    return _label(local.date(), schedule.every, -schedule.lag)


def periods_between(first: str, last: str) -> list[str]:
    """Return the labels from `first` to `last`, both included."""
    (start, every), (end, other) = _start(first), _start(last)
    if every != other or end < start:
        raise InputError(f"'{first}' to '{last}' is not a range of periods of one length.")
    labels = [first]
    while labels[-1] != last:
        labels.append(_label(start, every, len(labels)))
    return labels


def paths_in(value: Any) -> list[Path]:
    """Return the files that a job, or a part of it, names."""
    if isinstance(value, BaseModel):
        value = [item for _, item in value]
    if isinstance(value, list):
        return [path for item in value for path in paths_in(item)]
    return [value] if isinstance(value, Path) else []


def _sources(job: JobInput) -> dict[str, tuple[str, Any]]:
    """Return each source with its role, under a key of its own."""
    single = {"data": job.data, "register": job.register_, "overrides": job.overrides}
    single["benchmark totals"] = job.benchmark.totals if job.benchmark else None
    single["calibration totals"] = job.weighting.totals if job.weighting else None
    parts: dict[str, SampleWeighting | Estimates | None] = {"weighting": job.weighting}
    earlier = job.history
    if isinstance(job, Job):
        single["fit_on"], parts["estimates"] = job.fit_on, job.estimates
        earlier = job.history + job.fit_history
    sizes = {key: ("population", part.population) for key, part in parts.items() if part}
    sources = {role: (role, source) for role, source in single.items()} | sizes
    for n, (name, survey) in enumerate(zip(job.survey_names, job.surveys, strict=True), 1):
        sources[f"survey {n}"] = name, survey.data
    return sources | {f"history {n}": ("history", source) for n, source in enumerate(earlier, 1)}


def database_sources(job: JobInput) -> dict[str, tuple[str, Declared]]:
    """Return the sources that are in a database, each with its role."""
    declared = {key: pair for key, pair in _sources(job).items() if isinstance(pair[1], Declared)}
    return {key: (role, source) for key, (role, source) in declared.items() if source.connection}


def with_snapshots(job: Job, files: Mapping[str, Path]) -> Job:
    """Return a job that reads these files in place of its `database_sources`."""
    paths = {id(source): files[key] for key, (_, source) in database_sources(job).items()}

    def swap(value: Any) -> Any:
        if isinstance(value, Declared):
            return value.model_copy(update={"path": paths.get(id(value), value.path)})
        if isinstance(value, Job | Survey | Benchmark | SampleWeighting | Estimates):
            return value.model_copy(update={k: swap(v) for k, v in value if v is not swap(v)})
        return [*map(swap, value)] if isinstance(value, list) and value else value

    return swap(job) if files else job


def placeholders_of(job: JobInput, text: str) -> dict[str, str]:
    """Return what `{period}` and `{previous}` stand for, as far as a text uses them."""
    if not is_per_period(text):
        return {}
    if not (label := job.run_period):
        raise InputError(f"query: {_NO_PERIOD}")
    previous = {"previous": _label(*_start(label), -1)} if "{previous}" in text else {}
    return {"period": label} | previous


def input_files(job: JobInput) -> list[Path]:
    """Return the files whose content a run depends on, apart from those that rule files include."""
    return paths_in(job.model_copy(update={"schedule": None}))


def delivered_files(job: JobInput) -> list[Path]:
    """Return the files that hold the records to be edited."""
    return paths_in([job.data, job.register_, job.surveys])


def is_per_period(path: Path | str) -> bool:
    """Does a path or a query hold a placeholder?"""
    return bool(re.search(r"\{(period|previous)\}", str(path)))


def require_period(job: JobInput) -> None:
    """Refuse a job whose paths still hold a placeholder."""
    for path in input_files(job):
        if is_per_period(path):
            raise InputError(f"{path}: {_NO_PERIOD}")
    for _, source in database_sources(job).values():
        placeholders_of(job, source.query or "")


def fill_placeholders(job: Job, period: str | None) -> Job:
    """Replace `{period}` and `{previous}` in paths, if the period is known."""
    label = period or job.period
    if period and not re.fullmatch(r"\w[\w.-]*", period):
        raise InputError(f"period: '{period}' may hold only letters, digits, dots and dashes.")
    if not label:
        return job

    def fill(value: Any) -> Any:
        if isinstance(value, BaseModel) and paths_in(value):
            return value.model_copy(update={k: fill(v) for k, v in value if paths_in(v)})
        if isinstance(value, list):
            return [fill(item) for item in value]
        if not isinstance(value, Path):
            return value
        text = str(value).replace("{period}", label)
        if "{previous}" in text:
            text = text.replace("{previous}", _label(*_start(label), -1))
        return Path(text)

    dated: Job = fill(job).model_copy(update={"period": job.period or label})
    return dated.for_period(label)
