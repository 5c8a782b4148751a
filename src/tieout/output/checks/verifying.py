"""Checking a published folder again: its hashes, its records, and input plus changes.

Each check returns what it found, raises `Failed`, or raises `NotChecked`. None writes there.
"""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tieout.errors import TieoutError, revealed
from tieout.intake.preparing import prepare
from tieout.io.arrow import read_frame, write_frame
from tieout.job.loading import load_job
from tieout.job.model import Job
from tieout.job.sources import path_of
from tieout.job.tables import delivered_files, paths_in, record_files, with_paths
from tieout.output.checks.replaying import record_keys, replay_files
from tieout.output.folder import ownership
from tieout.output.folder.files import file_digest, read_json
from tieout.output.folder.journal import read_run
from tieout.output.folder.published import Published
from tieout.output.folder.releases import kept_input
from tieout.output.folder.run import WORK
from tieout.output.folder.snapshots import as_it_was_read
from tieout.output.replay import describe
from tieout.wording import counted


class Failed(Exception):
    """The folder is not as it was published. Each argument is one cause."""


class NotChecked(Exception):
    """What the check needs is not there."""


def _from_checkpoints(output: Published) -> dict[str, str]:
    """Return the first release's hashes, which it kept only in the `assemble` checkpoint."""
    with contextlib.suppress(OSError, ValueError, KeyError, IndexError):
        last = [task for task in read_run(output.journal).tasks if task["stage"] == "assemble"][-1]
        folder = output.folder / WORK / "checkpoints" / "assemble" / last["checkpoint"]
        files = read_json(folder / "manifest.json")["files"]
        return {name: digest for name, digest in files.items() if not name.endswith(".pickle")}
    return {}


def check_hashes(output: Published) -> str:
    """Is each published file there, and unchanged? A review list may have been filled in."""
    recorded = ownership.published(output.folder)
    known = output.summary.files or _from_checkpoints(output)
    digests = recorded | known | {name: digest for name, digest in recorded.items() if digest}
    absent = [name for name in digests if not (output.folder / name).is_file()]
    hashed = {name: digest for name, digest in digests.items() if digest and name not in absent}
    changed = [name for name in hashed if file_digest(output.folder / name) != hashed[name]]
    causes = [f"{name} is missing" for name in absent if name != ownership.REVIEW]
    causes += [f"{name} has changed" for name in changed if name != ownership.REVIEW]
    if causes:
        raise Failed(*causes)
    if not hashed:
        raise NotChecked("that release kept them in its checkpoints only, which are gone")
    message = f"{len(hashed) - len(changed)} files are as they were published"
    if ownership.REVIEW in (*absent, *changed):
        message += f"; {ownership.REVIEW} has been filled in or moved"
    if others := [name for name, digest in digests.items() if not digest]:
        message += f"; no hash was kept of {', '.join(others)}"
    return message


def check_records(output: Published) -> str:
    """Are as many records published and set aside as were read, each of them once?"""
    ids, counts = output.summary.settings["id"], output.summary.records.as_data()
    files = {"published": "data.parquet", "unresolved": "unresolved.parquet"}
    keys = {kind: record_keys(output.folder / name, ids) for kind, name in files.items()}
    causes = [
        f"{name} has {len(keys[kind]):,} records, and the summary says {counts[kind]:,}"
        for kind, name in files.items()
        if len(keys[kind]) != counts[kind]
    ]
    together = np.concatenate(list(keys.values()))
    if repeated := len(together) - len(np.unique(together)):
        causes.append(f"an id is repeated in {counted(repeated, 'record')}")
    if causes:
        raise Failed(*causes)
    return f"{counts['published']:,} published and {counts['unresolved']:,} unresolved, each once"


def _as_read(output: Published, job: Job, path: Path) -> Path:
    """Return a file as the run read it: the file itself, or the copy that was kept of it."""
    inputs, delivered = output.summary.inputs, path in delivered_files(job)
    if path.exists() and file_digest(path) in inputs.values():
        return path
    if path.exists() and delivered and output.folder == output.live_folder:
        raise Failed(f"{path} is not the file that was read")
    digest = inputs.get(f"{path.parent.name}/{path.name}", inputs.get(path.name))
    if not digest and path in paths_in(job.history):  # it did not exist then, and must not now
        return output.folder / WORK / "no history" / path.name
    if digest and (copy := kept_input(output, digest)):
        if file_digest(copy) != digest:
            raise Failed(f"the copy of {path.name} has changed")
        return copy
    raise NotChecked(f"{path} {'has changed since' if path.exists() else 'is no longer there'}")


def check_changes(output: Published, job_file: Path | None = None) -> str:
    """Does the input, read again from its files, give the output when the changes are applied?"""
    if (job_file := job_file or output.job_file) is None:
        raise NotChecked("the job file is no longer where it was; name it with --job")
    try:
        job = load_job(job_file, output.period)
        job = as_it_was_read(job, output.live_folder, output.summary.inputs)
    except TieoutError as error:
        raise NotChecked(str(error)) from None
    files = {path: _as_read(output, job, path) for path in record_files(job)}
    ages = {
        str(files.get(path_of(one) or Path())): back
        for one, back in zip(job.history, job.periods_back, strict=True)
    }
    job = with_paths(job, lambda path: files.get(path, path)).with_ages(ages)
    # Overrides make no records, and history only those of absent units.
    given = job.input.with_tables(job.data, job.history if job.expected else [])
    with tempfile.TemporaryDirectory(prefix="tieout-") as scratch:
        inputs: list[Path] = []

        def store(frame: pd.DataFrame) -> None:
            inputs.append(Path(scratch, f"{len(inputs)}.parquet"))
            write_frame(frame, inputs[-1])

        try:
            size = output.summary.settings["execution"]["chunk_size"]
            fitted = None
            if job.fit_on is not None:
                fitting = given.for_fitting(job.fit_on, [])
                fitted = prepare(fitting, lambda _: None, role="fit_on").schema
            schema = prepare(given, store, size, Path(scratch), fitted=fitted).schema
        except TieoutError as error:
            raise NotChecked(f"the job can no longer be read: {error}") from None
        for path in inputs if output.first_release else ():
            delivered = read_frame(path)
            viewed = schema.view(delivered)[[n for n in schema.types if n not in job.id]]
            write_frame(delivered.assign(**viewed), path)
        unresolved = record_keys(output.folder / "unresolved.parquet", job.id)
        tables = output.folder / "data.parquet", output.folder / "changes.parquet"
        if differences := replay_files(schema, inputs, unresolved, *tables):
            raise Failed(f"cells that differ: {revealed(describe(differences))}")
    names = ", ".join(path.name for path in delivered_files(job))
    return f"{names} plus changes.parquet equals data.parquet"
