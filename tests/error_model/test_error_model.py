import numpy as np
import pytest
from scipy.integrate import trapezoid

import tieout
from tests.support import PARTS, firms, parts
from tieout.editing.plausibility import assess
from tieout.engine.in_memory import load
from tieout.error_model import error_kinds as kinds
from tieout.error_model.model import fit_error_model
from tieout.error_model.true_values import Deviation, TrueValues
from tieout.job.loading import build_job
from tieout.stats.joint import Joint

pytestmark = pytest.mark.filterwarnings("ignore:.*suspect cell")
FAULTS = {
    "times 1,000": lambda x: x * 1000,
    "over 10": lambda x: x // 10,
    "false zero": lambda x: 0 * x,
    "sign": lambda x: -x,
    "rounding": lambda x: x + 1,
}


def _along(logs, sd):
    same = np.ones(len(logs))
    return Deviation(0 * same.astype(int), logs, sd * same, logs - 1, 0.7 * same, logs + 2)


@pytest.mark.parametrize("sd", [0.05, 1.5])
def test_the_densities_of_true_and_of_wrong_values_add_up_to_one(sd):
    logs = np.linspace(-80, 80, 160_000)
    found, same = _along(logs, sd), np.ones(len(logs))
    assert trapezoid(TrueValues.prior(1).density(found), logs) == pytest.approx(1, abs=0.01)
    wrong = sum(
        kinds.given_prediction(sign * same, found, 0 * same, chance * same)
        for sign, chance in ((1, 0.8), (-1, 0.2))
    )
    assert np.delete(trapezoid(wrong, logs, axis=0), kinds.ZERO) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("truth", [4_310, 52])
@pytest.mark.parametrize("kind", [kinds.SIGN, kinds.ROUNDING, kinds.WELL, kinds.TIMES_THOUSAND])
def test_the_chances_of_all_reports_of_a_true_value_add_up_to_one(kind, truth):
    centres = (-truth, 0, 1000 * truth)
    reports = np.unique([np.arange(-1_000, 25 * truth) + centre for centre in centres]) + 0.0
    same = np.ones(len(reports))
    likely = kinds.given_truth(reports, _along(0 * same, 1), truth * same, same)[:, kind]
    assert (likely / np.maximum(np.abs(reports), 1)).sum() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("kind", FAULTS)
def test_the_balances_teach_which_kind_of_error_a_file_has(kind):
    raw, _ = parts(2_000)
    raw[["a", "b", "c", "total"]] *= 7
    raw.loc[:39, "a"], raw.loc[40:79, "b"] = FAULTS[kind](raw["a"]), FAULTS[kind](raw["b"])
    found = tieout.edit(raw, PARTS, "id", auxiliary="size", learn_reliability=True).summary
    rates = found["diagnostics"]["error_rates"]
    assert rates.pop(kind) == pytest.approx(100, rel=0.15)  # 80 in 8,000 cells
    assert sum(rates.values()) < 15


def test_a_file_without_balances_teaches_its_rate_of_gross_errors():
    raw, rules = firms(2_000), ["var_group(sales, wages, energy, rent) >= 0"]
    raw.iloc[:, 1:] *= np.where(np.arange(8_000).reshape(-1, 4) % 101 == 0, 1000, 1)
    found = tieout.edit(raw, rules, "id", corrections="gross").summary
    assert found["diagnostics"]["error_rates"]["times 1,000"] == pytest.approx(100, rel=0.1)


def test_cells_are_wrong_about_as_often_as_their_chance_says(tmp_path):
    truth, raw = parts(6_000, gaps=0.15)
    generator, names = np.random.default_rng(8), ["a", "b", "c", "total"]
    factors = generator.choice([0.2, 0.5, 2, 4, 30], (6_000, 4))
    raw[names] = (raw[names] * np.where(generator.random((6_000, 4)) < 0.03, factors, 1)).round()
    keys = {"data": raw, "id": "id", "rules": PARTS, "auxiliary": "size"}
    prepared, state = load(build_job(keys, tmp_path, "test"))
    chance = assess(prepared.schema, state, fit_error_model(prepared.schema, state)).chance
    reported = ~np.isnan(state.values)
    wrong = state.values != truth[names].to_numpy()[state.row]
    for low, high in ((0, 0.01), (0.01, 0.2), (0.2, 0.8), (0.8, 1)):
        cells = reported & (chance > low) & (chance <= high)
        assert cells.sum() > 50
        assert wrong[cells].mean() == pytest.approx(chance[cells].mean(), rel=0.2, abs=0.02)


def test_conditioning_on_a_few_columns_agrees_with_eliminating_the_others():
    generator = np.random.default_rng(2)
    root, few = generator.normal(size=(9, 7)), np.arange(7) % 3 == 0
    joint = Joint(generator.normal(size=7), (generator.normal(size=(3, 7)),), root.T @ root)
    cells = np.where(generator.random((200, 7)) < 0.3, np.nan, 9 * generator.normal(size=(200, 7)))
    factors = generator.integers(3, size=(200, 1))
    expected = joint.given(np.where(few, cells, np.nan), factors, 4.0)
    for found, wanted in zip(joint.given_few(cells, factors, few, 4.0), expected[:2], strict=True):
        assert np.allclose(found[:, ~few], wanted[:, ~few])
