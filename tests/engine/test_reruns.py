"""A rerun in the same folder gives what a fresh run gives, whichever key was changed."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import PARTS, ROOT, Inline, parts
from tieout.engine.assembly import summary_of
from tieout.engine.folder.output_files import FIGURES
from tieout.job.model import Job

BASE = {
    "data": "data.csv",
    "id": "id",
    "rules": PARTS,
    "by": "kind",
    "auxiliary": "size",
    "sampling_weight": "w",
    "history": "history.csv",
    "corrections": ["unit"],
    "outliers": [{"variables": ["other"], "threshold": 2}],
    "impute": "ratio",
    "execution": {"chunk_size": 40},
}
LINKED = {
    "register": "register.csv",
    "surveys": [{"data": "survey.csv"}],
    "id": "id",
    "rules": PARTS,
    "auxiliary": "size",
}
# For each key, other values that change the output or the summary.
CHANGES = {
    "data": ["data2.csv"],
    "id": [["id", "kind"]],
    "rules": [[*PARTS, "b <= a"], "rules.txt"],
    "read": [{"missing": [0]}],
    "columns": [{"c": {"blank": "zero"}}, {"a": "count"}],
    "rules_format": ["validate"],
    "accept_negative": [True],
    "tolerance": [50],
    "check_only": ["V1"],
    "soft_rules": [["b <= a"]],
    "soft_costs": [3],
    "by": [[]],
    "auxiliary": ["other"],
    "sampling_weight": [None],
    "weighting": [{"population": 900}],
    "history": ["data2.csv", []],
    "period": ["2026"],
    "expected": ["units.csv"],
    "keep_releases": [2],
    "period_length": ["year"],
    "year_start": [4],
    "reliability": [{"total": 5}],
    "corrections": [["typo", "gross"], ["unit", "if (is.na(c)) c <- 0"]],
    "overrides": ["overrides.csv"],
    "decimals": [2],
    "benchmark": [{"totals": {"a": 30_000}}, {"totals": "totals.csv"}],
    "format_version": [1],
    "name": ["other"],
    "seed": [3],
    "learn_reliability": [True],
    "unit_groups": [["a", "b"]],
    "outliers": [[{"variables": ["other"], "of": "trend", "threshold": 2}], []],
    "review": [5],
    "work_limit": [1],
    "max_unresolved": [2],
    "impute": ["mean", "link", {"method": "hot_deck", "order": "sequential"}],
    "fit_on": ["data2.csv"],
    "draw": [True],
    "estimates": [{"replicates": 2, "statistics": ["change"]}, "analytic"],
    "alarms": [{"imputed_share": {"a": 0.9}}],
    "export": [["csv", "banff_status"]],
    "schedule": ["0 6 5 * *"],
    "execution": [{"chunk_size": 25}],
}
LINKED_CHANGES = {
    "register": ["register2.csv"],
    "surveys": [[{"data": "survey.csv", "weighting": "ratio"}]],
    "linking": [{"unmatched": "add"}],
    "mass_impute": ["donor"],
    "benchmark": ["weighted"],
}
CASES = [(BASE, key, value) for key, values in CHANGES.items() for value in values]
CASES += [(LINKED, key, value) for key, values in LINKED_CHANGES.items() for value in values]
CASES += [(BASE | {"fit_on": "data2.csv"}, "fit_history", "history.csv")]
CASES += [(BASE | {"period": "2026-01"}, "coverage", {"days": "other", "stocks": []})]


def _write_inputs(folder):
    truth, raw = parts(70)
    other = np.random.default_rng(1).lognormal(3, 0.6, (2, 70)).round()
    raw = raw.assign(w=1 + raw["id"] % 3, other=other[0])
    raw.loc[:5, "total"] += 37
    raw.loc[6, ["a", "b", "c", "total"]] *= 1000
    tables = {
        "data": raw,
        "data2": raw.assign(**parts(70, seed=2)[1][["a", "b", "c", "total"]]),
        "history": truth.assign(w=raw["w"], other=other[1]),
        "overrides": pd.DataFrame({"id": [9], "variable": "b", "value": [5]}),
        "totals": pd.DataFrame({"variable": ["b"], "total": [17_000]}),
        "units": pd.DataFrame({"id": range(72), "w": 2}),
        "register": truth[["id", "size"]][:-1],
        "register2": truth[["id", "size"]][3:],
        "survey": raw[["id", "a", "b", "c", "total"]][1::2],
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "rules.txt").write_text("\n".join(PARTS[:2]))


def _output(keys, folder):
    """Return the offered files' content with the summary, and the stages that were computed."""
    tasks = Inline(keys, folder)
    progress, offered = tasks.offer()
    summary = summary_of(tasks.run.job, progress, offered[FIGURES].load()).as_data()
    files = {name: digest for name, digest in offered.digests.items() if name != FIGURES}
    if "review.xlsx" in files:  # a workbook holds its date
        files["review.xlsx"] = pd.read_excel(
            offered["review.xlsx"].path, engine="calamine"
        ).to_csv()
    return (files, summary), tasks.computed


