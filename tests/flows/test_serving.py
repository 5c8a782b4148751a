"""`tieout serve` as a process, with its own real server."""

import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager

import httpx
import pandas as pd
import pytest

from tests.flows.processes import own_home, started
from tests.support import amend, eventually, free_port, heed_ctrl_c
from tieout.output.folder import journal

pytestmark = pytest.mark.skipif(os.name == "nt", reason="signals differ")
QUICK = {
    "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "1",
    "PREFECT_RUNNER_POLL_FREQUENCY": "1",
}
NEW_YEAR = {"cron": "0 0 1 1 *", "every": "year"}


@pytest.fixture
def serve(tmp_path, littered):
    port, log = free_port(), tmp_path / "serve.log"
    heed_ctrl_c()

    @contextmanager
    def serving(*arguments):
        own = {"env": own_home(tmp_path) | QUICK, "cwd": littered, "start_new_session": True}
        command = ["tieout", "serve", *arguments, "--port", port]
        with (
            log.open("w") as file,
            started(*command, stdout=file, stderr=subprocess.STDOUT, **own) as child,
        ):
            eventually(lambda: "Ctrl-C stops it" in log.read_text() or child.poll() is not None)
            yield child

    def api(path, **body):
        def answer():
            found = httpx.post(f"http://127.0.0.1:{port}/api/{path}", json=body, timeout=60)
            return found.status_code != 503 and found  # while SQLite is locked

        return eventually(answer).raise_for_status().json()

    def start(name, year):
        (found,) = api("deployments/filter", deployments={"name": {"any_": [name]}})
        due = {"scheduled_time": f"{year}-01-01T00:00:00Z"}
        state = {"type": "SCHEDULED", "state_details": due}
        return api(f"deployments/{found['id']}/create_flow_run", state=state)["id"]

    def state(run):
        return api("flow_runs/filter", flow_runs={"id": {"any_": [run]}})[0]["state_name"]

    serving.api, serving.start, serving.state, serving.log = api, start, state, log
    return serving


def _outcomes(folder):
    return [run.outcome for run in journal.read_runs(folder)]


def test_after_each_signal_a_restart_reports_the_run_and_takes_it_up(serve, shops, out, webhook):
    amend(shops, schedule=NEW_YEAR | {"marker": "{period}.done", "wait_minutes": 30})
    shops.with_name("2021.done").touch()
    arguments, runs = (shops, "--out", out, "--notify", webhook.url), []
    stops = [
        lambda child: os.killpg(child.pid, signal.SIGINT),  # a terminal tells the whole group
        lambda child: child.send_signal(signal.SIGTERM),
        lambda child: child.send_signal(signal.SIGKILL),
    ]
    for number, stop in enumerate(stops):
        with serve(*arguments) as child:
            runs = runs or [serve.start("shops", year) for year in (2020, 2021)]
            eventually(lambda n=number: _outcomes(out / "2020") == ["crashed"] * n + ["running"])
            assert len(webhook.told("shops, 2020 Crashed")) == number
            stop(child)
            assert child.wait(90) in (0, -signal.SIGKILL)
        eventually(lambda: journal.read_runs(out / "2020")[-1].outcome == "crashed")
        assert not (out / "2021").exists()  # it must not go before the period that it may build on
    shops.with_name("2020.done").touch()
    with serve(*arguments):
        eventually(lambda: [serve.state(run) for run in runs] == ["Completed"] * 2)
    assert _outcomes(out / "2020") == ["crashed"] * 3 + ["published"]
    assert len(webhook.told("will be taken up again")) == len(webhook.texts) == 3
    assert len(pd.read_parquet(out / "2021" / "data.parquet")) == 80


def test_one_serve_takes_several_jobs_and_waits_out_a_slow_upload(serve, shops, out, webhook):
    other = shutil.copytree(shops.parent, shops.parent.with_name("other")) / "job.yaml"
    upload = shops.with_name("2020.csv")
    lines = shops.with_name("shops.csv").read_text().split("\n")
    slow = NEW_YEAR | {"wait_minutes": 10, "settle_seconds": 12}
    amend(shops, data="{period}.csv", schedule=slow, execution={"stage_minutes": 0.3})
    amend(shops, corrections=[], learn_reliability=False, impute="mean")
    # The first scheduled time is also the last: this job fails once, and is then overdue.
    soon = time.gmtime(time.time() + 60)
    cron = f"{soon.tm_min} {soon.tm_hour} * * * {soon.tm_sec}"
    amend(other, data="{period}.csv", schedule={"cron": cron, "deadline_minutes": 0.1})
    with serve(shops, other, "--out", out, "--notify", webhook.url, "--test-alert"):
        assert len(webhook.told("test alert")) == 1
        run = serve.start("shops", 2020)
        eventually(lambda: _outcomes(out / "shops" / "2020"))
        for end in (20, 40, 60, len(lines)):  # each part is a well-formed file
            upload.write_text("\n".join(lines[:end]))
            time.sleep(5)
        eventually(lambda: serve.state(run) not in ("Pending", "Running"))
        assert len(pd.read_parquet(out / "shops" / "2020" / "data.parquet")) == 80
        eventually(lambda: webhook.told("has not arrived") and webhook.told("is overdue"))

        waiting = serve.start("shops", 2021)
        eventually(lambda: _outcomes(out / "shops" / "2021"))
        serve.api(f"flow_runs/{waiting}/set_state", state={"type": "CANCELLING"})
        eventually(lambda: webhook.told("shops, 2021 Cancelled"))
        assert _outcomes(out / "shops" / "2021") == ["cancelled"]
    assert len(webhook.texts) == 4
    assert "Traceback" not in serve.log.read_text()

    namesake = shops.parent.with_name("elsewhere") / "shops.yaml"
    namesake.parent.mkdir()
    namesake.write_text(json.dumps({"data": "d.csv", "id": "id", "rules": []}))
    with serve(namesake, "--out", out) as child:
        assert child.wait(60) == 2
    assert f"the name 'shops' is taken by {shops}" in serve.log.read_text()
