"""Late returns: kept releases, their revisions, and the window of a scheduled run."""

import shutil
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
import yaml

from tests.support import amend, by_period, panel, summary
from tieout.errors import RunError
from tieout.flows.editing import run_job
from tieout.job.placeholders import period_at
from tieout.job.sections import Schedule
from tieout.output.folder import journal

pytestmark = pytest.mark.usefixtures("server")
SCHEDULE = {"cron": "0 6 5 * *", "written_as": "202401", "settle_seconds": 0}


@pytest.fixture
def job(tmp_path, out):
    keys = {"data": "{period}.csv", "id": "unit", "rules": ["y >= 0"], "sampling_weight": "w"}
    keys |= {"expected": "units.csv", "history": str(out / "{previous}" / "data.parquet")}
    pd.DataFrame({"unit": range(30), "w": 2}).to_csv(tmp_path / "units.csv", index=False)
    (tmp_path / "job.yaml").write_text(
        yaml.safe_dump(keys | {"impute": "link", "keep_releases": 2})
    )
    return tmp_path / "job.yaml"


def _deliver(job, period, frame):
    frame.to_csv(job.with_name(f"{period}.csv"), index=False)


def test_each_release_is_kept_compared_and_verified(cli, job, out):
    def run():
        assert cli("run", job, "--period", "Jan-24", "--out", out)[0] == 0
        return summary(folder), sorted(path.name for path in folder.glob("releases/*"))

    (last, now), folder = by_period(panel([1, 2], [1, 1.1])), out / "Jan-24"
    _deliver(job, "Dec-23", last)
    _deliver(job, "Jan-24", now[2:])
    assert cli("backfill", job, "Dec-23", "Jan-24", "--out", out)[0] == 0
    first = summary(folder)
    published = pd.read_parquet(folder / "data.parquet").set_index("unit")["y"]
    assert first["series"]["periods"] == ["Dec-23", "Jan-24"]
    assert first["series"]["totals"]["y"] == [2 * last["y"].sum(), 2 * published.sum()]
    assert (run()[0]["release"], (folder / "revisions.parquet").exists()) == (1, False)

    now.loc[5, "y"] += 900
    _deliver(job, "Jan-24", now.drop(1))
    for _ in range(2):  # a run that changes nothing is no release
        second, kept = run()
        assert (second["release"], second["revises"], kept) == (2, 1, ["1"])
    cells = pd.read_parquet(folder / "revised_cells.parquet").set_index("unit")
    assert cells["cause"].to_dict() == {0: "late return", 1: "imputation", 5: "revised return"}
    assert cells["effect"][[0, 5]].tolist() == [2 * (now["y"][0] - published[0]), 1800]
    [total] = pd.read_parquet(folder / "revisions.parquet").to_dict("records")
    figures = [one["variables"]["y"]["total"] for one in (first, second)]
    assert [total["before"], total["after"], total["revised_return"]] == [*figures, 1800]
    assert total["revision"] == cells["effect"].sum()
    assert all(text in (folder / "report.html").read_text() for text in ("late return", "Dec-23: "))

    job.with_name("units.csv").write_text("unit,w\n" + "".join(f"{n},2\n" for n in range(31)))
    code, text = cli("verify", folder / "releases" / "1")
    assert (code, text.count(" passed "), text.endswith("Verified.\n")) == (0, 5, True)
    assert run()[1] == ["1", "2"]
    assert "unit added or removed" in set(
        pd.read_parquet(folder / "revised_cells.parquet")["cause"]
    )
    _deliver(job, "Jan-24", now)
    (folder / "releases" / "1" / "report.html").write_text("edited")
    shutil.copytree(out / "Dec-23", folder / "releases" / "2023")
    assert run()[1] == ["1", "2", "2023", "3"]
    assert [path.name for path in folder.glob("releases/1/*")] == ["report.html"]
    shutil.rmtree(folder / "releases" / "2023")
    _deliver(job, "Jan-24", now[::-1])
    assert run()[0]["release"] == 4
    code, text = cli("verify", out)
    assert (code, text.count("equals data.parquet")) == (0, 4)
    published.reset_index().to_parquet(folder / "releases" / "2" / "data.parquet")
    assert cli("verify", out)[0] == 1
    published.reset_index().drop(columns="y").to_parquet(folder / "data.parquet")
    assert "not_compared" in [note["code"] for note in run()[0]["note_details"]]


def test_a_panels_revisions_are_by_period(cli, job, out):
    data = panel(["2024-Q1", "2024-Q2", "2024-Q3"], [1, 1.1, 1.2]).assign(w=1)
    amend(job, data="all.csv", id=["unit", "t"], period="t", history=[], expected=None)
    for change, records in ((0, 60), (7, 90)):
        _deliver(job, "all", data.assign(y=data["y"] + change * (data.index == 40))[:records])
        assert cli("run", job, "--out", out)[0] == 0
    totals = pd.read_parquet(out / "revisions.parquet")
    assert totals[["period", "revision"]].to_numpy().tolist() == [["2024-Q1", 0], ["2024-Q2", 7]]
    np.testing.assert_allclose(summary(out)["series"]["totals"]["y"][:2], totals["after"])
    assert cli("verify", out)[1].count("equals data.parquet") == 2


def test_a_scheduled_run_first_redoes_the_periods_in_its_window_that_changed(cli, job, out):
    amend(job, schedule=SCHEDULE | {"revise": 3})
    now = datetime.now(UTC)
    periods = [period_at(now, Schedule(**SCHEDULE, lag=lag)) for lag in range(4, -1, -1)]
    frames = by_period(panel(periods, [1, 1.1, 1.2, 1.3, 1.4]))
    for period, frame in zip(periods, frames, strict=True):
        _deliver(job, period, frame if period == periods[0] else frame[1:])
    assert cli("backfill", job, periods[0], periods[3], "--out", out)[0] == 0
    _deliver(job, periods[0], frames[0].assign(y=frames[0]["y"] + 1))  # outside the window
    _deliver(job, periods[2], frames[2].assign(y=frames[2]["y"].mask(frames[2]["unit"] == 0, 5000)))
    run_job(job, out, scheduled=True)
    assert [len(journal.read_runs(out / period)) for period in periods] == [1, 1, 2, 2, 1]
    latest = pd.read_parquet(out / periods[-1] / "data.parquet").set_index("unit")["y"]
    assert latest[0] == pytest.approx(5000 * 1.4 / 1.2, rel=0.02)
    _deliver(job, periods[3], pd.concat([frames[3], frames[3]]))
    with pytest.raises(RunError, match=f"is published, but revising {periods[3]} failed"):
        run_job(job, out, scheduled=True)
    assert [run.outcome for run in journal.read_runs(out / periods[-1])] == ["published"] * 2


def test_verify_takes_a_history_that_came_later_as_absent(cli, job, out):
    for period, frame in zip(["2024-02", "2024-01"], by_period(panel([1, 2], [1, 1])), strict=True):
        _deliver(job, period, frame[1:])
        assert cli("run", job, "--period", period, "--out", out)[0] == 0
    assert cli("verify", out / "2024-02")[1].endswith("Verified.\n")
