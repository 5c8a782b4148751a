import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieout
from tests.support import ALL_EDITING, PARTS, firms, parts, passes_parts, run_in_chunks

pytestmark = pytest.mark.filterwarnings("ignore:.*suspect cell")
RULES = ["var_group(sales, wages, energy, rent) >= 0"]


def _replaced(raw, rules=RULES, **keys):
    result = tieout.edit(raw, rules, "id", **{"corrections": "gross"} | keys)
    changes = result.changes.query("reason != 'missing'")
    return changes[["id", "variable", "reason"]].values.tolist(), result


@pytest.mark.parametrize("records", [60, 2_000])
@pytest.mark.parametrize("gap", [None, "rent"])
def test_one_cell_a_thousand_times_too_large_is_replaced_with_or_without_a_gap(records, gap):
    raw = firms(records)
    true = raw.loc[7, "wages"]
    raw.loc[7, "wages"] *= 1000
    raw.loc[7, [gap] if gap else []] = np.nan
    changes, result = _replaced(raw)
    assert changes == [[7, "wages", "gross error"]]
    assert true / 3 < result.data.loc[7, "wages"] < true * 3


def test_learned_reliability_alone_changes_no_cell_for_an_unrelated_gap():
    raw = firms(500)
    raw.loc[7, ["wages", "rent"]] = 1000 * raw.loc[7, "wages"], np.nan
    changes, result = _replaced(raw, corrections=True, learn_reliability=True)
    assert changes == []
    assert result.review[["id", "variable"]].values[0].tolist() == [7, "wages"]


def test_the_evidence_that_deflates_a_value_only_lists_one_that_would_be_inflated():
    raw = firms(2_000)
    for row in range(20):
        raw.iloc[row, 1 + row % 4] *= 10 if row < 10 else 0.1
    changes, result = _replaced(raw)
    replaced = {row[0] for row in changes}
    assert len(replaced) >= 5
    assert replaced <= set(range(10))
    listed = result.review.query("10 <= id < 20")
    assert len(listed) >= 7
    assert (listed["published"] == listed["reported"]).all()


def test_two_errors_that_support_each_other_are_both_found():
    raw = firms(1_000)
    raw.loc[20:39, "rent"] *= 1000  # so that the file is known to have such errors
    raw.loc[7, ["sales", "wages"]] *= 1000
    raw.loc[7, "energy"] = np.nan
    assert [row[1] for row in _replaced(raw)[0] if row[0] == 7] == ["sales", "wages"]


@pytest.mark.parametrize("share", [0.03, 0.2])
@pytest.mark.parametrize("part_time", [4, 16])
def test_a_second_kind_of_unit_is_no_error(share, part_time):
    generator = np.random.default_rng(3)
    raw = firms(2_000)
    hours = np.where(generator.random(2_000) < share, part_time, 38)
    raw["hours"] = np.round(hours * generator.lognormal(0, 0.08, 2_000))
    raw.loc[::3, "rent"] = np.nan
    raw.loc[::100, "sales"] *= 1000
    changes, _ = _replaced(raw, [*RULES, "hours >= 0"], **ALL_EDITING)
    assert [row[:2] for row in changes] == [[row, "sales"] for row in range(0, 2_000, 100)]


def test_a_unit_that_was_as_odd_last_period_is_right():
    before = firms(1_000)
    before.loc[7, "energy"] *= 1000
    raw = before.copy()
    raw[["sales", "energy"]] *= np.random.default_rng(1).lognormal(0, 0.1, (1_000, 2))
    raw.loc[8, "energy"] *= 1000
    assert [row[0] for row in _replaced(raw)[0]] == [7, 8]
    changes, result = _replaced(raw, history=before)
    assert [row[0] for row in changes] == [8]
    assert result.summary["warnings"] == []


def test_a_giant_that_the_register_knows_is_left_alone_in_a_file_full_of_errors():
    raw = firms(1_000).assign(staff=lambda frame: frame["rent"] / 40)
    raw.iloc[7, 1:] *= 1000
    raw.iloc[100:140, 1:5] *= 1000
    raw.iloc[140:, 1:5] *= np.where(np.arange(3_440).reshape(-1, 4) % 41 == 0, 1000, 1)
    rules = ["var_group(sales, wages) >= 0"]
    changed = {row[0] for row in _replaced(raw, rules, auxiliary="staff", **ALL_EDITING)[0]}
    assert changed & set(range(140)) == set(range(100, 140))


def test_a_locked_cell_and_a_reviewers_value_stay():
    raw = firms(500)
    raw.loc[7, "wages"] *= 1000
    raw.loc[8, "rent"] *= 1000
    overrides = pd.DataFrame({"id": [7], "variable": "wages", "value": raw.loc[7, "wages"]})
    result = _replaced(raw, overrides=overrides, reliability={"rent": np.inf})[1]
    pd.testing.assert_frame_equal(result.data, raw)


def test_a_small_difference_in_a_balance_is_never_a_gross_error():
    raw, _ = parts(1_000)
    raw.loc[0, ["a", "b", "c", "total"]] = 150, 90_000, 50, 90_201
    changes, result = _replaced(raw, PARTS, auxiliary="size")
    assert [row[2] for row in changes] == ["erroneous"]
    assert (result.changes["after"] - result.changes["before"]).abs().tolist() == [1]


def test_chunks_and_row_order_change_nothing(tmp_path):
    _, raw = parts(400, gaps=0.15)
    raw.loc[::20, "b"] *= 1000
    raw.loc[5::50, ["a", "b", "c", "total"]] *= 1000
    keys = {"id": "id", "rules": PARTS, "auxiliary": "size"} | ALL_EDITING
    whole = tieout.edit(raw, **keys)
    assert {"gross error", "unit error"} <= set(whole.changes["reason"])
    raw[::-1].to_parquet(tmp_path / "d.parquet", index=False)
    out = run_in_chunks(keys | {"data": "d.parquet", "execution": {"chunk_size": 37}}, tmp_path)
    assert np.array_equal(pd.read_parquet(out / "data.parquet")[::-1], whole.data)


_CELL = st.sampled_from([np.nan, 0.0, 1.0, -3.0, 7.0, 0.004, 250.0, 3e5, 2e14])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=40)
@given(st.lists(st.tuples(_CELL, _CELL, _CELL, _CELL), min_size=1, max_size=12), st.booleans())
@pytest.mark.slow
def test_any_records_come_out_passing_with_every_option_on(rows, among_ordinary):
    raw = pd.DataFrame(rows, columns=["a", "b", "c", "total"])
    raw = pd.concat([raw, parts(40)[1][raw.columns]][: 1 + among_ordinary], ignore_index=True)
    assert passes_parts(tieout.edit(raw, PARTS, **ALL_EDITING).data, len(raw))
