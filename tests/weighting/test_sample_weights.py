"""Weighting a survey without a register."""

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import tieout
from tests.support import summary
from tieout.job.estimation import Calibration
from tieout.weighting.calibration import calibrate

SAMPLE = pd.DataFrame(
    {
        "id": range(8),
        "size": list("ssssmmml"),
        "region": list("nsnsnsnn"),
        "x": [1, 2, 3, 4, 10, 12, 14, 90],
        "y": [2, 4, 7, 7, 21, 23, 30, 200.0],
        "N": [40] * 4 + [9] * 3 + [1],
    }
)
SIZES = {"s": 40, "m": 9, "l": 1}


def _edit(frame=SAMPLE, **weighting):
    keys = weighting.pop("keys", {})
    return tieout.edit(frame, ["y >= 0"], "id", weighting={"by": "size"} | weighting, **keys)


def _weights(*frame, **weighting):
    return _edit(*frame, **weighting).weights["final_weight"].to_numpy()


@pytest.mark.parametrize(
    "population",
    [SIZES, pd.Series(SIZES), "N", pd.DataFrame({"size": list(SIZES), "units": SIZES.values()})],
)
def test_each_form_of_the_population_gives_its_size_over_the_respondents(population):
    assert _weights(population=population).tolist() == [10] * 4 + [3] * 3 + [1]


def test_absent_units_are_made_up_for_or_else_reported():
    absent, keys = SAMPLE.assign(w=[10] * 4 + [3] * 3 + [1])[2:], {"sampling_weight": "w"}
    result = _edit(absent, population=SIZES, keys=keys | {"estimates": True})
    assert result.estimates["estimate"][0] == 20 * 14 + 3 * 74 + 200
    assert "lack 40.0% of the population" in result.summary["notes"][0]
    told = tieout.edit(
        absent, ["y >= 0"], **keys, estimates={"strata": "size", "population": SIZES}
    )
    assert "add up to 60.0% of the `population`" in told.summary["notes"][0]


def test_an_empty_record_gives_up_its_weight_on_request_unless_it_is_take_all():
    frame = SAMPLE.assign(y=SAMPLE["y"].mask(SAMPLE["id"].isin([0, 7])))
    assert _weights(frame, population=SIZES)[0] == 10
    found = _weights(frame, population=SIZES, empty_records="reweight")
    assert found == pytest.approx([0, 40 / 3, 40 / 3, 40 / 3, 3, 3, 3, 1])


def test_a_stratum_without_respondents_is_collapsed_with_a_note():
    result = _edit(SAMPLE[:7], population=SIZES)
    assert result.weights["final_weight"].sum() == pytest.approx(50)
    assert "1 stratum with too few respondents" in result.summary["notes"][0]


def test_calibration_meets_all_totals_and_leaves_a_take_all_unit_alone():
    table = pd.DataFrame({"region": [None, "n"], "variable": ["x", None], "total": [310, 26]})
    for totals in (table, {"x": 310, "region": {"n": 26}}):
        w = _weights(population=SIZES, totals=totals, weight_bounds=[2, 11])
        met = [w @ SAMPLE["x"], w @ (SAMPLE["region"] == "n"), w[:4].sum(), w[4:7].sum(), w[7]]
        assert met == pytest.approx([310, 26, 40, 9, 1])
        assert w.max() == 11
    shuffled = _weights(SAMPLE[::-1], population=SIZES, totals=totals, weight_bounds=[2, 11])
    assert shuffled[::-1].tolist() == w.tolist()


