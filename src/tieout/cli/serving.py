"""The commands that put jobs on their schedules: serve and deploy."""

from __future__ import annotations

import signal
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from tieout.errors import InputError
from tieout.job.loading import load_job
from tieout.job.placeholders import period_at

if TYPE_CHECKING:
    from tieout.flows.deploying import Deployed


def _timetable(one: Deployed) -> str:
    from tieout.flows.timetable import check_cron

    if (schedule := one.schedule) is None:
        return f"{one.name} has no `schedule`: start it from the UI. It publishes in {one.out}."
    due = check_cron(one.job, schedule)
    return (
        f"{one.name} runs at '{schedule.cron}' ({schedule.timezone}), next at "
        f"{due.astimezone(ZoneInfo(schedule.timezone)):%Y-%m-%d %H:%M}, to publish in "
        f"{one.out / period_at(due, schedule)}."
    )


def _jobs(arguments: Namespace) -> tuple[list[Deployed], str]:
    """Return the jobs, checked as far as that needs no server, and when they run."""
    if arguments.test_alert and not arguments.notify:
        raise InputError("--test-alert needs --notify.")
    for path in arguments.jobs:
        load_job(path)  # before the slow imports
    from tieout.flows.deploying import to_deploy

    jobs = to_deploy(arguments.jobs, arguments.out or [Path("out")], arguments.name)
    return jobs, "\n".join(map(_timetable, jobs))


def serve(arguments: Namespace) -> None:
    """Start a Prefect server and run the jobs on their schedules, until stopped."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    jobs, timetable = _jobs(arguments)
    from tieout.flows import alerts, serving
    from tieout.flows.deploying import refuse_taken_name
    from tieout.flows.session import connected

    with serving.claim_names(jobs), connected(arguments.port) as url:
        for one in () if arguments.replace else jobs:
            refuse_taken_name(one, local=True)
        recipient = arguments.notify and alerts.recipient(arguments.notify)
        if arguments.test_alert:
            names = ", ".join(one.name for one in jobs)
            alerts.send(recipient, f"tieout: {names} test", alerts.TEST)
            print("The test alert was delivered.")
        lines = [timetable, f"The Prefect UI is at {url.removesuffix('/api')}. Ctrl-C stops it."]
        if not recipient:
            lines.append("Alerts are shown here only. --notify sends them too.")
        serving.serve(jobs, url, recipient, lambda: print("\n".join(lines), flush=True))


def deploy(arguments: Namespace) -> None:
    """Register the jobs with the configured Prefect server."""
    jobs, timetable = _jobs(arguments)
    from prefect.settings import get_current_settings

    from tieout.flows import alerts, automations, deploying
    from tieout.flows.heartbeats import longest_silence
    from tieout.flows.session import connected

    if not get_current_settings().api.url:
        raise InputError("Set PREFECT_API_URL to the server's address, or use `tieout serve`.")
    with connected():
        for one in () if arguments.replace else jobs:
            deploying.refuse_taken_name(one, local=False)
        if arguments.notify:
            alerts.recipient(arguments.notify)  # refused before anything is registered
        deploying.ensure_pool(arguments.pool)
        for one in jobs:
            identity = deploying.deployment(one, arguments.pool).apply()
            automations.restart_crashed_runs(one, identity, longest_silence())
            print(f"Registered tieout/{one.name}.")
            if arguments.notify:
                automation = automations.notify(one, identity, arguments.notify)
            if arguments.test_alert:
                automations.send_test_alert(one, identity, automation)
                print("The test alert was delivered.")
    print(f"{timetable}\nStart a worker with: prefect worker start --pool {arguments.pool}")
