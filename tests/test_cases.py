import json
from pathlib import Path

import pandas as pd
import pytest

import tieout
from tests.checker import assert_audited, same_cell

CASES = [
    case
    for name in ("questionnaire", "imputation")
    for case in json.loads((Path(__file__).parent / f"{name}-cases.json").read_text("utf-8"))
]


def _frame(records):
    table = pd.DataFrame(records)
    return table.astype({name: float for name in table if table[name].isna().all()})


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_a_case_comes_out_as_its_author_would_expect(case):
    raw, expect, keys = _frame(case["records"]), case["expect"], case.get("keys", {})
    weights, history = case.get("reliability", {}), [*map(_frame, keys.get("history", []))]
    result = tieout.edit(
        raw, case["rules"], "id", reliability=weights, **keys | {"history": history}
    )
    assert_audited(raw, result.changes, result.data, ["id"])
    raw, data = raw.set_index("id"), result.data.set_index("id")

    def changed(id):
        return [name for name in raw if not same_cell(raw.at[id, name], data.at[id, name])]

    for id, least in expect.get("min_weight", {}).items():
        assert sum(weights.get(n, 1) for n in changed(id) if pd.notna(raw.at[id, n])) == least
    assert not any(map(changed, expect.get("unchanged", [])))
    for id, values in expect.get("values", {}).items():
        assert all(same_cell(data.loc[id].to_dict()[name], value) for name, value in values.items())
    for id, ranges in expect.get("between", {}).items():
        assert all(low <= data.at[id, name] <= high for name, (low, high) in ranges.items())
    assert (data[expect.get("whole", [])] % 1 == 0).all(axis=None)
    assert all(data.eval(claim, engine="python").all() for claim in expect.get("holds", []))
