import numpy as np
import pandas as pd
import pytest

import tieout
from benchmarks.coverage import POPULATION, one_sample

N, SAMPLED, RESPONDENTS = 6_000, 600, 400
Y = np.random.default_rng(3).normal(100, 20, SAMPLED)


def _estimates(method, gaps=True, **keys):
    frame = pd.DataFrame(
        {
            "y": np.where(gaps & (np.arange(SAMPLED) >= RESPONDENTS), np.nan, Y),
            "w": N / SAMPLED,
            "half": np.arange(SAMPLED) % 2,
        }
    )
    wanted = {"method": method, "replicates": 150} | keys.pop("wanted", {})
    return tieout.edit(
        frame, ["y >= 0"], sampling_weight="w", estimates=wanted, **{"impute": "mean"} | keys
    )


@pytest.mark.parametrize("method", ["analytic", "jackknife", "bootstrap", "multiple_imputation"])
def test_mean_imputation_has_the_textbook_variance_of_its_respondents(method):
    found, deviation = _estimates(method).estimates.iloc[0], Y[:RESPONDENTS].std(ddof=1)
    assert found["method"] == method
    assert found["standard_error"] == pytest.approx(
        N * deviation * np.sqrt(1 / RESPONDENTS - 1 / N), rel=0.01 if method == "analytic" else 0.12
    )
    assert found["sampling_error"] == pytest.approx(
        N * deviation * np.sqrt(1 / SAMPLED - 1 / N), rel=0.06
    )
    assert found["naive_error"] < 0.75 * found["standard_error"]


def test_a_hot_deck_adds_the_variance_of_its_draws():
    extra = (N / SAMPLED) ** 2 * (SAMPLED - RESPONDENTS)
    expected = Y[:RESPONDENTS].std() * np.sqrt(N**2 * (1 / RESPONDENTS - 1 / N) + extra)
    assert _estimates("jackknife", impute="hot_deck").estimates["standard_error"][
        0
    ] == pytest.approx(expected, rel=0.15)


def test_without_gaps_a_domain_has_the_plain_sampling_error():
    found = _estimates("bootstrap", gaps=False, wanted={"by": ["half"], "replicates": 3}).estimates
    inside = Y * (np.arange(SAMPLED) % 2)
    assert found.loc[
        1, ["estimate", "standard_error", "nonresponse_error"]
    ].tolist() == pytest.approx(
        [10 * inside.sum(), N * inside.std(ddof=1) * np.sqrt(1 / SAMPLED - 1 / N), 0]
    )


def test_the_formula_is_not_used_where_it_does_not_apply():
    result = _estimates("analytic", impute="auto", wanted={"replicates": 3})
    assert result.estimates["method"][0] == "bootstrap"
    assert "bootstrap was used" in result.summary["notes"][0]


def test_the_databases_standard_error_matches_its_error_over_samples():
    found = pd.DataFrame([one_sample("register", seed, 10) for seed in range(20)])
    ratio = ((found["estimate"] - POPULATION["y"].sum()) ** 2).mean() / (
        found["standard_error"] ** 2
    ).mean()
    assert 0.4 < ratio < 2.2
