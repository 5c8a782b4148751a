"""The solver against HiGHS on wide rule sets, and what it does when it cannot trust itself."""

import os
import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieout
from benchmarks import agreement, stress
from benchmarks.production import production_survey
from tests.checker import assert_all_pass
from tests.support import PARTS, ROOT, parts
from tieout.rules.clauses.pieces import Scope
from tieout.rules.language.loading import load_rules
from tieout.rules.tolerance import Tolerance
from tieout.solver import events, highs, region, simplex, tableau
from tieout.solver.blocks import point_passes, split
from tieout.solver.loading import load
from tieout.solver.region import Region
from tieout.solver.system import compile_rules
from tieout.solver.workspace import AGE, FEASIBLE, INFEASIBLE, UNSURE, workspace


def _system(rules, names):
    return compile_rules(load_rules(rules), list(names), Scope(), Tolerance())


@settings(max_examples=settings().max_examples // 2)
@given(st.integers(0, 10**6))
def test_feasibility_intervals_deductions_and_repairs_agree_with_highs(seed):
    assert list(agreement.disagreements(seed, 40, Counter())) == []


@pytest.mark.parametrize("blocks", [4, 8, 19])
@pytest.mark.slow
def test_nothing_false_is_deduced_from_a_grand_total_alone(blocks):
    assert [stress.false_deductions(blocks, seed) for seed in range(3)] == [0, 0, 0]


@pytest.mark.parametrize("seed", range(3))
def test_every_kind_of_interval_holds_the_true_value_and_outer_ones_hold_the_exact(seed):
    truth, rules = stress.nested(8, seed, records=20, if_then=True)
    values, solver = truth.to_numpy(), region.Region(_system(rules, truth))
    opened = np.where(np.arange(33) < 32, np.nan, values)
    (low, high), (below, above) = solver.intervals(opened), solver.outer_intervals(opened)
    assert ((low <= values + 1e-6) & (values <= high + 1e-6)).all()
    assert ((below <= low + 1e-6) & (high <= above + 1e-6)).all()
    assert np.isfinite(above).all()


def test_wide_and_nearly_empty_records_are_completed():
    raw, rules = production_survey(40)
    raw.loc[:4, raw.columns != "income"] = np.nan
    for frame, own in ((raw, rules), stress.either_or(50)):
        result = tieout.edit(frame, own)
        assert_all_pass(result.data, own, len(frame))
        assert (result.data % 1 == 0).all().all()


def _loaded(rules, names, values):
    """Kernels that Python does not call are plain functions here, so their memory can be spoilt."""
    system = _system(rules, names)
    space = workspace(system, np.zeros(1, dtype=np.int8))
    assert split(system, space.record, space.blocks, np.array(values))
    assert load(system, space.tableau, space.record, space.blocks, 0, np.zeros(len(values)))
    return system, space


def test_a_proof_from_a_spoilt_table_is_refused_and_the_table_is_rebuilt():
    rules, record = ["a + b == t", "a <= 1", "b <= 9"], [np.nan, np.nan, 5.0]
    table = _loaded(rules, "abt", record)[1].tableau
    table.table[0, 1], table.value[0] = 0.0, 1.0  # as if b had cancelled out, with a at its bound
    assert tableau.checked_proof(table, 0, -1.0) == np.inf
    assert simplex.find_feasible_point(table) == UNSURE
    table.counters[AGE] = 1
    assert (simplex.find_feasible_point(table), table.value[:2].sum()) == (0, 5)
    table = _loaded(rules, "abt", [np.nan, np.nan, 11.0])[1].tableau
    assert simplex.find_feasible_point(table) == INFEASIBLE


def test_a_bound_from_a_spoilt_table_is_not_believed():
    table = _loaded(["a + b == t", "b >= 0", "a >= 0"], "abt", [np.nan, np.nan, 5.0])[1].tableau
    tableau.pivot(table, 0, 0)
    table.value[2] = 5.0
    table.table[0, 1] = 0.0  # so that a seems fixed at 5
    assert simplex.minimise(table, 0, 1.0, -np.inf) == 0
    assert table.value[0] == 0


def test_a_point_is_checked_against_the_original_rows():
    system, space = _loaded(["a + b == t", "if (a > 0) b > 2"], "abt", [np.nan, np.nan, 5.0])
    points = [[0, 5, 5], [1, 4, 5], [1, 4.001, 5], [4, 1, 5]]
    found = [point_passes(system, space.blocks, 0, np.array(x, dtype=float)) for x in points]
    assert found == [True, True, False, False]


@pytest.fixture
def unsure(monkeypatch):
    """Discard what the compiled solver says of every record with an open cell or an error."""
    intact = region.ask

    def doubting(system, values, question, *more):
        kind = type(question(slice(0, 1), np.zeros(1, dtype=np.int8))) if len(values) else None
        status = intact(system, values, question, *more)
        return status if kind is region.Rounding else np.full_like(status, UNSURE)

    monkeypatch.setattr(region, "ask", doubting)


def test_highs_gives_the_same_answers_where_the_check_fails(request):
    truth, rules = stress.nested(2, 1, records=6, if_then=True)
    values, solver = truth.to_numpy(copy=True), region.Region(_system(rules, truth))
    values[:2, 0] *= 10
    values[2:, 1:7] = np.nan
    weights = np.tile(np.arange(1.0, 10), (6, 1))

    def answers():
        wrong, status = solver.cheapest_changes(values, weights, 20_000)
        return solver.feasible(values), *solver.intervals(values), (wrong * weights).sum(1), status

    compiled = answers()
    request.getfixturevalue("unsure")
    with events.counting() as counts:
        for ours, theirs in zip(compiled, answers(), strict=True):
            np.testing.assert_allclose(1.0 * theirs, 1.0 * ours, atol=1e-4)
    assert counts == {"sent_to_highs": 18}


def test_a_job_finishes_on_highs_and_the_summary_counts_it(unsure):
    raw = parts(12)[1]
    result = tieout.edit(raw, PARTS, "id")
    assert_all_pass(result.data, PARTS, 12)
    assert result.summary["solver"]["sent_to_highs"] >= 12
    assert "HiGHS was asked" in str(result.summary["notes"])


def test_a_logical_in_arithmetic_is_zero_or_one():
    frame = pd.DataFrame({"member": [True, None, None, False], "fee": [100, 40, None, 0]})
    result = tieout.edit(frame.astype({"member": "boolean"}), ["fee == 100 * member"])
    assert set(zip(result.data["member"], result.data["fee"], strict=True)) == {(1, 100), (0, 0)}
    assert result.changes.query("reason == 'erroneous'")["row"].tolist() == [1]


@pytest.mark.slow
def test_the_kernels_run_as_plain_python_for_debugging():
    program = (
        "import tieout; from tests.support import *; raw = parts(30)[1]; raw.loc[0, 'a'] = -5\n"
        "for method in ('auto', 'hot_deck', 'singular_normal'):\n"
        "    data = tieout.edit(raw, [*PARTS, 'if (c > 0) b > 0'], 'id', impute=method).data\n"
        "    assert passes_parts(data, 30)\n"
        "assert tieout.solver.batches.answer_all.__class__.__name__ == 'function'"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(ROOT)}
    assert subprocess.run([sys.executable, "-c", program], env=environment).returncode == 0


@pytest.mark.parametrize("seed", range(12))
def test_highs_and_the_kernel_agree_on_whole_numbers_and_products(seed):
    generator = np.random.default_rng(seed)
    p, q, r = generator.integers(2, 6, 3)
    rules = [
        "in_range(var_group(a, b, c), 0, 12)",
        f"a %% 1 == 0 & b %% {p} == 1",
        f"{q} * a + w * b + c == t",
        f"if (a %% 2 == 0) c <= 0.5 else c >= {r} * w",
    ]
    scope = Scope(fixed=frozenset("w"))
    system = compile_rules(load_rules(rules), list("abctw"), scope, Tolerance())
    for t, w in zip(generator.integers(0, 60, 5), generator.integers(0, 4, 5), strict=True):
        fitting = [
            a
            for a in range(13)
            for b in range(1, 13, p)
            for c in [t - q * a - w * b]
            if 0 <= c <= 12 and (c <= 0.5 if a % 2 == 0 else c >= r * w)
        ]
        record = np.array([np.nan] * 3 + [t, w])
        program, ends = highs.Program(system, record), Region(system).intervals(record[None], [0])
        assert (
            (program.status() == FEASIBLE)
            == Region(system).feasible(record[None])[0]
            == bool(fitting)
        )
        for found in (np.ravel(ends), program.interval(0)) if fitting else ():
            assert found == pytest.approx([min(fitting), max(fitting)], abs=1e-4)
