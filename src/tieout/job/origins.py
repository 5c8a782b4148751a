"""From a source of a job to what the readers need: which keys under `read` hold for it."""

import io
from collections.abc import Callable, Collection
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow.parquet as pq

from tieout.io import exports, own_files
from tieout.io.arrow import to_frame
from tieout.io.options import ReadOptions
from tieout.io.reading import Origin
from tieout.job.input import JobInput
from tieout.job.placeholders import placeholders_of
from tieout.job.sources import Connection, Declared, History, path_of
from tieout.notes import About, Note

Addresses = Callable[[Connection], str]
# The tables that go with the delivered records.
_RECORDS = ("history", "fit_on")
SIDE_FILES = (
    *_RECORDS,
    "expected",
    "overrides",
    "benchmark totals",
    "population",
    "calibration totals",
)
_LAYOUT = {"separator", "header_row", "sheet", "member", "widths", "long"}


def fetch(
    job: JobInput, source: Declared, role: str, target: Path | IO[bytes], address: Addresses
) -> None:
    """Write a database's rows as Parquet. History in a table that no run has made is empty."""
    from tieout.io.sql import connecting, fetching, writing

    assert source.connection
    what, text = f"{role}, {source.title}", source.query or source.table or ""
    selection = fetching.statement(source.table, source.query, placeholders_of(job, text), what)
    with connecting.transaction(address(source.connection), what) as connection:
        output = job.write_to.data if job.write_to and role == "history" else None
        if output and output in text and writing.existing_table(connection, output) is None:
            pd.DataFrame(columns=job.id).to_parquet(target)
        else:
            fetching.fetch(connection, selection, target, what)


def _is_export(path: Path | None) -> bool:
    return bool(path and path.suffix == ".csv" and path.is_file() and exports.has_layout(path))


def _job_options(job: JobInput, path: Path | None, role: str, notes: list[Note]) -> dict[str, Any]:
    """Return the job's keys under `read`, less those that cannot have been meant for a source."""
    keys = job.read.model_dump(exclude_defaults=True)
    if role not in SIDE_FILES:
        return keys
    keys.pop("skip_rows", None)
    if role not in _RECORDS:
        keys.pop("long", None)
    if path and keys and path.is_file() and own_files.is_own_workbook(path):
        return {key: keys[key] for key in keys if key == "decimal"}  # for what is typed in as text
    delivered = [job.data, job.register_, *(survey.data for survey in job.surveys)]
    comma_in_export = path and keys.get("decimal") == "," and _is_export(path)
    if path and comma_in_export and not any(_is_export(path_of(one)) for one in delivered):
        notes.append(Note.of(About.EXPORT_LAYOUT, file=path.name))
        return keys | {"decimal": "."}
    return keys


def origin_of(job: JobInput, source: Any, role: str, notes: list[Note]) -> Origin:
    """Return how to read one of a job's sources. `role` names it in messages."""
    path, declared = path_of(source), source if isinstance(source, Declared) else None
    given = declared.read.model_dump(exclude_unset=True) if declared and declared.read else {}
    inherited = _job_options(job, path, role, notes)
    options, fallback = ReadOptions(**inherited | given), None
    if role != "data" and _LAYOUT & (set(inherited) - set(given)):
        fallback = ReadOptions(**{k: v for k, v in inherited.items() if k not in _LAYOUT} | given)
    if declared and declared.connection:
        name = f"{role}, {declared.title}"
        if path is None:  # in a flow, it has been replaced by a snapshot
            fetch(job, declared, role, rows := io.BytesIO(), Connection.from_environment)
            frame = to_frame(pq.read_table(rows))
            completed: Collection[str] = list(frame) if exports.VERSION_KEY in frame else []
            return Origin(frame, options, name, fallback, completed)
        return Origin(path, options, name, fallback, own_files.completed_columns(path))
    if path is None:
        # A caller who passes a frame expects its rows back.
        policy = options.notes_and_totals or "refuse"
        options = options.model_copy(update={"notes_and_totals": policy})
        frame = declared.path if declared else source
        return Origin(frame, options, "the data" if role == "data" else role, fallback)
    if (original := own_files.original(path)) != path:
        notes.append(Note.of(About.ORIGINAL_READ, file=path.name, original=original.name))
    if completed := own_files.completed_columns(original):
        options, fallback = ReadOptions(missing=options.missing), None
    return Origin(original, options, str(path), fallback, completed)


def is_absent(job: JobInput, path: Path, back: int) -> bool:
    """Is this the history of a period before the series began? A failed run's is an error."""
    never_run = back > 1 and not path.exists() and not (path.parent / ".tieout").exists()
    return bool(job.period) and (never_run or not path.parent.exists())


def beside(source: Any, *names: str) -> dict[str, Path]:
    """Return those of some tables that tieout published with a history."""
    path = path_of(source)
    data = own_files.original(path) if path else Path()
    if data.name != "data.parquet" or not own_files.completed_columns(data):
        return {}
    files = {name: data.with_name(f"{name}.parquet") for name in names}
    return {name: file for name, file in files.items() if file.is_file()}


def changes_of(source: Any) -> Any:
    """Return a history's audit table, as a path or a frame; None if it has none."""
    declared = source.changes if isinstance(source, History) else None
    return beside(source, "changes").get("changes") if declared is None else declared


def beside_history(job: JobInput) -> dict[int, dict[str, Path]]:
    """Return the weights and estimates that were published with each history, by its age."""
    pairs = zip(job.periods_back, job.history, strict=True)
    return {back: beside(source, "weights", "estimates") for back, source in pairs}
