import numpy as np
import pandas as pd
import pytest

import tieout
from benchmarks.score import score
from tests.support import PARTS, parts, simulated_survey

pytestmark = pytest.mark.filterwarnings("ignore:.*suspect cell")
BEST = {
    "by": "industry",
    "auxiliary": ["reg_employees", "vat_turnover"],
    "learn_reliability": True,
    "corrections": True,
}


@pytest.mark.slow
def test_planted_errors_are_found_and_totals_restored():
    truth, raw, rules = simulated_survey(3_000, seed=11, unit_errors=0.01)
    found = score(truth, raw, tieout.edit(raw, rules, "id", **BEST).data, rules)
    assert found["change_precision"] > 0.85
    assert found["error_recall"] > 0.78
    assert found["total_error"] < 0.01


@pytest.mark.slow
def test_clean_data_are_left_alone():
    truth, raw, rules = simulated_survey(3_000, seed=12, errors=0)
    assert (
        score(truth, raw, tieout.edit(raw, rules, "id", **BEST).data, rules)[
            "reported_cells_changed"
        ]
        < 3_000 * 43 * 0.9 / 2_000
    )


def test_a_gross_error_behind_a_missing_total_is_replaced_and_a_passing_one_only_listed():
    _, raw = parts(1_000, gaps=0.05)
    raw.loc[:1, ["a", "b", "c", "total", "size"]] = [
        [150, 90_000, 50, np.nan, 150],
        [150, 90_000, 50, 90_200, 150],
    ]
    result = tieout.edit(raw, PARTS, "id", auxiliary="size", learn_reliability=True)
    assert result.changes.query("id < 2")[["id", "variable", "reason"]].values.tolist() == [
        [0, "b", "implausible"],
        [0, "total", "missing"],
    ]
    assert set(result.review["id"][:2]) == {0, 1}
    assert tieout.edit(raw, PARTS, "id", auxiliary="size").data.loc[0, "b"] == 90_000


def test_among_equally_cheap_repairs_the_plausible_one_is_taken():
    truth, _ = parts()
    raw = truth.assign(b=truth["b"].mask(truth["id"] < 10, truth["b"] * 20))
    assert tieout.localize(raw, PARTS[:1]).sum().to_dict() == dict.fromkeys(raw, 0) | {"b": 10}


@pytest.mark.parametrize(("cost", "changed"), [(0.1, "a"), (5, "b")])
def test_a_soft_rule_guides_a_repair_but_never_causes_one(cost, changed):
    frame = pd.DataFrame({"a": [50, 10], "b": [900, 990], "total": [1000, 1000]})
    keys = {
        "soft_rules": ["b <= 0.5 * total"],
        "soft_costs": cost,
        "reliability": {"a": 1, "b": 2, "total": 9},
    }
    result = tieout.edit(frame, ["a + b == total"], **keys)
    assert result.changes["row"].unique().tolist() == [0]
    assert result.changes["variable"].iloc[-1] == changed
    assert result.summary["rules"][1]["after"]["fail"] >= 1
