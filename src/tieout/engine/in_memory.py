"""The workspace of this process, without checkpoints, and the result of a run in it."""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.coding import encode, from_series
from tieout.data.log import Log
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.engine import assembly, driver
from tieout.engine.batch import Batch, InMemory
from tieout.engine.driver import Parts, Progress, Value
from tieout.errors import RunError, UnresolvedError
from tieout.intake.preparing import Prepared, prepare
from tieout.io.arrow import concatenated
from tieout.job.arguments import Call
from tieout.job.input import JobInput
from tieout.job.model import Job
from tieout.output import replay
from tieout.output.alarms import alarms
from tieout.output.last_period import with_last_period
from tieout.output.report.page import TABLES, render
from tieout.output.result import Result
from tieout.output.summarising import with_seconds
from tieout.output.summary import RunEntry
from tieout.stage_names import StageName
from tieout.wording import counted


def _columns(frame: pd.DataFrame, wanted: Sequence[str] | None) -> pd.DataFrame:
    return frame if wanted is None else frame[[name for name in frame if name in wanted]]


@dataclass(frozen=True)
class ChunkInMemory:
    """All records, as delivered and as they are now."""

    frame: pd.DataFrame
    present: State

    def delivered(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return _columns(self.frame, columns)

    def log(self) -> Log:
        return self.present.log

    def state(self, prepared: Prepared) -> State:
        if (present := self.present).delivery.series is prepared.delivery.series:
            return present
        return replace(
            present, **from_series(prepared.delivery, present.row, present.past.shape[1])
        )


@dataclass
class Memory:
    """The workspace in which each piece of work is a plain call."""

    seconds: Counter[str] = field(default_factory=Counter)
    started: datetime = field(default_factory=lambda: datetime.now(UTC))

    def read(self, job: JobInput, role: str, fitted: Schema | None) -> Batch:
        start, frames = time.perf_counter(), list[pd.DataFrame]()
        prepared = prepare(job, frames.append, role=role, fitted=fitted)
        frame = frames[0] if len(frames) == 1 else concatenated(frames)
        state = encode(prepared.schema, prepared.delivery, frame)
        batch = Batch(InMemory(prepared), (ChunkInMemory(frame, state.sorted_by(state.key)),))
        self.finish(StageName.READ, batch, time.perf_counter() - start)
        return batch

    def keep(
        self, stage: str, title: str, work: Callable[..., Value], parts: Parts
    ) -> list[InMemory[Value]]:
        return [InMemory(work(*arguments)) for arguments in parts]

    def share(
        self, stage: str, title: str, work: Callable[..., Value], *given: Any
    ) -> InMemory[Value]:
        return InMemory(work(*given))

    def rewrite(self, stage: str, title: str, work: Callable[..., State], parts: Parts) -> Batch:
        [(batch, *others)] = parts
        return replace(batch, chunks=(ChunkInMemory(batch.delivered(), work(batch, *others)),))

    def finish(self, stage: StageName, records: Batch, seconds: float) -> None:
        self.seconds.update({stage: seconds})


def load(job: Job, through: str | None = None) -> tuple[Prepared, State]:
    """Return a job's records in key order, as they are read or after one of its stages."""
    progress = driver.read(space := Memory(), job)
    records = (driver.advance(space, progress, through) if through else progress).records
    return records.prepared.load(), records.state()


def refuse_unresolved(job: Job, table: pd.DataFrame) -> None:
    """Raise if more records are set aside than the job allows."""
    if len(table) > job.max_unresolved:
        error = UnresolvedError(
            f"{counted(len(table), 'record')} cannot be repaired, and `max_unresolved` allows "
            f"{job.max_unresolved:,}. This error's `unresolved` lists them."
        )
        error.unresolved = table
        raise error


def result_of(space: Memory, call: Call, progress: Progress, caller: str) -> Result:
    """Finish a run, and check it as the gate would."""
    job, progress = call.job, driver.advance(space, progress)
    batch, settings, schema = progress.records, progress.settings.output, progress.records.schema
    audited, figures = assembly.audit(batch, settings, progress.donors)
    refuse_unresolved(job, audited["unresolved"])
    state = batch.state()
    published = state.resolved[np.argsort(state.row)]
    kept = batch.delivered()[published].reset_index(drop=True)
    if differences := replay.unaudited(schema, kept, audited["changes"], audited["data"]):
        raise RunError(
            "The input plus the changes differs from the result, which is a fault in tieout. "
            f"Cells that differ: {replay.describe(differences)}."
        )

    def read(name: str, columns: Sequence[str] | None) -> pd.DataFrame | None:
        return _columns(audited[name], columns) if name in audited else None

    estimates = driver.estimate(space, progress)
    estimated = estimates.load() if estimates else None
    tables, figures = assembly.conclude(batch, settings, [figures], read, estimated)
    if sets := list(assembly.imputations(batch, estimated)):
        tables["imputations"] = concatenated(sets)
    summary = with_seconds(assembly.summary_of(job, progress, figures), space.seconds)
    summary = with_last_period(job, summary, None)
    if passed := [alarm for alarm in alarms(job, summary) if alarm.value > alarm.limit]:
        name, value, limit = astuple(passed[0])
        raise RunError(f"{name} is {value:.3g}, above its alarm of {limit:g}.")
    for text in summary.warnings:
        warnings.warn(text, stacklevel=3)
    run = RunEntry(name=caller, started=f"{space.started:%Y-%m-%d %H:%M} UTC")
    shown = summary.with_keys(run=run, gate=None, inputs={})
    report = partial(
        render,
        schema,
        shown,
        figures.excerpt,
        {n: t for n, t in (audited | tables).items() if n in TABLES},
    )
    audited.pop("previous", None)
    tables = audited | tables | {"data": call.like_the_frame(audited["data"], published)}
    return Result(summary=summary.as_data(), review=figures.review, _report=report, **tables)
