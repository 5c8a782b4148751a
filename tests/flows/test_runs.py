import datetime
import errno
import json
import os
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import tieout
from tests.support import amend, eventually, published, stage_states, summary
from tieout.cli.demo_data import write_demo
from tieout.engine import driver
from tieout.engine.folder import chunks, output_files
from tieout.engine.in_memory import load
from tieout.errors import revealed
from tieout.expectations import input_suite
from tieout.expectations.validation import failures
from tieout.job.loading import load_job
from tieout.output.folder import journal
from tieout.output.folder.run import locked
from tieout.stage_names import STAGE_NAMES

pytestmark = pytest.mark.usefixtures("server")


@pytest.fixture
def run(cli, shops, out):
    amend(shops, execution={"retry_seconds": 0})
    return lambda *more: cli("run", shops, "--out", out, *more)


def _data(out):
    return pd.read_parquet(out / "data.parquet")


def test_a_run_publishes_what_the_library_gives(run, shops, out):
    amend(shops, export=["csv", "excel", "banff_status"])
    assert run()[0] == 0
    keys = dict(load_job(shops).model_dump(exclude_defaults=True, exclude={"export"}))
    expected = tieout.edit(**keys)
    for found in (
        _data(out),
        pd.read_csv(out / "data.csv", dtype={"shop": str}),
        pd.read_excel(out / "data.xlsx", dtype={"shop": str}),
    ):
        pd.testing.assert_frame_equal(found, expected.data, check_dtype=False)
    status = pd.read_csv(out / "status.csv", dtype={"shop": str})
    assert status.query("shop == '0002' and STATUS == 'FTI'")["FIELDID"].tolist()[1:] == [
        "wages",
        "other_costs",
    ]
    assert (status["STATUS"].str[0] == "I").sum() == len(expected.changes)
    assert summary(out)["format_version"] == 2
    assert os.name == "nt" or not any(path.stat().st_mode & 0o077 for path in out.rglob("*"))


def _cell(name, value):
    return lambda table: table.assign(**{name: table[name].mask(table.index == 3, value)})


AUDIT = "the input plus changes.parquet equals the output; cells that differ: "
SPOILT = {
    "broken cell": ("data", _cell("profit", 123_456), "every record passes result"),
    "null": ("data", _cell("staff", None), "staff has no gaps"),
    "lost record": ("data", lambda data: data.drop(index=3), "no record is lost"),
    "passing cell": ("data", _cell("staff", 5_000), AUDIT + "1 in staff"),
    "class": ("data", _cell("region", "north "), AUDIT + "1 in region"),
    "retyped column": ("data", lambda data: data.astype({"vat": "string"}), " in vat"),
    "lost change": ("changes", lambda changes: changes.drop(index=3), AUDIT + "1 in"),
    "wrong before": ("changes", _cell("before", 0.5), AUDIT + "1 in"),
    "wrong after": ("changes", _cell("after", 0.5), AUDIT + "1 in"),
    "repeated change": ("changes", lambda t: pd.concat([t, t[:1]]), AUDIT + "1 rows that name"),
    "unknown record": ("changes", lambda t: pd.concat([t, t[:1].assign(shop="x")]), "1 rows that"),
}


@pytest.mark.parametrize(("table", "spoil", "claim"), SPOILT.values(), ids=SPOILT)
def test_the_gate_blocks_a_spoilt_file_and_is_not_retried(
    run, out, monkeypatch, table, spoil, claim
):
    run()
    before, intact, calls = published(out), output_files._concatenate, []

    def spoiling(paths, target, metadata):
        intact(paths, target, metadata)
        if target.stem == table:
            calls.append(target)
            spoil(pd.read_parquet(target)).to_parquet(target, index=False)

    monkeypatch.setattr(output_files, "_concatenate", spoiling)
    code, text = run("--from", "assemble")
    assert (code, len(calls)) == (1, 1)
    assert claim in text
    assert published(out) == before
    assert "Not published" in (out / "failed" / "report.html").read_text(encoding="utf-8")


def test_odd_columns_pass_through_the_flow_in_chunks(cli, tmp_path, out):
    odd = {
        "day": pa.array([datetime.date(2026, 1, 1), None, datetime.date(1899, 2, 3)]),
        "moment": pa.array([1, None, 10**18 + 1], pa.timestamp("ns", "Europe/Amsterdam")),
        "money": pa.array([Decimal("1.10"), None, Decimal("123456789012345678.91")]),
        "long": pa.array([2**64 - 1, None, 1], pa.uint64()),
        "single": pa.array([0.1, None, 3], pa.float32()),
        "nested": pa.array([[1, 2], None, []]),
        "bytes": pa.array([b"\xff", None, b""]),
        "country": pa.array(["NA", None, ""]),
    }
    table = pa.table({"id": [3, 1, 2], "a": [1, None, -2], "b": [1, 2, 3]} | odd)
    pq.write_table(table, tmp_path / "d.parquet")
    keys = {"data": "d.parquet", "id": "id", "rules": ["a == b"], "execution": {"chunk_size": 1}}
    keys |= {"auxiliary": ["b", "country", "long", "single", "money"], "by": "day"}
    (tmp_path / "job.yaml").write_text(json.dumps(keys))
    assert cli("run", tmp_path / "job.yaml", "--out", out)[0] == 0
    assert pq.read_table(out / "data.parquet").to_pydict() == table.to_pydict() | {"a": [1, 2, 3]}


