import numpy as np
import pytest

import tieout
from tests.support import firms, parts

pytestmark = pytest.mark.filterwarnings("ignore:.*suspect cell")
MONEY = ["a", "b", "c", "total"]
RULES = ["a + b + c == total", "var_group(a, b, c, days, staff) >= 0"]


def _survey(records=1_000):
    truth, _ = parts(records)
    noise = np.random.default_rng(5).lognormal(0, 0.3, (2, records))
    truth["c"], truth["total"] = truth["c"] + 9, truth["total"] + 9
    return truth.assign(days=np.ceil(truth["size"] * noise[0]), staff=np.ceil(9 * noise[1]))


def _rescaled(raw, rules=RULES, **keys):
    result = tieout.edit(raw, rules, "id", **{"corrections": "unit", "auxiliary": "size"} | keys)
    changes = result.changes.query("reason == 'unit error'")
    return changes.groupby("id")["variable"].agg(list).to_dict(), result


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_only_the_variables_in_the_wrong_unit_are_rescaled(factor):
    truth = _survey()
    truth[MONEY] *= 1000
    raw = truth.copy()
    raw.loc[:19, MONEY] *= factor
    found, result = _rescaled(raw)
    assert found == dict.fromkeys(range(20), MONEY)
    assert np.allclose(result.data[MONEY], truth[MONEY], rtol=1e-12)


@pytest.mark.parametrize(
    "keys",
    [{"unit_groups": MONEY}, {"unit_groups": [MONEY, ["staff"]]}, {"columns": {"days": "count"}}],
)
def test_a_variable_outside_the_named_groups_is_never_rescaled(keys):
    raw = _survey()
    raw.loc[3, [*MONEY, "days"]] *= 1000
    assert _rescaled(raw)[0] == {3: [*MONEY, "days"]}
    assert _rescaled(raw, **keys)[0] == {3: MONEY}


def test_a_named_group_needs_no_rule_between_its_variables():
    raw = firms(500).assign(size=lambda frame: frame["rent"])
    raw.loc[3, ["sales", "wages"]] *= 1000
    rules = ["var_group(sales, wages, energy) >= 0"]
    assert _rescaled(raw, rules, unit_groups=["sales", "wages"])[0] == {3: ["sales", "wages"]}


def test_part_of_a_balance_is_rescaled_if_that_mends_it():
    raw = _survey()
    raw.loc[3, MONEY] = 380, 217_400, 139_800, 737
    assert _rescaled(raw)[1].data.loc[3, MONEY].tolist() == [380, 217, 140, 737]


@pytest.mark.parametrize(("cells", "expected"), [(["b"], {}), (["b", "c"], {3: ["b", "c"]})])
def test_a_mended_balance_says_nothing_of_a_large_cell_outside_its_group(cells, expected):
    raw = _survey()
    raw.loc[3, cells] *= 1000
    raw.loc[3, "days"] *= 200
    assert _rescaled(raw)[0] == expected


def test_a_balance_that_is_off_by_one_is_not_mended_by_dividing_it_away():
    raw = _survey()
    raw.loc[3, MONEY] = 19_000, 11_000, 7_000, 37_001
    assert _rescaled(raw)[0] == {}


@pytest.mark.parametrize("direction", [1, -1])
def test_a_long_tail_of_true_units_gets_no_correction(direction):
    truth = _survey(3_000)
    truth[MONEY] *= 1000
    tail = np.exp(direction * np.random.default_rng(2).exponential(1.7, (150, 1)))
    truth.loc[:149, MONEY] *= tail
    assert (np.abs(np.log(tail)) > np.log(300)).sum() >= 3
    assert _rescaled(truth)[0] == {}


def test_a_unit_that_was_as_large_last_period_keeps_its_unit():
    before = _survey()
    before.loc[3, MONEY] *= 1000
    raw = before.copy()
    raw.loc[4:9, MONEY] *= 1000
    assert list(_rescaled(raw, history=before)[0]) == list(range(4, 10))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"unit_groups": ["a", "bb"]}, "bb"),
        ({"unit_groups": ["a", "kind"]}, "'kind' is not a numeric variable"),
        ({"unit_groups": [["a", "b"], ["a"]]}, "'a' is named twice"),
        ({"unit_groups": MONEY, "corrections": "typo"}, "no effect without `unit`"),
    ],
)
def test_groups_that_cannot_be_used_are_refused(keys, cause):
    with pytest.raises(tieout.InputError, match=cause):
        _rescaled(_survey(30), **keys)
