"""The tasks from reading to assembling."""

from __future__ import annotations

import time
from collections.abc import Sequence

from tieout.errors import InputError
from tieout.job.periods import paths_in
from tieout.pipeline.stages import STAGES, Stage
from tieout.storage import assembling, reading, staging
from tieout.storage.checkpoints import Checkpoint
from tieout.storage.chunks import Chunk
from tieout.storage.reading import Input
from tieout.storage.run import Run
from tieout.tasks.guard import stage_task


def _stage(name: str) -> Stage:
    return next(stage for stage in STAGES if stage.name == name)


@stage_task
def wait_for_input(run: Run) -> None:
    """A file counts as arrived once it is there and has stopped growing."""
    job = run.job
    paths, minutes = (
        paths_in([job.data, job.register_, job.surveys]),
        job.schedule.wait_minutes if job.schedule else 0,
    )
    deadline, sizes = time.monotonic() + 60 * minutes, None
    while True:
        absent = [path for path in paths if not path.is_file()]
        before, sizes = sizes, [path.stat().st_size for path in paths if path not in absent]
        if not absent and (sizes == before or time.monotonic() >= deadline):
            return
        if absent and time.monotonic() >= deadline:
            raise InputError(
                f"{absent[0]}: the input has not arrived after {minutes:g} minutes. Retry the run "
                "when it has, or raise `schedule: {wait_minutes}`."
            )
        time.sleep(2)


@stage_task
def fit(run: Run, source: Input, name: str, chunks: Sequence[Chunk]) -> Checkpoint:
    """Fit a stage's model on a sample of all chunks."""
    return staging.fit(run, source, _stage(name), chunks)


@stage_task
def apply(
    run: Run, source: Input, name: str, chunk: Chunk, model: Checkpoint | None
) -> tuple[Checkpoint, Chunk]:
    """Apply a fitted stage to one chunk."""
    return staging.apply(run, source, _stage(name), chunk, model)


@stage_task
def apply_whole(
    run: Run, source: Input, name: str, chunks: Sequence[Chunk]
) -> tuple[Checkpoint, list[Chunk]]:
    """Fit and apply a stage on all records at once."""
    return staging.apply_whole(run, source, _stage(name), chunks)


read_input = stage_task(reading.read_input)
plan_estimates = stage_task(staging.plan_estimates)
replicate = stage_task(staging.replicate)
combine_estimates = stage_task(staging.combine_estimates)
audit_chunk = stage_task(assembling.audit_chunk)
assemble = stage_task(assembling.assemble)
