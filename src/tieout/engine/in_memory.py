"""The stages on one table in this process, without checkpoints."""

from __future__ import annotations

import time

import numpy as np
import pandas as pd

from tieout.data.coding import encode
from tieout.data.schema import Schema
from tieout.data.state import State, joined
from tieout.engine.applying import apply_stage, fit_stage
from tieout.engine.stages import stages_for
from tieout.intake.preparing import Prepared, prepare
from tieout.io.arrow import concatenated
from tieout.job.model import Job
from tieout.output.imputations import completed_sets
from tieout.variance import estimates


def load(job: Job) -> tuple[Prepared, pd.DataFrame, State]:
    """Read a job's input whole: as delivered, and as a state whose records are in key order."""
    frames: list[pd.DataFrame] = []
    prepared = prepare(job, frames.append)
    delivered = frames[0] if len(frames) == 1 else concatenated(frames)
    return prepared, delivered, joined([encode(prepared.schema, delivered)])


def run_stages(
    schema: Schema, state: State, last: str = "", seconds: dict[str, float] | None = None
) -> State:
    """Run the job's stages, up to and including `last`."""
    for stage in stages_for(schema.job):
        start = time.perf_counter()
        state = apply_stage(stage, schema, state, fit_stage(stage, schema, state))
        if seconds is not None:
            seconds[stage.name] = time.perf_counter() - start
        if stage.name == last:
            break
    return state


def estimate(
    schema: Schema, state: State, delivered: pd.DataFrame
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Return the tables and the notes of the job's `estimates`, given the finished records."""
    state = state.take(np.flatnonzero(state.resolved))
    plan = estimates.plan(schema, state)
    batches = [estimates.run_batch(schema, state, plan, range(plan.replicates))]
    found = estimates.combine(schema, state, plan, batches)
    sets = list(completed_sets(schema, state, delivered, found.imputations))
    return found.tables | ({"imputations": concatenated(sets)} if sets else {}), found.notes
