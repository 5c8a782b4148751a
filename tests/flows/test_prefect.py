import json
import os
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.states import Scheduled

from tests.support import ROOT, amend, eventually, free_port, simulated_survey
from tieout.storage import history

MARKER = "987654321"


@contextmanager
def started(*arguments, **options):
    child = subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        **options,
    )
    try:
        yield child
    finally:
        child.terminate()
        try:
            child.wait(30)
        except subprocess.TimeoutExpired:
            child.kill()


def _own_home(tmp_path):
    return {
        name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")
    } | {"PREFECT_HOME": str(tmp_path / "home")}


@pytest.fixture
def webhook():
    received = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as listener:
        threading.Thread(target=listener.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{listener.server_port}/", received
        listener.shutdown()


def test_the_embedded_server_keeps_every_task_and_never_sees_a_cell(shops, tmp_path):
    source, codes, tasks = shops.with_name("shops.csv"), [], 0
    clean = source.read_text() + f"{MARKER};north{MARKER};{MARKER};1;{MARKER};0;5;1;1;2;3\n"
    for text in (clean, clean + f"0999;x;1;about {MARKER};1;1;2;1;1;2;0\n"):
        source.write_text(text)
        done = subprocess.run(
            [sys.executable, "-m", "tieout", "run", shops, "--out", tmp_path / "out"],
            env=_own_home(tmp_path),
            capture_output=True,
            text=True,
        )
        assert "Traceback" not in done.stderr
        codes.append(done.returncode)
        tasks += len(history.read_runs(tmp_path / "out")[-1].tasks)
    assert codes == [0, 2]
    assert MARKER in done.stderr  # the user is told
    with closing(sqlite3.connect(tmp_path / "home" / "prefect.db")) as database:
        assert database.execute(
            "select count(*) from task_run where state_type in ('COMPLETED', 'FAILED')"
        ).fetchone() == (tasks,)
        assert database.execute(
            "select count(*) from artifact where type = 'markdown'"
        ).fetchone() == (4,)
        assert database.execute(
            "select count(*) from log where message like '%must hold numbers%'"
        ).fetchone() > (0,)
    for path in (tmp_path / "home").rglob("*"):
        assert path.is_dir() or not any(
            form.encode() in path.read_bytes() for form in (MARKER, "987,654,321")
        )


def test_a_worker_completes_a_scheduled_run_and_a_retry_skips_finished_stages(
    server, cli, shops, tmp_path, webhook
):
    out, (url, received) = tmp_path / "out", webhook
    amend(
        shops, schedule={"cron": "* * * * * */30", "timezone": "Europe/Amsterdam", "every": "year"}
    )
    assert cli("deploy", shops, "--out", out, "--notify", url)[0] == 0
    with (
        get_client(sync_client=True) as client,
        started(
            "prefect",
            "worker",
            "start",
            "--pool",
            "tieout",
            env=os.environ | {"PREFECT_WORKER_QUERY_SECONDS": "1"},
        ),
    ):
        deployment = client.read_deployment_by_name("tieout/shops")
        own = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment.id]}})

        def runs(*names):
            return [
                run for run in client.read_flow_runs(flow_run_filter=own) if run.state_name in names
            ]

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
        assert "shops, 2020 Failed" in str(eventually(lambda: received))
        amend(shops, alarms={})
        client.set_flow_run_state(
            past.id, Scheduled(name="AwaitingRetry")
        )  # what the Retry button sends
        eventually(lambda: past.id in [run.id for run in runs("Completed")])
        states = {stage.name: stage.state for stage in history.read_runs(out / "2020")[-1].stages}
        assert {states[name] for name in ("correct", "localize", "deduce", "impute", "round")} == {
            "reused"
        }
        eventually(
            lambda: "Localize errors (reused)" in [task.name for task in client.read_task_runs()]
        )


def test_the_prefect_yaml_deploys(server, shops, tmp_path):
    from tieout.flows.deploying import ensure_pool

    ensure_pool("tieout")
    command = [
        sys.executable,
        "-m",
        "prefect",
        "--no-prompt",
        "deploy",
        "--all",
        "--prefect-file",
        ROOT / "deployments" / "prefect.yaml",
    ]
    subprocess.run(
        command,
        cwd=tmp_path,
        env=os.environ | {"TIEOUT_JOB": str(shops), "TIEOUT_OUT": str(tmp_path)},
        check=True,
    )
    with get_client(sync_client=True) as client:
        found = client.read_deployment_by_name("tieout/monthly")
    assert (
        found.parameters["job"],
        found.schedules[0].schedule.timezone,
        found.global_concurrency_limit.limit,
    ) == (str(shops), "Europe/Amsterdam", 1)
    assert not found.pull_steps


def test_serve_runs_the_schedule_and_says_when_the_input_has_not_arrived(shops, tmp_path):
    amend(shops, data="{period}.csv", schedule="* * * * * */15")
    quick = {
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2",
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
    }
    with started(
        "tieout",
        "serve",
        shops,
        "--out",
        tmp_path / "out",
        "--port",
        free_port(),
        env=_own_home(tmp_path) | quick,
    ):
        end = eventually(lambda: next(tmp_path.glob("out/*/.tieout/runs/*/end.json"), None))
    assert "has not arrived" in json.loads(end.read_text())["message"]


def test_dask_gives_the_same_output_though_a_worker_is_killed(server, cli, tmp_path):
    _, raw, rules = simulated_survey(4_000)
    raw.to_parquet(tmp_path / "raw.parquet")
    job, port = tmp_path / "job.yaml", free_port()
    job.write_text(json.dumps({"data": "raw.parquet", "id": "id", "rules": rules, "draw": True}))
    assert cli("run", job, "--out", tmp_path / "alone")[0] == 0
    amend(job, execution={"chunk_size": 500})
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    worker = ["distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny", *local]
    with (
        started("distributed.cli.dask_scheduler", "--port", port, *local),
        started(*worker) as victim,
        started(*worker),
        started("tieout", "run", job, "--out", tmp_path / "spread", "--dask", address) as run,
    ):
        deducing = "spread/.tieout/runs/*/deduce-*.json"
        eventually(lambda: len(list(tmp_path.glob(deducing))) > 1 or run.poll() is not None)
        victim.kill()
        assert run.wait(200) == 0
    assert pd.read_parquet(tmp_path / "spread" / "data.parquet").equals(
        pd.read_parquet(tmp_path / "alone" / "data.parquet")
    )
    assert pd.read_parquet(tmp_path / "spread" / "changes.parquet").equals(
        pd.read_parquet(tmp_path / "alone" / "changes.parquet")
    )
