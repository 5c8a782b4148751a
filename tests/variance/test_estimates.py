import numpy as np
import pandas as pd
import pytest

import tieout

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


@pytest.mark.parametrize("strata", [[], "large"])
@pytest.mark.parametrize("large", [[50_000], [50_000, 9_000, 20_000]])
def test_a_unit_of_weight_one_has_no_sampling_variance(strata, large):
    frame = pd.DataFrame({"y": [*Y[:100], *large], "w": [20] * 100 + [1] * len(large)})
    keys = {"sampling_weight": "w", "estimates": {"strata": strata}}
    found = tieout.edit(frame.assign(large=frame["w"] == 1), ["y >= 0"], **keys).estimates
    assert found["standard_error"][0] == pytest.approx(2000 * Y[:100].std(ddof=1) * 0.0095**0.5)


def test_a_skewed_census_that_lacks_its_largest_unit_has_a_steady_and_right_error():
    generator = np.random.default_rng(3)
    x = generator.lognormal(5, 1.6, 300)
    gap = (generator.random(300) < 0.2) | (x == x.max())
    frame = pd.DataFrame({"x": x, "y": np.where(gap, np.nan, x * generator.lognormal(0, 0.3, 300))})
    keys = {"auxiliary": "x", "estimates": {"replicates": 30}}
    found = pd.concat([tieout.edit(frame, ["y >= 0"], seed=n, **keys).estimates for n in range(3)])
    if_the_model_were_known = np.sqrt(np.exp(0.09) * np.expm1(0.09) * (x[gap] ** 2).sum())
    assert (found["nonresponse_error"] / if_the_model_were_known).between(0.9, 1.6).all()
    assert found["standard_error"].max() < 1.1 * found["standard_error"].min()
    assert not found["sampling_error"].any()


def test_a_benchmark_leaves_no_error_in_its_total_and_less_in_the_parts():
    known = {"benchmark": {"totals": {"y": 100.0 * N}}}
    whole = _estimates("bootstrap", wanted={"replicates": 5}, **known).estimates
    assert whole["standard_error"][0] == 0
    halves = _estimates("bootstrap", wanted={"replicates": 20, "by": "half"}, **known).estimates
    assert halves["standard_error"][0] == pytest.approx(halves["standard_error"][1])


def test_a_balance_carries_a_benchmark_over_to_a_part():
    frame = pd.DataFrame({"a": Y, "b": 50.0, "w": 10}).assign(total=Y + 50)
    frame.loc[RESPONDENTS:, ["a", "total"]] = np.nan
    keys = {"sampling_weight": "w", "estimates": {"variables": "a", "replicates": 5}}
    found = tieout.edit(frame, ["a + b == total"], benchmark={"totals": {"total": 9e5}}, **keys)
    assert found.estimates.loc[0, ["estimate", "standard_error"]].tolist() == pytest.approx(
        [6e5, 0]
    )


def test_a_mean_counts_those_asked_and_each_figure_has_its_cv_and_imputed_share():
    frame = pd.DataFrame(
        {"rents": [1, 1, 1, 0], "rent": [10, 30, None, None], "rooms": [1, 2, 3, 4], "w": 2}
    )
    wanted = {"variables": "rent", "statistics": ["total", "mean"], "replicates": 5}
    found = tieout.edit(
        frame,
        ["if (rents == 0) is.na(rent)", "rent >= 0"],
        sampling_weight="w",
        impute="mean",
        estimates=wanted | {"ratios": {"per room": "rent / rooms"}},
    ).estimates
    assert found["variable"].tolist() == ["rent", "rent", "per room"]
    assert found["estimate"].tolist() == pytest.approx([120, 20, 6])
    assert found["imputed_share"].tolist() == pytest.approx([1 / 3] * 3)
    assert found["cv"].tolist() == (found["standard_error"] / found["estimate"]).tolist()


def test_a_change_counts_units_that_left_and_only_shared_units_make_it_surer():
    frame = pd.DataFrame({"id": range(SAMPLED), "y": Y, "w": 10})
    keys = {"sampling_weight": "w", "estimates": {"statistics": "change"}}
    found = tieout.edit(frame[:200], [], "id", history=frame[200:], **keys).estimates.iloc[0]
    apart = np.sqrt(90 * (200 * Y[:200].var(ddof=1) + 400 * Y[200:].var(ddof=1)))
    expected = [10 * (Y[:200].sum() - Y[200:].sum()), apart]
    assert found[["estimate", "standard_error"]].tolist() == pytest.approx(expected)
    holed = tieout.edit(frame, [], "id", history=frame.assign(y=[np.nan, *Y[1:]]), **keys)
    assert np.isnan(holed.estimates["estimate"][0])
    assert "which has gaps there" in holed.summary["notes"][-1]


