"""Variances against all possible samples, and resamples against the variances."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieout.variance.design import design_from
from tieout.variance.resampling import Resamples
from tieout.variance.winsorising import best_limit


def _design(strata, weight, clusters=None, population=None):
    index = range(len(weight))
    columns = (pd.DataFrame({} if c is None else {"c": c}, index) for c in (strata, clusters))
    return design_from(*columns, np.asarray(weight, float), population)


def _estimate(design, y):
    return design.weight @ y, (design.contributions(y[:, None]) ** 2).sum()


def _assert_unbiased(found, truth):
    totals, variances = np.transpose(found)
    assert (totals.mean(), variances.mean()) == pytest.approx((truth, totals.var()))


@pytest.mark.parametrize("labels", [[0, 0, 1, 1, 1, 2], [0, 0, 1, 1, 1, 0]])
def test_over_all_stratified_samples_with_a_take_all_unit_the_variance_is_exact(labels):
    y = np.r_[np.random.default_rng(1).gamma(2, 10, 11), 5_000]
    design = _design(labels, [2.5] * 2 + [2] * 3 + [1])
    samples = product(combinations(range(5), 2), combinations(range(5, 11), 3))
    _assert_unbiased([_estimate(design, y[[*a, *b, 11]]) for a, b in samples], y.sum())


def test_over_all_two_stage_samples_the_variance_is_exact():
    y = np.random.default_rng(2).gamma(2, 10, (4, 3))
    design = _design(None, [3] * 4, [0, 0, 1, 1], np.full(4, 4.0))
    samples = product(combinations(range(4), 2), *[list(combinations(range(3), 2))] * 2)
    found = [_estimate(design, np.r_[y[a, i], y[b, j]]) for (a, b), i, j in samples]
    _assert_unbiased(found, y.sum())


@pytest.mark.parametrize(("method", "count"), [("bootstrap", 10), ("jackknife", 7)])
def test_few_resamples_give_a_linear_statistic_its_exact_variance(method, count):
    y, strata = np.random.default_rng(3).gamma(2, 10, (30, 1)), np.arange(30) % 2
    resamples = Resamples(_design(strata, [5] * 30), method, count, 0)
    replicated = np.array([3 * resamples.draw(number)[1] @ y for number in range(count)])
    found, exact = resamples.spread(replicated, [y]), sum(15 * y[h::2].var(ddof=1) for h in (0, 1))
    assert [*found.explained + found.rest, *found.with_first] == pytest.approx(
        [9 * exact, 3 * exact]
    )


@given(st.lists(st.floats(-1e6, 1e6), max_size=30))
def test_the_best_limit_equals_the_sum_that_it_cuts_off(excess):
    limit = best_limit(np.array(excess))
    assert sum(max(one - limit, 0) for one in excess) == pytest.approx(limit, abs=1e-6)
