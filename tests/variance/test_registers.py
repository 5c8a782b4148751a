"""Standard errors of a mass-imputed register, on a simulated population."""

import numpy as np
import pandas as pd
import pytest

import tieout

_GENERATOR = np.random.default_rng(0)
UNITS = pd.DataFrame({"id": range(3_000), "x": _GENERATOR.gamma(6, 10, 3_000)})
UNITS["area"] = UNITS["id"] % 60
UNITS["y"] = UNITS["x"] * (2 + _GENERATOR.normal(0, 0.15, 60)[UNITS["area"]])
UNITS["y"] += 3 * np.sqrt(UNITS["x"]) * _GENERATOR.standard_normal(3_000)


def _run(seed, gaps=0.0, units=UNITS, by=(), **keys):
    sample = units.sample(200, random_state=seed)[["id", "y"]].assign(w=15)
    sample["y"] = sample["y"].mask(np.arange(200) < 200 * gaps)
    keys |= {"register": units.drop(columns="y"), "auxiliary": "x", "sampling_weight": "w"}
    return tieout.edit(sample, id="id", estimates={"replicates": 10, "by": by}, seed=seed, **keys)


def test_a_benchmarked_total_has_the_error_of_the_regression_estimator():
    sample, result = UNITS.sample(200, random_state=1), _run(1, benchmark="weighted")
    residuals = sample["y"] - np.polyval(np.polyfit(sample["x"], sample["y"], 1), sample["x"])
    expected, found = 3_000 * residuals.std() * np.sqrt(1 / 200 - 1 / 3_000), result.estimates
    assert found["standard_error"][0] == pytest.approx(expected, rel=0.15)
    assert (found["nonresponse_error"][0], np.isnan(found["naive_error"][0])) == (0, True)
    assert any("`naive_error` is empty" in note for note in result.summary["notes"])


def test_small_domains_with_effects_of_their_own_are_covered():
    found = pd.concat([_run(seed, by=["area"]).estimates for seed in range(5)])
    truth = found["area"].map(UNITS.groupby("area")["y"].sum())
    assert truth.between(found["lower"], found["upper"]).mean() > 0.9
    assert 0.4 < (((found["estimate"] - truth) / found["standard_error"]) ** 2).mean() < 1.5


def test_gaps_in_the_survey_give_every_domain_a_nonresponse_part():
    found = _run(2, gaps=0.3, by=["area"], draw=True).estimates
    assert (found["nonresponse_error"] > 0).all()
    parts = found["sampling_error"] ** 2 + found["nonresponse_error"] ** 2
    assert parts.tolist() == pytest.approx((found["standard_error"] ** 2).tolist())


def test_a_domain_that_the_model_gets_wrong_is_reported():
    units = UNITS.assign(odd=UNITS["id"] % 8 == 0).eval("y = y * (1 - 0.4 * odd)")
    result = _run(3, units=units, by=["odd"])
    assert any("mass imputation biases y" in note for note in result.summary["notes"])
    truth = units.groupby("odd")["y"].sum().to_numpy()
    assert ((result.estimates["lower"] < truth) & (truth < result.estimates["upper"])).all()
