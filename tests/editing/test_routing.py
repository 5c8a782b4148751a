"""Skip patterns, on the simulated household survey and on small cases."""

import numpy as np
import pandas as pd
import pytest

import tieout
from benchmarks import households as h
from tests.checker import assert_audited, assert_routed
from tests.support import run_in_chunks
from tieout.job.steps import METHOD_NAMES

SPOUSE = ['if (married == "no") is.na(spouse_age)', "spouse_age >= 16"]


def _survey(records, seed=1):
    generator = np.random.default_rng(seed)
    truth = h.households(records, generator)
    return truth, h.spoilt(truth, generator)


def _with_gaps(truth, share):
    gaps = np.random.default_rng(2).random((len(truth), len(h.ASKED))) < share
    return truth.assign(**truth[h.ASKED].mask(gaps))


@pytest.mark.parametrize("method", METHOD_NAMES)
@pytest.mark.slow
def test_every_method_keeps_the_routes_and_the_correct_records(method):
    truth, raw = _survey(400)
    draw = len(method) % 2 == 0
    result = tieout.edit(raw, h.RULES, impute=method, history=truth, draw=draw, **h.KEYS)
    assert_routed(result.data, raw, truth)
    assert_audited(raw, result.changes, result.data, ["id"])
    assert (method in result.summary["methods"]) != any(
        f"{method} left" in note and "does not cover" not in note
        for note in result.summary["notes"]
    )


def test_corrections_and_learned_reliability_keep_the_routes():
    truth, raw = _survey(1_500)
    keys = h.KEYS | {"learn_reliability": True, "corrections": True, "outliers": True}
    result = tieout.edit(raw, h.RULES, **keys)
    assert_routed(result.data, raw, truth)
    assert not any("no rule skips" in note for note in result.summary["notes"])


def test_chunks_and_row_order_change_nothing(tmp_path):
    _, raw = _survey(300)
    raw[::-1].to_parquet(tmp_path / "d.parquet", index=False)
    keys = h.KEYS | {"rules": h.RULES, "draw": True}
    offered = run_in_chunks(keys | {"data": "d.parquet", "execution": {"chunk_size": 70}}, tmp_path)
    chunked = pd.read_parquet(offered / "data.parquet")[::-1].reset_index(drop=True)
    pd.testing.assert_frame_equal(chunked, tieout.edit(raw, **keys).data)


def test_missing_filters_follow_their_empty_questions_so_that_totals_hold():
    truth = _survey(4_000)[0]
    data = tieout.edit(_with_gaps(truth, 0.25), h.RULES, draw=True, **h.KEYS).data
    assert (data[h.ROUTED].notna().mean() - truth[h.ROUTED].notna().mean()).abs().max() < 0.015
    assert (data[h.TOTALLED].sum() / truth[h.TOTALLED].sum()).between(0.94, 1.06).all()


@pytest.mark.parametrize("method", ["auto", "mean", "regression", "hot_deck", "singular_normal"])
def test_a_model_learns_only_from_those_who_were_asked(method):
    ages = [*[np.nan] * 60, *[48, 50, 52] * 6, np.nan]
    frame = pd.DataFrame({"married": ["no"] * 60 + ["yes"] * 19, "spouse_age": ages})
    changes = tieout.edit(frame, SPOUSE[:1], impute=method).changes
    assert len(changes) == 1
    assert 48 <= changes["after"][0] <= 52


def test_a_record_that_answered_nothing_is_not_taken_for_unmarried():
    frame = pd.DataFrame(
        {
            "married": ["yes"] * 90 + ["no"] * 10 + [None] * 2,
            "spouse_age": [40.0] * 90 + [np.nan] * 12,
        }
    )
    frame[list("abcdef")] = 1.0
    frame.loc[101, list("abcdef")] = np.nan
    data = tieout.edit(frame, [*SPOUSE, "var_group(a, b, c, d, e, f) >= 0"]).data
    assert data["married"].tolist()[100:] == ["no", "yes"]


