"""A series of periods: stale history, and deliveries that are cut short."""

import pandas as pd
import pytest

import tieout
from tests.support import amend, summary
from tieout.cli.demo_data import write_demo
from tieout.engine import driver
from tieout.flows.editing import run_job
from tieout.output.folder import journal

pytestmark = pytest.mark.usefixtures("server")


@pytest.fixture
def months(shops, out):
    """Write a month's file: the example, or some of it."""
    frame = pd.read_csv(shops.with_name("shops.csv"), sep=";", dtype=str)
    keys = {"corrections": [], "learn_reliability": False, "impute": "cold_deck"}
    amend(shops, data="{period}.csv", history=str(out / "{previous}" / "data.parquet"), **keys)

    def write(period, records=80, **columns):
        frame.assign(**columns)[:records].to_csv(shops.with_name(f"{period}.csv"), index=False)

    return write


def test_a_revision_makes_later_periods_stale_and_backfill_redoes_just_those(
    cli, months, shops, out
):
    def standing():
        lines = [line.split(maxsplit=5) for line in cli("status", out)[1].splitlines()[2:6]]
        return [line[5] for line in lines]

    periods = ["2025-12", "2026-01", "2026-02", "2026-03"]
    for period in periods:
        months(period, **{} if period < "2026-02" else {"staff": None})
    assert cli("backfill", shops, periods[0], periods[-1], "--out", out)[0] == 0
    with shops.with_name("rules.txt").open("a") as rules:
        rules.write("# Rules move on with the later periods.\n")
    assert standing() == ["up to date"] * 4
    months("2026-01", staff=11)
    assert standing()[:2] == ["up to date", "STALE: 2026-01.csv has changed"]
    assert cli("run", shops, "--period", "2026-01", "--out", out)[0] == 0
    assert standing()[1:] == [
        "up to date",
        "STALE: 2026-01/data.parquet has changed",
        "STALE: 2026-02/data.parquet is stale",
    ]
    assert cli("backfill", shops, "--stale", "--out", out)[0] == 0
    assert [len(journal.read_runs(out / period)) for period in periods] == [1, 2, 2, 2]
    assert pd.read_parquet(out / "2026-03" / "data.parquet")["staff"].median() == 11
    assert standing() == ["up to date"] * 4
    assert cli("backfill", shops, "--stale", "--out", out) == (0, "No period is stale.\n")
    assert cli("verify", out)[1].count("equals data.parquet") == 4


def test_a_short_delivery_gets_a_note_or_is_stopped_by_the_alarm(cli, months, shops, out):
    def run(period):
        return cli("run", shops, "--period", period, "--out", out)

    amend(shops, history=[], alarms={"record_change": 0.25})
    months("2026-01")
    assert "no earlier period" in run("2026-01")[1]
    months("2026-03", 59)
    code, text = run("2026-03")
    assert (code, "record_change of the input is at most 0.25 (found 0.2625)" in text) == (1, True)
    months("2026-03", 61)
    assert "61 records in the input, against 80" in run("2026-03")[1]
    months("2026-04", 61)
    assert "byte for byte" in run("2026-04")[1]


def test_the_alarm_counts_each_survey_and_falls_back_on_history(cli, tmp_path, out):
    job = amend(write_demo(tmp_path / "in", 1_000), estimates=None, alarms={"record_change": 0.2})
    assert cli("run", job, "--out", out)[0] == 0
    survey = job.with_name("costs_survey.csv")
    lines = survey.read_text().splitlines()
    survey.write_text("\n".join(lines[: len(lines) // 2]))
    code, text = cli("run", job, "--out", out)
    assert (code, "record_change of costs_survey" in text) == (1, True)
    frame = pd.DataFrame({"id": range(10), "a": 1})
    with pytest.raises(tieout.RunError, match="record_change"):
        tieout.edit(frame[:5], ["a >= 0"], "id", history=frame, alarms={"record_change": 0.2})


def test_an_upload_that_resumes_during_a_scheduled_run_is_not_published(
    months, shops, out, monkeypatch
):
    amend(shops, schedule={"cron": "0 0 1 * *", "settle_seconds": 0})
    months("2026-01", 40)
    intact = driver.apply
    monkeypatch.setattr(driver, "apply", lambda *a: months("2026-01") or intact(*a))
    with pytest.raises(tieout.RunError, match="changed after it was read"):
        run_job(shops, out, "2026-01", scheduled=True)
    run_job(shops, out, "2026-01", scheduled=True)
    assert summary(out / "2026-01")["records"]["published"] == 80
