import pandas as pd
import pytest
import yaml

import tieout
from benchmarks import real
from tests.checker import assert_all_pass, assert_audited, csv_cells, rule_lines
from tests.support import real_data, summary

pytestmark = pytest.mark.slow


def _edited(name, **keys):
    folder = real_data(name)
    job = yaml.safe_load((folder / "job.yaml").read_text())
    return tieout.edit(
        **job | {"data": folder / job["data"], "rules": folder / job["rules"]} | keys
    )


@pytest.mark.parametrize(
    ("name", "separator", "records"),
    [("retailers", ";", 60), ("utilities", ",", 4_092), ("hospitals", ",", 6_121)],
)
def test_a_real_file_is_published_whole_passing_and_audited(
    server, cli, tmp_path, name, separator, records
):
    folder = real_data(name)
    job = yaml.safe_load((folder / "job.yaml").read_text())
    assert cli("run", folder / "job.yaml", "--out", tmp_path)[0] == 0
    data, changes = (pd.read_parquet(tmp_path / f"{n}.parquet") for n in ("data", "changes"))
    rules, ids = rule_lines(folder / "rules.txt"), summary(tmp_path)["settings"]["id"]
    assert_all_pass(data, rules, records)
    assert_audited(csv_cells(folder / job["data"], separator), changes, data, ids, gaps=["NA"])
    assert all(variable in " ".join(rules) for variable in changes["variable"].unique())


def test_the_retailer_that_reported_in_euros_is_recognised():
    changes = _edited("retailers", corrections=["unit"]).changes.query("reason == 'unit error'")
    assert changes.query("id == 'RET14'").set_index("variable")["after"]["turnover"] == 931
    assert set(changes["id"]) == {"RET14", "RET15", "RET19", "RET36"}


def test_few_raw_hospitals_are_changed_for_being_odd():
    changed, away = real.moved_away(real_data("hospitals").parent, with_history=False)
    assert away <= changed <= 15


@pytest.mark.parametrize(("name", "times_told"), [("utilities", 2.5), ("companies", 4)])
def test_real_records_lose_their_errors_and_keep_their_true_values(name, times_told):
    source = real.SOURCES[name](real_data(name).parent)
    found = real.measure(source, seed=2, peer=False)
    error = found["mean_cell_error"]
    assert error["errors: best"] < times_told * error["errors: told"]
    assert error["clean: best"] < 1.1 * error["gaps: tieout"]
    assert found["changed_per_10000"]["clean: best"] <= 5
    assert found["warned"][["gaps: tieout", "errors: defaults"]].tolist() == [0, 1]


def test_utilities_balances_off_by_one_or_two_are_settled_as_rounding():
    raw = pd.read_csv(real_data("utilities") / "EIA.csv")
    off = [(raw.iloc[:, at:13:2].sum(axis=1) - raw.iloc[:, at + 8]).abs() for at in (5, 6)]
    result = _edited("utilities", corrections=["rounding"])
    assert len(result.data) == 4_092
    assert result.summary["reasons"]["rounding error"] == sum(
        side.between(1, 2).sum() for side in off
    )


def test_schools_meet_their_targets_and_beat_weighting(server, cli, tmp_path):
    folder = real_data("schools")
    assert cli("run", folder / "job.yaml", "--out", tmp_path)[0] == 0
    data, totals = (pd.read_parquet(tmp_path / f"{name}.parquet") for name in ("data", "totals"))
    assert_all_pass(data, rule_lines(folder / "rules.txt"), 6_194)
    assert all(abs(data[row.variable].sum() - row.target) <= 1 for row in totals.itertuples())
    truth = pd.read_csv(folder / "truth.csv", dtype={"cds": str}).merge(data[["cds", "cname"]])
    assert abs(data["api.stu"].sum() / truth["api.stu"].sum() - 1) < 0.02
    for name in ("survey_scores", "survey_pupils"):
        survey = pd.read_csv(folder / f"{name}.csv", dtype={"cds": str}).merge(
            data[["cds", "cname"]]
        )
        for variable in survey.columns[1:3]:
            true = truth.groupby("cname")[variable].sum()
            weighted = (survey[variable] * survey["pw"]).groupby(survey["cname"]).sum()
            assert (data.groupby("cname")[variable].sum() - true).abs().sum() < weighted.sub(
                true, fill_value=0
            ).abs().sum()