@pytest.mark.parametrize("learning", [False, True])
@pytest.mark.parametrize(("name", "value"), [("overtime", 0), ("spouse_age", 50)])
def test_one_stray_answer_does_not_invent_a_spouse(name, value, learning):
    truth = _survey(600)[0]
    single = truth.index[truth["married"] == "no"][:20]
    raw = truth.copy()
    raw.loc[single, [name, "income"]] = value, np.nan
    data = tieout.edit(raw, h.RULES, learn_reliability=learning, **h.KEYS).data
    assert (data.loc[single, "married"] == "no").all()
    assert data.loc[single, name].isna().all()
    assert (data.loc[single, "income"] == truth.loc[single, "income"]).all()


def test_a_zero_against_the_routing_is_an_error_too():
    frame = pd.DataFrame({"staff": [0, 0, 2], "wages": [0.0, np.nan, 0]})
    for weights, wrong in (({"staff": 2}, [False, True]), ({"wages": 2}, [True, False])):
        found = tieout.localize(frame, ["if (staff <= 0) is.na(wages)"], weights)
        assert found.to_numpy().tolist() == [wrong, [False] * 2, [False] * 2]


@pytest.mark.parametrize(
    ("rule", "passes"),
    [
        ("age + spouse_age == 45", True),
        ("age + spouse_age == 50", False),
        ("age - spouse_age == 50", False),
        ("age - spouse_age <= 30", True),
        ("spouse_age + 10 >= age", True),
        ("age + age == spouse_age", True),
        ("if (spouse_age < 18) age < 0", True),
        ("age / spouse_age <= 2", True),
        ("(spouse_age < 18) + (age > 0) == 2", False),
    ],
)
def test_a_skipped_cell_is_zero_in_a_sum_and_voids_any_other_comparison(rule, passes):
    frame = pd.DataFrame({"married": ["no"], "age": [45.0], "spouse_age": [np.nan]})
    keys = {"rules": [*SPOUSE, rule], "auxiliary": ["married", "age"], "max_unresolved": 1}
    result = tieout.edit(frame, **keys, columns={"married": {"codes": ["yes", "no"]}})
    assert (len(result.data), result.summary["records"]["passing_before"]) == (passes, passes)


@pytest.mark.parametrize(("others", "filled"), [([np.nan] * 3, False), ([5.0, 6, 7], True)])
def test_a_question_goes_as_most_records_do_where_its_filter_is_skipped(others, filled):
    frame = pd.DataFrame({"married": ["no"] * 4 + ["yes"] * 2, "works": [None] * 4 + ["yes", "no"]})
    frame["pay"] = [np.nan, *others, 9, np.nan]
    rules = ['if (married == "no") is.na(works)', 'if (works == "no") is.na(pay)']
    result = tieout.edit(frame, rules)
    assert result.changes["row"].tolist() == [0] * filled
    assert "No rule says whether pay applies where works does not" in result.summary["notes"][0]


def test_questions_that_only_skip_each_other_are_filled():
    frame = pd.DataFrame({"a": [1, 2, np.nan], "b": [3, np.nan, np.nan]})
    assert tieout.edit(frame, ["is.na(a) == is.na(b)"], draw=True).data.notna().all(axis=None)


def test_a_missing_code_in_a_skipped_question_is_removed_with_an_audit_row():
    frame = pd.DataFrame(
        {"id": [1, 2, 3], "married": ["no", "yes", "yes"], "spouse_age": [-9, 30, -9]}
    )
    result = tieout.edit(frame, SPOUSE, "id", read={"missing": -9}, impute="mean")
    assert result.data["spouse_age"].tolist() == [pd.NA, 30, 30]
    assert result.changes["reason"].tolist() == ["not applicable", "missing"]
    assert_audited(frame, result.changes, result.data, ["id"])


@pytest.mark.parametrize("method", ["regression", "donor"])
@pytest.mark.slow
def test_a_register_is_mass_imputed_benchmarked_and_estimated_along_the_routes(method):
    truth = _survey(2_500)[0]
    known = ["id", "region", "tax_income", "interview", "age"]
    sample = _with_gaps(truth, 0.05).drop(columns=known[1:])[::3].assign(weight=3.0)
    result = tieout.edit(
        truth[known],
        h.RULES,
        surveys={"data": sample, "sampling_weight": "weight"},
        mass_impute=method,
        benchmark={"totals": "weighted", "by": "region"},
        estimates={"variables": ["spouse_pay", "rent"], "replicates": 4},
        **h.KEYS,
    )
    data = result.data
    assert_routed(data, truth[:0], truth[:0])
    assert (data[h.ROUTED].notna().mean() - truth[h.ROUTED].notna().mean()).abs().max() < 0.05
    assert (data[h.TOTALLED].sum() / truth[h.TOTALLED].sum()).between(0.85, 1.15).all()
    totals = result.totals
    assert ((totals["achieved"] - totals["target"]).abs() <= totals["tolerance"]).all()
    assert result.estimates["estimate"].tolist() == [data["spouse_pay"].sum(), data["rent"].sum()]
    assert (result.estimates["standard_error"] > 0).all()


