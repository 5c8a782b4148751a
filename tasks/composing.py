"""The steps that a flow is made of. tieout's own flow uses them, and so can a user's."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import pandas as pd

from tieout.engine.folder import staging
from tieout.engine.folder.checkpoints import Checkpoint
from tieout.engine.folder.chunks import Chunk
from tieout.engine.folder.reading import Input, open_prepared
from tieout.engine.folder.staging import OwnStep
from tieout.engine.own_step import OWN_STEP
from tieout.engine.stages import STAGES, Stage, stages_for
from tieout.errors import InputError, suggestion
from tieout.job.periods import database_sources, with_snapshots
from tieout.output.folder.published import parts_of
from tieout.tasks import databases, gate, log, stages
from tieout.tasks.dispatch import Dispatcher

_ORDER = [stage.name for stage in STAGES]


class Records:
    """A run's records between two steps: paths of checkpoints, and no data.

    It is a plain class, so that Prefect leaves it shut when a task of yours takes it.
    """

    def __init__(
        self,
        tasks: Dispatcher,
        source: Input,
        checked: Checkpoint,
        chunks: Sequence[Chunk],
        passed: int = 0,
    ) -> None:
        self._tasks, self._source, self._checked = tasks, source, checked
        self._chunks, self._passed = list(chunks), passed  # how many of STAGES lie behind

    def table(self) -> pd.DataFrame:
        """Return all records with their present values. A cell that is still open is empty."""
        return staging.present_table(self._tasks.run, self._source, self._chunks)[1]

    def _with(self, chunks: Sequence[Chunk], passed: int) -> Records:
        return Records(self._tasks, self._source, self._checked, chunks, passed)


def read(run: Dispatcher) -> Records:
    """Read the job's input and check it. A scheduled run first waits for it to arrive."""
    waited: list[Any] = []
    if run.run.scheduled:
        waited = [run.one(stages.wait_for_input, "read", "Wait for the input", limited=False)]
        log.arrived(waited[0].seconds)
    if run.run.job.write_to or database_sources(run.run.job):
        taken = run.one(databases.take_snapshots, "read", "Open the database", after=waited)
        run.run.job, waited = with_snapshots(run.run.job, taken.files), [taken]
        log.snapshots(taken.files)
    title = "Read and link" if run.run.job.surveys else "Read"
    found, source = run.one(stages.read_input, "read", title, after=waited)
    log.read(run.run, title, source, found)
    checked = run.one(gate.check_input, "check-input", "Check the input", source, after=[found])
    log.input_checked(checked)
    run.follow(source.chunks, checked)
    return Records(run, source, checked, source.chunks)


def _stage(tasks: Dispatcher, source: Input, stage: Stage, chunks: list[Chunk]) -> list[Chunk]:
    name, title, start = stage.name, stage.title, time.perf_counter()
    if stage.whole(open_prepared(tasks.run, source).schema) or len(chunks) == 1:
        found, after = tasks.one(stages.apply_whole, name, title, source, name, chunks)
        stored = [found]
    else:
        model = None
        if stage.fit:
            model = tasks.one(stages.fit, name, f"{title}: fit", source, name, chunks)
        parts = tasks.each(stages.apply, name, title, [(source, name, c, model) for c in chunks])
        stored, after = [found for found, _ in parts], [chunk for _, chunk in parts]
    log.stage(tasks.run, source, stage, after, stored, time.perf_counter() - start)
    return after


def process(records: Records, through: str = _ORDER[-1]) -> Records:
    """Run the job's stages that are still to come, up to and including `through`.

    In order: correct, score, localize, deduce, impute, mass-impute, benchmark, round.
    """
    if through not in _ORDER:
        advice = suggestion(through, _ORDER) or f" They are {', '.join(_ORDER)}."
        raise InputError(f"through: '{through}' is not a stage.{advice}")
    tasks, chunks, end = records._tasks, records._chunks, _ORDER.index(through) + 1
    for stage in stages_for(tasks.run.job):
        if stage in STAGES[records._passed : end]:
            chunks = _stage(tasks, records._source, stage, chunks)
    return records._with(chunks, max(end, records._passed))


def amend(records: Records, step: OwnStep, name: str | None = None) -> Records:
    """Run a function of yours as a task, and enter its changes in the audit table.

    `step` gets `records.table()`. It returns that table with other values in the job's variables,
    or None. After `localize`, its values must leave each record able to pass the rules.
    """
    name = name or getattr(step, "__name__", "Own step")
    tasks, passed = records._tasks, _ORDER[: records._passed]
    arguments = records._source, records._chunks, step, name, passed
    _, chunks = tasks.one(stages.apply_own_step, OWN_STEP, name, *arguments)
    log.own_step(name, chunks)
    return records._with(chunks, records._passed)


def _estimates(tasks: Dispatcher, source: Input, chunks: list[Chunk]) -> Checkpoint:
    _, plan = tasks.one(stages.plan_estimates, "estimate", "Plan the estimates", source, chunks)
    parts = [(source, chunks, plan, numbers) for numbers in plan.batches]
    batches = tasks.each(stages.replicate, "estimate", "Replicates", parts)
    found = tasks.one(
        stages.combine_estimates, "estimate", "Estimate variances", source, chunks, plan, batches
    )
    log.estimated(found, sum(map(len, plan.batches)))
    return found


def publish(records: Records) -> str:
    """Run the stages that are left, and publish if the gate passes. Return the output folder."""
    tasks, source, chunks = records._tasks, records._source, process(records)._chunks
    estimates = _estimates(tasks, source, chunks) if tasks.run.job.estimates else None
    audited = tasks.each(
        stages.audit_chunk, "assemble", "Audit the changes", [(source, chunk) for chunk in chunks]
    )
    offered = tasks.one(
        stages.assemble, "assemble", "Assemble the output", source, audited, estimates
    )
    log.assembled(offered)
    suites = tasks.one(gate.write_suites, "gate", "Gate: write the suite", source, offered)
    rows = parts_of(offered["data.parquet"].path)
    parts = tasks.each(
        gate.gate_records,
        "gate",
        "Gate: rules and gaps",
        [(offered, suites, part) for part in rows],
    )
    _, files = tasks.one(
        gate.decide, "gate", "Gate: verdict", source, records._checked, offered, suites, parts
    )
    tasks.one(gate.publish, "publish", "Publish", source, files)
    tasks.published = True
    log.published(tasks.run)
    return str(tasks.run.out)
