"""The stages on one table in this process, without checkpoints."""

from __future__ import annotations

import time

import pandas as pd

from tieout.dataset.coding import encode
from tieout.dataset.state import State, joined
from tieout.dataset.study import Study
from tieout.job.model import Job
from tieout.pipeline.applying import apply_stage, fit_stage
from tieout.pipeline.preparing import Prepared, prepare
from tieout.pipeline.stages import stages_for
from tieout.tables.typed import concatenated


def load(job: Job) -> tuple[Prepared, pd.DataFrame, State]:
    """Read a job's input whole: as delivered, and as a state whose records are in key order."""
    frames: list[pd.DataFrame] = []
    prepared = prepare(job, frames.append)
    delivered = frames[0] if len(frames) == 1 else concatenated(frames)
    return prepared, delivered, joined([encode(prepared.study, delivered)])


def run_stages(
    study: Study, state: State, last: str = "", seconds: dict[str, float] | None = None
) -> State:
    """Run the job's stages, up to and including `last`."""
    for stage in stages_for(study.job):
        start = time.perf_counter()
        state = apply_stage(stage, study, state, fit_stage(stage, study, state))
        if seconds is not None:
            seconds[stage.name] = time.perf_counter() - start
        if stage.name == last:
            break
    return state
