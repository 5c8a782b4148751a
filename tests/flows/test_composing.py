"""What Prefect shows of a run, and the stages in a flow of the user's own."""

import errno
import json
import runpy

import numpy as np
import pandas as pd
import pytest
from prefect import flow, task
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter, LogFilter
from prefect.states import Running

import tieout
from tests.support import ROOT, amend, stage_states, summary
from tieout import tasks
from tieout.flows.editing import run_job
from tieout.flows.session import await_records
from tieout.output.folder import journal

pytestmark = pytest.mark.usefixtures("server")


def _composed(job, out, step, through="deduce"):
    @flow
    def own():
        with tasks.open_run(job, out) as run:
            records = tasks.process(tasks.read(run), through) if through else tasks.read(run)
            return tasks.publish(tasks.amend(records, step, "mine"))

    return own()


def test_the_graph_has_its_edges_and_the_log_a_line_for_each_stage(shops, out):
    amend(shops, execution={"chunk_size": 40}, history="none/data.parquet", period="2026")
    identity = run_job(shops, out, return_state=True).state_details.flow_run_id
    await_records(identity, len(journal.read_runs(out)[-1].tasks))
    with get_client(sync_client=True) as client:
        own = FlowRunFilter.model_validate({"id": {"any_": [identity]}})
        runs = {run.id: run for run in client.read_task_runs(flow_run_filter=own)}
        logs = client.read_logs(LogFilter.model_validate({"flow_run_id": {"any_": [identity]}}))
    follows = {
        run.name: {runs[other.id].name for other in run.task_inputs.get("wait_for", ())}
        for run in runs.values()
    }
    assert [name for name, before in follows.items() if not before] == ["Read"]
    assert set(follows) - set().union(*follows.values()) == {"Publish"}
    assert follows["Impute, part 2 of 2"] == {
        "Impute: fit",
        "Deduce, part 2 of 2",
        "Deduce: compare the periods",
    }

    lines, told = [log.message for log in logs], summary(out)
    for stage in told["stages"]:
        (line,) = [line for line in lines if line.startswith(f"{stage['title']}: ")]
        assert f" {stage['cells']} cell" in line
    assert [f"Note: {note}" in lines for note in told["notes"]] == [True]
    assert f"Published in {out}" in lines
    assert sum(line.startswith(("Finished in", "Timeout")) for line in lines) <= 1  # the flow's


def test_the_example_fills_gaps_its_own_way_and_they_are_audited(cli, shops, out):
    amend(shops, estimates={"variables": "staff", "replicates": 4})
    example = runpy.run_path(ROOT / "examples" / "own_flow.py")["shops"]
    assert example(str(shops), str(out)) == str(out)
    changes = pd.read_parquet(out / "changes.parquet").query("variable == 'staff'")
    raw = pd.read_csv(shops.with_name("shops.csv"), sep=";", dtype={"shop": str}).set_index("shop")
    assert set(changes["shop"]) == set(raw.index[raw["staff"].isna()])
    assert set(zip(changes["reason"], changes["method"], strict=True)) == {
        ("missing", "own imputation")
    }
    assert summary(out)["variables"]["staff"]["imputed_cells"] == 3
    assert any(note.startswith("estimates: the standard") for note in summary(out)["notes"])
    assert "a step of the flow's own" in cli("explain", out, changes["shop"].iloc[0])[1]
    assert cli("verify", out)[0] == 0
    example(str(shops), str(out))
    computed = [name for name, state in stage_states(out).items() if state != "reused"]
    assert computed == ["own-step", "publish"]


def test_a_step_is_retried_and_what_it_breaks_before_localization_is_repaired(shops, out):
    amend(shops, execution={"retry_seconds": 0, "chunk_size": 50}, corrections=[])
    attempts = []

    def step(table):
        attempts.append(len(table))
        if len(attempts) == 1:
            raise OSError(errno.EIO, "Input/output error")
        table.loc[table["shop"] == "0072", "staff"] = 12
        table.loc[table["shop"] == "0071", "profit"] = 10**6
        return table[::-1]

    _composed(shops, out, step, through=None)
    data = pd.read_parquet(out / "data.parquet").set_index("shop")
    changes = pd.read_parquet(out / "changes.parquet").set_index(["shop", "variable"])
    assert (attempts, data.loc["0072", "staff"]) == ([80, 80], 12)
    assert changes.loc[("0072", "staff"), ["reason", "method"]].tolist() == ["own step"] * 2
    assert (data["turnover"] - data["costs"] == data["profit"]).all()


