import numpy as np
import pytest
from scipy import optimize, special, stats

from benchmarks import papers
from tieout import estimators


@pytest.fixture
def generator():
    return np.random.default_rng(1)


def _with_gaps(data, generator, share=0.25):
    return np.where(generator.random(data.shape) < share, np.nan, data)


def test_the_classical_estimators_recover_their_parameters(generator):
    x = generator.uniform(1, 9, 5_000)
    y = _with_gaps(3 * x + generator.normal(0, np.sqrt(x)), generator)
    assert [estimators.mean(y), estimators.ratio(y, x)] == pytest.approx([15, 3], rel=0.02)
    assert estimators.regression(y + 7, x) == pytest.approx([7, 3], rel=0.03)


def test_dirichlet_em_recovers_alpha(generator):
    found = estimators.dirichlet(_with_gaps(generator.dirichlet([0.7, 2, 5, 9], 6_000), generator))
    assert found.converged
    assert found.alpha == pytest.approx([0.7, 2, 5, 9], rel=0.05)


def test_singular_normal_em_recovers_moments_that_obey_the_balances(generator):
    spread = np.array([[1.0, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 1], [1, 1, 1]])
    balances = np.array([[1.0, 1, -1, 0, 0], [0, 0, 1, 1, -1]])
    covariance = np.array([[9.0, 3, 1], [3, 4, 0], [1, 0, 16]])
    data = _with_gaps(
        generator.multivariate_normal([10, 20, 30], covariance, 8_000) @ spread.T, generator
    )
    found = estimators.singular_normal(data[np.isnan(data).any(axis=1)], balances)
    assert found.mean == pytest.approx(spread @ [10, 20, 30], abs=0.2)
    assert found.covariance == pytest.approx(spread @ covariance @ spread.T, rel=0.06, abs=0.4)
    assert np.abs(balances @ np.c_[found.mean, found.covariance]).max() < 1e-5


@pytest.mark.parametrize("attempts", [50, 0], ids=["accept-reject", "gibbs"])
def test_truncated_moments_match_tempelmans_table(attempts):
    assert papers.truncated_moments(attempts) == pytest.approx(papers.TABLE_5_1, abs=0.025)


def test_the_truncated_normal_recovers_what_plain_moments_miss():
    plain, truncated = np.mean([papers.truncated_design(seed, 3_000) for seed in range(3)], axis=0)
    assert plain[:2] == pytest.approx([54, 103], abs=2)
    assert truncated[:2] == pytest.approx([50, 100], abs=1.5)
    assert truncated[2:] == pytest.approx([1000, 750, 1500], rel=0.08)


def test_the_truncated_normal_matches_the_means_of_data_that_peak_at_the_bound(generator):
    orthant = estimators.Polytope(np.zeros((0, 2)), np.zeros(0), -np.eye(2), np.zeros(2))
    data = generator.lognormal(0, 1.3, (800, 2))
    model = estimators.truncated_normal(data, orthant)
    drawn = model.draws(data[:40], np.ones((40, 2), bool), np.arange(40), 1_000)
    assert model.normal.converged
    assert drawn.mean.mean(axis=0) == pytest.approx(data.mean(axis=0), rel=0.05)


def test_the_truncated_box_cox_sees_a_normal_behind_a_bound(generator):
    values = generator.normal(100, 30, 20_000)
    values = values[values > 95]
    assert estimators.box_cox(values).power == 0
    assert estimators.box_cox(values, low=95).power == pytest.approx(1, abs=0.35)


def test_the_truncated_box_cox_agrees_with_scipys_truncated_normal(generator):
    values = generator.gamma(3, 2, 3_000)
    values = values[(values > 2) & (values < 14)]

    def profile(power):
        z, ends = (special.boxcox(x, power) for x in (values, np.array([2.0, 14.0])))
        found = optimize.minimize(
            lambda p: -stats.truncnorm.logpdf(z, *(ends - p[0]) / p[1], *p).sum(),
            [z.mean(), z.std()],
            bounds=[(None, None), (z.std() / 2, 3 * z.std())],
        )
        return (power - 1) * np.log(values).sum() - found.fun

    best = max(np.arange(11) / 10, key=profile)
    assert estimators.box_cox(values, np.full(len(values), 2.0), 14).power == best


