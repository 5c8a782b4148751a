"""Imputed totals are right on average, and a run says so when they are not."""

import numpy as np
import pandas as pd
import pytest

import tieout
from benchmarks import bias
from tests.support import real_data
from tieout.job.loading import build_job
from tieout.output.alarms import alarms
from tieout.output.summary import Summary


@pytest.fixture
def generator():
    return np.random.default_rng(5)


def _imputed(truth, gap, rules=("y >= 0",), **keys):
    return tieout.edit(truth.assign(y=truth["y"].mask(gap)), list(rules), **keys)


@pytest.mark.parametrize("draw", [False, True])
@pytest.mark.parametrize("world", bias.SIMULATED)
def test_simulated_totals_are_unbiased(world, draw):
    assert bias.total_bias(world, repeats=6, draw=draw).on_target


def test_real_totals_are_unbiased():
    for world in bias.real_worlds(real_data("utilities").parent).values():
        assert bias.total_bias(world, repeats=6).on_target


def test_the_largest_units_of_a_weighted_sample_keep_their_size():
    assert bias.largest_units() == pytest.approx(1, abs=0.25)


def test_totals_are_right_by_size_and_in_a_class_with_its_own_spread(generator):
    x, kind = generator.lognormal(4, 1.2, 8_000), generator.integers(4, size=8_000)
    sd = np.where(kind == 0, 0.9, 0.2)
    truth = pd.DataFrame({"x": x, "kind": kind.astype(str)})
    truth["y"] = (20 + x) * generator.lognormal(-(sd**2) / 2, sd)
    gap = generator.random(8_000) < 0.4
    got = _imputed(truth, gap, auxiliary="x", by="kind").data["y"]
    for groups in (truth["kind"], pd.qcut(truth["x"], 4, labels=False)):
        ratios = got[gap].groupby(groups).sum() / (20 + truth["x"])[gap].groupby(groups).sum()
        assert ratios.to_numpy() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("method", ["auto", "mean", "hot_deck"])
def test_a_small_class_of_large_firms_is_imputed_from_its_own(generator, method):
    large = np.arange(400) < 12
    y = np.round(np.where(large, 500_000, 100) * generator.lognormal(0, 0.3, 400))
    truth = pd.DataFrame({"size": np.where(large, "large", "small"), "y": y})
    got = _imputed(truth, truth.index % 4 == 0, by="size", impute=method).data["y"]
    assert got[:12:4].between(200_000, 1_200_000).all()
    assert got[12:].max() < 400


def test_a_difference_of_two_amounts_is_seen(generator):
    sales = generator.lognormal(6, 1, 600).round()
    costs = (sales * generator.lognormal(-0.05, 0.15, 600)).round()
    truth = pd.DataFrame({"sales": sales, "costs": costs})
    truth["y"] = sales - costs + generator.normal(0, 2, 600).round()
    gap = generator.random(600) < 0.3
    got = _imputed(truth, gap, ["y >= -1e6"], auxiliary=["sales", "costs"]).data["y"]
    assert (got - truth["y"])[gap].abs().mean() < 2.5


def test_a_predictor_far_beyond_the_respondents_counts_in_proportion_and_is_noted(generator):
    x = np.r_[1e6, generator.lognormal(4, 1, 500)]
    truth = pd.DataFrame({"x": x, "y": x**1.5 * generator.lognormal(0, 0.2, 501)})
    result = _imputed(truth, truth.index % 5 == 0, auxiliary="x")
    assert result.data["y"][0] / 1e6 == pytest.approx((truth["y"] / x)[1:].max(), rel=0.5)
    assert any(note.startswith("1 imputed cell rests on") for note in result.summary["notes"])


@pytest.mark.parametrize("respondent_bears_it_out", [False, True])
def test_a_huge_auxiliary_is_believed_unless_respondents_like_it_contradict_theirs(
    generator, respondent_bears_it_out
):
    x = np.r_[2e6, 1e6, generator.lognormal(4, 1, 500)]
    size = x if respondent_bears_it_out else np.r_[50, 50, x[2:]]
    truth = pd.DataFrame({"x": x, "y": size * generator.lognormal(0, 0.2, 502)})
    result = _imputed(truth, truth.index % 5 == 0, auxiliary="x")
    assert 1 / 3 < result.data["y"][0] / size[0] < 3
    noted = any("predictor that was not used" in note for note in result.summary["notes"])
    assert noted != respondent_bears_it_out


def test_categories_keep_their_weighted_shares(generator):
    weight = np.where(np.arange(3_000) % 2, 9.0, 1.0)
    true = np.where(generator.random(3_000) < np.where(weight > 1, 0.2, 0.6), "y", "n")
    raw = pd.DataFrame({"w": weight, "c": np.where(generator.random(3_000) < 0.4, None, true)})
    got = tieout.edit(raw, ['c %in% c("y", "n")'], sampling_weight="w").data["c"]
    assert np.average(got == "y", weights=weight) == pytest.approx(0.24, abs=0.025)


def test_a_weighted_hot_deck_uses_heavy_donors_as_often_as_they_are_due(generator):
    heavy = np.arange(4_000) % 20 == 0
    truth = pd.DataFrame({"w": np.where(heavy, 200.0, 1.0), "y": np.where(heavy, 10.0, 100.0)})
    gap = generator.random(4_000) < 0.5
    got = _imputed(truth, gap, sampling_weight="w", impute="hot_deck").data["y"]
    expected = np.average(truth["y"][~gap], weights=truth["w"][~gap])
    assert got[gap].mean() == pytest.approx(expected, rel=0.1)


def test_the_check_measures_a_known_bias_and_an_alarm_sees_it(generator, tmp_path):
    x = generator.uniform(0, 300, 3_000)
    truth, gap = pd.DataFrame({"x": x, "y": x}), generator.random(3_000) < 0.3
    summary = _imputed(truth, gap, auxiliary="x", impute="mean").summary
    check = summary["variables"]["y"]["held_out"]
    assert abs(check["bias"]) < 3 * check["standard_error"] < 0.1
    by_size = [check["by_size"][size]["bias"] for size in ("small", "medium", "large")]
    assert by_size == pytest.approx([150 / 50 - 1, 0, 150 / 250 - 1], rel=0.15, abs=0.06)
    assert any("among small units" in note for note in summary["notes"])
    limits = {"bias": 0.01, "bias_by_size": {"y": 0.5}}
    job = build_job({"data": truth, "id": "x", "rules": [], "alarms": limits}, tmp_path, "test")
    assert [alarm.value > alarm.limit for alarm in alarms(job, Summary(**summary))] == [False, True]
    assert not _imputed(truth, gap, auxiliary="x").summary["notes"]


def test_the_check_is_not_flattered_by_donors_that_know_the_answer(generator):
    truth = pd.DataFrame({"x": generator.random(900), "y": generator.exponential(9, 900)})
    result = _imputed(truth, truth.index % 3 == 0, auxiliary="x", impute="nearest_neighbour")
    check = result.summary["variables"]["y"]["held_out"]
    assert check["standard_error"] == pytest.approx(np.sqrt(3 / check["cells"]), rel=0.3)


def test_a_file_too_wide_to_calibrate_says_so(generator):
    raw = pd.DataFrame(generator.lognormal(3, 1, (40, 25))).add_prefix("v")
    summary = tieout.edit(raw.assign(v0=raw["v0"][3:]), [f"{n} >= 0" for n in raw]).summary
    assert summary["variables"]["v0"]["held_out"] is None
    assert any(note.startswith("3 cells were imputed without") for note in summary["notes"])
