"""A mass-imputed register supports tables of small units, zeros and losses."""

import pandas as pd
import pytest
import yaml

import tieout
from benchmarks import bias
from tests.support import parts, real_data
from tieout.cli.demo_data import write_demo


@pytest.fixture(scope="module")
def utilities():
    return bias.utilities(real_data("utilities").parent)


@pytest.mark.parametrize("name", ["RESREVENUE", "INDREVENUE"])
def test_real_totals_are_unbiased_without_a_benchmark(utilities, name):
    assert bias.mass_bias(utilities, name, "TOTSALES", samples=8)["total"].on_target


@pytest.mark.parametrize("name", ["RESREVENUE", "INDREVENUE"])
@pytest.mark.slow
def test_real_small_units_and_spread_survive_a_benchmark(utilities, name):
    found = bias.mass_bias(utilities, name, "TOTSALES", benchmark="weighted", draw=True)
    assert abs(found["smallest quarter"].mean) < 10
    assert abs(found["standard deviation"].mean) < 15


def test_the_demo_keeps_its_zeros_and_losses_and_checks_its_bias(tmp_path, monkeypatch):
    job = yaml.safe_load(write_demo(tmp_path, 5_000).read_text())
    monkeypatch.chdir(tmp_path)
    result, truth = tieout.edit(**job | {"estimates": None}), pd.read_csv("truth.csv")
    for claim in ("export == 0", "profit < 0"):
        assert result.data.eval(claim).mean() == pytest.approx(truth.eval(claim).mean(), abs=0.05)
    check = result.summary["variables"]["wages"]["held_out_of_surveys"]
    assert abs(check["bias"]) < 3 * check["standard_error"] < 0.1


@pytest.mark.parametrize("weighting", [None, "post_stratified"])
def test_a_surveyed_unit_of_weight_zero_teaches_nothing(weighting):
    truth = parts(600)[0]
    survey = truth[["id", "a"]][:200].assign(w=4.0 * (truth["id"] % 4 > 0))
    totals = [
        tieout.edit(
            truth[["id", "size", "kind"]], ["a >= 0"], "id", by="kind", auxiliary="size",
            surveys=[{"data": data, "sampling_weight": "w", "weighting": weighting}],
        ).data["a"][200:].sum()
        for data in (survey, survey.assign(a=survey["a"].where(survey["w"] > 0, 2 * survey["a"])))
    ]  # fmt: skip
    assert totals[0] == totals[1] == pytest.approx(truth["a"][200:].sum(), rel=0.08)


def test_init_writes_a_register_job_that_draws(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = parts(600)[0]
    truth[["id", "size", "kind"]].to_csv("register.csv", index=False)
    truth[["id", "c"]][:200].to_csv("survey.csv", index=False)
    assert cli("init", "survey.csv", "--register", "register.csv")[0] == 0
    job = yaml.safe_load((tmp_path / "job.yaml").read_text())
    data = tieout.edit(**job | {"rules": ["c >= 0"]}).data
    assert (data["c"] == 0).mean() == pytest.approx((truth["c"] == 0).mean(), abs=0.07)
