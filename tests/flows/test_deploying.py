"""`tieout deploy` and a worker, on a real server."""

import os
import shutil
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from prefect.client.schemas.filters import FlowRunFilter
from prefect.states import Running, Scheduled

from tests.flows.processes import TIEOUT, own_home, started
from tests.support import ROOT, amend, eventually, free_port, stage_states
from tieout.flows import automations
from tieout.flows.deploying import ensure_pool, to_deploy
from tieout.flows.server import healthy
from tieout.output.folder import journal


def _worker(pool):
    quick = os.environ | {"PREFECT_WORKER_QUERY_SECONDS": "1"}
    return started("prefect", "worker", "start", "--pool", pool, env=quick)


def test_a_worker_completes_a_scheduled_run_and_a_retry_skips_finished_stages(
    client, cli, shops, out, webhook
):
    schedule = {"cron": "* * * * * */30", "timezone": "Europe/Amsterdam", "every": "year"}
    amend(shops, schedule=schedule | {"settle_seconds": 0})
    code, text = cli("deploy", shops, "--out", out, "--notify", webhook.url, "--test-alert")
    assert (code, len(webhook.told("test alert"))) == (0, 1), text
    with _worker("tieout"):
        deployment = client.read_deployment_by_name("tieout/shops")
        own = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment.id]}})

        def runs(*names):
            found = client.read_flow_runs(flow_run_filter=own)
            return [run for run in found if run.state_name in names]

        assert eventually(lambda: runs("Completed"))[0].auto_scheduled
        client.update_deployment_schedule(deployment.id, deployment.schedules[0].id, active=False)
        assert len(pd.read_parquet(next(out.glob("20*/data.parquet")))) == 80
        eventually(lambda: not runs("Pending", "Running", "Submitting", "InfrastructurePending"))

        amend(shops, alarms={"changed_records": 0.0})
        past = client.create_flow_run_from_deployment(
            deployment.id,
            state=Scheduled(scheduled_time=datetime(2019, 12, 31, 23, 30, tzinfo=UTC)),
        )
        eventually(lambda: past.id in [run.id for run in runs("Failed")])
        assert "changed_records" in eventually(lambda: webhook.told("shops, 2020 Failed"))[0]
        amend(shops, alarms={})
        client.set_flow_run_state(past.id, Scheduled(name="AwaitingRetry"))  # as Retry does
        eventually(lambda: past.id in [run.id for run in runs("Completed")])
    states = stage_states(out / "2020")
    assert {states[n] for n in ("correct", "localize", "deduce", "impute", "round")} == {"reused"}
    mine = FlowRunFilter.model_validate({"id": {"any_": [past.id]}})
    tasks = client.read_task_runs(flow_run_filter=mine)
    assert ("Localize errors", "Reused") in [(task.name, task.state_name) for task in tasks]


@pytest.mark.skipif(os.name == "nt", reason="signals differ")
def test_a_run_whose_worker_dies_is_crashed_reported_rescheduled_and_overdue(
    client, cli, shops, out, webhook
):
    waits = {"marker": "never.done", "wait_minutes": 30, "deadline_minutes": 0.2}
    amend(shops, name="unlucky", schedule={"cron": "0 0 1 1 *"} | waits)
    assert cli("deploy", shops, "--out", out, "--notify", webhook.url, "--pool", "unlucky")[0] == 0
    deployment = client.read_deployment_by_name("tieout/unlucky")
    automations.restart_crashed_runs(
        to_deploy([shops], [out], None)[0], deployment.id, timedelta(seconds=12)
    )
    with _worker("unlucky") as worker:
        run = client.create_flow_run_from_deployment(deployment.id, parameters={"period": "2020"})
        (record,) = eventually(lambda: journal.read_runs(out / "2020"))
        eventually(lambda: journal.read_runs(out / "2020")[0].tasks)
        worker.kill()
        os.kill(record.start["pid"], signal.SIGKILL)
    assert "heartbeat stopped" in eventually(lambda: webhook.told("unlucky, 2020 Crashed"))[0]
    eventually(lambda: client.read_flow_run(run.id).state_name in ("AwaitingRetry", "Late"))
    assert client.read_deployment(deployment.id).global_concurrency_limit.active_slots == 0
    eventually(lambda: webhook.told("unlucky is overdue"))


