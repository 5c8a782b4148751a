"""Estimates without gaps equal those of R's survey package, on simulated samples of schools.

against_r/make.R draws the samples and holds the call behind each row of against_r/figures.csv.
The package's own samples are not used, since it is under the GPL.
"""

from pathlib import Path

import pandas as pd
import pytest

import tieout

FOLDER = Path(__file__).with_name("against_r")
TYPES = {"E": 4200, "H": 800, "M": 1000}
STRATA = {"strata": "type", "population": TYPES}
COLUMNS = ["estimate", "standard_error"]


def _read(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


def _known_total(variable):
    return {variable: _read("known_totals")[variable].item()}


def _by_r(*figures):
    rows = _read("figures").set_index("figure").loc[list(figures), COLUMNS]
    return pytest.approx(rows.to_numpy(), rel=1e-7)


def _by_tieout(sample, variable, wanted, **keys):
    keys = {"sampling_weight": "weight", "estimates": {"variables": variable} | wanted} | keys
    return tieout.edit(sample, [], "school", **keys).estimates[COLUMNS].to_numpy(float)


@pytest.mark.parametrize(
    ("wanted", "figures"),
    [
        (STRATA, ["total"]),
        ({"strata": "type"}, ["total"]),
        (STRATA | {"population": float("inf")}, ["total_without_fpc"]),
        (STRATA | {"statistics": "mean"}, ["mean"]),
        (STRATA | {"statistics": [], "ratios": "score / previous"}, ["ratio"]),
        (
            STRATA | {"by": "poor", "statistics": ["total", "mean"]},
            ["total_not_poor", "mean_not_poor", "total_poor", "mean_poor"],
        ),
    ],
)
def test_a_stratified_sample(wanted, figures):
    assert _by_tieout(_read("stratified"), "score", wanted) == _by_r(*figures)


def test_a_change_in_the_same_units():
    sample = _read("stratified")
    wanted = STRATA | {"statistics": ["change", "relative_change"]}
    estimates = _by_tieout(sample, "score", wanted, history=sample.assign(score=sample["previous"]))
    assert estimates == _by_r("change", "relative_change")


@pytest.mark.parametrize(
    ("distance", "bounds", "figure"),
    [
        ("linear", None, "linear"),
        ("linear", [0.85, 1.15], "linear_bounded"),
        ("raking", None, "raking"),
        ("raking", [0.85, 1.15], "raking_bounded"),
    ],
)
def test_calibration(distance, bounds, figure):
    weighting = {"by": "type", "population": TYPES, "totals": _known_total("previous")}
    weighting |= {"distance": distance, "bounds": bounds}
    sample = _read("stratified").drop(columns="weight")
    estimates = _by_tieout(sample, "score", {}, weighting=weighting, sampling_weight=None)
    assert estimates == _by_r(figure)


@pytest.mark.parametrize(
    ("weighting", "figure"),
    [
        (None, "simple_total"),
        ({"by": "type", "population": TYPES}, "post_stratified"),
        ({"method": "ratio", "totals": _known_total("enrolled")}, "ratio_estimator"),
    ],
)
def test_a_simple_random_sample(weighting, figure):
    estimates = _by_tieout(_read("simple"), "tested", {"population": 6000}, weighting=weighting)
    assert estimates == _by_r(figure)


@pytest.mark.parametrize("name", ["one_stage", "two_stages"])
def test_clusters_in_one_and_in_two_stages(name):
    wanted = {"clusters": "district", "population": 400, "statistics": ["total", "mean"]}
    assert _by_tieout(_read(name), "score", wanted) == _by_r(f"{name}_total", f"{name}_mean")
