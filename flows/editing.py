"""The flow: from a job file to a published output."""

from __future__ import annotations

import contextlib
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run

from tieout.errors import RunError, TieoutError
from tieout.expectations.checks import gate_parts
from tieout.flows.dispatch import Dispatcher, dispatcher
from tieout.job.loading import load_job
from tieout.job.periods import period_at
from tieout.pipeline.stages import Stage, stages_for
from tieout.storage.checkpoints import Checkpoint
from tieout.storage.chunks import Chunk
from tieout.storage.names import job_name
from tieout.storage.ownership import refuse_overwriting
from tieout.storage.publication import recover
from tieout.storage.reading import Input
from tieout.storage.run import Run, locked
from tieout.tasks import gate, stages


def _stage(tasks: Dispatcher, source: Input, stage: Stage, chunks: list[Chunk]) -> list[Chunk]:
    name, title = stage.name, stage.title
    if stage.whole(tasks.run.job) or len(chunks) == 1:
        return tasks.one(stages.apply_whole, name, title, source, name, chunks)[1]
    model = (
        tasks.one(stages.fit, name, f"{title}: fit", source, name, chunks) if stage.fit else None
    )
    return [
        chunk
        for _, chunk in tasks.each(
            stages.apply, name, title, [(source, name, chunk, model) for chunk in chunks]
        )
    ]


def _estimates(tasks: Dispatcher, source: Input, chunks: list[Chunk]) -> Checkpoint:
    _, plan = tasks.one(stages.plan_estimates, "estimate", "Plan the estimates", source, chunks)
    batches = tasks.each(
        stages.replicate,
        "estimate",
        "Replicates",
        [(source, chunks, plan, numbers) for numbers in plan.batches],
    )
    return tasks.one(
        stages.combine_estimates, "estimate", "Estimate variances", source, chunks, plan, batches
    )


def _process(tasks: Dispatcher, scheduled: bool) -> None:
    job = tasks.run.job
    if scheduled:
        tasks.one(stages.wait_for_input, "read", "Wait for the input")
    _, source = tasks.one(stages.read_input, "read", "Read and link" if job.surveys else "Read")
    checked = tasks.one(gate.check_input, "check-input", "Check the input", source)
    chunks = list(source.chunks)
    for stage in stages_for(job):
        chunks = _stage(tasks, source, stage, chunks)
    estimates = _estimates(tasks, source, chunks) if job.estimates else None
    audited = tasks.each(
        stages.audit_chunk, "assemble", "Audit the changes", [(source, chunk) for chunk in chunks]
    )
    offered = tasks.one(
        stages.assemble, "assemble", "Assemble the output", source, audited, estimates
    )
    parts = tasks.each(
        gate.gate_records,
        "gate",
        "Gate: rules and gaps",
        [(source, offered, groups) for groups in gate_parts(offered)],
    )
    verdict = tasks.one(gate.decide, "gate", "Gate: verdict and report", source, offered, parts)
    tasks.one(gate.publish, "publish", "Publish", offered, checked, *verdict)


def _period(job: str, period: str | None, scheduled: bool) -> str | None:
    schedule = load_job(Path(job)).schedule if scheduled and not period else None
    return period_at(flow_run.scheduled_start_time, schedule) if schedule else period


def _run_name() -> str:
    given, period = flow_run.parameters, None
    with contextlib.suppress(TieoutError):  # the flow itself reports a bad job file
        period = _period(given["job"], given.get("period"), given.get("scheduled", False))
    return job_name(Path(given["job"]), period)


@flow(name="tieout", flow_run_name=_run_name, persist_result=False)
def run_job(
    job: str,
    out: str,
    period: str | None = None,
    from_stage: str | None = None,
    scheduled: bool = False,
    dask: str | None = None,
) -> str:
    """Edit and impute a survey, and publish it if the gate passes.

    Args:
        job: The job file.
        out: The output folder. Each period is published in a folder of its own inside it.
        period: The period to work on; a scheduled run takes it from its scheduled time.
        from_stage: Compute this stage and those after it anew, whatever checkpoints exist.
        scheduled: Follow the job's `schedule`: derive the period, and wait for the input.
        dask: `local`, or the address of a Dask scheduler, in place of the job's setting.
    """
    period = _period(job, period, scheduled)
    settings, folder = load_job(Path(job), period), Path(out).absolute() / (period or "")
    if dask:
        settings = settings.model_copy(
            update={"execution": settings.execution.model_copy(update={"dask": dask})}
        )
    # A retry continues its first attempt, so it does not force stages again.
    run = Run(
        settings,
        job_name(Path(job), period),
        folder,
        from_stage if flow_run.run_count <= 1 else None,
    )
    with locked(folder, run.private, wait_seconds=2):  # `tieout status` holds it for an instant
        recover(folder)
        refuse_overwriting(folder, settings)
        run.record("start", job=job, flow_run=flow_run.id)
        try:
            with dispatcher(run) as tasks:
                _process(tasks, scheduled)
        except Exception as error:
            if isinstance(error, TimeoutError):
                error = RunError(
                    f"A task passed its limit of {settings.execution.stage_minutes:g} "
                    f"minutes. Raise `execution: {{stage_minutes}}`."
                )
            with contextlib.suppress(OSError):
                run.record("end", outcome="failed", message=str(error))
            raise error from None
        run.record("end", outcome="published")
    return str(folder)
