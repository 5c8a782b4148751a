"""The steps that a flow is made of. tieout's own flow uses them, and so can a user's."""

from dataclasses import replace

import pandas as pd

from tieout.engine import driver, own_step
from tieout.engine.batch import Batch
from tieout.engine.driver import Progress
from tieout.engine.folder import arrival, output_files
from tieout.engine.folder.checkpoints import Checkpoint
from tieout.engine.folder.workspace import Folder
from tieout.engine.stages import STAGES
from tieout.errors import InputError, suggestion
from tieout.expectations import checks
from tieout.job.tables import database_sources, with_snapshots
from tieout.output.folder.published import parts_of
from tieout.output.folder.run import Run
from tieout.stage_names import StageName
from tieout.tasks import databases, gate, log
from tieout.tasks.dispatch import Dispatcher


class _LoggedFolder(Folder):
    """The workspace of a flow, which logs a line for each stage."""

    tasks: Dispatcher

    def finish(self, stage: StageName, records: Batch, seconds: float) -> None:
        title, outcome = STAGES[stage].title, STAGES[stage].outcome
        log.stage(stage, title, outcome, records, self.used[stage], seconds)


class Records:
    """A run's records between two steps: paths of checkpoints, and no data.

    It is a plain class, so that Prefect leaves it shut when a task of yours takes it.
    """

    def __init__(self, space: _LoggedFolder, checked: Checkpoint, progress: Progress) -> None:
        self._space, self._checked, self._progress = space, checked, progress

    def table(self) -> pd.DataFrame:
        """Return all records with their present values. A cell that is still open is empty."""
        return own_step.present_table(self._progress.records)[1]


def wait_for_input(run: Run) -> float:
    """Wait until the delivery is complete."""
    return arrival.wait_for_input(run.job)


def read(run: Dispatcher) -> Records:
    """Read the job's input and check it. A scheduled run first waits for it to arrive."""
    if run.run.scheduled:
        log.arrived(run.one(wait_for_input, StageName.READ, "Wait for the input", limited=False))
    if run.run.job.write_to or database_sources(run.run.job):
        files = run.one(databases.take_snapshots, StageName.READ, "Open the database")
        run.run.job = with_snapshots(run.run.job, files)
        log.snapshots(files)
    progress = driver.read(space := _LoggedFolder(run), run.run.job)
    batch, title = progress.records, "Read and link" if run.run.job.surveys else "Read"
    log.read(title, batch, space.used[StageName.READ])
    checked = run.one(gate.check_input, StageName.CHECK_INPUT, "Check the input", batch)
    log.input_checked(checked)
    run.follow(batch.chunks, checked)
    return Records(space, checked, progress)


def process(records: Records, through: str = StageName.ROUND) -> Records:
    """Run the job's stages that are still to come, up to and including `through`.

    In order: correct, score, localize, deduce, impute, mass-impute, benchmark, round.
    """
    if through not in STAGES:
        advice = suggestion(through, STAGES) or f" They are {', '.join(STAGES)}."
        raise InputError(f"through: '{through}' is not a stage.{advice}")
    progress = driver.advance(records._space, records._progress, through)
    return Records(records._space, records._checked, progress)


def amend(records: Records, step: own_step.OwnStep, name: str | None = None) -> Records:
    """Run a function of yours as a task, and enter its changes in the audit table.

    `step` gets `records.table()`. It returns that table with other values in the job's variables,
    or None. After `localize`, its values must leave each record able to pass the rules.
    """
    name = name or getattr(step, "__name__", "Own step")
    space, progress = records._space, records._progress
    call = own_step.OwnCall(step, name, progress.behind)
    batch = space.rewrite(own_step.OWN_STEP, name, own_step.apply, [(progress.records, call)])
    log.stage(own_step.OWN_STEP, name, "changed {cells} in {records} of {all}", batch, (), 0)
    return Records(space, records._checked, replace(progress, records=batch))


def publish(records: Records) -> str:
    """Run the stages that are left, and publish if the gate passes. Return the output folder."""
    space, tasks, progress = records._space, records._space.tasks, process(records)._progress
    batch, estimated = progress.records, driver.estimate(space, progress)
    if estimated:
        log.estimated(estimated.load(), space.used[StageName.ESTIMATE])
    offered = output_files.assemble(tasks, progress, estimated)
    suites = tasks.one(checks.write_suites, StageName.GATE, "Gate: write the suite", batch, offered)
    parts = [(offered, suites, rows) for rows in parts_of(offered["data.parquet"].path)]
    findings = tasks.each(checks.gate_records, StageName.GATE, "Gate: rules and gaps", parts)
    evidence = records._checked, offered, suites, findings
    _, files = tasks.one(gate.decide, StageName.GATE, "Gate: verdict", progress, *evidence)
    tasks.one(gate.publish, StageName.PUBLISH, "Publish", batch, files)
    tasks.published = True
    log.published(tasks.run)
    return str(tasks.run.out)
