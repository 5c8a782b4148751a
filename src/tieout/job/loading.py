"""From a job file, or from keyword arguments, to a checked Job."""

import contextlib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from tieout.errors import InputError, suggestion
from tieout.job.model import Job
from tieout.job.placeholders import fill_placeholders
from tieout.text import parse_yaml, read_source


def read_job_keys(path: Path) -> dict[str, Any]:
    text = read_source(path, None, [])
    documents = parse_yaml(text, path)
    if len(documents) != 1 or not isinstance(documents[0], dict):
        raise InputError(
            f"{path}: a job file holds keys and values, such as `data: survey.csv`. "
            "`tieout init DATA` writes one."
        )
    options = documents[0].get("read")
    if isinstance(options, dict) and options.get("encoding"):
        # The model refuses an unknown code page, by its line.
        with contextlib.suppress(LookupError):
            documents = parse_yaml(read_source(path, str(options["encoding"]), []), path)
    return documents[0]


def load_job(path: Path, period: str | None = None) -> Job:
    """Read a job file; `period` takes the place of the file's own."""
    return build_job(read_job_keys(path), path.parent, str(path), period)


def build_job(keys: Mapping[str, Any], folder: Path, source: str, period: str | None = None) -> Job:
    """Check a job's keys; its paths are relative to `folder`, and errors name `source`."""
    known = _keys(Job)
    given = {key: value for key, value in keys.items() if value is not None or key not in known}
    try:
        job = Job.model_validate(given, context={"folder": folder})
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(_explain(problems[0], keys, source)) from None
    return fill_placeholders(job, period)


def _keys(section: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in section.model_fields.items()}


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections(argument)


def _explain(problem: Any, keys: Any, source: str) -> str:
    section: type[BaseModel] = Job
    known, line, path = _keys(Job), None, []
    for step in problem["loc"]:
        known = _keys(section)
        if isinstance(keys, dict) and step in keys:
            line, keys = getattr(keys, "lines", {}).get(step, line), keys[step]
        elif isinstance(keys, list) and isinstance(step, int):
            keys = keys[step]
        elif step not in known:
            continue
        if isinstance(step, str):
            path.append(step)
            section = next(_sections(known.get(step)), section)
    place = f"{source}, line {line}" if line else source
    key, given = ".".join(path) or ".".join(map(str, problem["loc"])), problem["input"]
    if problem["type"] in ("extra_forbidden", "invalid_key"):
        advice = suggestion(str(problem["loc"][-1]), known) or f" Known: {', '.join(known)}."
        return f"{place}: unknown key '{key}'.{advice}"
    if problem["type"] == "missing":
        return f"{place}: the key '{key}' is missing. Add it."
    cause = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "literal_error":
        choices = problem["ctx"]["expected"].split("'")[1::2]
        cause = f"'{given}' is not one of {', '.join(choices)}.{suggestion(str(given), choices)}"
    elif problem["type"] == "string_type" and isinstance(given, bool):
        cause = "expected a name. Put it in quotes if it is true or false"
    elif problem["type"] == "model_type":
        cause = f"expected keys and values, such as {', '.join(list(_keys(section))[:3])}"
    return f"{place}: {key + ': ' if key else ''}{cause}{'' if cause[-1] in '.?' else '.'}"
