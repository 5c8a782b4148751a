"""Runs that read from a database and write to it, on a real Prefect server."""

import os
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import yaml
from prefect.blocks.system import Secret
from prefect.client.orchestration import get_client

import tieout
from tests.support import amend, eventually, published, summary
from tieout.flows.editing import run_job
from tieout.flows.session import await_records
from tieout.output.folder import journal

pytestmark = pytest.mark.usefixtures("server")
DB = {"connection": {"env": "SURVEY_DB"}}
ROWS = pd.DataFrame(
    {
        "id": [1, 2, 1, 2],
        "year": [2025, 2025, 2026, 2026],
        "a": [4, None, None, 1.5],
        "b": [4, 5, 6, 1.5],
    }
)


def _job(folder, engine, source=DB):
    ROWS.to_sql("returns", engine, index=False)
    keys = {
        "data": source
        | {"query": "select id, a, b from returns where year = {period} order by id"},
        "history": source | {"query": "select * from edited where tieout_period = {previous}"},
        "write_to": source | {"data": "edited", "changes": "edits"},
        "id": "id",
        "rules": ["a == b"],
        "execution": {"retry_seconds": 0.1},
    }
    (folder / "yearly.yaml").write_text(yaml.safe_dump(keys))
    return folder / "yearly.yaml"


def _execute(engine, statement):
    with engine.begin() as connection:
        connection.exec_driver_sql(statement)


def _rows(engine, table="edited", columns="tieout_period, id, a"):
    return pd.read_sql(f"select {columns} from {table} order by 1, 2", engine).values.tolist()


def test_periods_are_read_written_reused_and_verified(database, cli, tmp_path):
    job, out = _job(tmp_path, database), tmp_path / "out"
    for period in ("2025", "2026", "2026"):
        run_job(job, out, period)
    assert _rows(database) == [["2025", 1, 4], ["2025", 2, 5], ["2026", 1, 6], ["2026", 2, 1.5]]
    assert _rows(database, "edits", 'tieout_period, id, "after"') == [
        ["2025", 2, 5],
        ["2026", 1, 6],
    ]
    assert "2 of 2 records were found in the previous period." in summary(out / "2026")["notes"]
    assert {stage["reused"] for stage in summary(out / "2026")["stages"]} == {True}

    _execute(database, "update returns set b = 9 where year = 2026 and id = 1")
    assert cli("verify", out)[1].endswith("Verified.\n")  # against the rows that were read
    run_job(job, out, "2026")
    assert _rows(database)[2] == ["2026", 1, 9]


def test_a_failed_gate_or_a_failed_write_changes_no_table_and_no_file(database, tmp_path):
    job, out = _job(tmp_path, database), tmp_path / "out"
    run_job(job, out, "2025")
    before = _rows(database), published(out / "2025")
    _execute(database, "update returns set a = 7, b = 8 where id = 1")
    with pytest.raises(tieout.RunError, match="gate failed"):
        run_job(amend(job, alarms={"changed_records": 0}), out, "2025")
    _execute(database, "alter table edits drop column donor")  # it is written after the data
    with pytest.raises(tieout.InputError, match="edits has no column"):
        run_job(amend(job, alarms={}), out, "2025")
    with pytest.raises(tieout.InputError, match="tieout did not make it"):
        run_job(amend(job, write_to=DB | {"data": "returns"}), out, "2025")
    assert (_rows(database), published(out / "2025")) == before


def test_a_column_that_would_round_a_value_is_refused(postgresql, tmp_path):
    job = _job(tmp_path, postgresql)
    run_job(job, tmp_path / "out", "2025")
    _execute(postgresql, "alter table edited alter a type integer")
    with pytest.raises(tieout.InputError, match="'a' of edited is INTEGER"):
        run_job(job, tmp_path / "out", "2026")


@pytest.mark.parametrize(("table", "mode"), [("returns", "access exclusive"), ("edits", "share")])
def test_a_lost_connection_is_retried(postgresql, tmp_path, table, mode):
    job, out = _job(tmp_path, postgresql), tmp_path / "out"
    run_job(job, out, "2025")

    def cut(holder):
        waiting = "select pg_terminate_backend(pid) from pg_locks where not granted"
        with holder:
            return eventually(lambda: holder.exec_driver_sql(waiting).all())

    holder = postgresql.connect()
    holder.exec_driver_sql(f"lock table {table} in {mode} mode")
    with ThreadPoolExecutor() as pool:
        ended = pool.submit(cut, holder)
        run_job(job, out, "2026")
    assert (ended.result(), len(_rows(postgresql))) == ([(True,)], 4)


def test_an_address_from_a_secret_block_shows_in_no_output_and_no_log(postgresql, cli, tmp_path):
    Secret(value=os.environ.pop("SURVEY_DB")).save("survey-db", overwrite=True)
    job, out = _job(tmp_path, postgresql, {"connection": {"secret": "survey-db"}}), tmp_path / "out"
    texts = [
        cli("check", job, "--period", "2025"),
        cli("run", job, "--out", out, "--period", "2025"),
    ]
    _execute(postgresql, "drop table returns")
    texts.append(cli("run", job, "--out", out, "--period", "2025"))
    assert [code for code, _ in texts] == [0, 0, 2]
    await_records(None, 0)
    with get_client(sync_client=True) as client:
        told = [client.read_logs(), client.read_flow_runs(), client.read_task_runs()]
    assert all(told)
    assert len(journal.read_runs(out / "2025")) == 2
    files = b"".join(path.read_bytes() for path in out.rglob("*") if path.is_file())
    for part in (postgresql.url.password, postgresql.url.username, postgresql.url.database):
        assert part not in repr([texts, told]) and part.encode() not in files
