"""Faults that came from working out one fact in two places."""

import numpy as np
import pandas as pd
import pytest

import tieout
from tests.support import run_in_chunks

THIRTY = pd.DataFrame({"id": range(30), "a": np.arange(30) + 10.0})


def test_the_alarm_on_changed_records_counts_the_surveyed_units_of_a_register():
    sizes = np.random.default_rng(0).lognormal(5, 0.3, 400).round()
    register = pd.DataFrame({"id": range(400), "x": sizes})
    survey = register[:40].eval("a = x\nb = x\nt = 2 * x + 77\nw = 10").drop(columns="x")
    keys = {"register": register, "auxiliary": "x", "sampling_weight": "w"}
    with pytest.raises(tieout.RunError, match=r"changed_records is 1, above its alarm of 0\.2"):
        tieout.edit(survey, ["a + b == t"], "id", alarms={"changed_records": 0.2}, **keys)


def test_a_logical_column_that_nobody_filled_in_holds_logicals():
    data = pd.DataFrame({"id": [1, 2], "employer": [None, None], "staff": [4, 0]})
    rules = ["if (staff > 0) employer == TRUE", "if (staff == 0) employer == FALSE"]
    assert tieout.edit(data, rules, "id").data["employer"].tolist() == [True, False]


@pytest.mark.parametrize("mean", ["ave(x, g, na.rm = TRUE)", "mean_by(x, by = g, na.rm = TRUE)"])
def test_a_correction_by_group_sees_all_chunks(mean, tmp_path):
    frame = pd.DataFrame({"id": range(6), "g": "a", "x": [10, 20, None, 1000, 2000, None]})
    frame.to_csv(tmp_path / "d.csv", index=False)
    keys = {"data": "d.csv", "id": "id", "rules": ["x >= 0"], "execution": {"chunk_size": 3}}
    offered = run_in_chunks(keys | {"corrections": f"if (is.na(x)) x <- {mean}"}, tmp_path)
    assert pd.read_parquet(offered / "data.parquet")["x"][[2, 5]].tolist() == [757.5, 757.5]


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("score", {"review": True}),
        ("reason", {}),
        ("final_weight", {"weighting": 100}),
        ("source", {"register": pd.DataFrame({"source": range(40)})}),
    ],
)
def test_an_id_may_not_have_the_name_of_a_column_beside_it_in_the_output(name, keys):
    with pytest.raises(tieout.InputError, match=f"has a column '{name}'. Rename yours"):
        tieout.edit(THIRTY.rename(columns={"id": name}), ["a >= 0"], name, **keys)


def test_such_a_name_is_free_where_that_table_is_not_asked_for():
    frame = THIRTY.rename(columns={"id": "score"})
    assert tieout.edit(frame, ["a >= 0"], "score").data.equals(frame)


def test_a_note_spells_a_name_as_the_data_do():
    frame = THIRTY.assign(**{"Tier 1 units": np.nan, "[a|b] $count": np.nan})
    rules = ["a >= 0", "`Tier 1 units` >= 0", "`[a|b] $count` >= 0"]
    notes = tieout.edit(frame, rules, "id").summary["notes"]
    assert notes[0].startswith("No record reports Tier 1 units, [a|b] $count:")


@pytest.mark.parametrize("keys", [{"columns": {"a": {"missing": [-9]}}}, {"read": {"missing": -9}}])
def test_an_override_that_is_a_missing_code_is_not_used(keys):
    overrides = pd.DataFrame({"id": [1, 2], "variable": "a", "value": [-9, 7]})
    result = tieout.edit(THIRTY, ["a <= 1000"], "id", overrides=overrides, **keys)
    assert result.data["a"][1:3].tolist() == [11, 7]
    assert result.summary["notes"][0].startswith("1 override was not used, since its value is")


def test_a_rerun_with_a_test_on_trends_reads_their_history(tmp_path):
    generator = np.random.default_rng(0)
    vat = generator.lognormal(6, 0.3, 40).round()
    before = pd.DataFrame({"id": range(40), "vat": vat, "a": (vat / 2).round()})
    now = before.assign(vat=(vat * generator.lognormal(0, 0.02, 40)).round())
    now.loc[3, ["vat", "a"]] *= 2
    now.loc[5, "a"] = np.nan
    before.to_csv(tmp_path / "h.csv", index=False)
    now.to_csv(tmp_path / "d.csv", index=False)
    keys = {"data": "d.csv", "id": "id", "rules": ["a >= 0"], "history": "h.csv", "impute": "mean"}
    for of in ("level", "trend"):
        offered = run_in_chunks(keys | {"outliers": [{"variables": ["vat"], "of": of}]}, tmp_path)
    imputed = pd.read_parquet(offered / "data.parquet")["a"][5]
    assert imputed == pytest.approx(now["a"].drop(3).mean(), abs=1)
    assert imputed != pytest.approx(now["a"].mean(), abs=1)


@pytest.mark.parametrize(
    ("frame", "rules", "code"),
    [
        (THIRTY.assign(b=np.nan), ["a >= 0", "b >= 0"], "never_reported"),
        (THIRTY, ["a <= 2 * previous(a)"], "no_previous"),
    ],
)
def test_a_variable_or_a_history_that_is_not_there_needs_attention(frame, rules, code, tmp_path):
    result = tieout.edit(frame, rules, "id")
    [note] = result.summary["note_details"]
    assert (note["code"], note["level"], result.summary["remarks"]) == (code, "caution", [])
    assert "1 point needs attention" in result.write_report(tmp_path / "r.html").read_text("utf-8")
