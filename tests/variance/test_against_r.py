"""Estimates without gaps equal those of R's survey package, on its own samples of schools.

The references are from survey 4.1.1 on R 4.2.2, after `data(api)`. Each case quotes its call, with

    strat <- svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = apistrat)
    srs <- svydesign(~1, weights = ~pw, fpc = ~fpc, data = apisrs)
    counts <- c(6194, 755, 1018)

survey_scores.csv has the schools of apistrat, and survey_pupils.csv those of apisrs. The cluster
samples are taken from the package itself, where R has it.
"""

import io
import shutil
import subprocess

import pandas as pd
import pytest

import tieout
from tests.support import real_data

TYPES = {"E": 4421, "H": 755, "M": 1018}
STRATA = {"strata": "stype", "population": TYPES}


def _sample(name):
    register, survey = (
        pd.read_csv(real_data("schools") / f"{own}.csv", dtype={"cds": str})
        for own in ("register", name)
    )
    return survey.merge(register).assign(poor=lambda frame: frame["meals"] > 50)


def _figures(frame, variable, wanted, **keys):
    wanted, keys = {"variables": variable} | wanted, {"sampling_weight": "pw"} | keys
    found = tieout.edit(frame, [], "cds", estimates=wanted, **keys).estimates
    return pytest.approx(
        found[["estimate", "standard_error"]].to_numpy().ravel().tolist(), rel=1e-7
    )


@pytest.mark.parametrize(
    ("wanted", "reference"),
    [
        (STRATA, [4102207.899618, 58278.97893763]),  # svytotal(~api00, strat)
        ({"strata": "stype"}, [4102207.899618, 58278.97893763]),
        (STRATA | {"population": float("inf")}, [4102207.899618, 59066.803047]),  # without fpc
        (STRATA | {"statistics": "mean"}, [662.2873631593, 9.408940802785]),  # svymean
        (  # svyratio(~api00, ~api99, strat)
            STRATA | {"statistics": [], "ratios": "api00 / api99"},
            [1.052260546218, 0.003643922230843],
        ),
        (  # svyby(~api00, ~I(meals > 50), strat, svytotal), and the same with svymean
            STRATA | {"by": "poor", "statistics": ["total", "mean"]},
            [
                2556784.075,
                179660.9065,
                738.4256622,
                8.101253706,
                1545423.824,
                135733.4478,
                565.7743085,
                9.690561962,
            ],
        ),
    ],
)
def test_a_stratified_sample(wanted, reference):
    assert reference == _figures(_sample("survey_scores"), "api00", wanted)


def test_a_change_in_the_same_units():
    """svytotal(~I(api00 - api99), strat), and svyratio(~api00, ~api99, strat) less 1."""
    sample = _sample("survey_scores")
    wanted = STRATA | {"statistics": ["change", "relative_change"]}
    found = _figures(sample, "api00", wanted, history=sample.assign(api00=sample["api99"]))
    assert found == [203736.2574368, 12704.59016729, 0.052260546218, 0.003643922230843]


@pytest.mark.parametrize(
    ("distance", "bounds", "reference"),
    [
        ("linear", None, [4116719.460416, 11768.09577867]),
        ("linear", [0.97, 1.03], [4116695.978256, 11769.93368065]),
        ("raking", None, [4116713.079273, 11767.76015152]),
        ("raking", [0.97, 1.03], [4116693.495084, 11769.67913822]),
    ],
)
def test_calibration(distance, bounds, reference):
    """calibrate(strat, ~stype + api99, c(counts, 3914069), calfun, bounds, epsilon = 1e-12)"""
    weighting = {"by": "stype", "population": TYPES, "totals": {"api99": 3914069}}
    weighting |= {"distance": distance, "bounds": bounds}
    sample = _sample("survey_scores").drop(columns="pw")
    assert reference == _figures(sample, "api00", {}, weighting=weighting, sampling_weight=None)


@pytest.mark.parametrize(
    ("weighting", "reference"),
    [
        (None, [2988666.94, 137475.0648631]),  # svytotal(~api.stu, srs)
        ({"by": "stype", "population": TYPES}, [2977458.279727, 107016.5787843]),  # postStratify
        (  # calibrate(srs, ~enroll - 1, 3811472, variance = 1)
            {"method": "ratio", "totals": {"enroll": 3811472}},
            [3145812.344503, 38377.04960423],
        ),
    ],
)
def test_a_simple_random_sample(weighting, reference):
    sample = _sample("survey_pupils")
    assert reference == _figures(sample, "api.stu", {"population": 6194}, weighting=weighting)


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        # svydesign(~dnum, weights = ~pw, fpc = ~fpc), then svytotal and svymean of api00
        ("apiclus1", [3989985.465702, 898363.6444403, 644.1693989071, 23.54224069378]),
        # svydesign(~dnum + snum, weights = ~pw, fpc = ~fpc1 + fpc2)
        ("apiclus2", [3440375.75, 926665.5860903, 670.8118081181, 30.09902737684]),
    ],
)
def test_clusters_in_one_and_in_two_stages(name, reference):
    script = f'data(api, package = "survey"); write.csv({name}[c("cds", "dnum", "pw", "api00")])'
    run = shutil.which("Rscript") and subprocess.run(["Rscript", "-e", script], capture_output=True)
    if not run or run.returncode:
        pytest.skip("needs R with its survey package")
    wanted = {"clusters": "dnum", "population": 757, "statistics": ["total", "mean"]}
    assert reference == _figures(pd.read_csv(io.BytesIO(run.stdout)), "api00", wanted)
