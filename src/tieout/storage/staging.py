"""The stages with checkpoints: fitted on a sample, then applied by chunk or to all at once."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.job.periods import paths_in
from tieout.pipeline.applying import apply_stage, fit_stage
from tieout.pipeline.stages import Stage
from tieout.storage import chunks as on_disk
from tieout.storage.checkpoints import Checkpoint, checkpointed
from tieout.storage.chunks import Chunk
from tieout.storage.files import file_digest
from tieout.storage.reading import Input, open_study, settings_up_to
from tieout.storage.run import Run
from tieout.variance import estimates


def dependencies(run: Run, source: Input, stage: str, chunks: Sequence[Chunk]) -> list[Any]:
    """Return all that a stage's result on some chunks depends on."""
    settings = settings_up_to(run.job, stage)
    totals = [file_digest(path) for path in paths_in(run.job.benchmark) if "benchmark" in settings]
    return [source.fingerprint, settings, totals, [chunk.identity for chunk in chunks]]


def fit(run: Run, source: Input, stage: Stage, chunks: Sequence[Chunk]) -> Checkpoint:
    """Store a stage's model, fitted on a sample of the chunks."""

    def write(folder: Path) -> None:
        study = open_study(run, source).study
        model = fit_stage(stage, study, on_disk.load_sample(study, chunks))
        (folder / "model.pickle").write_bytes(pickle.dumps(model))

    return checkpointed(
        run, stage.name, ["fit", *dependencies(run, source, stage.name, chunks)], write
    )


def apply(
    run: Run, source: Input, stage: Stage, chunk: Chunk, model: Checkpoint | None
) -> tuple[Checkpoint, Chunk]:
    """Apply a stage to one chunk; return the checkpoint and the chunk after it."""

    def write(folder: Path) -> None:
        study, fitted = (
            open_study(run, source).study,
            model["model.pickle"].unpickled() if model else None,
        )
        on_disk.write_cells(
            apply_stage(stage, study, on_disk.load(study, chunk), fitted), folder / "cells.parquet"
        )

    depends_on = [
        model.folder.name if model else "",
        *dependencies(run, source, stage.name, [chunk]),
    ]
    found = checkpointed(run, stage.name, depends_on, write)
    return found, replace(chunk, cells=found["cells.parquet"])


def apply_whole(
    run: Run, source: Input, stage: Stage, chunks: Sequence[Chunk]
) -> tuple[Checkpoint, list[Chunk]]:
    """Fit and apply a stage on all records; return the checkpoint and the chunks after it."""

    def write(folder: Path) -> None:
        study = open_study(run, source).study
        state = on_disk.load_all(study, chunks)
        state = apply_stage(stage, study, state, fit_stage(stage, study, state))
        ends = np.cumsum([pq.read_metadata(chunk.input.path).num_rows for chunk in chunks])
        for number, rows in enumerate(np.split(np.argsort(state.row), ends[:-1])):
            part = state.take(rows)
            on_disk.write_cells(
                part.without_notes_and_counts() if number else part,
                folder / f"{number:06d}.parquet",
            )

    found = checkpointed(
        run, stage.name, ["whole", *dependencies(run, source, stage.name, chunks)], write
    )
    return found, [
        replace(chunk, cells=found[name]) for chunk, name in zip(chunks, found.digests, strict=True)
    ]


def _estimating(
    run: Run, source: Input, chunks: Sequence[Chunk], part: Any, name: str, work: Any
) -> Checkpoint:
    def write(folder: Path) -> None:
        study = open_study(run, source).study
        state = on_disk.load_all(study, chunks)
        (folder / name).write_bytes(
            pickle.dumps(work(study, state.take(np.flatnonzero(state.resolved))))
        )

    depends_on = [
        part,
        run.job.settings()["estimates"],
        *dependencies(run, source, "round", chunks),
    ]
    return checkpointed(run, "estimate", depends_on, write)


def plan_estimates(
    run: Run, source: Input, chunks: Sequence[Chunk]
) -> tuple[Checkpoint, estimates.Plan]:
    """Choose the variance method and its replicates."""
    found = _estimating(run, source, chunks, "plan", "plan.pickle", estimates.plan)
    return found, found["plan.pickle"].unpickled()


def replicate(
    run: Run, source: Input, chunks: Sequence[Chunk], plan: estimates.Plan, numbers: range
) -> Checkpoint:
    """Store the totals of some replicates."""

    def work(study: Study, state: State) -> np.ndarray:
        return estimates.run_batch(study, state, plan, numbers)

    return _estimating(run, source, chunks, numbers, "batch.pickle", work)


def combine_estimates(
    run: Run,
    source: Input,
    chunks: Sequence[Chunk],
    plan: estimates.Plan,
    batches: Sequence[Checkpoint],
) -> Checkpoint:
    """Store the estimates with their standard errors."""

    def work(study: Study, state: State) -> Any:
        found = [batch["batch.pickle"].unpickled() for batch in batches]
        return estimates.combine(study, state, plan, found), plan.notes

    return _estimating(run, source, chunks, "combined", "estimates.pickle", work)
