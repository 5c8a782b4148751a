"""`tieout serve`: a runner and a supervisor for each job, until a signal stops them."""

import asyncio
import contextlib
import contextvars
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import httpx
from filelock import FileLock, Timeout
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.runner import Runner
from prefect.settings import get_current_settings
from prefect.states import Crashed

from tieout.errors import RunError
from tieout.flows import automations
from tieout.flows.deploying import Deployed, deployment
from tieout.flows.heartbeats import longest_silence
from tieout.flows.server import healthy
from tieout.flows.supervising import Supervisor, silent_runs
from tieout.output.folder.files import make_folder
from tieout.tasks.children import SERVED_BY, child_environment, in_empty_folder

Supervisors = Sequence[Supervisor]
_LOOK_SECONDS = 3
_STOP_SECONDS = 10  # for runs to end by themselves
_UNREACHABLE_SECONDS = 120
_ASLEEP = timedelta(minutes=2)  # between two looks: the machine slept, and its runs with it


def _state_file(one: Deployed, suffix: str) -> Path:
    folder = get_current_settings().home.absolute() / "tieout-served"
    return make_folder(folder, private=True) / f"{one.name}.{suffix}"


@contextmanager
def claim_names(jobs: Sequence[Deployed]) -> Iterator[None]:
    """Lock the jobs' names against other servers. A run under way at the start is then dead."""
    with ExitStack() as locks:
        for one in jobs:
            try:
                locks.enter_context(FileLock(_state_file(one, "lock"), timeout=0))
            except Timeout:
                raise RunError(
                    f"{one.job}: another `tieout serve` has a job called '{one.name}'. Stop that "
                    "one, or give this job another `name` in its file, or with --name."
                ) from None
        yield


@contextmanager
def _run_in_thread(runners: Sequence[Runner]) -> Iterator[threading.Thread]:
    """Run them off the main thread. There a runner would answer SIGTERM by cancelling its runs."""
    stop = threading.Event()

    async def run_all() -> None:
        running = [asyncio.ensure_future(runner.start()) for runner in runners]
        while not stop.is_set() and not any(task.done() for task in running):
            await asyncio.sleep(0.1)
        for task in running:
            task.cancel()
        await asyncio.gather(*running, return_exceptions=True)

    context = contextvars.copy_context()  # which holds Prefect's settings
    thread = threading.Thread(target=context.run, args=[asyncio.run, run_all()], daemon=True)
    thread.start()
    try:
        yield thread
    finally:
        stop.set()
        thread.join(_STOP_SECONDS)


def mark_silent(client: SyncPrefectClient, supervisors: Supervisors, silence: timedelta) -> None:
    """Mark the runs without a heartbeat as Crashed, and end a served one's process."""
    for run in silent_runs(client, silence):
        client.set_flow_run_state(run.id, Crashed(message="Its heartbeat stopped."))
        for supervisor in supervisors:
            if supervisor.deployment == run.deployment_id:
                supervisor.end_process(run)


def _settle(client: SyncPrefectClient, supervisors: Supervisors) -> None:
    for supervisor in supervisors:
        supervisor.mark_interrupted(client)
        supervisor.report_ended(client, settled=timedelta())
        supervisor.deliver()


def _watch(client: SyncPrefectClient, supervisors: Supervisors, runners: threading.Thread) -> str:
    """Look after the jobs for as long as they can be served; then return why they cannot."""
    silence, reached = longest_silence(), time.monotonic()
    awake = looked = datetime.now(UTC)
    while runners.is_alive():
        now = datetime.now(UTC)
        awake, looked = now if now - looked > _ASLEEP else awake, now
        try:
            if silence and now - awake > silence:
                mark_silent(client, supervisors, silence)
            for supervisor in supervisors:
                supervisor.report_ended(client)
                supervisor.report_overdue(now)
            reached = time.monotonic()
        except httpx.HTTPError:
            if time.monotonic() - reached > _UNREACHABLE_SECONDS:
                return "Its Prefect server no longer answers."
        except OSError as error:
            return f"A system fault stopped it: {error}."
        for supervisor in supervisors:
            supervisor.deliver()
        runners.join(_LOOK_SECONDS)
    return "Its runner has stopped, or its Prefect server."


def serve(jobs: Sequence[Deployed], url: str, recipient: Any, ready: Callable[[], None]) -> None:
    """Serve jobs with claimed names until KeyboardInterrupt, one period at a time, in order."""
    # It logs a traceback whenever the server stops first, as on Ctrl-C. It then polls instead.
    logging.getLogger("prefect.FlowRunCancellingObserver").setLevel(logging.ERROR)
    runners = [Runner(one.name, limit=1, pause_on_shutdown=False) for one in jobs]
    replaced = automations.RESTARTING + (automations.ALERTING if recipient else ())
    supervisors = []
    for one, runner in zip(jobs, runners, strict=True):
        automations.remove(one, replaced)
        identity: Any = runner.add_deployment(deployment(one))
        supervisors.append(Supervisor(one, identity, _state_file(one, "json"), recipient))
    with get_client(sync_client=True) as client:
        _settle(client, supervisors)
        try:
            with (
                in_empty_folder(),  # a run loads its flow with the working folder on the path
                child_environment(**{SERVED_BY: str(os.getpid())}),
                _run_in_thread(runners) as thread,
            ):
                ready()
                cause = _watch(client, supervisors, thread)
        except KeyboardInterrupt:
            with contextlib.suppress(httpx.HTTPError, OSError):  # or else the next start does it
                if healthy(url):
                    _settle(client, supervisors)
            return
    names = ", ".join(one.name for one in jobs)
    supervisors[0].alert("stopped", f"{names} can no longer be served", cause)
    supervisors[0].deliver()
    raise RunError(f"`tieout serve` cannot go on. {cause} Start it again.")
