"""The stages with checkpoints: fitted on a sample, then applied by chunk or to all at once."""

from __future__ import annotations

import pickle
import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from tieout.data.state import State
from tieout.engine import own_step
from tieout.engine.applying import apply_stage, fit_stage
from tieout.engine.folder import chunks as on_disk
from tieout.engine.folder.checkpoints import Checkpoint, checkpointed
from tieout.engine.folder.chunks import Chunk
from tieout.engine.folder.reading import Input, open_prepared, settings_up_to
from tieout.engine.stages import Stage
from tieout.io.arrow import concatenated
from tieout.job.periods import paths_in
from tieout.output.folder.files import file_digest
from tieout.output.folder.run import Run

OwnStep = Callable[[pd.DataFrame], pd.DataFrame | None]


def dependencies(run: Run, source: Input, stage: str, chunks: Sequence[Chunk]) -> list[Any]:
    """Return all that a stage's result on some chunks depends on."""
    settings = settings_up_to(run.job, stage)
    totals = [file_digest(path) for path in paths_in(run.job.benchmark) if "benchmark" in settings]
    return [source.fingerprint, settings, totals, [chunk.identity for chunk in chunks]]


def fit(run: Run, source: Input, stage: Stage, chunks: Sequence[Chunk]) -> Checkpoint:
    """Store a stage's model, fitted on a sample of the chunks."""

    def write(folder: Path) -> None:
        schema = open_prepared(run, source).schema
        model = fit_stage(stage, schema, on_disk.load_sample(schema, chunks))
        (folder / "model.pickle").write_bytes(pickle.dumps(model))

    return checkpointed(
        run, stage.name, ["fit", *dependencies(run, source, stage.name, chunks)], write
    )


def apply(
    run: Run, source: Input, stage: Stage, chunk: Chunk, model: Checkpoint | None
) -> tuple[Checkpoint, Chunk]:
    """Apply a stage to one chunk; return the checkpoint and the chunk after it."""

    def write(folder: Path) -> None:
        schema = open_prepared(run, source).schema
        fitted = model["model.pickle"].unpickled() if model else None
        on_disk.write_cells(
            apply_stage(stage, schema, on_disk.load(schema, chunk), fitted),
            folder / "cells.parquet",
        )

    depends_on = [
        model.folder.name if model else "",
        *dependencies(run, source, stage.name, [chunk]),
    ]
    found = checkpointed(run, stage.name, depends_on, write)
    return found, replace(chunk, cells=found["cells.parquet"])


def _rewritten(
    run: Run, stage: str, depends_on: Any, chunks: Sequence[Chunk], work: Callable[[], State]
) -> tuple[Checkpoint, list[Chunk]]:
    """Store a new state of all records; return the checkpoint and the chunks after it."""

    def write(folder: Path) -> None:
        state = work()
        ends = np.cumsum([pq.read_metadata(chunk.input.path).num_rows for chunk in chunks])
        for number, rows in enumerate(np.split(np.argsort(state.row), ends[:-1])):
            part = state.take(rows)
            on_disk.write_cells(
                part.without_notes_and_counts() if number else part,
                folder / f"{number:06d}.parquet",
            )

    found = checkpointed(run, stage, depends_on, write)
    return found, [
        replace(chunk, cells=found[name]) for chunk, name in zip(chunks, found.digests, strict=True)
    ]


def apply_whole(
    run: Run, source: Input, stage: Stage, chunks: Sequence[Chunk]
) -> tuple[Checkpoint, list[Chunk]]:
    """Fit and apply a stage on all records."""

    def work() -> State:
        schema = open_prepared(run, source).schema
        state = on_disk.load_all(schema, chunks)
        return apply_stage(stage, schema, state, fit_stage(stage, schema, state))

    depends_on = ["whole", *dependencies(run, source, stage.name, chunks)]
    return _rewritten(run, stage.name, depends_on, chunks, work)


def present_table(run: Run, source: Input, chunks: Sequence[Chunk]) -> tuple[State, pd.DataFrame]:
    """Return the state of all records in the input's order, and their table for the user."""
    schema = open_prepared(run, source).schema
    state = on_disk.load_all(schema, chunks)
    state = state.take(np.argsort(state.row))
    delivered = concatenated([on_disk.read_frame(c.input.path, schema.columns) for c in chunks])
    return state, own_step.present_table(schema, state, delivered)


def apply_own_step(
    run: Run, source: Input, chunks: Sequence[Chunk], step: OwnStep, name: str, passed: list[str]
) -> tuple[Checkpoint, list[Chunk]]:
    """Run a user's function, always: what it depends on is not known.

    Later stages go by the content of its result, so their checkpoints serve if that is the same.
    """

    def work() -> State:
        state, given = present_table(run, source, chunks)
        returned = step(given.copy())
        tables = given, given if returned is None else returned
        return own_step.amended(open_prepared(run, source).schema, state, tables, name, passed)

    return _rewritten(run, own_step.OWN_STEP, secrets.token_hex(), chunks, work)
