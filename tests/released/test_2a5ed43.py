"""What users wrote for 2a5ed43, the last release of format 1, and stored with it, still works."""

import json
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.support import summary
from tieout.output.summary import Summary

STORED = Path(__file__).with_name("2a5ed43")


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


@pytest.mark.parametrize("name", ["program1.txt", "program2.txt", "program3.txt"])
def test_the_programs_of_its_manual_run(name):
    names = {}
    exec((STORED / name).read_text(), names)
    assert names.keys() & {"result", "shops", "shares"}


@pytest.mark.parametrize("folder", ["own", "months/2026-01", "months/2026-02"])
def test_its_summary_opens_whole(folder):
    written = json.loads((STORED / folder / "summary.json").read_text("utf-8"))
    assert Summary.read(STORED / folder).as_data() == written


def test_its_series_is_explained_listed_and_verified(stored, cli):
    assert cli("explain", "months/2026-02", "0005") == (0, Path("explain-0005.txt").read_text())
    code, text = cli("status", "months")
    assert (code, "2026-01" in text, "2026-02" in text, "stale" in text) == (0, True, True, False)
    for folder in ("months", "own"):
        code, text = cli("verify", folder)
        assert (code, "plus changes.parquet equals data.parquet" in text) == (0, True), text


def _types(value, place=""):
    """Return the type of each key. Those under `diagnostics` depend on the data."""
    if isinstance(value, dict) and place not in (".diagnostics", ".inputs"):
        return {
            k: v for key, item in value.items() for k, v in _types(item, f"{place}.{key}").items()
        }
    if isinstance(value, list) and value:
        return _types(value[0], f"{place}[]")
    return {place: type(value)}


def test_its_series_is_continued_and_a_period_is_run_again_alike(server, stored, cli):
    for period in ("2026-03", "2026-02"):
        assert cli("run", "monthly.yaml", "--out", "months", "--period", period)[0] == 0
    march, again = summary(Path("months/2026-03")), summary(Path("months/2026-02"))
    assert march["last_period"] == {"the input": 78}
    assert pd.read_parquet("months/2026-03/estimates.parquet")["estimate"].notna().all()
    old = summary(STORED / "months" / "2026-02")
    assert (old["format_version"], again["format_version"]) == (1, 2)
    assert _types(old).items() <= _types(again | {"warnings": []}).items()  # all amounts doubled
    for name in ("data", "changes", "estimates", "weights", "outliers", "previous"):
        tables = (pd.read_parquet(at / f"months/2026-02/{name}.parquet") for at in (Path(), STORED))
        pd.testing.assert_frame_equal(*tables, rtol=1e-6)


def test_its_own_flow_runs_into_its_folder_and_gives_the_same(server, stored):
    runpy.run_path("own_flow.txt")["shops"]("job.yaml", "own")
    for name in ("data.parquet", "changes.parquet"):
        pd.testing.assert_frame_equal(
            *(pd.read_parquet(at / "own" / name) for at in (Path(), STORED))
        )