def test_either_of_two_questions_is_answered_whichever_way_the_rule_says_so():
    frame = pd.DataFrame({"a": [1, np.nan, np.nan, 2], "b": [np.nan, np.nan, 2, 3]})
    for rule in ("xor(is.na(a), is.na(b))", "is.na(a) + is.na(b) == 1", "is.na(a) | is.na(b)"):
        result = tieout.edit(frame, [rule])
        assert result.data.count(axis=1).tolist() == [1] * 4
        assert (result.changes["row"].tolist(), result.summary["notes"]) == ([1, 3], [])


def test_a_list_of_zero_and_na_leaves_an_amount_an_amount():
    frame = pd.DataFrame({"staff": [0, 0, 20, 40, 30], "wages": [0, np.nan, 200, 400, np.nan]})
    data = tieout.edit(frame, ["if (staff == 0) wages %in% c(0, NA)"]).data
    assert data["wages"].fillna(-1).tolist()[:4] == [0, -1, 200, 400]
    assert 200 < data["wages"][4] < 400


def test_a_category_that_all_records_skip_needs_no_codes():
    frame = pd.DataFrame({"married": ["no", "no"], "job": [None, None]})
    rules = ['if (married == "no") is.na(job)']
    assert tieout.edit(frame, rules, columns={"job": "category"}).changes.empty


def test_a_test_for_na_that_skips_nothing_is_pointed_out():
    result = tieout.edit(pd.DataFrame({"a": [1, np.nan]}), ["is.na(a) | a >= 0"])
    assert result.data["a"].notna().all()
    assert result.summary["notes"][0].startswith("No rule skips a")


@pytest.mark.parametrize("method", sorted(set(METHOD_NAMES) - {"markov", "cold_deck"}))
def test_a_part_that_most_skip_is_imputed_at_the_size_it_has_where_asked(method):
    generator = np.random.default_rng(0)
    truth = pd.DataFrame({"asked": np.arange(1_200) % 4 == 0, "a": generator.normal(100, 9, 1_200)})
    truth["b"] = pd.Series(generator.normal(300, 20, 1_200)).where(truth["asked"])
    truth["t"] = truth["a"] + truth["b"].fillna(0)
    raw = truth.assign(**truth[["b", "t"]].mask(truth["asked"] & (truth.index < 300), axis=0))
    rules = ["if (!asked) is.na(b)", "a + b == t", "var_group(a, b) >= 0"]
    result = tieout.edit(raw, rules, impute=method)
    assert result.data["b"][:300].mean() == pytest.approx(300, rel=0.03)


def test_known_totals_are_met_in_routed_whole_and_coded_variables():
    truth = _survey(600)[0]
    raw = _with_gaps(truth, 0.2)
    names = ["rent", "children", "spouse_age", "rooms", "spouse_pay"]
    totals = truth[names].where(truth[names] > 0).sum()
    data = tieout.edit(raw, h.RULES, benchmark={"totals": totals.to_dict()}, **h.KEYS).data
    assert_routed(data, truth[:0], truth[:0])
    assert (data[names].where(data[names] > 0).sum() - totals).abs().max() <= 1


def test_a_cell_that_no_value_fits_stays_empty_with_a_note_unless_a_rule_asks_for_it():
    frame = pd.DataFrame({"staff": [3, 0], "wages": np.nan, "other": [35, 5], "costs": [35, 5]})
    rules = ["if (staff <= 0) is.na(wages)", "wages >= 10", "wages + other == costs"]
    result = tieout.edit(frame, rules, soft_rules=["other <= 20"], soft_costs=5)
    assert result.changes.empty
    assert "1 cell is empty without a rule that allows it" in result.summary["notes"][-1]
    strict = tieout.localize(frame, [*rules, "if (staff > 0) !is.na(wages)"], {"staff": 0.5})
    assert strict["staff"].tolist() == [True, False]
