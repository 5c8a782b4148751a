"""The supervisor of a served job, on a real server."""

import time
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest
from prefect.client.schemas.filters import DeploymentFilter
from prefect.events import emit_event
from prefect.states import Crashed, Failed, Running

from tests.support import amend, eventually
from tieout.flows import alerts
from tieout.flows.deploying import deployment, to_deploy
from tieout.flows.editing import run_job
from tieout.flows.heartbeats import HEARTBEAT, latest_event
from tieout.flows.serving import mark_silent
from tieout.flows.supervising import Supervisor

AT_ONCE = timedelta()


@pytest.fixture
def started(client, shops, out, tmp_path, webhook):
    """Start, or restart, the supervision of a job that runs on the first of each month."""

    def supervisor(**schedule):
        amend(shops, schedule={"cron": "0 0 1 * *"} | schedule)
        (one,) = to_deploy([shops], [out], tmp_path.name)
        told = alerts.recipient(webhook.url)
        return Supervisor(one, deployment(one).apply(), tmp_path / "ledger.json", told)

    return supervisor


def _run(client, supervisor, state):
    run = client.create_flow_run_from_deployment(supervisor.deployment, parameters={"period": "p"})
    client.set_flow_run_state(run.id, state, force=True)
    return run.id


def test_an_alert_outlasts_a_refusal_and_a_restart_and_is_sent_once(
    client, started, webhook, capsys
):
    supervisor, webhook.status = started(), 503
    _run(client, supervisor, Failed(message="the cause"))
    supervisor.report_ended(client, AT_ONCE)
    supervisor.deliver()
    printed = capsys.readouterr().out
    assert (webhook.texts, "status 503" in printed, webhook.url in printed) == ([], True, False)
    webhook.status = 200
    for _ in range(2):
        supervisor = started()
        supervisor.report_ended(client, AT_ONCE)
        supervisor.deliver()
    assert [text.split(", ")[1] for text in webhook.texts] == ["p Failed\nthe cause"]


def test_a_run_that_keeps_crashing_is_given_up_with_an_alert(client, started, webhook):
    supervisor, states = started(), []
    run = _run(client, supervisor, Running())
    for _ in range(4):
        client.set_flow_run_state(run, Crashed(), force=True)
        supervisor.report_ended(client, AT_ONCE)
        states.append(client.read_flow_run(run).state.is_scheduled())
    supervisor.deliver()
    assert (states, "crashed 4 times" in webhook.texts[3]) == ([True, True, True, False], True)


def test_a_run_that_holds_a_slot_is_taken_up_as_a_new_run_without_one(client, started):
    supervisor, holding = started(), {"deployment_concurrency_lease_id": uuid4()}
    old = client.read_flow_run(_run(client, supervisor, Running(state_details=holding)))
    supervisor.mark_interrupted(client)
    supervisor.report_ended(client, AT_ONCE)
    own = DeploymentFilter(id={"any_": [supervisor.deployment]})
    runs = client.read_flow_runs(deployment_filter=own)
    (new,) = (run for run in runs if run.state_name == "AwaitingRetry")
    assert (new.parameters, new.expected_start_time) == (old.parameters, old.expected_start_time)
    assert new.state.state_details.deployment_concurrency_lease_id is None


def test_a_crashed_run_does_not_replace_what_was_published_since(client, started, shops, out):
    supervisor = started()
    run = _run(client, supervisor, Running())
    run_job(shops, out, "p")
    supervisor.mark_interrupted(client)
    supervisor.report_ended(client, AT_ONCE)
    assert client.read_flow_run(run).state_name == "Crashed"


def test_a_run_is_crashed_only_if_its_heartbeat_has_stopped(client, started):
    supervisor, start = started(), datetime.now(UTC)
    alive, silent = (_run(client, supervisor, Running()) for _ in range(2))
    time.sleep(2)
    between, own = datetime.now(UTC), f"prefect.flow-run.{alive}"
    emit_event(HEARTBEAT, {"prefect.resource.id": own})
    eventually(lambda: latest_event(client, [HEARTBEAT], own, start))
    mark_silent(client, [supervisor], datetime.now(UTC) - between + timedelta(seconds=1))
    found = [client.read_flow_run(run).state_name for run in (alive, silent)]
    assert found == ["Running", "Crashed"]


@pytest.mark.parametrize(("deadline", "late"), [(None, [0]), (60, [0, 2])])
def test_a_period_without_output_is_overdue_once_though_it_had_no_run(
    started, shops, out, webhook, deadline, late
):
    now, supervisor = datetime.now(UTC), started(deadline_minutes=deadline)
    months = [divmod(12 * now.year + now.month + ahead, 12) for ahead in range(3)]
    due = [datetime(year, month + 1, 1, tzinfo=UTC) for year, month in months]
    run_job(shops, out, f"{due[1]:%Y-%m}")
    for moment, expected in [
        (due[0] + timedelta(minutes=59), []),
        (due[2] + timedelta(minutes=61), late),
        (due[2] + timedelta(days=1), late),
    ]:
        supervisor.report_overdue(moment)
        supervisor.deliver()
        told = [text.split(", ")[1].split(" is overdue")[0] for text in webhook.texts]
        assert told == [f"{due[at]:%Y-%m}" for at in expected]
        supervisor = started(deadline_minutes=deadline)