@pytest.mark.parametrize("through", [None, "deduce", "round"])
def test_a_step_answers_and_empties_routed_questions_and_sets_dates(tmp_path, out, through):
    frame = {
        "id": range(6),
        "owner": ["yes", "yes", "no", "no", "yes", "no"],
        "value": [5, None, None, None, 9, None],
        "since": ["2020-01-05", "2021-03-04", None, "2019-01-01", "2018-02-02", "2017-03-03"],
    }
    pd.DataFrame(frame).to_csv(tmp_path / "d.csv", index=False)
    rules = ['if (owner == "no") is.na(value) else value > 0', 'since >= "2000-01-01"']
    (tmp_path / "job.yaml").write_text(json.dumps({"data": "d.csv", "id": "id", "rules": rules}))

    def step(table):
        table.loc[1, "value"], table.loc[2, "since"] = 7, pd.Timestamp("2010-10-10")
        table.loc[4, ["owner", "value"]] = "no", np.nan
        return table

    _composed(tmp_path / "job.yaml", out, step, through)
    data = pd.read_parquet(out / "data.parquet")
    assert (data["value"].fillna(0).tolist(), data["owner"][4]) == ([5, 7, 0, 0, 0, 0], "no")
    assert str(data["since"][2]).startswith("2010-10-10")


WRONG_STEPS = {
    "drops a record": (lambda t: t[1:], "dropped or added records"),
    "adds a column": (lambda t: t.assign(new=1), "added the column"),
    "changes a class": (lambda t: t.assign(region="x"), "changed 'region'"),
    "gives text": (lambda t: t.assign(staff="many"), "not a number"),
    "breaks a rule": (lambda t: t.assign(profit=t["profit"] + 1), "break the rules in"),
    "returns no table": (lambda t: t["staff"], "return the table"),
    "raises": (lambda t: int(t["region"][0]), "unexpected ValueError"),
}


@pytest.mark.parametrize(("step", "cause"), WRONG_STEPS.values(), ids=WRONG_STEPS)
def test_a_step_that_oversteps_publishes_nothing(shops, out, step, cause):
    amend(shops, corrections=[], learn_reliability=False)
    with pytest.raises(tieout.TieoutError, match=cause):
        _composed(shops, out, step)
    assert not (out / "data.parquet").exists()


def test_a_step_may_leave_no_gap_once_the_records_are_imputed(shops, out):
    with pytest.raises(tieout.InputError, match=r"emptied 1 cell\."):
        _composed(shops, out, lambda t: t.assign(staff=t["staff"].mask(t.index == 0)), "round")


def test_a_task_of_the_users_reads_the_records_and_nothing_is_published_unasked(shops, out):
    @task
    def gaps(records):
        return int(records.table().isna().sum().sum())

    @flow
    def own():
        with tasks.open_run(shops, out) as run:
            return gaps(tasks.read(run))

    assert own() == pd.read_csv(shops.with_name("shops.csv"), sep=";").isna().sum().sum()
    assert journal.read_runs(out)[-1].outcome == "not published"
    with pytest.raises(tieout.RunError, match="@flow"), tasks.open_run(shops, out):
        pass


def test_the_next_run_in_a_folder_marks_a_killed_one_as_crashed(shops, out):
    with get_client(sync_client=True) as client:
        dead = client.create_flow_run(run_job, state=Running())
        journal = out / ".tieout" / "runs" / "20200101T000000000000-0000"
        journal.mkdir(parents=True)
        start = {"at": "2020-01-01T00:00:00+00:00", "job": "", "flow_run": str(dead.id)}
        (journal / "start.json").write_text(json.dumps(start))
        run_job(shops, out)
        assert client.read_flow_run(dead.id).state_name == "Crashed"
