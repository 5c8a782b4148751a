import json
from pathlib import Path

import pandas as pd
import pytest

import tieout
from tests.checker import assert_all_pass, assert_audited

CASES = json.loads((Path(__file__).parent / "field-cases.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_a_fault_that_other_tools_had_is_absent(case):
    frame = pd.DataFrame(case["records"])
    expect = case["expect"]
    weights = case.get("reliability", {})
    if "refused" in expect:
        with pytest.raises(
            tieout.RuleError, match="tips" if "tips" in expect["refused"] else "contradictory"
        ):
            tieout.edit(frame, case["rules"], "id")
        return
    wrong = tieout.localize(frame, case["rules"], weights).set_axis(frame["id"])
    assert {
        id: sum(weights.get(name, 1) for name in row.index[row]) for id, row in wrong.iterrows()
    } == expect["min_weight"]
    result = tieout.edit(frame, case["rules"], "id", reliability=weights)
    data, replaced = result.data.set_index("id"), result.changes.query("reason == 'erroneous'")
    for id, weight in expect["min_weight"].items():
        assert (
            sum(weights.get(name, 1) for name in replaced["variable"][replaced["id"] == id])
            == weight
        )
    for id, values in expect.get("values", {}).items():
        assert data.loc[id, list(values)].tolist() == list(values.values())
    assert not result.changes["id"].isin(expect.get("unchanged", [])).any()
    assert_all_pass(result.data, case["rules"], len(frame))
    assert_audited(frame, result.changes, result.data, ["id"])
