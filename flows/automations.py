"""What a shared server does for a deployed job, since no process of tieout's watches it."""

import time
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID, uuid4

from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import StateType
from prefect.events.actions import ChangeFlowRunState, SendNotification
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture

from tieout.errors import RunError
from tieout.flows import alerts
from tieout.flows.deploying import Deployed
from tieout.flows.heartbeats import HEARTBEAT, RETAKES, latest_event

ALERTING, RESTARTING = ("failed", "deadline"), ("heartbeat", "crashed")  # kinds of automation
_TEST_EVENT, _TEST_SECONDS = "tieout.test-alert", 60
_RUN = "{{ event.resource['prefect.resource.name'] }}"
_STATE = "{{ event.resource['prefect.state-name'] }}"
_MESSAGE = "{{ event.resource['prefect.state-message'] }}"


def _title(one: Deployed, kind: str) -> str:
    return f"tieout-{one.name}-{kind}"


def _states(*names: str) -> set[str]:
    return {f"prefect.flow-run.{name}" for name in names}


def remove(one: Deployed, kinds: Iterable[str]) -> None:
    """Delete some of a job's automations."""
    with get_client(sync_client=True) as client:
        for kind in kinds:
            for old in client.read_automations_by_name(_title(one, kind)):
                client.delete_automation(old.id)


def _create(one: Deployed, deployment: UUID, kind: str, action: Any, **when: Any) -> UUID:
    trigger = EventTrigger(
        match_related={"prefect.resource.id": f"prefect.deployment.{deployment}"},
        for_each={"prefect.resource.id"},
        posture=Posture.Proactive if "after" in when else Posture.Reactive,
        threshold=1,
        **when,
    )
    automation = AutomationCore(name=_title(one, kind), trigger=trigger, actions=[action])
    with get_client(sync_client=True) as client:
        return client.create_automation(automation)


def restart_crashed_runs(one: Deployed, deployment: UUID, silence: timedelta | None) -> None:
    """Have a silent run marked as Crashed, and a crashed one taken up again."""
    remove(one, RESTARTING)
    if silence:
        crash = ChangeFlowRunState(state=StateType.CRASHED, message="Its heartbeat stopped.")
        # A run may die before its first heartbeat is sent, or that may overtake its start.
        when = {"after": {HEARTBEAT, *_states("Running")}, "expect": _states("*")}
        _create(one, deployment, "heartbeat", crash, within=silence, **when)
    again = ChangeFlowRunState(state=StateType.SCHEDULED, name="AwaitingRetry")
    attempts = {"prefect.run-count": [str(count + 1) for count in range(RETAKES)]}
    _create(one, deployment, "crashed", again, expect=_states("Crashed"), match=attempts)


def _block_id(name: str, target: str) -> UUID:
    block = alerts.recipient(target)
    if alerts.is_webhook(target):
        return UUID(str(block.save(name, overwrite=True)))
    kind, _, block_name = target.partition("/")
    with get_client(sync_client=True) as client:
        return client.read_block_document_by_name(block_name, kind).id


def notify(one: Deployed, deployment: UUID, target: str) -> UUID:
    """Have `target` told of runs that end badly or late; return the automation for the former."""
    block = _block_id(_title(one, "failed"), target)
    remove(one, ALERTING)
    if one.schedule and (minutes := one.schedule.deadline_minutes):
        late = SendNotification(
            block_document_id=block,
            subject=f"tieout: {one.name} is overdue",
            body=f"The run {_RUN} has not published within {minutes:g} minutes.",
        )
        within = timedelta(seconds=max(60 * minutes, 10))  # Prefect's least
        when = {"after": _states("Late", "Pending"), "expect": _states("Completed")}
        _create(one, deployment, "deadline", late, within=within, **when)
    subject = f"tieout: {_RUN} {_STATE}"
    told = SendNotification(block_document_id=block, subject=subject, body=_MESSAGE)
    ends = _states("Failed", "Crashed", "Cancelled")
    return _create(one, deployment, "failed", told, expect={*ends, _TEST_EVENT})


def send_test_alert(one: Deployed, deployment: UUID, automation: UUID) -> None:
    """Set the automation off, and wait until the server has delivered its alert."""
    labels = {"prefect.resource.name": one.name, "prefect.state-message": alerts.TEST}
    labels |= {"prefect.resource.id": "tieout.test", "prefect.state-name": "test"}
    related = {
        "prefect.resource.id": f"prefect.deployment.{deployment}",
        "prefect.resource.role": "deployment",
    }
    event = {"event": _TEST_EVENT, "resource": labels, "related": [related]}
    outcomes = [f"prefect.automation.action.{end}" for end in ("executed", "failed")]
    since = datetime.now(UTC) - timedelta(minutes=10)  # the automation is new; clocks may differ
    with get_client(sync_client=True) as client:
        for second in range(_TEST_SECONDS):
            if second % 20 == 2:  # the server takes a moment to load a new automation
                stamp = {"id": str(uuid4()), "occurred": datetime.now(UTC).isoformat()}
                client.request("POST", "/events", json=[event | stamp])
            time.sleep(1)
            if outcome := latest_event(client, outcomes, f"prefect.automation.{automation}", since):
                if outcome["event"] == outcomes[0]:
                    return
                break
    raise RunError(
        "--notify: the server did not deliver the test alert. The cause is in the server's log, or "
        f"among the events of the automation {_title(one, 'failed')} in the Prefect UI."
    )
