"""The workspace of a run folder: each piece of work is a task, whose result is a checkpoint."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.engine.batch import Batch
from tieout.engine.driver import Parts, Value
from tieout.engine.folder import chunks
from tieout.engine.folder.checkpoints import Checkpoint, checkpointed
from tieout.engine.folder.chunks import StoredChunk
from tieout.engine.folder.fingerprint import fingerprint
from tieout.intake.preparing import prepare
from tieout.io.arrow import write_frame
from tieout.job.input import JobInput
from tieout.job.origins import beside, is_absent
from tieout.job.rulebook import read_rulebook
from tieout.job.sources import path_of
from tieout.job.tables import input_files
from tieout.output.folder.files import Stored, dump, file_digest
from tieout.output.folder.run import Run
from tieout.stage_names import StageName

_VALUE = "value.pickle"


class Tasks(Protocol):
    """What calls `task(run, *arguments)` for each of some parts: Prefect, or a plain loop."""

    run: Run

    def each(self, task: Callable[..., Value], stage: str, title: str, parts: Parts) -> list[Value]:
        """Return the results, in order."""


class _StoredOnce(Stored):
    """What every task needs, so that a process unpickles it once."""

    @lru_cache(maxsize=4)  # noqa: B019 (the cache is to outlive the handle)
    def load(self) -> Any:
        return super().load()


def input_paths(batch: Batch) -> list[Path]:
    """Return the files of a folder's batch, as it was delivered."""
    return [chunk.input.path for chunk in batch.chunks if isinstance(chunk, StoredChunk)]


def _write_input(
    folder: Path,
    job: JobInput,
    digests: dict[Path, str],
    skipped: list[bool],  # per history; only for the checkpoint's key, as reading looks itself
    size: int,
    role: str,
    fitted: Schema | None,
) -> None:
    written: list[Future[None]] = []

    def store(frame: pd.DataFrame) -> None:
        wait(written[-1:])  # a chunk is written while the next is prepared, and no more
        written.append(writer.submit(write_frame, frame, folder / f"{len(written):06d}.parquet"))

    with ThreadPoolExecutor(1) as writer:
        prepared = prepare(job, store, size, folder, role, fitted)
    for chunk in written:
        chunk.result()
    if any(file_digest(path) != digest for path, digest in digests.items()):
        raise OSError("an input file changed while it was being read")
    dump(prepared, folder / _VALUE)


def read_input(
    run: Run, job: JobInput, role: str, fitted: Schema | None
) -> tuple[Checkpoint, Batch]:
    """Read a job's files into chunks."""
    included = read_rulebook(job, []).files
    audits = [
        path for source in job.history for path in beside(source, "changes", "flagged").values()
    ]
    paths = [*input_files(job), *included, *audits]
    run.inputs = [p for p in dict.fromkeys([*input_files(run.job), *included]) if p.exists()]
    run.digests |= (digests := {path: file_digest(path) for path in paths if path.exists()})
    ages = zip(map(path_of, job.history), job.periods_back, strict=True)
    skipped = [bool(path and is_absent(job, path, back)) for path, back in ages]
    size = run.job.execution.chunk_size
    stored = checkpointed(
        run, StageName.READ, _write_input, job, digests, skipped, size, role, fitted
    )
    kept = _StoredOnce(stored[_VALUE].path, stored[_VALUE].digest)
    parts = tuple(StoredChunk(stored[name]) for name in stored.digests if name != _VALUE)
    seen = kept.load().schema, kept.load().delivery
    return stored, Batch(kept, parts, fingerprint(seen, run.digest))


def _write_value(folder: Path, work: Callable[..., object], *given: object) -> None:
    dump(work(*given), folder / _VALUE)


def keep(run: Run, stage: str, *call: object) -> tuple[Checkpoint, Stored]:
    """Store what a function returns."""
    stored = checkpointed(run, stage, _write_value, *call)
    return stored, stored[_VALUE]


def share(run: Run, stage: str, *call: object) -> tuple[Checkpoint, Stored]:
    """Store what a function returns, for all later tasks to read."""
    checkpoint, stored = keep(run, stage, *call)
    return checkpoint, _StoredOnce(stored.path, stored.digest)


def _write_states(folder: Path, work: Callable[..., State], batch: Batch, *given: object) -> None:
    state = work(batch, *given)
    state = state.sorted_by(state.row)
    ends = np.cumsum([pq.read_metadata(path).num_rows for path in input_paths(batch)])
    for number, rows in enumerate(np.split(np.arange(len(state)), ends[:-1])):
        part = state.take(rows) if len(ends) > 1 else state
        chunks.write_cells(part.without_log() if number else part, folder / f"{number:06d}.parquet")


def rewrite(
    run: Run, stage: str, work: Callable[..., State], batch: Any, *given: object
) -> tuple[Checkpoint, list[StoredChunk]]:
    """Store the new state of a batch."""
    stored = checkpointed(run, stage, _write_states, work, batch, *given)
    pairs = zip(batch.chunks, stored.digests, strict=True)
    return stored, [replace(chunk, cells=stored[name]) for chunk, name in pairs]


@dataclass
class Folder:
    """The workspace of `tasks.run`."""

    tasks: Tasks
    used: dict[str, list[Checkpoint]] = field(default_factory=dict)  # per stage

    def each(self, task: Callable[..., Any], stage: str, title: str, parts: Parts) -> list[Any]:
        """Run tasks that return a checkpoint and a result; return the results."""
        results = self.tasks.each(task, stage, title, parts)
        self.used.setdefault(stage, []).extend(checkpoint for checkpoint, _ in results)
        return [result for _, result in results]

    def read(self, job: JobInput, role: str, fitted: Schema | None) -> Batch:
        title = "Read and link" if job.surveys else "Read" if role == "data" else f"Read: {role}"
        return self.each(read_input, StageName.READ, title, [(job, role, fitted)])[0]

    def keep(
        self, stage: str, title: str, work: Callable[..., Value], parts: Parts
    ) -> Sequence[Stored]:
        return self.each(keep, stage, title, [(stage, work, *part) for part in parts])

    def share(self, stage: str, title: str, work: Callable[..., Value], *given: Any) -> Stored:
        return self.each(share, stage, title, [(stage, work, *given)])[0]

    def rewrite(self, stage: str, title: str, work: Callable[..., State], parts: Parts) -> Batch:
        results = self.each(rewrite, stage, title, [(stage, work, *part) for part in parts])
        return replace(parts[0][0], chunks=tuple(chunk for some in results for chunk in some))

    def finish(self, stage: StageName, records: Batch, seconds: float) -> None:
        """The tasks keep their own times, in the run's journal."""
