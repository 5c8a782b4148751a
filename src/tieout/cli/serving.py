"""The commands that put a job on a schedule: serve and deploy."""

from __future__ import annotations

import signal
from argparse import Namespace
from typing import Any

from tieout.errors import InputError
from tieout.job.loading import load_job


def _register(arguments: Namespace, pool: str | None) -> Any:
    from tieout.flows.deploying import deployment, notify_on_failure

    found = deployment(arguments.job, arguments.out, load_job(arguments.job).schedule, pool)
    identity: Any = found.apply()
    if arguments.notify:
        notify_on_failure(identity, found.name, arguments.notify)
    return found


def _timetable(arguments: Namespace) -> str:
    schedule = load_job(arguments.job).schedule
    if schedule is None:
        return "The job has no `schedule`, so it runs only when started from the UI."
    return (
        f"It runs at '{schedule.cron}' ({schedule.timezone}) and publishes in "
        f"{arguments.out / 'PERIOD'}."
    )


def serve(arguments: Namespace) -> None:
    """Start a Prefect server and run the job on its schedule, until stopped."""
    timetable = _timetable(arguments)
    from tieout.flows.children import in_empty_folder
    from tieout.flows.session import connected

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with connected(arguments.port) as url:
        import prefect

        served = _register(arguments, None)
        print(
            f"The Prefect UI is at {url.removesuffix('/api')}. {timetable} Ctrl-C stops it.",
            flush=True,
        )
        with in_empty_folder():  # a run loads its flow with the working folder on the path
            prefect.serve(served, pause_on_shutdown=False, limit=1, print_starting_message=False)


def deploy(arguments: Namespace) -> None:
    """Register the job with the configured Prefect server."""
    timetable = _timetable(arguments)
    from tieout.flows.session import connected  # first: it switches telemetry off

    from prefect.settings import get_current_settings  # isort: skip

    if not get_current_settings().api.url:
        raise InputError("Set PREFECT_API_URL to the server's address, or use `tieout serve`.")
    with connected():
        from tieout.flows.deploying import ensure_pool

        ensure_pool(arguments.pool)
        print(f"Registered tieout/{_register(arguments, arguments.pool).name}. {timetable}")
    print(f"Start a worker with: prefect worker start --pool {arguments.pool}")