def test_a_run_that_dies_before_its_first_heartbeat_is_crashed(client, cli, shops, out):
    assert cli("deploy", amend(shops, name="mute"), "--out", out, "--pool", "mute")[0] == 0
    deployment = client.read_deployment_by_name("tieout/mute")
    automations.restart_crashed_runs(
        to_deploy([shops], [out], None)[0], deployment.id, timedelta(seconds=10)
    )
    time.sleep(5)  # the server takes a moment to load a new automation
    run = client.create_flow_run_from_deployment(deployment.id)
    client.set_flow_run_state(run.id, Running(), force=True)
    eventually(lambda: any(state.is_crashed() for state in client.read_flow_run_states(run.id)))


def test_two_jobs_of_one_name_do_not_replace_each_other(client, cli, shops, tmp_path, out):
    retail, trade = (
        shutil.copytree(shops.parent, tmp_path / name)
        .joinpath("job.yaml")
        .rename(tmp_path / name / "quarterly.yaml")
        for name in ("retail", "trade")
    )

    def job_of(name):
        return client.read_deployment_by_name(f"tieout/{name}").parameters["job"]

    assert [cli("deploy", retail, "--out", out)[0] for _ in range(2)] == [0, 0]
    for command in (["deploy", trade], ["deploy", retail, trade], ["serve", retail, trade]):
        code, text = cli(*command, "--out", out)
        assert (code, str(retail) in text, "`name: trade-quarterly`" in text) == (2, True, True)
    assert cli("deploy", trade, "--out", out, "--name", "trade")[0] == 0
    assert (job_of("quarterly"), job_of("trade")) == (str(retail), str(trade))
    assert cli("deploy", trade, "--out", out, "--replace")[0] == 0
    assert job_of("quarterly") == str(trade)
    amend(trade, name="trade")
    assert "would both publish" in cli("deploy", retail, trade, "--out", out, "--out", out)[1]


@pytest.mark.parametrize(
    ("cron", "code"),
    [("@monthly", 0), ("0 6 L * *", 0), ("0 6 LW * *", 2), ("61 * * * *", 2), ("0 0 31 2 *", 2)],
)
def test_a_cron_expression_is_judged_as_prefect_judges_it(server, cli, shops, out, cron, code):
    amend(shops, schedule=cron, name=out.parent.name[-40:].lstrip("_"))
    for command in (["check", shops], ["deploy", shops, "--out", out, "--pool", "idle"]):
        found, text = cli(*command)
        assert (found, "schedule.cron" in text) == (code, bool(code)), text


def test_a_test_alert_that_is_not_delivered_says_so(server, cli, shops, webhook, monkeypatch):
    monkeypatch.setattr(automations, "_TEST_SECONDS", 10)
    webhook.status = 500
    code, text = cli("deploy", shops, "--name", "deaf", "--notify", webhook.url, "--test-alert")
    assert (code, "did not deliver" in text) == (1, True)
    assert cli("deploy", shops, "--name", "deaf", "--notify", "slack-webhook/nobody")[0] == 2


def test_the_ui_offers_the_stages_as_a_list(client, cli, shops):
    assert cli("deploy", shops, "--name", "listed")[0] == 0
    schema = client.read_deployment_by_name("tieout/listed").parameter_openapi_schema["properties"]
    assert "localize" in schema["from_stage"]["anyOf"][0]["enum"]
    assert schema["job"]["type"] == "string"


@pytest.mark.slow
def test_a_wrong_password_is_a_message(shops, tmp_path):
    port, home = free_port(), own_home(tmp_path) | {"PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
    url = f"http://127.0.0.1:{port}/api"
    command = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui"]
    with started(*command, env=home | {"PREFECT_SERVER_API_AUTH_STRING": "operator:right"}):
        eventually(lambda: healthy(url))
        wrong = home | {"PREFECT_API_URL": url, "PREFECT_API_AUTH_STRING": "operator:wrong"}
        command = [TIEOUT, "run", shops, "--out", tmp_path / "out"]
        done = subprocess.run(command, env=wrong, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "refuses the password" in done.stderr


def test_the_prefect_yaml_deploys(client, shops, tmp_path):
    ensure_pool("tieout")
    file = ROOT / "deployments" / "prefect.yaml"
    subprocess.run(
        [sys.executable, "-m", "prefect", "--no-prompt", "deploy", "--all", "--prefect-file", file],
        cwd=tmp_path,
        env=os.environ | {"TIEOUT_JOB": str(shops), "TIEOUT_OUT": str(tmp_path)},
        check=True,
    )
    found = client.read_deployment_by_name("tieout/monthly")
    assert (
        found.parameters["job"],
        found.schedules[0].schedule.timezone,
        found.global_concurrency_limit.limit,
    ) == (str(shops), "Europe/Amsterdam", 1)
    assert not found.pull_steps
