"""What the methods make of the recipient's rules, of zero weights and of real files."""

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import tieout
from benchmarks import real
from tests.support import PARTS, firms, parts, passes_parts, real_data
from tieout.job.steps import METHOD_NAMES


def _own_share(result, method):
    counts = result.summary["methods"]
    return counts.get(method, 0) / (counts.get(method, 0) + counts.get("auto", 0))


@pytest.mark.parametrize("method", ["hot_deck", "nearest_neighbour", "pmm"])
def test_donated_values_pass_the_recipients_rules_unchanged(method):
    generator = np.random.default_rng(2)
    truth = pd.DataFrame(generator.uniform(1, 100, (400, 2)), columns=["a", "b"])
    truth = truth.assign(cap=truth.sum(axis=1) + 30, exports=truth.index % 10 < 2)
    truth["abroad"] = truth["exports"] * generator.uniform(5, 9, 400)
    gap, names = truth.index % 3 == 0, ["a", "b", "abroad"]
    raw = truth.assign(**{name: truth[name].mask(gap) for name in names})
    rules = ["a + b <= cap", "if (exports) abroad > 0", "if (!exports) abroad == 0"]
    result = tieout.edit(raw, rules, impute=method)
    donated = result.changes.query("method == @method")
    assert _own_share(result, method) > 0.9
    for name, after in donated.groupby("variable", observed=True)["after"]:
        assert after.astype(float).isin(raw[name]).all()


def test_no_method_leaves_a_value_on_a_strict_bound():
    raw = pd.DataFrame({"x": np.r_[np.arange(20, 60), 1.0]})
    raw["y"] = np.r_[np.pi * (raw["x"][:-1] - 19), np.nan]
    result = tieout.edit(raw, ["y > 0"], auxiliary="x", impute="regression")
    assert result.data["y"].min() > 0.001
    assert any("strict bound" in note for note in result.summary["notes"])


@pytest.mark.parametrize("method", sorted(set(METHOD_NAMES) - {"cold_deck", "markov"}))
def test_a_record_of_weight_zero_is_imputed_and_teaches_nothing(method):
    raw = parts(240)[1].assign(w=lambda frame: 2.0 * (frame["kind"] == "x"))
    other = raw.assign(**{n: raw[n].where(raw["w"] > 0, 7 * raw[n]) for n in [*"abc", "total"]})
    found = [
        tieout.edit(
            frame, PARTS, "id", by="kind", auxiliary="size", sampling_weight="w", impute=method
        ).data
        for frame in (raw, other)
    ]
    assert passes_parts(found[0], 240)
    assert found[0].query("w > 0").equals(found[1].query("w > 0"))


def test_zero_weights_pass_through_benchmarks_and_estimates():
    truth, raw = parts(240)
    weight = 3.0 * (raw["id"] % 4 > 0) * (raw["kind"] == "x")
    totals = pd.DataFrame({"variable": ["a"], "total": [weight @ truth["a"]]})
    result = tieout.edit(
        raw.assign(w=weight), PARTS, "id", by="kind", sampling_weight="w",
        benchmark={"totals": totals}, estimates={"variables": ["a", "b"], "replicates": 4},
    )  # fmt: skip
    assert passes_parts(result.data, 240)
    assert weight @ result.data["a"] == pytest.approx(totals["total"][0], abs=3)
    assert np.isfinite(result.estimates["standard_error"]).all()


def test_weights_that_are_all_zero_or_negative_are_refused():
    raw = parts(20)[1]
    for weight, cause in ((0, "zero in every record"), (-1, "row 1: .* zero or more")):
        with pytest.raises(tieout.InputError, match=cause):
            tieout.edit(raw.assign(w=weight), PARTS, "id", sampling_weight="w")


@pytest.mark.parametrize("model", ["wls", "loglinear"])
def test_constrained_regression_without_balances_is_ratio_imputation(model):
    raw = firms(3_000).astype(float).assign(wages=lambda f: f["wages"].mask(f.index % 4 == 0))
    ours, ratio = (
        tieout.edit(raw, ["wages >= 0"], "id", auxiliary="sales", impute=[step]).data
        for step in ({"method": "constrained_regression", "model": model}, "ratio")
    )
    assert ours.equals(ratio)


def test_dirichlet_shares_out_only_where_the_records_parts_are_not_negative():
    raw = parts(300)[1].assign(adjustment=lambda frame: frame["id"] % 10 == 0)
    rules = ["a + b + c == total", "if (!adjustment) a >= 0 & b >= 0 & c >= 0"]
    changes = tieout.edit(raw, rules, "id", impute="dirichlet").changes
    shared = changes.query("method == 'dirichlet'")["id"]
    assert len(shared) > 50
    assert (shared % 10 > 0).all()


@pytest.mark.filterwarnings("ignore:.*suspect cell")
@pytest.mark.parametrize("method", ["singular_normal", "truncated_normal"])
def test_the_normal_models_converge_on_the_retailers(method):
    folder = real_data("retailers")
    job = yaml.safe_load((folder / "job.yaml").read_text())
    files = {key: folder / job[key] for key in ("data", "rules")}
    result = tieout.edit(**job | files, impute=method)
    assert result.summary["diagnostics"]["methods"][0]["converged"]
    assert _own_share(result, method) >= (0.9 if method == "truncated_normal" else 0.8)


def test_the_truncated_normal_imputes_real_skewed_records_itself():
    source = real.companies(real_data("companies").parent)
    result = real.edited(source, real.spoiled(source, 1, errors=0), impute="truncated_normal")
    assert _own_share(result, "truncated_normal") >= 0.9


@pytest.mark.filterwarnings("ignore:.*suspect cell")
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    records=st.sampled_from([3, 12, 40, 200]),
    zeros=st.sampled_from([0, 0.5, 0.95]),
    losses=st.sampled_from([0, 0.3, 1]),
    spread=st.sampled_from([0, 1, 5]),
    decimals=st.integers(0, 2),
    draw=st.booleans(),
)
def test_auto_keeps_decimals_and_signs_on_any_amounts(
    seed, records, zeros, losses, spread, decimals, draw
):
    generator, shape = np.random.default_rng(seed), (records, 3)
    values = generator.lognormal(3, spread, shape) * (generator.random(shape) >= zeros)
    values[:, 0] *= np.where(generator.random(records) < losses, -1, 1)
    raw = pd.DataFrame(values.round(decimals), columns=list("abc")).mask(
        generator.random(shape) < 0.3
    )
    got = tieout.edit(raw, ["a + b + c <= 1e18"], draw=draw).data
    assert np.isfinite(got).all(axis=None)
    assert got.round(decimals).equals(got)
    assert (got.loc[:, ~(raw < 0).any()] >= 0).all(axis=None)
