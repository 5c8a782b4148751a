"""The first stage of a run: from the job's files to checkpointed chunks."""

from __future__ import annotations

import pickle
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import pandas as pd

from tieout.data.schema import Schema
from tieout.engine.folder.checkpoints import Checkpoint, Stored, checkpointed
from tieout.engine.folder.chunks import Chunk, write_frame
from tieout.engine.stages import STAGES
from tieout.intake.preparing import Prepared, prepare, wanted_variables
from tieout.job.model import Job
from tieout.job.periods import input_files
from tieout.job.rulebook import read_rulebook
from tieout.output.folder.files import digest, file_digest
from tieout.output.folder.run import Run

# Keys that no stage up to rounding reads, except through the Schema. Any key not listed here or by
# a stage counts for every checkpoint, so forgetting one costs time and never correctness.
_AFTER_ROUNDING = (
    "estimates", "alarms", "export", "max_unresolved", "schedule", "execution", "name", "write_to",
)  # fmt: skip


def settings_up_to(job: Job, stage: str) -> dict[str, object]:
    """Return the job's keys that can affect a stage or one before it."""
    names = ["read", *(one.name for one in STAGES)]
    later = [key for one in STAGES[names.index(stage) :] for key in one.keys]
    return {
        key: value for key, value in job.settings().items() if key not in (*later, *_AFTER_ROUNDING)
    }


@dataclass(frozen=True)
class Input:
    """A run's input after reading: the schema and the chunks."""

    prepared: Stored
    chunks: tuple[Chunk, ...]
    fingerprint: str  # of the Schema apart from its job
    hashes: dict[str, str]


@lru_cache(maxsize=2)
def _loaded(prepared: Stored, run_id: str) -> Prepared:
    return prepared.unpickled()


def open_prepared(run: Run, source: Input) -> Prepared:
    """A reused checkpoint holds the job of the run that wrote it, so this run's takes its place."""
    prepared = _loaded(source.prepared, run.id)
    return replace(prepared, schema=prepared.schema.with_settings(**dict(run.job)))


def _fingerprint(schema: Schema) -> str:
    rules = [(rule.name, str(rule.tree), rule.role, rule.cost) for rule in schema.rules.all]
    rest = {
        name: getattr(schema, name)
        for name in Schema.__dataclass_fields__
        if name not in ("job", "rules", "enforced")
    }
    return digest(
        rules,
        schema.rules.tolerance,
        schema.rules.routing.as_data(),
        repr(rest),
        schema.reliability.tolist(),
    )


def read_input(run: Run) -> tuple[Checkpoint, Input]:
    """Read the job's files into chunks, unless a checkpoint of them exists."""
    job, rules = run.job, read_rulebook(run.job, [])
    paths = [path for path in dict.fromkeys([*input_files(job), *rules.files]) if path.exists()]
    hashes = [file_digest(path) for path in paths]

    def write(folder: Path) -> None:
        written: list[Future[None]] = []

        def store(frame: pd.DataFrame) -> None:
            wait(written[-1:])  # a chunk is written while the next is prepared, and no more
            written.append(
                writer.submit(write_frame, frame, folder / f"{len(written):06d}.parquet")
            )

        with ThreadPoolExecutor(1) as writer:
            prepared = prepare(job, store, job.execution.chunk_size, folder)
        for chunk in written:
            chunk.result()
        if hashes != [file_digest(path) for path in paths]:
            raise OSError("an input file changed while it was being read")
        (folder / "schema.pickle").write_bytes(pickle.dumps(prepared))

    named = {key: names for key, names in job.named_columns().items() if key != "impute"}
    settings = settings_up_to(job, "read"), job.settings()["benchmark"], job.corrections
    settings += (job.settings()["outliers"],)
    depends_on = (
        hashes,
        settings,
        named,
        sorted(wanted_variables(job, rules)),
        job.execution.chunk_size,
    )
    found = checkpointed(run, "read", depends_on, write)
    chunks = tuple(Chunk(found[name]) for name in found.digests if name.endswith(".parquet"))
    schema = _loaded(found["schema.pickle"], run.id).schema
    names = [path.name for path in paths]
    listed = {
        name if names.count(name) == 1 else f"{path.parent.name}/{name}": own
        for name, path, own in zip(names, paths, hashes, strict=True)
    }
    return found, Input(found["schema.pickle"], chunks, _fingerprint(schema), listed)
