import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from tests.flows.processes import TIEOUT, own_home, started
from tests.support import amend, eventually, free_port, simulated_survey
from tieout.output.folder import journal

MARKER = "987654321"


@pytest.mark.slow
def test_the_embedded_server_keeps_every_task_and_never_sees_a_cell(shops, tmp_path, littered):
    source, codes, tasks = shops.with_name("shops.csv"), [], 0
    clean = source.read_text() + f"{MARKER};north{MARKER};{MARKER};1;{MARKER};0;5;1;1;2;3\n"
    for text in (clean, clean + f"0999;x;1;about {MARKER};1;1;2;1;1;2;0\n"):
        source.write_text(text)
        done = subprocess.run(
            [TIEOUT, "run", shops, "--out", tmp_path / "out"],
            cwd=littered,
            env=own_home(tmp_path),
            capture_output=True,
            text=True,
        )
        assert "Traceback" not in done.stderr
        codes.append(done.returncode)
        tasks += len(journal.read_runs(tmp_path / "out")[-1].tasks)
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
    "a note": (f"id,a,{MARKER}\n1,2,-9\n", {"read": {"missing": [-9]}}, 0),
    "a note on a sheet": ("id,a\n1,2\n", {"data": "d.xlsx"}, 0),
    "a sheet's name": ("id,a\n1,x\n", {"data": "d.xlsx"}, 2),
}


@pytest.mark.parametrize(("text", "keys", "code"), LEAKS.values(), ids=LEAKS)
def test_text_from_a_data_file_reaches_the_user_but_not_prefect(
    server, cli, tmp_path, text, keys, code
):
    (tmp_path / "d.csv").write_text(text)
    table = pd.read_csv(tmp_path / "d.csv")
    with pd.ExcelWriter(tmp_path / "d.xlsx") as book:
        table.to_excel(book, sheet_name=MARKER, index=False)
        pd.DataFrame().to_excel(book, sheet_name="other")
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


def test_dask_gives_the_same_output_though_a_worker_is_killed(server, cli, tmp_path):
    _, raw, rules = simulated_survey(4_000)
    raw.to_parquet(tmp_path / "raw.parquet")
    job, port = tmp_path / "job.yaml", free_port()
    job.write_text(json.dumps({"data": "raw.parquet", "id": "id", "rules": rules, "draw": True}))
    assert cli("run", job, "--out", tmp_path / "alone")[0] == 0
    amend(job, execution={"chunk_size": 500})
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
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
