import json
import os
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pandas as pd
import pytest
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.states import Scheduled

from tests.support import ROOT, amend, eventually, free_port, simulated_survey
from tieout.storage import history

MARKER = "987654321"
TIEOUT = Path(sys.executable).with_name("tieout")


@contextmanager
def started(*arguments, **options):
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", *map(str, arguments)],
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
def littered(tmp_path):
    """A working folder whose modules would stop any process that imported from it."""
    (tmp_path / "work" / "tieout").mkdir(parents=True)
    for name in ("prefect", "pandas", "uvicorn", "distributed", "threading", "tieout/__init__"):
        (tmp_path / "work" / f"{name}.py").write_text("import os; os._exit(9)")
    return tmp_path / "work"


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


def test_the_embedded_server_keeps_every_task_and_never_sees_a_cell(shops, tmp_path, littered):
    source, codes, tasks = shops.with_name("shops.csv"), [], 0
    clean = source.read_text() + f"{MARKER};north{MARKER};{MARKER};1;{MARKER};0;5;1;1;2;3\n"
    for text in (clean, clean + f"0999;x;1;about {MARKER};1;1;2;1;1;2;0\n"):
        source.write_text(text)
        done = subprocess.run(
            [TIEOUT, "run", shops, "--out", tmp_path / "out"],
            cwd=littered,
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


LEAKS = {
    "no header": (f"1,{MARKER},{MARKER}\n2,3,4\n", {}, 2),
    "a name that is suggested": (f"id,a{MARKER}\n1,2\n", {"rules": [f"b{MARKER[:-1]} >= 0"]}, 2),
    "a column that no rule names": (f"id,{MARKER}\n1,2\n2,\n", {"rules": []}, 0),
    "its alarm": (f"id,{MARKER}\n1,2\n2,\n", {"rules": [], "alarms": {"imputed_share": 0}}, 1),
    "its fault": (f"id,{MARKER}\n1,1e+999\n", {"rules": []}, 2),
    "a total's name": (f"id,a,variable,total\n1,2,{MARKER},3\n", {"benchmark": "d.csv"}, 2),
    "a sheet's name": ("id,a\n1,x\n", {"data": "d.xlsx"}, 2),
}


@pytest.mark.parametrize(("text", "keys", "code"), LEAKS.values(), ids=LEAKS)
def test_text_from_a_data_file_reaches_the_user_but_not_prefect(
    server, cli, tmp_path, text, keys, code
):
    (tmp_path / "d.csv").write_text(text)
    pd.read_csv(tmp_path / "d.csv").to_excel(tmp_path / "d.xlsx", sheet_name=MARKER, index=False)
    job = {"data": "d.csv", "id": "id", "rules": ["a >= 0"]} | keys
    (tmp_path / "job.yaml").write_text(json.dumps(job))
    found, printed = cli("run", tmp_path / "job.yaml", "--out", tmp_path / "out")
    assert found == code
    assert MARKER in (printed if code else (tmp_path / "out" / "summary.json").read_text())
    with closing(sqlite3.connect(Path(os.environ["PREFECT_HOME"], "prefect.db"))) as database:
        stored = "".join(database.iterdump())
    assert (tmp_path.name in stored, MARKER in stored) == (True, False)


def test_a_local_dask_cluster_imports_nothing_from_the_working_folder(server, shops, littered):
    amend(shops, execution={"chunk_size": 40, "workers": 1}, corrections=[], review=False)
    command = [TIEOUT, "run", shops, "--out", "out", "--dask"]
    assert subprocess.run(command, cwd=littered, timeout=400).returncode == 0


def test_python_m_tieout_imports_nothing_from_the_working_folder(shops, tmp_path):
    (tmp_path / "pandas.py").write_text("raise SystemExit(9)")
    command = [sys.executable, "-m", "tieout", "check", shops]
    assert subprocess.run(command, cwd=tmp_path).returncode == 0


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


def test_serve_runs_the_schedule_and_says_when_the_input_has_not_arrived(shops, tmp_path, littered):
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
        cwd=littered,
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
