import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tieout
from tests.support import parts
from tieout.editing.slips import one_keystroke_apart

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
