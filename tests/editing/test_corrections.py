import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tieout
from tests.support import parts, run_in_chunks
from tieout.error_model.error_kinds import one_keystroke_apart

RULES = ["a + b + c == total", "var_group(a, b, c) >= 0"]
TRUE = {"a": 382.0, "b": 217.0, "c": 140.0, "total": 739.0}


def _with_first_record(reported, **keys):
    truth, _ = parts()
    truth.loc[0, [*TRUE, "size"]] = [*(TRUE | reported).values(), 380.0]
    return tieout.edit(truth, RULES, "id", auxiliary="size", **keys)


@pytest.mark.parametrize(
    ("reported", "reason"),
    [
        ({name: 1000 * value for name, value in TRUE.items()}, "unit error"),
        ({"b": -217}, "sign error"),
        ({"a": 739, "total": 382}, "sign error"),
        ({"b": 127}, "typo"),
        ({"a": 3882}, "typo"),
        ({"total": 79}, "typo"),
    ],
)
def test_a_slip_is_undone_and_audited(reported, reason):
    result = _with_first_record(reported, corrections=True)
    assert result.data.loc[0, list(TRUE)].to_dict() == TRUE
    assert result.changes[["variable", "reason"]].values.tolist() == [
        [name, reason] for name in reported
    ]


@pytest.mark.parametrize("keys", [{}, {"corrections": True, "learn_reliability": True}])
def test_a_negative_part_of_a_balance_that_holds_moves_the_others_no_more_than_needed(keys):
    result = _with_first_record({"b": -20, "total": 502}, **keys)
    assert result.changes["reason"].tolist() == ["erroneous"] * 2
    assert (result.changes["after"] - result.changes["before"]).abs().between(20, 24).all()


def test_a_swap_that_would_make_an_amount_negative_is_no_explanation():
    truth, _ = parts()
    raw = truth.assign(result=truth["a"] - truth["b"])
    raw.loc[0, ["a", "b", "result"]] = 99, -130, -31  # swapping a and result would balance too
    changes = tieout.edit(
        raw, ["a - b == result", "var_group(a, b) >= 0"], corrections="sign"
    ).changes
    assert changes[["variable", "after", "method"]].values.tolist() == [["b", 130, "sign"]]


def test_rounding_goes_to_the_largest_of_the_least_reliable_cells():
    changes = _with_first_record(
        {"total": 741}, corrections=["rounding"], reliability={"total": 2}
    ).changes
    assert changes[["variable", "after", "reason"]].values.tolist() == [
        ["a", 384, "rounding error"]
    ]


def test_without_corrections_a_passing_record_keeps_its_unit():
    assert _with_first_record({name: 1000 * value for name, value in TRUE.items()}).changes.empty


def test_the_users_own_rules_apply_in_order_and_can_empty_a_cell():
    changes = _with_first_record(
        {"b": -9, "a": 38200},
        corrections=["if (b == -9) b = NA", "if (a > 10 * total) a <- a / 100"],
    ).changes
    assert changes[["after", "reason", "method"]].values.tolist() == [
        [382, "correction rule", "rule"],
        [217, "correction rule", "deduction"],
    ]


def test_an_override_is_locked_and_audited():
    overrides = pd.DataFrame({"id": [0, 1], "variable": ["total", "a"], "value": [800, None]})
    result = _with_first_record({}, overrides=overrides, reliability={"total": 0.1})
    assert result.data.loc[0, "total"] == 800
    assert sorted(result.changes["reason"]) == ["erroneous", "override"]


def _keystrokes(number):
    text, digits = str(number), "0123456789"
    spots = range(len(text) + 1)
    typed = {
        text[:at] + digit + text[at + skip :]
        for at in spots
        for digit in [*digits, ""]
        for skip in (0, 1)
    }
    typed |= {text[:at] + text[at + 1] + text[at] + text[at + 2 :] for at in range(len(text) - 1)}
    return {int(one) for one in typed if one and one[0] != "0"} - {number}


@given(st.integers(1, 9_999))
def test_every_keystroke_is_recognised_and_few_others(number):
    others = np.arange(1, 100_000)
    found = set(others[one_keystroke_apart(np.full(len(others), number), others)].tolist())
    assert found >= _keystrokes(number)
    # What remains moves a zero to the front, where it is not written.
    assert all("0" in str(max(other, number))[:2] for other in found - _keystrokes(number))


@pytest.mark.parametrize(
    ("correction", "expected"),
    [
        ("if (k == 1) { a <- a * 2; b <- a + 1 } else b <- 0", [[2, 3], [3, 0], [5, 6]]),
        ("if (k == 1) a = b & b = a", [[2, 1], [3, 4], [5, 6]]),
        ("if (k == 1) (a = (b + 1)) and (`b` == 0)", [[3, 0], [3, 4], [5, 6]]),
        (
            "if (k == 1) a <- 7 else if (a > 2) {\n a <- 8 # why\n b <- a +\n 1\n}",
            [[7, 2], [8, 9], [5, 6]],
        ),
        ("if (a<-1) a <- 0 else { if (a > 4) a<-4; b <- 1 }", [[1, 1], [3, 1], [4, 1]]),
        ("if (a > 2) { a <- 0; b <- 0 } else { a <- 9 }", [[9, 2], [0, 0], [0, 0]]),
        ("a <- pmin(a, mean_by(a, by = g)); b <- ifelse(g == 'x', 1, b)", [[1, 1], [2, 1], [5, 6]]),
    ],
)
def test_corrections_take_else_braces_and_groups_in_any_chunks(correction, expected, tmp_path):
    frame = pd.DataFrame({"id": [1, 2, 3], "a": [1, 3, 5], "b": [2, 4, 6], "k": [1, 2, None]})
    frame.assign(g=list("xxy")).to_parquet(tmp_path / "d.parquet")
    keys = {"data": "d.parquet", "id": "id", "rules": ["a + b >= 0"], "corrections": [correction]}
    offered = run_in_chunks(keys | {"execution": {"chunk_size": 1}}, tmp_path)
    assert pd.read_parquet(offered / "data.parquet")[["a", "b"]].to_numpy().tolist() == expected


@pytest.mark.parametrize(
    "text",
    ["if (a > 0) { a <- 1", "if (a > 0 a <- 1", "a + 1 <- 2", "if (a == 1) a > 2", "a <- 1 }"],
)
def test_a_correction_that_is_no_assignment_is_refused(text):
    with pytest.raises(tieout.RuleError, match="corrections, entry 1"):
        tieout.edit(pd.DataFrame({"a": [1.0]}), ["a >= 0"], corrections=[text])


def test_a_correction_may_make_a_category_that_nothing_else_names():
    frame = pd.DataFrame({"x": [1, 5], "g": ["a", "b"], "k": [1, 2]})
    corrections = "if (x > 2) { g <- toupper(g); k <- 7 }"
    data = tieout.edit(frame, ["if (k %in% 1:2) x > 0"], corrections=corrections).data
    assert data.to_numpy().tolist() == [[1, "a", 1], [5, "B", 7]]
