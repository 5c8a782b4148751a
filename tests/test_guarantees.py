import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import tieout
from benchmarks.make_survey import CONDITIONAL
from benchmarks.score import passes
from tests import random_rules as random
from tests.checker import assert_all_pass, assert_audited
from tests.support import PARTS, parts, passes_parts, simulated_survey

NOTHING = dict.fromkeys([*random.NUMBERS, "kind"])


@given(
    random.rule_sets,
    st.lists(random.records, min_size=1, max_size=3),
    st.tuples(*[st.integers(1, 4)] * 5),
)
def test_localization_equals_brute_force(rules, records, weights):
    weights = dict(zip(NOTHING, weights, strict=True))
    if not random.completable(rules, NOTHING):
        with pytest.raises(tieout.RuleError, match="contradictory"):
            tieout.localize(random.table(records), random.texts(rules), weights)
        return
    wrong = tieout.localize(random.table(records), random.texts(rules), weights)
    for record, (_, row) in zip(records, wrong.iterrows(), strict=True):
        assert sum(weights[name] for name in row.index[row]) == random.least_weight(
            rules, record, weights
        )
        assert random.completable(rules, record | dict.fromkeys(row.index[row]))


@given(random.rule_sets, st.lists(random.records, min_size=1, max_size=8), st.booleans())
@pytest.mark.slow
def test_output_passes_is_audited_is_stable_and_ignores_row_order(rules, records, draw):
    assume(random.completable(rules, NOTHING))
    frame, texts = random.table(records), random.texts(rules)
    result = tieout.edit(frame, texts, "id", draw=draw)
    assert_all_pass(result.data, texts, len(frame))
    assert_audited(frame, result.changes, result.data, ["id"])
    assert tieout.edit(result.data, texts, "id").changes.empty
    assert tieout.edit(frame[::-1], texts, "id", draw=draw).data.sort_index().equals(result.data)


@pytest.mark.parametrize("conditional", [[], CONDITIONAL])
def test_the_simulated_survey_passes_and_stays_whole(conditional):
    truth, raw, rules = simulated_survey(5_000)
    data = tieout.edit(
        raw, rules + conditional, "id", by="industry", auxiliary=["vat_turnover", "size_class"]
    ).data
    assert passes(data, rules).sum() == 5_000
    assert (data[truth.columns[5:]] % 1 == 0).all().all()
    assert_all_pass(data, conditional, 5_000)


@pytest.mark.parametrize("factor", [1e-3, 1 / 3, 1e9])
def test_any_magnitude_is_repaired_alike(factor):
    _, raw = parts()
    raw.loc[::7, "b"] *= -10
    scaled = raw.assign(**{name: raw[name] * factor for name in ("a", "b", "c", "total")})
    assert (
        tieout.localize(scaled, PARTS).sum(axis=1).equals(tieout.localize(raw, PARTS).sum(axis=1))
    )
    assert passes_parts(tieout.edit(scaled, PARTS, "id").data, len(raw))


def test_other_columns_the_index_and_the_input_stay_as_they_are():
    frame = (
        parts(20)[1]
        .assign(when=pd.Timestamp("2026-01-01"), note=pd.Categorical(["NA"] * 20))
        .set_axis(list("ab") * 10)
    )
    before = frame.copy()
    data = tieout.edit(frame, PARTS).data
    assert frame.equals(before)
    assert list(data) == list(frame)
    assert data.iloc[:, 4:].equals(frame.iloc[:, 4:])


def test_a_record_that_locked_cells_break_is_listed_and_fails_unless_allowed():
    frame = pd.DataFrame({"id": [1, 2], "a": [5, 1], "b": [2, 3]})
    keys = {"rules": ["a <= b"], "id": "id", "reliability": {"a": np.inf, "b": np.inf}}
    with pytest.raises(tieout.UnresolvedError) as refusal:
        tieout.edit(frame, **keys)
    assert refusal.value.unresolved[["id", "rules"]].values.tolist() == [[1, "V1"]]
    assert tieout.edit(frame, **keys, max_unresolved=1).data["id"].tolist() == [2]


def test_an_auxiliary_is_never_changed_and_its_gap_is_flagged():
    frame = pd.DataFrame({"id": [1, 2], "pupils": [90, 40], "places": [50, None]})
    changes = tieout.edit(frame, ["pupils <= places"], "id", auxiliary="places").changes
    assert changes[["variable", "reason"]].values.tolist() == [
        ["pupils", "erroneous"],
        ["places", "missing auxiliary"],
    ]


def test_a_record_at_the_work_limit_is_repaired_and_marked():
    _, raw, rules = simulated_survey(200, errors=1.0)
    result = tieout.edit(raw, rules, "id", work_limit=1)
    assert passes(result.data, rules).sum() == 200
    assert (
        result.changes.query("not proven_optimal")["id"].nunique()
        == result.summary["records"]["not_proven_optimal"]
        > 0
    )


def test_the_library_imports_neither_prefect_nor_great_expectations():
    program = (
        "import sys, tieout; tieout.edit; sys.exit(bool({'prefect', 'great_expectations'} & "
        "set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
