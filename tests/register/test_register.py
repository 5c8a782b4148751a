import numpy as np
import pandas as pd
import pytest

import tieout
from benchmarks.registers import shlomo
from tests.support import PARTS, parts, passes_parts

AMOUNTS = ["a", "b", "c", "total"]


def _database(surveys=None, **keys):
    truth, raw = parts(2_000, gaps=0.1)
    surveys = surveys or [
        {"data": raw.loc[:199, ["id", *AMOUNTS]].assign(w=10.0), "sampling_weight": "w"}
    ]
    return truth, tieout.edit(
        truth[["id", "kind", "size"]], PARTS, "id", surveys=surveys, auxiliary="size", **keys
    )


@pytest.mark.parametrize("draw", [False, True])
@pytest.mark.parametrize(
    "settings", [{"scale": "raw"}, {"scale": "log"}, {}, {"method": "donor"}], ids=str
)
def test_every_unit_passes_and_every_domain_meets_its_target(settings, draw):
    truth, result = _database(mass_impute=settings, draw=draw, benchmark={"by": ["kind"]})
    data, sums = result.data, result.data.groupby("kind")[AMOUNTS].sum()
    assert passes_parts(data, len(truth))
    assert (data[AMOUNTS] % 1 == 0).all().all()
    assert len(result.totals) == 8
    assert all(
        abs(sums.loc[row.kind, row.variable] - row.target) <= 1
        for row in result.totals.itertuples()
    )
    assert result.changes["before"].isna().all()
    assert data["total"].corr(truth["total"]) > 0.8


def test_skewed_data_are_modelled_on_the_log_scale_and_draws_keep_their_zeros():
    _, result = _database(draw=True)
    assert result.summary["diagnostics"]["mass_imputation"]["scale"]["total"] == "log"
    assert (result.data["c"] == 0).mean() == pytest.approx(0.3, abs=0.08)


@pytest.mark.parametrize("method", ["post_stratified", "ratio", "calibrated"])
def test_weights_reproduce_what_they_were_made_to(method):
    truth, _ = parts(2_000)
    known = truth.assign(one=1.0, copy=truth["size"], in_x=1.0 * (truth["kind"] == "x"))
    survey = {
        "data": known.loc[:149, ["id", *AMOUNTS, "one", "copy", "in_x"]],
        "weighting": {"method": method, "by": ["kind"]},
    }
    requested = _database([survey], benchmark="weighted")[1].totals.set_index("variable")[
        "requested"
    ]
    exact = {
        "post_stratified": ["one", "in_x"],
        "ratio": ["copy"],
        "calibrated": ["one", "in_x", "copy"],
    }[method]
    assert requested[exact].tolist() == pytest.approx(known[exact].sum().tolist())


def test_thin_strata_are_collapsed_and_the_summary_says_so():
    register = pd.DataFrame({"id": range(60), "class": list("aabbc" * 12)})
    result = tieout.edit(
        register,
        ["y >= 0"],
        "id",
        by="class",
        surveys=[{"data": register[["id"]][:15].assign(y=2), "weighting": "post_stratified"}],
        benchmark="weighted",
    )
    assert "1 stratum with too few respondents or none was collapsed" in " ".join(
        result.summary["notes"]
    )
    assert result.totals["requested"].tolist() == [120]


def test_two_surveys_totals_are_reconciled_with_the_balance():
    truth, _ = parts(2_000)
    surveys = [
        {"data": truth.loc[rows, ["id", *names]], "weighting": "post_stratified"}
        for rows, names in ((slice(99), ["a", "b", "c"]), (slice(100, 699), ["total"]))
    ]
    totals = _database(surveys, benchmark="weighted")[1].totals.set_index("variable")
    assert abs(totals["requested"] @ [1, 1, 1, -1]) > 1_000
    assert totals["target"] @ [1, 1, 1, -1] == pytest.approx(0, abs=1e-4)
    moved = totals["target"] - totals["requested"]
    assert abs(moved["total"]) < abs(moved[:3].sum())  # the larger survey gives way less


@pytest.mark.parametrize(("precedence", "kept"), [([], 10), (["second"], 11)])
def test_linking_reports_and_settles_what_is_odd(precedence, kept):
    register = pd.DataFrame({"region": "n", "id": [f"{n:03d}" for n in range(30)]})
    first = pd.DataFrame({"region": "n", "id": [*range(10), 0, 99], "y": [10, *range(9), None, 5]})
    second = pd.DataFrame({"region": "n", "id": ["000", "020"], "y": [11, 7]})
    surveys = [{"data": first, "name": "first"}, {"data": second, "name": "second"}]
    result = tieout.edit(
        register, ["y >= 0"], ["region", "id"], surveys=surveys, linking={"precedence": precedence}
    )
    assert result.data["id"].equals(register["id"])
    assert result.data["y"][[0, 20]].tolist() == [kept, 7]
    assert sorted(zip(result.linkage["id"], result.linkage["problem"], strict=True)) == [
        ("000", "conflict"),
        ("000", "duplicate: left out"),
        ("99", "not in the register: left out"),
    ]
    assert (
        len(
            tieout.edit(
                register,
                ["y >= 0"],
                ["region", "id"],
                surveys=surveys,
                linking={"unmatched": "add"},
            ).data
        )
        == 31
    )


def test_a_surveys_category_is_mass_imputed_in_proportion():
    truth, _ = parts(2_000)
    survey = truth.loc[:399, ["id", *AMOUNTS]].assign(
        form=np.where(np.arange(400) % 4, "ltd", "sole")
    )
    assert (_database([{"data": survey}])[1].data["form"] == "sole").mean() == pytest.approx(
        0.25, abs=0.05
    )


@pytest.mark.parametrize("weighting", ["post_stratified", "ratio"])
def test_shlomos_simulation_is_reproduced(weighting):
    found = shlomo(weighting, 1)
    assert found["worst correlation error"] < 0.11
    for name in ("X1", "X2"):
        assert abs(found[f"{name} total less weighted total"]) < 0.01
        assert found[f"{name} ARD, database"] < 2.5 < found[f"{name} ARD, weighting"] / 10


def test_a_constant_predictor_and_an_unresolved_unit_do_not_disturb_the_others():
    register = pd.DataFrame({"id": range(8), "cap": [5] * 7 + [-1]})
    surveys = [{"data": pd.DataFrame({"id": [1, 2, 3], "y": [1, 2, 3]})}]
    keys = {"auxiliary": "cap", "surveys": surveys, "benchmark": "weighted", "max_unresolved": 1}
    result = tieout.edit(register, ["y >= 0", "y <= cap"], "id", **keys)
    assert (result.unresolved["id"].tolist(), result.data["y"].sum()) == ([7], 14)
