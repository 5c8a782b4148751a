import os
import random

import pandas as pd
import pytest

import tieout
from tests import random_routes as routes
from tests.checker import assert_audited

SEEDS = range(int(os.environ.get("ROUTED_SEEDS", "40")))


def _records(table):
    return table.astype(object).where(table.notna(), None).to_dict("records")


@pytest.mark.parametrize("seed", SEEDS)
def test_routed_records_get_the_least_repair_and_keep_no_gap(seed):
    (rules, cells), dice = routes.questionnaire(seed), random.Random(seed)
    passing = {rate: routes.passing_records(rules, cells, rate) for rate in (-1, 0, 1, 2)}
    rates, texts = [rate for rate in passing if passing[rate]], [text for text, _ in rules]
    weights = {name: dice.choice([1, 1, 2, 3.5]) for name in routes.NAMES}
    reports = {name: [*own, None, 7, 1.5] for name, own in cells.items()}
    reports["kind"] = [*routes.LEVELS, None, "s"]
    rows = [
        {name: dice.choice(own) for name, own in reports.items()}
        | {"rate": dice.choice(rates or [0])}
        for _ in range(30)
    ]
    raw = pd.DataFrame(rows).astype(dict.fromkeys(routes.NUMBERS, float)).assign(id=range(30))
    keys = {"id": "id", "auxiliary": "rate", "reliability": weights, "draw": bool(seed % 2)}
    if not rates:
        with pytest.raises(tieout.TieoutError, match=r"contradictory|cannot be repaired"):
            tieout.edit(raw, texts, **keys)
        return
    result = tieout.edit(raw, texts, **keys)
    assert_audited(raw, result.changes, result.data, ["id"])
    assert result.summary["records"]["not_proven_optimal"] == 0
    for before, after in zip(rows, _records(result.data), strict=True):
        assert routes.passes(rules, after), (texts, before, after)
        changed = [n for n in routes.NAMES if before[n] is not None and before[n] != after[n]]
        least = routes.least_weight(passing[before["rate"]], before, weights)
        assert sum(weights[name] for name in changed) == least, (texts, before, after)
        for name in (name for name in routes.NAMES if after[name] is None):
            fits = [
                x for x in cells[name] if x is not None and routes.passes(rules, after | {name: x})
            ]
            nested = any(f"whether {name} applies" in note for note in result.summary["notes"])
            assert not fits or nested, (texts, before, after)
