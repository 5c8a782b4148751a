"""What users wrote for cc57f6c, the first release of format 1, and stored with it, still works."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.support import summary
from tieout.cli.demo_data import write_demo
from tieout.job.loading import load_job
from tieout.output.folder.names import FILE_SUITE, GATE_RESULTS
from tieout.output.folder.ownership import refuse_overwriting

V1 = Path(__file__).with_name("cc57f6c")


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(V1, tmp_path / "v1"))
    return Path()


@pytest.mark.parametrize("name", ["program1.txt", "program2.txt"])
def test_the_programs_of_its_manual_run(name):
    program = (V1 / name).read_text()
    assert "assert" in program
    exec(program, {})


@pytest.mark.parametrize(
    "job", ["job.yaml", "init.yaml", "alarm.yaml", "many_keys.yaml", "demo/input/demo.yaml"]
)
def test_its_job_files_are_read(stored, cli, job):
    code, text = cli("check", job)
    assert (code, text.split()[0]) == (0, "1,000" if "demo" in job else "80")


def test_its_output_folder_is_explained_listed_and_pruned(stored, cli):
    assert cli("explain", "out", "0005") == (0, Path("explain-0005.txt").read_text())
    code, text = cli("status", "out")
    assert (code, "published" in text, "changed_records is at most 0" in text) == (0, True, True)
    assert "removed 0" not in cli("prune", "out")[1]
    assert cli("explain", "demo", "0000001")[0] == 0


@pytest.mark.parametrize(
    ("folder", "job", "column", "failed"),
    [
        ("out", "exports.yaml", "profit", "hashes, suite, totals, changes"),
        ("demo", "demo/input/demo.yaml", "turnover", "suite, totals, changes"),
    ],
)
def test_its_output_folders_are_verified(stored, cli, folder, job, column, failed):
    code, text = cli("verify", folder, "--job", job)
    assert (code, "plus changes.parquet equals data.parquet" in text) == (0, True)
    data = pd.read_parquet(f"{folder}/data.parquet")
    data.loc[3, column] += 1
    data.to_parquet(f"{folder}/data.parquet")
    code, text = cli("verify", folder, "--job", job)
    assert (code, f"failed: {failed} in {folder}" in text) == (1, True), text


def test_a_run_into_its_output_folder_gives_the_same_files_and_types(server, stored, cli):
    assert cli("run", "exports.yaml", "--out", "out")[0] == 0
    names = {path.name for path in (V1 / "out").iterdir()} - {"failed"}
    assert {path.name for path in Path("out").iterdir()} == names | {FILE_SUITE, GATE_RESULTS}
    assert cli("verify", "out")[0] == 0
    for name in ("data.parquet", "changes.parquet"):
        old, new = (pd.read_parquet(folder / "out" / name) for folder in (V1, stored))
        assert new.dtypes.to_dict() == old.dtypes.to_dict()
    old, new = (summary(folder / "out") for folder in (V1, stored))
    assert old.keys() <= new.keys()
    assert all(old[key].keys() <= new[key].keys() for key in ("records", "settings", "gate"))


def test_its_demo_folder_takes_a_new_demo(stored):
    job = write_demo(Path("demo/input"), 1_200)
    refuse_overwriting(Path("demo"), load_job(job))
    assert len(pd.read_csv("demo/input/register.csv")) == 1_200


def test_its_review_list_and_its_output_feed_a_new_run(server, stored, cli):
    with Path("reviewed.yaml").open("a") as job:
        job.write("history: out/data.parquet\n")
    assert cli("run", "reviewed.yaml", "--out", "new")[0] == 0
    asked = pd.read_excel("reviewed.xlsx", dtype={"shop": str}).iloc[0]
    data = pd.read_parquet("new/data.parquet").set_index("shop")
    assert data.loc[asked["shop"], asked["variable"]] == 4321
    assert "80 of 80 records were found in the previous period." in summary(Path("new"))["notes"]


def test_the_flow_keeps_its_name_and_its_parameters(server, stored):
    from tieout.flows.editing import run_job

    folder = run_job(
        job="many_keys.yaml",
        out="new",
        period="2026",
        from_stage="read",
        scheduled=False,
        dask=None,
    )
    assert pd.read_parquet(Path(folder) / "data.parquet")["staff"].sum() == 700