def test_truncated_regression_and_box_cox_recover_their_parameters(generator):
    x = generator.uniform(0, 2, 8_000)
    y = stats.truncnorm.rvs(-(1 + 2 * x) / 2, np.inf, 1 + 2 * x, 2, random_state=generator)
    found = estimators.truncated_regression(np.c_[np.ones(len(x)), x], y, 0 * x, x + np.inf)
    assert [*found.coefficients, found.sigma] == pytest.approx([1, 2, 2], abs=0.15)
    assert [
        estimators.box_cox(values).power
        for values in (generator.lognormal(size=5_000), generator.normal(9, 2, 5_000) ** 2)
    ] == [0, 0.5]


def test_pannekoeks_residual_sums_fall_from_unadjusted_to_joint():
    for unadjusted, afterwards, joint in map(papers.residual_sums, range(10)):
        assert unadjusted > afterwards > joint


def test_joint_least_squares_equals_one_regression_with_a_term_per_record(generator):
    design = generator.normal(size=(9, 3, 1))
    y = generator.normal(size=(9, 3))
    balance = np.array([[1.0, 1, -1]])
    stacked = np.hstack(
        [np.vstack([np.diag(row[:, 0]) for row in design]), np.kron(np.eye(9), balance.T)]
    )  # (8b)
    assert estimators.constrained_regression(y, design, balance).coefficients[
        :, 0
    ] == pytest.approx(np.linalg.lstsq(stacked, y.ravel())[0][:3])


@pytest.mark.parametrize("model", ["wls", "loglinear"])
def test_weighted_and_loglinear_forms_recover_slopes_and_meet_the_balance(model, generator):
    x = generator.uniform(2, 5, (3_000, 3))
    slopes = np.array([0.8, 1.0, 1.2])
    balance = np.ones((1, 3))
    y = (
        generator.poisson(np.exp(slopes * x)) * 1.0
        if model == "loglinear"
        else generator.normal(slopes * x, np.sqrt(x))
    )
    found = estimators.constrained_regression(y, x[:, :, None], balance, model, x)
    assert found.coefficients[:, 0] == pytest.approx(slopes, abs=0.15 if model == "wls" else 0.02)
    assert found.predict(x[:, :, None], y @ balance.T, x).sum(axis=1) == pytest.approx(
        y.sum(axis=1)
    )


@pytest.mark.parametrize("alpha", [0.0, 2.0])
def test_first_order_equals_least_squares_and_its_pretest_chooses(alpha):
    generator = np.random.default_rng(2)
    regressors, x = np.c_[np.ones(200), generator.normal(size=200)], generator.normal(size=200)
    y, x = regressors @ [1, 3] + alpha * x + generator.normal(size=200), _with_gaps(x, generator)
    found, kept = estimators.first_order(y, regressors, x), ~np.isnan(x)
    design = np.c_[regressors, x][kept]
    complete, squares = np.linalg.lstsq(design, y[kept])[:2]
    assert [*found.beta_complete, found.alpha] == pytest.approx(complete)
    assert [*found.beta_filled, found.alpha] == pytest.approx(
        np.linalg.lstsq(np.c_[regressors, found.filled], y)[0]
    )
    assert found.t == pytest.approx(
        complete[2]
        / np.sqrt(squares[0] / (kept.sum() - 3) * np.linalg.inv(design.T @ design)[2, 2])
    )
    assert found.pretest_filled == pytest.approx(
        found.beta_filled if alpha else found.restricted_filled
    )
    assert found.pretest_complete == pytest.approx(
        found.beta_complete if alpha else found.restricted_complete
    )


@pytest.mark.parametrize("estimator", [estimators.markov, estimators.normal_em])
def test_woodruffs_covariances_are_recovered(estimator, generator):
    links = np.array([[1, 0, 0], [1.02, 1, 0], [1.02 * 1.03, 1.03, 1]])
    found = estimator(
        _with_gaps(
            generator.normal([500, 0, 0], [100, 15, 15], (20_000, 3)) @ links.T, generator, 0.4
        )
    )
    assert np.diag(found.covariance) == pytest.approx([10_000, 10_629, 11_501], rel=0.04)
    assert found.mean == pytest.approx([500, 510, 525.3], abs=2)


def test_expectations_win_on_deviation_and_donors_on_distribution():
    found = papers.expectations_against_donors()
    assert found["dirichlet"][0] < found["ratio_hot_deck"][0]
    assert found["dirichlet"][1] > found["ratio_hot_deck"][1]
