"""The steps of estimation, with checkpoints."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.job.periods import paths_in
from tieout.pipeline.imputations import completed_sets
from tieout.storage import chunks as on_disk
from tieout.storage.checkpoints import Checkpoint, checkpointed
from tieout.storage.chunks import Chunk
from tieout.storage.files import file_digest
from tieout.storage.reading import Input, open_study
from tieout.storage.run import Run
from tieout.storage.staging import dependencies
from tieout.tables.typed import concatenated
from tieout.variance import estimates
from tieout.variance.previous_period import beside_history

FOUND = "found.pickle"


def _stored(
    run: Run,
    source: Input,
    chunks: Sequence[Chunk],
    part: Any,
    work: Callable[[Study, State, Path], object],
) -> Checkpoint:
    def write(folder: Path) -> None:
        study = open_study(run, source).study
        state = on_disk.load_all(study, chunks)
        found = work(study, state.take(np.flatnonzero(state.resolved)), folder)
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
    found = _stored(run, source, chunks, "plan", lambda study, own, _: estimates.plan(study, own))
    return found, found[FOUND].unpickled()


def replicate(
    run: Run, source: Input, chunks: Sequence[Chunk], plan: estimates.Plan, numbers: range
) -> Checkpoint:
    """Store what some replicates give."""

    def work(study: Study, state: State, _: Path) -> object:
        return estimates.run_batch(study, state, plan, numbers)

    return _stored(run, source, chunks, numbers, work)


def combine_estimates(
    run: Run,
    source: Input,
    chunks: Sequence[Chunk],
    plan: estimates.Plan,
    batches: Sequence[Checkpoint],
) -> Checkpoint:
    """Store the tables of estimates with their notes, and a file for each exported imputation."""

    def work(study: Study, state: State, folder: Path) -> object:
        found = estimates.combine(study, state, plan, [one[FOUND].unpickled() for one in batches])
        if found.imputations:
            frames = [on_disk.read_frame(chunk.input.path, study.columns) for chunk in chunks]
            sets = completed_sets(study, state, concatenated(frames), found.imputations)
            for number, data in enumerate(sets):
                on_disk.write_frame(data, folder / f"{number:06d}.parquet")
        return found.tables, found.notes

    return _stored(run, source, chunks, "combined", work)
