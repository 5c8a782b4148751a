"""`tolerance` loosens amounts in a consequence, and nothing else, in the gate and the solver."""

import pandas as pd
import pytest

import tieout


def _passing(frame, rules, **keys):
    """Return who passes by the gate's evaluator, after checking that the solver agrees."""
    frame = pd.DataFrame(frame)
    solver = (~tieout.localize(frame, rules, **keys).any(axis=1)).tolist()
    records = (frame.iloc[[at]] for at in range(len(frame)))
    gate = [tieout.edit(x, rules, **keys).summary["records"]["passing_before"] for x in records]
    assert solver == gate
    return gate


@pytest.mark.parametrize(
    ("rule", "a", "b", "passing"),
    [
        ("a == b", [5, 5, 5], [5, 6, 7], [1, 1, 0]),
        ("a <= b", [6, 7], [5, 5], [1, 0]),
        ("if (a > 0) b > 0", [30, 30, 1, 0], [1, 0, 0, 0], [1, 0, 0, 1]),
        ("if (a == 0) b <= 0", [1, 0, 0], [9, 1, 2], [1, 1, 0]),
        ("if (a >= 5) b <= 0 else b >= 9", [4, 4, 5], [8, 0, 1], [1, 0, 1]),
        ("!(a > 0) | b >= 9", [1, 0], [0, 0], [0, 1]),
        ("a %in% c(1, 3)", [1, 2], [0, 0], [1, 0]),
        ("a == 1 | a == 3", [1, 2], [0, 0], [1, 0]),
        ("a != b", [1, 1], [2, 1], [1, 0]),
        ("a / b <= 2", [3, 4, -1, -4], [1, 1, -1, -1], [1, 0, 1, 0]),
        ("if (b > 0) a == 'x'", ["x", "y"], [1, 1], [1, 0]),
    ],
)
def test_a_tolerance_of_one_reaches_amounts_only(rule, a, b, passing):
    assert _passing({"a": a, "b": b}, [rule], tolerance=1) == passing


def test_equated_codes_compare_exactly():
    rules = ["a == b", "a %in% c(1, 2)", "b %in% c(1, 2)"]
    assert _passing({"a": [1, 1], "b": [1, 2]}, rules, tolerance=1) == [1, 0]


def test_the_tolerance_of_equalities_leaves_inequalities_alone(tmp_path):
    (tmp_path / "rules.R").write_text("---\noptions: {lin.eq.eps: 1}\n---\na + b == t\na >= 0\n")
    frame = {"a": [1, -1, 1], "b": [2, 2, 2], "t": [4, 1, 5]}
    assert _passing(frame, tmp_path / "rules.R") == [1, 0, 0]


def test_a_gap_is_filled_within_the_tolerances_of_several_rules_together():
    frame = pd.DataFrame({"a": [10.0], "x": float("nan"), "y": float("nan"), "b": 13})
    result = tieout.edit(frame, ["a == x", "x == y", "y == b"], tolerance=1.5)
    assert set(result.changes["reason"]) == {"missing"}


def test_a_soft_rule_and_a_correction_keep_their_meaning():
    frame = pd.DataFrame({"a": [1, 1], "b": [50, 2], "t": [9, 3]})
    keys = {"soft_rules": ["b <= 10"], "soft_costs": 9, "reliability": {"b": 3}, "tolerance": 1}
    result = tieout.edit(frame, ["a + b == t"], corrections=["if (a == 0) t = 0"], **keys)
    assert result.changes[["row", "variable", "after"]].values.tolist() == [[0, "b", 8]]