@pytest.fixture(scope="module")
def used_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("used")
    _write_inputs(folder)
    return folder


def _fresh_output(keys):
    with tempfile.TemporaryDirectory() as folder:
        _write_inputs(Path(folder))
        return _output(keys, Path(folder))[0]


def test_the_cases_cover_every_key_but_the_database():
    keys = {field.alias or name for name, field in Job.model_fields.items()}
    assert keys - {key for _, key, _ in CASES} == {"write_to"}


@pytest.mark.parametrize(("base", "key", "value"), CASES, ids=[case[1] for case in CASES])
@pytest.mark.slow
def test_a_rerun_after_one_change_equals_a_fresh_run(used_folder, base, key, value):
    before, _ = _output(base, used_folder)
    rerun, _ = _output(base | {key: value}, used_folder)
    assert rerun == _fresh_output(base | {key: value})
    assert rerun != before


@pytest.mark.slow
@settings(max_examples=8)
@given(st.lists(st.sampled_from(sorted(CHANGES.keys() - {"check_only"})), max_size=4, unique=True))
def test_so_does_each_rerun_in_a_chain_of_changes(used_folder, changed):
    keys = dict(BASE)
    for key in changed:
        if key != "unit_groups" or "corrections" not in changed:
            keys[key] = CHANGES[key][0]
        assert _output(keys, used_folder)[0] == _fresh_output(keys)


@pytest.mark.parametrize(
    ("change", "computed"),
    [
        ({"alarms": {"changed_records": 0.9}, "max_unresolved": 3}, set()),
        ({"export": "csv"}, {"assemble"}),
        ({"estimates": "analytic"}, {"estimate", "assemble"}),
        ({"impute": "mean"}, {"impute", "round", "assemble"}),
        ({"seed": 9, "draw": True}, {"impute", "round", "assemble"}),
        ({"rules": [f"{PARTS[0]}  # a remark", *PARTS[1:]]}, {"read"}),
    ],
)
def test_a_rerun_computes_only_what_the_change_can_reach(tmp_path, change, computed):
    _write_inputs(tmp_path)
    _output(BASE, tmp_path)
    assert _output(BASE | change, tmp_path)[1] - {"assemble"} == computed - {"assemble"}


def test_a_changed_file_of_totals_is_noticed_and_spares_the_earlier_stages(tmp_path):
    _write_inputs(tmp_path)
    keys = BASE | {"benchmark": {"totals": "totals.csv"}}
    _output(keys, tmp_path)
    (tmp_path / "totals.csv").write_text("variable,total\nb,17500\n")
    assert _output(keys, tmp_path)[1] == {"read", "benchmark", "round", "assemble"}


@pytest.mark.slow
def test_another_process_in_another_place_finds_the_same_checkpoints(tmp_path):
    (first := tmp_path / "first").mkdir()
    _write_inputs(first)
    keys = BASE | {"estimates": {"replicates": 2}, "weighting": 900, "soft_rules": ["b <= a"]}
    _output(keys, first)
    shutil.rmtree(first / "out" / ".tieout" / "checkpoints" / "read")
    moved = first.rename(tmp_path / "moved")
    program = (
        "import pathlib, sys; sys.path.insert(0, '.'); "
        "from tests.engine.test_reruns import _output; "
        f"print(*sorted(_output({keys!r}, pathlib.Path({str(moved)!r}))[1] - {{'assemble'}}))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    assert printed.strip() == "read"


def test_changed_estimates_beside_the_history_are_noticed(tmp_path):
    _write_inputs(tmp_path)
    keys = BASE | {"estimates": {"variables": ["a"], "method": "analytic"}}
    last = shutil.copytree(Inline(keys, tmp_path).offer()[1].folder, tmp_path / "last")
    keys |= {"data": "data2.csv", "history": "last/data.parquet"}
    keys["estimates"] = keys["estimates"] | {"statistics": ["change"], "replicates": 2}

    def error():
        offered = Inline(keys, tmp_path).offer()[1]
        return pd.read_parquet(offered["estimates.parquet"].path)["standard_error"][0]

    before, table = error(), pd.read_parquet(last / "estimates.parquet")
    table.assign(standard_error=10 * table["standard_error"]).to_parquet(last / "estimates.parquet")
    assert error() > 2 * before