@pytest.mark.parametrize(
    ("weighting", "message"),
    [
        ({"population": {"s": 40, "m": 9}}, "row 8: this record's stratum has no population"),
        ({"population": SIZES | {"m": 2}}, "more records than its population"),
        ({"population": SIZES | {"m": "many"}}, "'m' needs a number"),
        ({"population": 50}, "one number is for a sample without strata"),
        ({"population": "x"}, "differs from that of an earlier record"),
        ({"population": "absent.csv"}, "absent.csv"),
        ({"population": SIZES, "totals": {"y": 5}}, "'y' is edited and imputed"),
        ({"population": SIZES, "totals": {"x": 400}, "bounds": [0.9, 1.1]}, "within the bounds"),
        ({"population": SIZES, "totals": {"x": 400}, "distance": "linear"}, "weights negative"),
        ({"population": SIZES, "totals": {"region": {"east": 3}}}, "no respondent counts"),
        ({"population": SIZES, "bounds": [0.5, 2]}, "need `totals`"),
        ({}, "give `population`"),
    ],
)
def test_bad_weighting_is_refused_with_its_cause(weighting, message):
    with pytest.raises(tieout.InputError, match=message):
        _edit(**weighting)


@given(st.integers(0, 2**32), st.sampled_from(["linear", "raking"]))
def test_bounded_weights_are_found_exactly_when_highs_finds_some(seed, distance):
    generator = np.random.default_rng(seed)
    x = np.c_[np.ones(25), generator.lognormal(0, 1.5, (25, 2)), generator.random(25) < 0.4]
    start = generator.uniform(2, 50, 25)
    totals = start @ x * generator.uniform(0.75, 1.3, 4)
    settings = Calibration(distance=distance, bounds=(0.6, 1.5))
    found = calibrate(sparse.csr_array(x), start, totals, settings)
    feasible = linprog(0 * start, A_eq=x.T, b_eq=totals, bounds=np.outer(start, [0.6, 1.5])).success
    assert (found is not None) == feasible
    if feasible:
        assert found @ x == pytest.approx(totals)
        assert np.abs(found / start - 1.05).max() <= 0.45 + 1e-12


@pytest.mark.usefixtures("server")
def test_a_series_publishes_weights_changes_and_imputations_that_verify(cli, tmp_path):
    job = {
        "data": "{period}.csv",
        "history": "out/{previous}/data.parquet",
        "id": "id",
        "rules": ["y >= 0", "y <= 9 * previous(y)"],
        "auxiliary": "x",
        "weighting": {"by": "size", "population": "sizes{period}.csv"},
        "benchmark": {"totals": {"y": 640}},
        "estimates": {
            "method": "multiple_imputation",
            "replicates": 3,
            "by": "region",
            "statistics": ["total", "change"],
            "winsorise": True,
        },
        "export": ["imputations", "csv"],
        "execution": {"chunk_size": 5},
    }
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(job))
    found = []
    for year, small, gap in (("2025", 40, 1), ("2026", 44, 4)):
        frame, out = SAMPLE.assign(y=SAMPLE["y"].mask(SAMPLE["id"] == gap)), tmp_path / "out"
        frame.to_csv(tmp_path / f"{year}.csv", index=False)
        (tmp_path / f"sizes{year}.csv").write_text(f"size,population\ns,{small}\nm,9\nl,1\n")
        code, text = cli("run", tmp_path / "job.yaml", "--period", year, "--out", out)
        assert (code, cli("verify", out / year)[0]) == (0, 0), text
        data, weights, sets, estimates = (
            pd.read_parquet(out / year / f"{name}.parquet")
            for name in ("data", "weights", "imputations", "estimates")
        )
        assert weights["final_weight"].tolist() == [small / 4] * 4 + [3] * 3 + [1]
        assert (sets["imputation"].unique().tolist(), list(sets)[1:]) == ([1, 2, 3], list(data))
        found.append((data["y"] * weights["final_weight"]).groupby(data["region"]).sum())
    assert "imputations failing" in (out / "2026" / "gate_results.json").read_text()
    total, change = (
        own["estimate"].to_numpy() for _, own in estimates.groupby("statistic", sort=False)
    )
    assert total - change == pytest.approx(found[0].to_numpy())
    assert not any("previous period was weighted" in n for n in summary(out / "2026")["notes"])