def test_a_users_own_failed_folder_outlives_failures_and_successes(run, shops, out):
    own = {"report.html": b"mine", "notes.txt": b"mine too"}
    (out / "failed").mkdir(parents=True)
    (out / "failed" / "notes.txt").write_bytes(own["notes.txt"])
    amend(shops, alarms={"changed_records": 0.0})
    assert (run()[0], len(published(out / "failed"))) == (1, 6)
    (out / "failed" / "report.html").write_bytes(own["report.html"])
    code, text = run()
    assert (code, str(out / "failed-2") in text, published(out / "failed")) == (1, True, own)
    amend(shops, alarms={})
    assert (run()[0], published(out / "failed"), (out / "failed-2").exists()) == (0, own, False)


def test_a_file_that_tieout_did_not_write_is_never_replaced(run, out):
    out.mkdir()
    (out / "report.html").write_text("mine")
    code, text = run()
    assert (code, "tieout did not write it" in text) == (2, True)
    assert published(out) == {"report.html": b"mine"}


def test_a_review_list_filled_in_where_it_lies_is_kept(run, out):
    run()
    (out / "review.xlsx").write_text("an afternoon's work")
    code, text = run()
    (kept,) = out.glob("*.edited-*")
    assert (code, kept.read_text(), kept.name in text) == (0, "an afternoon's work", True)
    shutil.rmtree(out / ".tieout")
    assert run()[0] == 0


def test_the_input_suite_fails_on_what_it_checks(shops):
    prepared, state = load(load_job(shops))
    frame = state.frame.assign(wages="text", shop=None).drop(columns="region")
    failed = failures(
        input_suite.check_records(prepared.schema, frame) + input_suite.check_ids(np.array([1, 1]))
    )
    assert [
        any(claim in revealed(text) for text in failed)
        for claim in ("columns", "wages holds", "shop has no", "unique", "costs")
    ] == [True] * 4 + [False]


@pytest.mark.parametrize(
    ("keys", "claim"),
    [
        (
            {"alarms": {"imputed_share": {"wages": 0.001}}},
            "imputed_share of wages is at most 0.001",
        ),
        (
            {
                "corrections": [],
                "reliability": dict.fromkeys(["turnover", "in_store", "online"], np.inf),
            },
            "unresolved",
        ),
    ],
)
def test_an_alarm_or_an_unresolved_record_stops_publication(run, shops, out, keys, claim):
    amend(shops, **keys)
    code, text = run()
    assert (code, (out / "data.parquet").exists()) == (1, False)
    assert claim in text
    amend(shops, alarms={}, max_unresolved=2)
    assert run()[0] == 0
    assert (
        len(_data(out))
        + (len(pd.read_parquet(out / "unresolved.parquet")) if "reliability" in keys else 0)
        == 80
    )


@pytest.mark.parametrize(
    ("name", "old", "new", "place"),
    [
        ("shops.csv", "0009", "0003", "line 10: duplicate id"),
        (
            "shops.csv",
            "\n0002;",
            "\n0002;x;9;many;1;1;2;1;1;2;0\n0099;",
            "line 3: the column 'staff'",
        ),
        ("shops.csv", None, "", "shops.csv: the file is empty"),
        ("job.yaml", "seed:", "sead:", "unknown key 'sead'"),
        ("rules.txt", "online ==", "onlin ==", "rules.txt, line 1"),
    ],
)
def test_bad_input_exits_2_and_names_the_place(run, shops, name, old, new, place):
    path = shops.with_name(name)
    path.write_text(path.read_text().replace(old, new) if old else new)
    code, text = run()
    assert code == 2
    assert place in text
    assert "Traceback" not in text


def test_only_what_a_change_affects_is_computed_again(run, cli, shops, out):
    run()
    amend(shops, impute="ratio")
    run()
    assert [name for name, state in stage_states(out).items() if state == "reused"] == [
        "read",
        "check-input",
        "correct",
        "score",
        "localize",
        "deduce",
    ]
    run("--from", "deduce")
    assert (
        stage_states(out)["localize"],
        stage_states(out)["deduce"],
        stage_states(out)["round"],
    ) == (
        "reused",
        "computed",
        "computed",
    )
    assert "localize     reused" in cli("status", out)[1]
    assert "removed 0" not in cli("prune", out)[1]
    run()
    assert {state for name, state in stage_states(out).items() if name != "publish"} == {"reused"}


