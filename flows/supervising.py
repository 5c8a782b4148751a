"""Watching a served job: dead runs are marked and taken up again, and nothing fails unreported.

Alerts are sent from here, and kept until they are delivered. An automation would lose one that
cannot be delivered, and hold others back for 15 minutes to put events in order.
"""

import contextlib
import os
import signal
import socket
import time
from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path
from typing import Any, Self
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import AwaitingRetry, Cancelled, Crashed
from pydantic import BaseModel, ValidationError

from tieout.errors import RunError
from tieout.flows import alerts
from tieout.flows.deploying import Deployed
from tieout.flows.editing import run_job
from tieout.flows.heartbeats import HEARTBEAT, RETAKES, latest_event
from tieout.flows.timetable import due_times
from tieout.job.placeholders import period_at
from tieout.output.folder.files import write_json
from tieout.output.folder.journal import read_runs
from tieout.output.folder.names import run_name
from tieout.output.folder.published import Published
from tieout.version import FORMAT_VERSION

_SETTLED = timedelta(seconds=3)  # after which the runner has had its say on a crashed run too
_RESEND_SECONDS = 30


class Ledger(BaseModel):
    """What `tieout serve` remembers of a job over a restart: its alerts and awaited periods.

    Its file lies beside Prefect's database, whose runs it refers to.
    """

    format_version: int = FORMAT_VERSION
    out: str
    since: datetime  # runs that ended earlier are not reported
    counted_to: datetime  # the scheduled times up to here have been entered
    awaited: dict[str, datetime] = {}  # per period: when it first fell due
    latest: str = ""  # the last period that was entered
    reported: list[str] = []  # the ids of runs' final states
    outbox: dict[str, tuple[str, str]] = {}  # subjects and bodies not yet delivered

    @classmethod
    def read(cls, path: Path, out: Path) -> tuple[Self, bool]:
        """Return the ledger for an output folder, and whether a damaged one had to be replaced."""
        now = datetime.now(UTC)
        fresh = cls(out=str(out), since=now, counted_to=now)
        try:
            saved = cls.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            return fresh, False
        except ValidationError:
            return fresh, True
        return saved if saved.out == fresh.out else fresh, False

    def write(self, path: Path) -> None:
        """Replace the file in one step."""
        write_json(path, self.model_dump(mode="json"))


def _runs(client: SyncPrefectClient, *types: str, deployment: UUID | None = None) -> list[FlowRun]:
    wanted: dict[str, Any] = {"state": {"type": {"any_": types}}}
    wanted |= {"deployment_id": {"any_": [deployment]}} if deployment else {}
    return client.read_flow_runs(
        flow_filter=FlowFilter.model_validate({"name": {"any_": [run_job.name]}}),
        flow_run_filter=FlowRunFilter.model_validate(wanted),
        sort=FlowRunSort.EXPECTED_START_TIME_DESC,
    )[::-1]


def silent_runs(client: SyncPrefectClient, silence: timedelta) -> list[FlowRun]:
    """Return the runs of tieout's flow, served or not, whose heartbeat has stopped."""
    since = datetime.now(UTC) - silence
    return [
        run
        for run in _runs(client, "RUNNING")
        if run.state and run.state.timestamp < since
        if not latest_event(client, [HEARTBEAT], f"prefect.flow-run.{run.id}", since)
    ]


