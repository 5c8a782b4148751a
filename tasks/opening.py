"""The frame of a run: its folder's lock, its workers, and the start and end of its journal."""

import contextlib
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import UUID

import httpx
from prefect import get_run_logger
from prefect.client.orchestration import get_client
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.states import Crashed

from tieout.errors import InputError, RunError
from tieout.job.loading import load_job
from tieout.job.placeholders import period_at
from tieout.output.folder.files import read_json
from tieout.output.folder.journal import journals
from tieout.output.folder.ownership import refuse_overwriting
from tieout.output.folder.publication import recover
from tieout.output.folder.run import Run, locked
from tieout.output.folder.series import due_for_revision
from tieout.stage_names import STAGE_NAMES
from tieout.tasks.dispatch import Dispatcher, dispatcher


def period_of(job: Path, period: str | None, scheduled: bool) -> str | None:
    """Return the period that is given, or else that of the flow run's scheduled time."""
    schedule = load_job(job).schedule if scheduled and not period else None
    return period_at(flow_run.scheduled_start_time, schedule) if schedule else period or None


def periods_to_revise(job: Path, out: Path) -> Iterator[str]:
    """Yield the earlier periods that a scheduled run redoes first."""
    schedule, period = load_job(job).schedule, period_of(job, None, scheduled=True)
    if schedule and period:
        for earlier, cause in due_for_revision(job, out.absolute(), period, schedule.revise):
            get_run_logger().info(f"Revising {earlier}: {cause}.")
            yield earlier


def _close_dead_run(folder: Path) -> None:
    """With the lock in hand, a run that did not end here and is still Running in Prefect died."""
    for journal in journals(folder)[-1:]:
        with contextlib.suppress(OSError, ValueError, KeyError, ObjectNotFound):
            other, end = read_json(journal / "start.json")["flow_run"], journal / "end.json"
            stopped = not end.is_file() or read_json(end)["outcome"] in ("crashed", "cancelled")
            if stopped and other != flow_run.id:
                with get_client(sync_client=True) as client:
                    if client.read_flow_run(UUID(other)).state_name == "Running":
                        cause = "Its process ended without reporting."
                        client.set_flow_run_state(UUID(other), Crashed(message=cause))


def _was_cancelled(run: Run, stop: BaseException) -> bool:
    """Did someone mean to stop it? A server's Ctrl-C only interrupts its runs."""
    if isinstance(stop, KeyboardInterrupt):
        return not run.scheduled
    with contextlib.suppress(httpx.HTTPError, ObjectNotFound), get_client(sync_client=True) as api:
        state = api.read_flow_run(UUID(flow_run.id)).state
        return bool(state and (state.is_cancelling() or state.is_cancelled()))
    return False


@contextmanager
def _journalled(run: Run) -> Iterator[Dispatcher]:
    process = {"host": socket.gethostname(), "pid": os.getpid()}
    run.record("start", job=str(run.job_file), flow_run=flow_run.id, **process)
    try:
        with dispatcher(run) as tasks:
            try:
                yield tasks
            except BaseException as stop:  # noted now, since the workers may take long to stop
                if not isinstance(stop, Exception):
                    run.record(
                        "end", outcome="cancelled" if _was_cancelled(run, stop) else "crashed"
                    )
                raise
    except Exception as error:
        with contextlib.suppress(OSError):
            run.record("end", outcome="failed", message=str(error))
        raise
    run.record("end", outcome="published" if tasks.published else "not published")


@contextmanager
def open_run(
    job: str | os.PathLike[str],
    out: str | os.PathLike[str],
    period: str | None = None,
    *,
    from_stage: str | None = None,
    scheduled: bool = False,
    dask: str | None = None,
    name: str | None = None,
) -> Iterator[Dispatcher]:
    """Start a run of a job inside a Prefect flow. The arguments are those of `run_job`."""
    if flow_run.id is None:
        raise RunError("open_run: call it inside a function that is marked with Prefect's @flow.")
    if from_stage and from_stage not in STAGE_NAMES:
        raise InputError(f"from_stage: '{from_stage}' is not one of {', '.join(STAGE_NAMES)}.")
    period = period_of(Path(job), period, scheduled)
    settings, folder = load_job(Path(job), period), Path(out).absolute() / (period or "")
    execution = settings.execution.model_copy(update={"dask": dask or settings.execution.dask})
    settings = settings.model_copy(update={"execution": execution, "name": name or settings.name})
    # A retry continues its first attempt, so it does not force stages again.
    forced = from_stage if flow_run.run_count <= 1 else None
    run = Run(settings, Path(job), folder, period, forced, scheduled)
    with locked(folder, run.private, wait_seconds=2):  # `tieout status` holds it for an instant
        recover(folder)
        refuse_overwriting(folder, settings)
        _close_dead_run(folder)
        with _journalled(run) as tasks:
            yield tasks
