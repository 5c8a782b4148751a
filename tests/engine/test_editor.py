"""An editor is fitted once, and then edits any records."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieout
from tests.checker import assert_audited
from tests.support import ALL_EDITING, PARTS, parts, passes_parts, run_in_chunks
from tieout.engine import editor as editor_module
from tieout.job.steps import METHOD_NAMES, method_class

KEYS = {"rules": PARTS, "id": "id", "by": "kind", "auxiliary": "size"}
AMOUNTS = ["a", "b", "c", "total"]
BY_RECORD = [name for name in METHOD_NAMES if method_class(name).reach == "record"]
WITH_DONORS = [name for name in METHOD_NAMES if method_class(name).reach == "donors"]


def _faulty(records, seed):
    raw = parts(records, seed)[1]
    raw.loc[::9, "b"] += 500
    raw.loc[7, AMOUNTS] *= 1000
    return raw.assign(id=raw["id"] + 1000 * seed)


def _codes(result):
    return [note["code"] for note in result.summary["note_details"]]


@pytest.fixture(scope="module")
def editor():
    return tieout.fit(_faulty(300, 0), **KEYS, **ALL_EDITING)


@pytest.mark.parametrize("method", BY_RECORD + WITH_DONORS)
def test_edit_is_fit_and_apply_in_turn(method):
    raw, history = _faulty(120, 0), parts(120)[0]
    keys = KEYS | {"impute": method, "history": history, "corrections": True, "review": 5}
    whole = tieout.edit(raw, **keys)
    applied = pickle.loads(pickle.dumps(tieout.fit(raw, **keys))).apply(raw, history)
    for table in ("data", "changes", "review"):
        pd.testing.assert_frame_equal(getattr(applied, table), getattr(whole, table))
    assert method in set(applied.changes["method"])
    assert applied.summary["notes"] == whole.summary["notes"]


@settings(max_examples=6)
@given(st.lists(st.integers(0, 79), min_size=1, max_size=20, unique=True))
def test_a_records_result_does_not_depend_on_the_records_that_come_with_it(editor, rows):
    new = _faulty(80, 1)
    pd.testing.assert_frame_equal(
        editor.apply(new.iloc[rows]).data, editor.apply(new).data.iloc[rows]
    )


@pytest.mark.parametrize("method", sorted(set(BY_RECORD) - {"cold_deck"}))
def test_an_editor_fitted_on_complete_records_imputes_gaps_and_holds_none_of_them(method):
    complete = parts(400)[0]
    complete[["a", "total"]] += np.random.default_rng(0).random((400, 1))
    stored = pickle.dumps(tieout.fit(complete, **KEYS, impute=method))
    # A median, a quantile or a largest value is some record's, and no record.
    assert sum(value.tobytes() in stored for value in complete["a"].to_numpy()) <= 5
    truth, new = parts(200, seed=1)
    result = pickle.loads(stored).apply(new)
    assert passes_parts(result.data, 200)
    assert (result.changes.query("method != 'deduction'")["method"] == method).mean() > 0.6
    assert (result.data[AMOUNTS].sum() / truth[AMOUNTS].sum()).between(0.9, 1.1).all()


def test_a_donor_is_named_by_its_id_among_the_fitted_records():
    donors, new = parts(60)[0], parts(20, seed=1)[0]
    new = new.assign(id=new["id"] + 500, **dict.fromkeys(AMOUNTS, np.nan))
    result = tieout.fit(donors, **KEYS, impute="nearest_neighbour").apply(new)
    named = result.changes.drop_duplicates("id")["donor"].astype(int)
    assert result.data[AMOUNTS].values.tolist() == donors.loc[named, AMOUNTS].values.tolist()


def test_an_unseen_category_is_a_reported_value(tmp_path):
    forms = np.resize(["ltd", "sole"], 100)
    rules = [*PARTS, "if (form == 'sole') c <= total", "form != 'none'"]
    editor = tieout.fit(parts(100)[1].assign(form=forms), **KEYS | {"rules": rules})
    new = parts(40, seed=1)[1].assign(form=np.resize(["trust", None, "ltd", "none"], 40), kind="z")
    result = editor.apply(new)
    assert_audited(new, result.changes, result.data, ["id"])
    assert set(result.data["form"][::4]) == {"trust"}
    assert set(result.data["form"][1::2]) == {"ltd", "sole"}
    reasons = result.changes.query("variable == 'form'").groupby("reason")["before"].unique()
    assert reasons["erroneous"].tolist() == ["none"]
    [note] = [one for one in result.summary["note_details"] if one["code"] == "new_categories"]
    assert note["names"] == ["form", "kind"]
    assert "<td>(new)</td>" in result.write_report(tmp_path / "r.html").read_text("utf-8")


def test_an_unseen_category_outside_a_code_list_is_an_error_and_no_gap():
    frame = pd.DataFrame({"id": range(20), "size": np.resize([1, 2], 20)})
    editor = tieout.fit(frame, ["size %in% c(1, 2)"], "id", columns={"size": "category"})
    changes = editor.apply(pd.DataFrame({"id": [1], "size": [7]})).changes
    assert changes[["before", "reason"]].values.tolist() == [[7, "erroneous"]]


def test_overrides_and_history_come_with_the_records():
    frame = pd.DataFrame({"id": range(30), "a": np.arange(30) + 10.0})
    editor = tieout.fit(frame, ["a <= 2 * previous(a)"], "id", history=frame)
    new, overrides = frame.assign(a=frame["a"] * 3)[:2], {"id": [0], "variable": "a", "value": [17]}
    result = editor.apply(new, history=frame, overrides=pd.DataFrame(overrides))
    assert result.changes["reason"].tolist() == ["override", "erroneous"]
    assert (result.data["a"][0], result.data["a"][1] <= 22) == (17, True)
    alone = editor.apply(new)
    assert alone.changes.empty
    assert {"no_previous", "history_not_given"} <= set(_codes(alone))


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"benchmark": {"totals": {"a": 1e4}}}, "stage benchmark"),
        ({"estimates": True}, "stage estimate"),
        ({"weighting": 500}, "`weighting`"),
        ({"impute": "markov"}, "stage impute, by markov,"),
        ({"corrections": "if (is.na(a)) a <- mean(a, na.rm = TRUE)"}, "stage correct"),
        ({"register": pd.DataFrame({"id": range(50)})}, "stage mass-impute"),
        ({"id": ["id", "kind"], "period": "kind"}, "a panel"),
    ],
)
def test_what_needs_the_whole_file_is_refused_by_name(keys, named):
    with pytest.raises(tieout.InputError, match=f"{named}.* needs the whole file"):
        tieout.fit(parts(40)[1], **KEYS | keys)


def test_bad_records_are_refused_with_their_place(editor):
    new = _faulty(20, 1)
    with pytest.raises(tieout.InputError, match="no column 'b'"):
        editor.apply(new.drop(columns="b"))
    with pytest.raises(tieout.InputError, match=r"row 3: the column 'a' must hold numbers"):
        editor.apply(new.assign(a=new["a"].astype(object).mask(new.index == 2, "many")))
    with pytest.raises(tieout.InputError, match=r"no column 'totl'. Did you mean 'total'"):
        editor.check({"totl": 3})
    with pytest.raises(tieout.InputError, match="the record: the column 'a' must hold numbers"):
        editor.check({"a": "many"})


def test_another_version_refuses_a_pickled_editor(editor, monkeypatch):
    stored = pickle.dumps(editor)
    monkeypatch.setattr(editor_module, "code_version", lambda: "another")
    with pytest.raises(tieout.InputError, match=r"another version.*tieout\.fit"):
        pickle.loads(stored)


def test_check_gives_the_intervals_worked_by_hand():
    editor = tieout.fit(parts(100)[0], **KEYS, reliability={"total": 2, "b": 2, "c": 2})
    wrong = editor.check({"a": 500, "b": 20, "c": 30, "total": 100})
    assert (wrong.failed, wrong.repair, wrong.reasons) == (
        ["V1", "V3"],
        {"a": 50},
        {"a": "erroneous"},
    )
    # With a open: b is at most 100 - 30, and a <= 0.95 * total keeps the total at most 1,000.
    expected = {"a": (50, 50), "b": (0, 70), "c": (0, 80), "total": (50, 1000)}
    assert wrong.intervals == {name: pytest.approx(ends) for name, ends in expected.items()}
    gaps = editor.check({"a": 10, "b": None})
    assert (gaps.failed, set(gaps.repair)) == ([], {"b", "c", "total"})
    assert gaps.intervals["total"] == pytest.approx((10 / 0.95, np.inf))


def test_check_repairs_a_record_as_apply_does(editor):
    new = _faulty(30, 1)
    changes = editor.apply(new).changes
    for record in new.to_dict("records"):
        own, checked = changes[changes["id"] == record["id"]], editor.check(record)
        assert checked.repair == dict(zip(own["variable"], own["after"], strict=True))
        assert list(checked.reasons.values()) == own["reason"].tolist()


def test_check_knows_categories_routing_dates_and_the_previous_period():
    frame = pd.DataFrame(
        {
            "id": range(40),
            "form": np.resize(["ltd", "sole"], 40),
            "board": np.resize([3, None], 40),
            "start": "2020-01-01",
            "end": "2020-03-01",
        }
    )
    rules = {
        "forms": "form %in% c('ltd', 'sole')",
        "skip": "if (form == 'sole') is.na(board) else board >= 1",
        "growth": "board <= 2 * previous(board)",
        "order": "end >= start",
    }
    editor = tieout.fit(frame, rules, "id", reliability={"form": 3})
    dates = {"start": "2021-05-01", "end": "2021-06-01"}
    sole = editor.check({"form": "sole", "board": 2} | dates)
    assert (sole.failed, sole.repair) == (["skip"], {"board": None})
    assert sole.intervals["end"] == (pd.Timestamp("2021-05-01"), None)
    grown = editor.check({"form": "plc", "board": 9} | dates, previous={"board": 2})
    assert (grown.failed, [*grown.repair]) == (["forms", "growth"], ["form", "board"])
    assert (grown.intervals["board"], grown.intervals["form"]) == ((1, 4), ("ltd", "sole"))


def test_check_says_so_if_no_repair_fits():
    frame = pd.DataFrame({"id": range(9), "a": 1.0, "b": 2.0})
    editor = tieout.fit(frame, ["a <= b"], "id", reliability={"a": np.inf, "b": np.inf})
    checked = editor.check({"a": 5, "b": 2})
    assert (checked.failed, checked.repair) == (["V1"], None)
    assert checked.intervals == {"a": (-np.inf, 2), "b": (5, np.inf)}


@pytest.mark.parametrize("method", ["auto", "regression"])
def test_with_fit_on_one_correction_moves_no_other_record(method, tmp_path):
    _faulty(200, 0).to_csv(tmp_path / "last.csv", index=False)
    new = _faulty(90, 1)
    keys = KEYS | ALL_EDITING | {"data": "new.csv", "impute": method}
    keys |= {"execution": {"chunk_size": 40}}

    def run(**more):
        new.to_csv(tmp_path / "new.csv", index=False)
        return pd.read_parquet(run_in_chunks(keys | more, tmp_path) / "data.parquet")[AMOUNTS]

    before = run(), run(fit_on="last.csv")
    new.loc[3, AMOUNTS] = [4000, 9000, 0, 13000]
    after = run(), run(fit_on="last.csv")
    moved = [(old != now).any(axis=1) for old, now in zip(before, after, strict=True)]
    assert (moved[0].sum() > 1, moved[1][moved[1]].index.tolist()) == (True, [3])
    editor = tieout.fit(_faulty(200, 0), **KEYS, **ALL_EDITING, impute=method)
    assert editor.apply(new).data[AMOUNTS].values.tolist() == after[1].values.tolist()


def test_fit_on_tells_what_it_met_in_its_own_table():
    last, new = parts(60)[0].assign(c=np.nan, total=np.nan), parts(30, seed=1)[1]
    result = tieout.edit(new, **KEYS, fit_on=last, history=parts(30)[0])
    assert "In the table that was fitted on: No record reports c, total" in str(result)
    assert "history_not_fitted" in _codes(result)
    with pytest.raises(tieout.InputError, match=r"fit_on.*no column 'size'"):
        tieout.edit(new, **KEYS, fit_on=last.drop(columns="size"))


DAYS = [f"2020-01-{day:02}" for day in range(1, 21)]
UNLIKE = {
    "time of day": (
        {"start": pd.to_datetime(DAYS), "end": pd.Timestamp("2020-03-01")},
        ["end >= start"],
        {},
        {"start": pd.Timestamp("2020-05-01 10:00"), "end": pd.Timestamp("2020-06-01 11:30")},
        {},
    ),
    "fraction": ({"x": np.arange(20) + 5}, ["!(x %in% 1:3)", "x + 1 > 0"], {}, {"x": 2.5}, {}),
    "equated categories": (
        {"g": np.resize(["x", "y"], 20), "h": np.resize(["x", "y"], 20)},
        ["g == h"],
        {},
        {"g": "z", "h": None},
        {"h": "z"},
    ),
    "function of a code": (
        {"nace": np.resize(["G47", "C10"], 20), "x": np.resize([5, 0], 20)},
        ["if (substr(nace, 1, 1) != 'G') x == 0"],
        {"auxiliary": "nace"},
        {"nace": "F41", "x": 3},
        {"x": 0},
    ),
    "weight as a predictor": (
        {"w": np.arange(20) + 10, "x": 2 * np.arange(20) + 20},
        ["x >= 0"],
        {"auxiliary": "w", "sampling_weight": "w", "impute": "ratio"},
        {"w": 26, "x": None},
        {"x": 52},
    ),
}


@pytest.mark.parametrize("case", UNLIKE)
def test_a_record_unlike_the_fitted_ones_gets_the_least_repair(case):
    columns, rules, keys, record, repair = UNLIKE[case]
    editor = tieout.fit(pd.DataFrame({"id": range(20)} | columns), rules, "id", **keys)
    changes = editor.apply([record | {"id": 99}]).changes
    assert dict(zip(changes["variable"], changes["after"], strict=True)) == repair
    assert editor.check(record).repair == repair


def test_rows_that_the_fitted_file_skips_are_not_skipped_in_later_records():
    editor = tieout.fit(parts(40)[1], **KEYS, read={"skip_rows": [-1]})
    assert len(editor.apply(parts(4, seed=1)[1]).data) == 4


def test_a_method_may_be_given_as_an_object():
    method = method_class("hot_deck")(order="sequential")
    settings = tieout.edit(parts(40)[1], **KEYS, impute=method).summary["settings"]["impute"]
    assert [(step["method"], step["order"]) for step in settings] == [("hot_deck", "sequential")]


def test_a_wild_auxiliary_is_told_of_although_the_fitted_records_had_none():
    editor, record = tieout.fit(parts(200)[0], **KEYS), {"id": 1, "kind": "x", "size": 1e9}
    assert "predictor_set_aside" in _codes(editor.apply([record | dict.fromkeys(AMOUNTS)]))
    assert any("predictor that was not used" in note for note in editor.check(record).notes)


def test_fit_on_refuses_estimates_and_tells_of_stages_that_tie_records():
    last, new = parts(60)[0], parts(30, seed=1)[1]
    with pytest.raises(tieout.InputError, match="`estimates` refit the imputation on the data"):
        tieout.edit(new, **KEYS, fit_on=last, estimates=True)
    assert "records_tied" in _codes(tieout.edit(new, **KEYS, fit_on=last, impute="pmm"))


CHANGED_DELIVERIES = {
    "alike": (lambda new, last: (new, last), None, None),
    "empty variable": (lambda new, last: (new.assign(b=None), last), "more_gaps", ["b"]),
    "empty auxiliary": (lambda new, last: (new.assign(size=None), last), "more_gaps", ["size"]),
    "empty class": (lambda new, last: (new.assign(kind=None), last), "more_gaps", ["kind"]),
    "short history": (
        lambda new, last: (new, last.drop(columns="a")),
        "more_gaps",
        ["previous(a)"],
    ),
    "larger unit": (
        lambda new, last: (new.eval("size = size / 100"), last),
        "other_sizes",
        ["size"],
    ),
    "prices": (
        lambda new, last: (new.assign(**2 * new[AMOUNTS]), last),
        "other_sizes",
        AMOUNTS,
    ),
    "decimals": (
        lambda new, last: (new.assign(**new[["a", "total"]] + 0.5), last),
        "more_decimals",
        ["a", "total"],
    ),
}


@pytest.mark.parametrize("case", CHANGED_DELIVERIES)
def test_records_unlike_the_fitted_ones_get_a_caution_that_names_the_columns(case):
    change, code, names = CHANGED_DELIVERIES[case]
    editor = tieout.fit(parts(300)[1], **KEYS, history=parts(300)[0])
    last, new = parts(150, seed=1)
    notes = editor.apply(*change(new, last)).summary["note_details"]
    about_the_fit = [note for note in notes if "fitted records" in note["text"]]
    assert [(n["code"], n["level"], n["names"]) for n in about_the_fit] == (
        [(code, "caution", names)] if code else []
    )


def test_a_history_that_has_few_of_the_records_is_a_caution():
    truth, raw = parts(40)
    assert "history_unmatched" in _codes(tieout.edit(raw, **KEYS, history=truth[:5]))


def test_check_reads_text_by_the_declared_decimal_mark_and_tells_of_a_suspect():
    editor = tieout.fit(parts(200)[0], **KEYS, read={"decimal": "."}, decimals=3)
    assert editor.check({"a": "1.071", "b": "2", "c": "0"}).repair == {"total": 3.071}
    huge = editor.check({"kind": "x", "size": 150, "a": 9e7, "b": 9e7, "c": 0, "total": 18e7})
    assert any("Far too large for their unit, but kept: a, b, total" in n for n in huge.notes)