class Supervisor:
    """Looks after the runs and periods of one served job."""

    def __init__(self, served: Deployed, deployment: UUID, ledger: Path, recipient: Any) -> None:
        self.served, self.deployment, self._recipient = served, deployment, recipient
        self._path, self._resend_at = ledger, 0.0
        self._ledger, damaged = Ledger.read(ledger, served.out)
        self._ledger.write(ledger)
        if damaged:
            self.alert("ledger", f"{served.name} starts afresh", f"{ledger} was damaged.")

    def alert(self, key: str, subject: str, body: str) -> None:
        """Show an alert, and keep it for `deliver`."""
        print(f"ALERT: {subject}. {body}", flush=True)
        if self._recipient:
            self._ledger.outbox[key] = f"tieout: {subject}", body
            with contextlib.suppress(OSError):  # a full disk must not hold back its own alert
                self._ledger.write(self._path)

    def deliver(self) -> None:
        """Send the alerts that are waiting, in order."""
        for key, (subject, body) in list(self._ledger.outbox.items()):
            if not self._recipient or time.monotonic() < self._resend_at:
                return
            try:
                alerts.send(self._recipient, subject, body)
            except RunError as error:
                print(f"{error} It is kept, and will be sent again.", flush=True)
                self._resend_at = time.monotonic() + _RESEND_SECONDS
                return
            del self._ledger.outbox[key]
            with contextlib.suppress(OSError):
                self._ledger.write(self._path)

    def _place(self, run: FlowRun) -> tuple[str | None, Path]:
        period, schedule = run.parameters.get("period"), self.served.schedule
        if not period and schedule and run.parameters.get("scheduled") and run.expected_start_time:
            period = period_at(run.expected_start_time, schedule)
        return period, Path(run.parameters.get("out", self.served.out), period or "")

    def end_process(self, run: FlowRun) -> bool:
        """Kill a run's process, if any. Its lock on the folder shows that the pid is not reused."""
        for last in read_runs(self._place(run)[1])[-1:]:
            owner = (last.start["flow_run"], last.start.get("host"))
            if last.outcome == "running" and owner == (str(run.id), socket.gethostname()):
                with contextlib.suppress(OSError):
                    os.kill(last.start["pid"], getattr(signal, "SIGKILL", signal.SIGTERM))
                    return True
        return False

    def mark_interrupted(self, client: SyncPrefectClient) -> None:
        """End the runs that are still under way. Call it only while no runner serves the job."""
        runs = _runs(client, "PENDING", "RUNNING", "CANCELLING", deployment=self.deployment)
        if sum(self.end_process(run) for run in runs):
            time.sleep(_SETTLED.total_seconds())  # a runner that is ending blames lack of memory
        for run in runs:
            now = client.read_flow_run(run.id).state
            if now and (now.is_completed() or now.is_failed()):
                continue
            cancelling = run.state and run.state.is_cancelling()
            stopped: Any = Crashed(message="`tieout serve` was stopped.")
            state = Cancelled() if cancelling else stopped
            client.set_flow_run_state(run.id, state, force=True)

    def _fate(self, client: SyncPrefectClient, run: FlowRun) -> tuple[bool, str]:
        """Return whether a crashed run is taken up again, and that in words."""
        summary, began = self._place(run)[1] / "summary.json", run.start_time or run.created
        if began and summary.is_file() and summary.stat().st_mtime > began.timestamp():
            return False, "Its folder has been published since, so it is not run again."
        states = sorted(client.read_flow_run_states(run.id), key=lambda state: state.timestamp)
        crashes = sum(crashed for crashed, _ in groupby(state.is_crashed() for state in states))
        if crashes > RETAKES:
            words = f"It has crashed {crashes} times, and is not run again until you retry it."
            return False, words
        return True, "It will be taken up again from its checkpoints."

    def _take_up(self, client: SyncPrefectClient, run: FlowRun) -> None:
        """Schedule a run at its first time, so that it goes before the periods after it."""
        retry: Any = AwaitingRetry(scheduled_time=run.expected_start_time)
        if run.state and run.state.state_details.deployment_concurrency_lease_id:
            # It began under a concurrency limit. It would keep that lease, find it gone, and fail.
            client.create_flow_run_from_deployment(
                self.deployment, parameters=run.parameters, state=retry, idempotency_key=str(run.id)
            )
        else:
            client.set_flow_run_state(run.id, retry)

    def report_ended(self, client: SyncPrefectClient, settled: timedelta = _SETTLED) -> None:
        """Report the runs that have ended without publishing, and reschedule the crashed."""
        ended = _runs(client, "FAILED", "CRASHED", "CANCELLED", deployment=self.deployment)
        ledger, states = self._ledger, {str(r.state.id): (r, r.state) for r in ended if r.state}
        until = datetime.now(UTC) - settled
        ledger.reported = [key for key in ledger.reported if key in states]
        for key, (run, state) in states.items():
            if key in ledger.reported or not ledger.since <= state.timestamp <= until:
                continue
            again, fate = self._fate(client, run) if state.is_crashed() else (False, "")
            name = run_name(self.served.name, self._place(run)[0])
            self.alert(key, f"{name} {state.name}", f"{state.message or ''} {fate}".strip())
            if again:
                self._take_up(client, run)
            ledger.reported.append(key)
            ledger.write(self._path)

    def report_overdue(self, now: datetime) -> None:
        """Report each period that is not published by its deadline, whether or not it had a run."""
        ledger, schedule = self._ledger, self.served.schedule
        before = ledger.model_copy(deep=True)
        if schedule is None:
            return
        for due in due_times(schedule, ledger.counted_to, now, 1_000):
            if (period := period_at(due, schedule)) != ledger.latest:
                ledger.awaited[period], ledger.latest = due, period
            ledger.counted_to = due + timedelta(seconds=1)
        for period, due in list(ledger.awaited.items()):
            minutes = schedule.deadline_minutes
            late = now > due + timedelta(minutes=minutes) if minutes else period != ledger.latest
            published = Published.at(self.served.out / period)
            if late or published:
                del ledger.awaited[period]
            if late and not published:
                body = (
                    f"It was scheduled for {due:%Y-%m-%d %H:%M} UTC, and is not published. "
                    f"See `tieout status {self.served.out}`."
                )
                self.alert(period, f"{run_name(self.served.name, period)} is overdue", body)
        if ledger != before:
            ledger.write(self._path)