def test_a_panels_change_has_the_error_of_the_units_differences():
    frame = pd.DataFrame({"unit": [*range(300)] * 2, "year": np.repeat([1, 2], 300), "w": 10})
    frame["y"] = np.r_[Y[:300], Y[:300] + Y[300:] / 10]
    wanted = {"by": "year", "statistics": "change", "variables": "y"}
    keys = {"period": "year", "sampling_weight": "w", "estimates": wanted}
    found = tieout.edit(frame, [], ["unit", "year"], **keys).estimates
    expected = [np.nan, np.nan, Y[300:].sum(), np.sqrt(0.9 * 300) * Y[300:].std(ddof=1)]
    figures = found[["estimate", "standard_error"]].to_numpy().ravel()
    assert figures == pytest.approx(expected, nan_ok=True)


def test_winsorising_lowers_the_estimate_and_leaves_the_data():
    frame = pd.DataFrame({"y": [10.0] * 99 + [1_000, 9_000], "w": [11] * 100 + [1]})
    plain, limited, best = (
        tieout.edit(frame, ["y >= 0"], sampling_weight="w", estimates={"winsorise": how})
        for how in (False, {"y": 2_000}, True)
    )
    # The stratum's mean m is (990 + z) / 100, where 11 z = 1000 + 10 m + 2000.
    value = (3_000 + 99) / 10.9
    assert limited.winsorised[["row", "value"]].to_numpy().tolist() == [[99, 1_000]]
    assert limited.winsorised["winsorised"][0] == pytest.approx(value)
    assert limited.estimates["winsorising_effect"][0] == pytest.approx(11 * (value - 1_000))
    assert best.estimates["winsorising_effect"][0] == pytest.approx(-9_900 / 2, rel=0.01)
    assert best.estimates["standard_error"][0] < plain.estimates["standard_error"][0]
    assert best.data.equals(frame)


def test_the_exported_imputations_pass_the_rules_and_give_the_estimate():
    frame = pd.DataFrame({"a": Y[:90].round(), "b": Y[90:180].round()}).eval("total = a + b")
    frame.loc[:19, ["a", "total"]] = np.nan
    wanted = {"method": "multiple_imputation", "replicates": 4, "variables": "a"}
    result = tieout.edit(frame, ["a + b == total"], estimates=wanted, export="imputations")
    sets, totals = result.imputations, result.imputations.groupby("imputation")["a"].sum()
    assert (len(sets), sets.eval("a + b == total and a % 1 == 0").all()) == (360, True)
    assert (sets.groupby("row")["a"].nunique() > 1).tolist() == [True] * 20 + [False] * 70
    found = result.estimates.loc[0, ["estimate", "standard_error"]].tolist()
    assert found == pytest.approx([totals.mean(), np.sqrt(1.25 * totals.var())])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"estimates": {"ratios": "y"}}, "numerator / denominator"),
        ({"estimates": {"ratios": "y / z"}}, "no column 'z'"),
        ({"estimates": {"statistics": "change"}}, "needs `history`"),
        ({"estimates": {"population": 2}}, "smaller than its sample"),
        ({"estimates": {"strata": "k", "population": {"a": 5}}}, "has no `population`"),
        ({"estimates": True, "export": "imputations"}, "needs `estimates: multiple_imputation`"),
    ],
)
def test_bad_estimates_are_refused_with_their_cause(keys, message):
    with pytest.raises(tieout.InputError, match=message):
        tieout.edit(pd.DataFrame({"y": [1, 2, 3], "k": list("aab")}), ["y >= 0"], **keys)


def test_a_variable_that_nobody_reported_has_no_standard_error():
    frame = pd.DataFrame({"x": [1, 2, 3], "y": np.nan, "w": 5})
    keys = {"sampling_weight": "w", "estimates": {"replicates": 2}}
    found = tieout.edit(frame, ["x >= 0", "y >= 0"], **keys).estimates
    assert found["standard_error"].isna().tolist() == [False, True]


def test_what_a_step_leaves_to_auto_counts_as_autos():
    left, own = (
        _estimates("bootstrap", impute=method, wanted={"replicates": 10}).estimates
        for method in ("cold_deck", "auto")
    )
    assert left["standard_error"][0] == pytest.approx(own["standard_error"][0], rel=0.01)
