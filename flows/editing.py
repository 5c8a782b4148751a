"""The flow: from a job file to a published output."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from prefect import flow
from prefect.runtime import flow_run
from pydantic import BeforeValidator, WithJsonSchema

from tieout.errors import RunError, TieoutError
from tieout.job.loading import load_job
from tieout.output.folder.names import job_name, run_name
from tieout.stage_names import STAGE_NAMES
from tieout.tasks.children import end_with_server
from tieout.tasks.composing import process, publish, read
from tieout.tasks.opening import open_run, period_of, periods_to_revise

if TYPE_CHECKING:
    StageName = str
else:
    StageName = Literal[*STAGE_NAMES]
AnyPath = Annotated[str | Path, WithJsonSchema({"type": "string"})]
FirstStage = Annotated[StageName | None, BeforeValidator(lambda name: name or None)]


def _run_name() -> str:
    given = flow_run.parameters
    job, name, period = Path(given["job"]), given.get("name"), None
    with contextlib.suppress(TieoutError):  # the flow itself reports a bad job file
        name = name or load_job(job).name
        period = period_of(job, given.get("period"), given.get("scheduled", False))
    return run_name(job_name(job, name), period)


def _revise(job: AnyPath, out: AnyPath, dask: str | None, name: str | None) -> list[str]:
    """Redo the earlier periods whose input has changed, and return those that failed."""
    failed = []
    for period in periods_to_revise(Path(job), Path(out)):
        state = run_job(job, out, period, scheduled=True, dask=dask, name=name, return_state=True)
        if not state.is_completed():
            failed.append(period)
    return failed


@flow(name="tieout", flow_run_name=_run_name, persist_result=False)
def run_job(
    job: AnyPath,
    out: AnyPath,
    period: str | None = None,
    from_stage: FirstStage = None,
    scheduled: bool = False,
    dask: str | None = None,
    name: str | None = None,
) -> str:
    """Edit and impute a survey, and publish it if the gate passes.

    Args:
        job: The job file.
        out: The output folder. Each period is published in a folder of its own inside it.
        period: The period to work on; a scheduled run takes it from its scheduled time.
        from_stage: Compute this stage and those after it anew, whatever checkpoints exist.
        scheduled: Follow the job's `schedule`: derive the period, revise earlier ones, and wait
            for the input.
        dask: `local`, or the address of a Dask scheduler, in place of the job's setting.
        name: Of the run and its artifacts, in place of the job's.
    """
    end_with_server()
    unrevised = _revise(job, out, dask, name) if scheduled and not period else []
    with open_run(
        job, out, period, from_stage=from_stage, scheduled=scheduled, dask=dask, name=name
    ) as run:
        records = read(run)  # read, link, check the input
        records = process(records, through="score")  # correct systematic errors, score for review
        records = process(records, through="impute")  # localize errors, deduce, impute
        records = process(records, through="round")  # mass-impute, benchmark, round
        folder = publish(records)  # estimate, assemble, gate, publish
    if unrevised:
        raise RunError(
            f"This period is published, but revising {', '.join(unrevised)} failed, and it rests "
            "on what was published before. That period's own run has the cause."
        )
    return folder
