import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tieout.stats.calibration import fit_curve
from tieout.stats.mixture import like_normal, lognormals
from tieout.stats.stepwise import forward


@settings(max_examples=60, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), records=st.integers(1, 500), spread=st.floats(0, 3))
def test_a_curve_keeps_the_total_and_stays_positive(seed, records, spread):
    generator = np.random.default_rng(seed)
    size = generator.normal(0, spread, records)
    expected, actual = np.exp(size), np.exp(0.7 * size) * generator.gamma(0.5, 2, records)
    ratios = fit_curve(size, actual, expected)(size)
    assert ratios @ expected == pytest.approx(actual.sum(), rel=1e-6)
    assert ratios.min() > 0


def test_a_cut_mixture_has_the_moments_of_rejection_sampling():
    generator, count = np.random.default_rng(0), 400_000
    values = generator.choice([-1, 0, 1], count, p=[0.16, 0.2, 0.64]) * generator.lognormal(
        1, 0.8, count
    )
    values = values[(values >= -3) & (values <= 6)]
    mixture = lognormals(*(np.full(count, x) for x in (0.2, 0.2, 1.0, 0.8)))
    mixture = mixture.within(np.full(count, -3.0), np.full(count, 6.0))
    assert [mixture.mean[0], mixture.deviation[0]] == pytest.approx(
        [values.mean(), values.std()], rel=0.01
    )
    assert stats.ks_2samp(mixture.draw(*generator.random((2, count))), values).statistic < 0.005


def test_a_mixture_like_a_normal_has_its_mean_and_spread():
    mean, sd = np.array([-50.0, -1, 0, 2, 1e4]), np.array([1.0, 3, 2, 1, 0.5])
    mixture = like_normal(np.zeros(5), mean, sd)
    assert mixture.mean == pytest.approx(mean, abs=1e-6)
    assert mixture.deviation == pytest.approx(sd, rel=1e-4)


def test_forward_selection_takes_the_true_features_and_no_noise():
    generator = np.random.default_rng(1)
    features = generator.normal(size=(500, 80))
    y = features[:, 7] - 0.4 * features[:, 30] + generator.normal(size=500)
    assert forward(features, y, np.ones(500)).tolist() == [7, 30]
