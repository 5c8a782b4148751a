"""The steps of estimation, with checkpoints."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.engine.folder import chunks as on_disk
from tieout.engine.folder.checkpoints import Checkpoint, checkpointed
from tieout.engine.folder.chunks import Chunk
from tieout.engine.folder.reading import Input, open_prepared
from tieout.engine.folder.staging import dependencies
from tieout.io.arrow import concatenated
from tieout.job.periods import paths_in
from tieout.output.folder.files import file_digest
from tieout.output.folder.run import Run
from tieout.output.imputations import completed_sets
from tieout.variance import estimates
from tieout.variance.previous_period import beside_history

FOUND = "found.pickle"


def _stored(
    run: Run,
    source: Input,
    chunks: Sequence[Chunk],
    part: Any,
    work: Callable[[Schema, State, Path], object],
) -> Checkpoint:
    def write(folder: Path) -> None:
        schema = open_prepared(run, source).schema
        state = on_disk.load_all(schema, chunks)
        found = work(schema, state.take(np.flatnonzero(state.resolved)), folder)
        (folder / FOUND).write_bytes(pickle.dumps(found))

    job = run.job
    files = [*paths_in([job.estimates, job.history[-1:]]), *beside_history(job).values()]
    depends_on = [
        part,
        job.settings()["estimates"],
        "imputations" in job.export,
        [file_digest(path) for path in files if path.exists()],
        *dependencies(run, source, "round", chunks),
    ]
    return checkpointed(run, "estimate", depends_on, write)


def plan_estimates(
    run: Run, source: Input, chunks: Sequence[Chunk]
) -> tuple[Checkpoint, estimates.Plan]:
    """Choose the variance method and its replicates."""
    found = _stored(run, source, chunks, "plan", lambda schema, own, _: estimates.plan(schema, own))
    return found, found[FOUND].unpickled()


def replicate(
    run: Run, source: Input, chunks: Sequence[Chunk], plan: estimates.Plan, numbers: range
) -> Checkpoint:
    """Store what some replicates give."""

    def work(schema: Schema, state: State, _: Path) -> object:
        return estimates.run_batch(schema, state, plan, numbers)

    return _stored(run, source, chunks, numbers, work)


def combine_estimates(
    run: Run,
    source: Input,
    chunks: Sequence[Chunk],
    plan: estimates.Plan,
    batches: Sequence[Checkpoint],
) -> Checkpoint:
    """Store the tables of estimates with their notes, and a file for each exported imputation."""

    def work(schema: Schema, state: State, folder: Path) -> object:
        found = estimates.combine(schema, state, plan, [one[FOUND].unpickled() for one in batches])
        if found.imputations:
            frames = [on_disk.read_frame(chunk.input.path, schema.columns) for chunk in chunks]
            sets = completed_sets(schema, state, concatenated(frames), found.imputations)
            for number, data in enumerate(sets):
                on_disk.write_frame(data, folder / f"{number:06d}.parquet")
        return found.tables, found.notes

    return _stored(run, source, chunks, "combined", work)
