import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize

import tieout
from benchmarks.production import Mip, production_survey
from tieout.rules.clauses.pieces import Scope
from tieout.rules.language.loading import load_rules
from tieout.rules.tolerance import Tolerance
from tieout.solver.region import Region
from tieout.solver.system import compile_rules

NAMES = list("abcde")
seeds = st.integers(0, 10**6)


def _region(rules, names=NAMES):
    return Region(compile_rules(load_rules(rules), names, Scope(), Tolerance()))


def _polytope(seed):
    """Random rules that a known point passes, the first a balance; and that point with gaps."""
    generator = np.random.default_rng(seed)
    matrix = generator.integers(-2, 3, (7, 5)) + np.eye(7, 5) * 5
    point = generator.integers(-9, 9, 5)
    limit = matrix @ point + np.r_[0, generator.integers(0, 6, 6)]
    sides = [
        " + ".join(f"{c} * {name}" for c, name in zip(row, NAMES, strict=True)) for row in matrix
    ]
    rules = [f"{side} {'<=' if at else '=='} {limit[at]}" for at, side in enumerate(sides)]
    values = np.where(generator.random(5) < 0.7, np.nan, point)
    return _region(rules), matrix, limit, point, values


@given(seeds)
def test_intervals_equal_those_of_highs(seed):
    region, matrix, limit, _, values = _polytope(seed)
    bounds = [(None, None) if np.isnan(value) else (value, value) for value in values]
    for (end, sign), j in itertools.product(
        zip(region.intervals(values[None]), (1, -1), strict=True), range(5)
    ):
        found = linprog(sign * np.eye(5)[j], matrix[1:], limit[1:], matrix[:1], limit[:1], bounds)
        assert sign * end[0, j] == pytest.approx(found.fun if found.success else -np.inf, abs=1e-6)


@given(seeds)
def test_no_general_optimiser_finds_a_nearer_point(seed):
    region, matrix, limit, point, values = _polytope(seed)
    target, scale = np.random.default_rng(seed).uniform([[-20], [0.3]], [[20], [5]], (2, 5))
    ours = region.nearest(values[None], target[None], scale[None])[0]

    def distance(x):
        return (((x - target) / scale) ** 2).sum()

    rules = [
        {"type": "eq", "fun": lambda x: matrix[0] @ x - limit[0]},
        {"type": "ineq", "fun": lambda x: limit - matrix @ x},
    ]
    theirs = minimize(
        distance,
        point,
        constraints=rules,
        bounds=[(None, None) if np.isnan(v) else (v, v) for v in values],
    )
    assert (matrix @ ours <= limit + 1e-8).all()
    assert matrix[0] @ ours == pytest.approx(limit[0], abs=1e-8)
    assert not theirs.success or distance(ours) <= distance(theirs.x) * (1 + 1e-5) + 1e-4


@given(seeds)
def test_each_rival_is_the_cheapest_set_when_one_chosen_cell_costs_more(seed):
    region, matrix, limit, point, _ = _polytope(seed)
    generator, surcharge = np.random.default_rng(seed), 0.3
    values, weights = point + generator.integers(-9, 9, 5), generator.uniform(1, 1.2, 5)

    def repairs(cells):
        bounds = [(None, None) if own else (x, x) for own, x in zip(cells, values, strict=True)]
        return linprog(np.zeros(5), matrix[1:], limit[1:], matrix[:1], limit[:1], bounds).success

    every = np.array([x for x in itertools.product([False, True], repeat=5) if repairs(x)])
    (sets,), _ = region.cheapest_with_rivals(values[None], weights[None], 20_000, surcharge)
    best = every[(every @ weights).argmin()]
    expected = [best] * 4
    for turn, cell in enumerate(np.flatnonzero(best) if best.sum() in (2, 3) else (), 1):
        expected[turn] = every[(every @ weights + surcharge * every[:, cell]).argmin()]
    assert sets.tolist() == np.array(expected).tolist()


def test_the_nearest_point_may_lie_on_either_side_of_an_if_then_rule():
    region = _region(["if (a > 0) b >= 10", "a >= 0"], ["a", "b"])
    found = region.nearest(np.full((2, 2), np.nan), np.array([[1.0, 2], [5, 9]]), np.ones((2, 2)))
    assert found.tolist() == [[0, 2], [5, 10]]


def test_rounding_keeps_a_balance_that_rounding_each_cell_would_break():
    values = np.array([[3.4, 3.3, 3.3, 10]])
    found = _region(["a + b + c == d"], NAMES[:4]).rounded(values, values < 10, np.ones(4))
    assert found.tolist() == [[4, 3, 3, 10]]


def test_a_production_size_set_costs_what_a_mip_finds():
    raw, rules = production_survey(300)
    mip, ours = Mip(rules, list(raw)), tieout.localize(raw.head(6), rules).sum(axis=1)
    assert ours.tolist() == pytest.approx([mip.changes(x) for x in raw.to_numpy()[:6]])
