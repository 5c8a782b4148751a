"""The tables that a job names: its files, and its sources in a database."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tieout.job.estimation import Estimates, SampleWeighting
from tieout.job.input import JobInput
from tieout.job.model import Job
from tieout.job.sections import Benchmark, Expected, Survey
from tieout.job.sources import Declared


def paths_in(value: Any) -> list[Path]:
    """Return the files that a job, or a part of it, names."""
    if isinstance(value, BaseModel):
        value = [item for _, item in value]
    if isinstance(value, list):
        return [path for item in value for path in paths_in(item)]
    return [value] if isinstance(value, Path) else []


def with_paths(value: Any, change: Callable[[Path], Path]) -> Any:
    """Return a job, or a part of it, with each of its files changed."""
    if isinstance(value, BaseModel) and paths_in(value):
        return value.model_copy(update={k: with_paths(v, change) for k, v in value if paths_in(v)})
    if isinstance(value, list):
        return [with_paths(item, change) for item in value]
    return change(value) if isinstance(value, Path) else value


def _sources(job: JobInput) -> dict[str, tuple[str, Any]]:
    """Return each source with its role, under a key of its own."""
    single = {"data": job.data, "register": job.register_, "overrides": job.overrides}
    single["expected"] = job.expected.units if job.expected else None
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
        if isinstance(value, Job | Survey | Benchmark | SampleWeighting | Estimates | Expected):
            return value.model_copy(update={k: swap(v) for k, v in value if v is not swap(v)})
        return [*map(swap, value)] if isinstance(value, list) and value else value

    return swap(job) if files else job


def input_files(job: JobInput) -> list[Path]:
    """Return the files whose content a run depends on, apart from those that rule files include."""
    return paths_in(job.model_copy(update={"schedule": None}))


def delivered_files(job: JobInput) -> list[Path]:
    """Return the files that hold the records to be edited."""
    return paths_in([job.data, job.register_, job.surveys])


def record_files(job: JobInput) -> list[Path]:
    """Return the delivered files, and those from which the records of absent units are made."""
    return delivered_files(job) + paths_in([job.expected, job.history] if job.expected else [])