def test_a_truncated_checkpoint_is_recomputed_and_an_edited_input_is_noticed(run, shops, out):
    run()
    expected = _data(out)
    cells = next((out / ".tieout" / "checkpoints" / "localize").rglob("*.parquet"))
    cells.write_bytes(cells.read_bytes()[:100])
    run()
    assert stage_states(out)["localize"] == "partly reused"  # its model is whole
    assert _data(out).equals(expected)
    source = shops.with_name("shops.csv")
    stamp = source.stat()
    source.write_text(source.read_text().replace("0080", "0081"))
    os.utime(source, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    run()
    assert _data(out)["shop"].iloc[-1] == "0081"


@pytest.mark.parametrize(("faults", "code"), [(2, 0), (9, 1)])
def test_a_full_disk_is_retried_and_leaves_the_previous_output(run, out, monkeypatch, faults, code):
    run()
    before, intact, attempts = published(out), chunks.write_cells, []

    def failing(state, path):
        attempts.append(path)
        if len(attempts) <= faults:
            path.write_bytes(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")
        intact(state, path)

    with monkeypatch.context() as patch:
        patch.setattr(chunks, "write_cells", failing)
        found, text = run("--from", "round")
    assert (found, len(attempts)) == (code, min(faults, 3) + 1)
    assert not code or ("No space left" in text and published(out) == before)
    run()
    assert published(out)["data.parquet"] == before["data.parquet"]


def test_a_stage_past_its_time_limit_fails(run, shops, monkeypatch):
    amend(shops, execution={"stage_minutes": 0.05})
    monkeypatch.setattr(driver, "apply", lambda *arguments: eventually(lambda: False))
    code, text = run()
    assert (code, "stage_minutes" in text) == (1, True)


def test_a_second_run_into_a_busy_folder_is_refused(run, out):
    with locked(out):
        code, text = run()
    assert (code, "Another run" in text) == (1, True)


@pytest.mark.parametrize("method", ["auto", "hot_deck"])
def test_chunks_workers_and_row_order_do_not_change_the_output(run, shops, out, method):
    amend(shops, draw=True, impute=method, decimals=6)
    run()
    expected = [pd.read_parquet(out / name) for name in ("data.parquet", "changes.parquet")]
    header, *lines = shops.with_name("shops.csv").read_text().splitlines()
    shops.with_name("shops.csv").write_text("\n".join([header, *lines[::-1]]))
    amend(shops, execution={"chunk_size": 41, "workers": 3})
    run()
    for name, table in zip(("data.parquet", "changes.parquet"), expected, strict=True):
        assert (
            pd.read_parquet(out / name)
            .sort_values("shop", kind="stable", ignore_index=True)
            .equals(table)
        )


def test_the_review_list_comes_back_as_overrides(run, shops, out):
    run()
    review = pd.read_excel(out / "review.xlsx", dtype={"shop": str})
    review.loc[0, "value"] = 4_321
    review.to_excel(shops.with_name("reviewed.xlsx"), index=False)
    amend(shops, overrides="reviewed.xlsx")
    run()
    assert _data(out).set_index("shop").loc[review["shop"][0], review["variable"][0]] == 4_321


def test_backfilled_periods_are_published_apart_and_feed_each_other(cli, shops, out):
    frame = pd.read_csv(shops.with_name("shops.csv"), sep=";", dtype=str)
    frame.to_csv(shops.with_name("2025-12.csv"), index=False)
    frame.assign(staff=None).to_csv(shops.with_name("2026-01.csv"), index=False)
    amend(
        shops,
        data="{period}.csv",
        history=str(out / "{previous}" / "data.parquet"),
        impute="cold_deck",
    )
    assert cli("backfill", shops, "2025-12", "2026-01", "--out", out)[0] == 0
    assert (_data(out / "2026-01")["staff"] == _data(out / "2025-12")["staff"]).mean() > 0.9


def test_a_kill_in_each_stage_leaves_the_old_output_and_the_rerun_is_undisturbed(
    cli, tmp_path, out
):
    job = amend(
        write_demo(tmp_path / "input", 1_000),
        estimates={"variables": ["turnover"], "replicates": 2},
    )
    assert cli("run", job, "--out", out)[0] == 0
    before = published(out)
    register = job.with_name("register.csv")
    pd.read_csv(register, dtype={"unit": str}).eval("vat_turnover = vat_turnover + 50").to_csv(
        register, index=False
    )
    for stage in STAGE_NAMES:
        killed = subprocess.run(
            [
                sys.executable,
                Path(__file__).with_name("saboteur.py"),
                stage,
                "run",
                job,
                "--out",
                out,
            ],
            capture_output=True,
        )
        last = journal.read_runs(out)[-1]
        assert (last.outcome, last.stages[-1].name) == ("crashed", stage), killed.stderr
        assert published(out) == before
    assert [cli("run", job, "--out", folder)[0] for folder in (out, tmp_path / "calm")] == [0, 0]
    for name in ("data.parquet", "changes.parquet", "totals.parquet", "estimates.parquet"):
        assert before[name] != published(out)[name] == published(tmp_path / "calm")[name]
