"""`link` beside the expected values of the Office for National Statistics' own scenarios."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import tieout
from tests.support import ROOT

ONS = ROOT.parent / "shared" / "data" / "ons"
# Left out: links or constructed values as input, and earlier links that no responses could give.
LEFT_OUT = re.compile("MC|link_columns|partial_links|previous_month|weight_default")
SCENARIOS = [x for x in sorted(ONS.glob("*_of_*/*_input.csv")) if not LEFT_OUT.search(x.name)]
IDS = ["identifier", "date", "group"]


def _condition(sql):
    text = (
        sql.replace("'", '"').replace(" = ", " == ").replace(" AND ", " & ").replace("NOT(", "!(")
    )
    text = re.sub(r"(\w+) NOT IN (\(.*?\))", r"!(\1 %in% c\2)", text)
    return re.sub(r'"(\d+)"', r"\1", text.replace(" IN (", " %in% c("))


def _step(estimator, options):
    step = {"method": "link", "estimator": estimator, "min_class_size": 1}
    step["trim"] = options.get("lower_trim", 0), options.get("upper_trim", 0)
    step["include_zeros"] = options.get("include_zeros", False)
    step["blend"] = 1 - float(options.get("weight", 1))
    step["blend_with"] = (
        "previous" if options.get("weight_periodicity_multiplier") == 1 else "year_ago"
    )
    return step | (
        {"fit_where": _condition(options["link_filter"])} if "link_filter" in options else {}
    )


def _ratios(forward, backward):
    """Return three ratios with the mean `forward`, whose inverses have the mean `backward`."""
    for third in (-0.1, -1.0, -10.0, 0.1, 10.0):
        total, inverses = 3 * forward - third, 3 * backward - 1 / third
        if (square := total**2 - 4 * total / inverses) > 0:
            return [(total + square**0.5) / 2, (total - square**0.5) / 2, third]


def _year_before(expected):
    """Return responses of other units, whose links are those that a scenario takes as given."""
    given = expected[expected["date"] < 202001].groupby(["group", "date"]).first()

    def link(kind, group, date):
        return given.get(f"unweighted_{kind}", {}).get((group, date), 1)

    rows = []
    for group, date in given.index:
        for first in {date - 1 if date % 100 > 1 else date - 89, date}:
            last = first + 1 if first % 100 < 12 else first + 89
            for ratio in _ratios(link("forward", group, last), link("backward", group, first)):
                rows += [
                    (
                        -len(rows) - 1,
                        period,
                        group,
                        value,
                        value / link("construction", group, period),
                    )
                    for period, value in ((first, 1.0), (last, ratio))
                ]
    return pd.DataFrame(rows, columns=[*IDS, "question", "other"])


@pytest.mark.slow
@pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: f"{path.parent.name}-{path.stem[:-6]}")
def test_link_gives_the_expected_values(path):
    estimator, name = path.parent.name, path.stem.removesuffix("_input")
    options = tomllib.loads((ONS / f"{estimator}.toml").read_text())["scenarios"].get(name, {})
    raw = pd.read_csv(path, encoding="utf-8-sig")
    expected = pd.read_csv(path.with_name(f"{name}_output.csv"), encoding="utf-8-sig")
    history = [_year_before(expected)] if (expected["date"] < 202001).any() else []
    ids = IDS if raw.duplicated(IDS[:2]).any() else IDS[:2]
    keys = {
        "period": "date",
        "by": "group",
        "auxiliary": "other",
        "decimals": 9,
        "history": history,
    }
    step = _step(estimator, options) | {"variables": "question"}
    result = tieout.edit(raw, [], ids, impute=step, **keys)
    both = result.data.merge(expected, on=IDS)
    assert len(both) == len(raw)
    assert set(result.changes["method"]) <= {"link"}
    np.testing.assert_allclose(both["question"].astype(float), both["output"], rtol=2e-5)
