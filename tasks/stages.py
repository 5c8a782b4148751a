"""The tasks from reading to assembling."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from tieout.engine.folder import arrival, assembling, estimating, reading, staging
from tieout.engine.folder.checkpoints import Checkpoint
from tieout.engine.folder.chunks import Chunk
from tieout.engine.folder.reading import Input
from tieout.engine.stages import STAGES, Stage
from tieout.output.folder.run import Run
from tieout.tasks.guard import stage_task


def _stage(name: str) -> Stage:
    return next(stage for stage in STAGES if stage.name == name)


@dataclass(frozen=True)
class Arrival:
    """How long the input was waited for."""

    seconds: float


@stage_task
def wait_for_input(run: Run) -> Arrival:
    """Wait until the delivery is complete."""
    return Arrival(arrival.wait_for_input(run.job))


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
apply_own_step = stage_task(staging.apply_own_step)
plan_estimates = stage_task(estimating.plan_estimates)
replicate = stage_task(estimating.replicate)
combine_estimates = stage_task(estimating.combine_estimates)
audit_chunk = stage_task(assembling.audit_chunk)
assemble = stage_task(assembling.assemble)
