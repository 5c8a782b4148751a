"""The source papers' published figures beside tieout's, on data simulated to their designs.

python -m benchmarks.papers
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import ks_2samp

import tieout
from benchmarks.registers import shlomo
from tieout import estimators
from tieout.stats.polytope import sample

TABLE_5_1 = [2.625, 3.463, 6.415, 2.905, 1.390, 1.409, 3.259, 2.401, 4.487]


def truncated_moments(attempts: int) -> np.ndarray:
    """Tempelman's table 5.1: means, then second moments about mu. No `attempts`: pure Gibbs."""
    mu = np.array([2.0, 3, 6])
    covariance = np.array([[4.0, 2, 2], [2, 4, 3], [2, 3, 5]])
    chains = 100
    orthant = estimators.Polytope(np.zeros((0, 3)), np.zeros(0), -np.eye(3), np.zeros(3))
    start, weight = np.tile(mu, (chains, 1)), np.full(chains, 1 / chains)
    found = sample(
        mu,
        np.linalg.inv(covariance),
        orthant,
        start,
        start > 0,
        np.arange(chains),
        10_000,
        attempts=attempts,
        weight=weight,
    )
    mean = weight @ found.mean
    return np.r_[
        mean,
        (found.products - np.outer(mean, mu) - np.outer(mu, mean) + np.outer(mu, mu))[
            np.triu_indices(3)
        ],
    ]


def truncated_design(seed: int, records: int = 600) -> np.ndarray:
    """Tempelman's 5.8.1 and table 5.2: plain and truncated estimates of mu and Sigma, in rows."""
    generator = np.random.default_rng(seed)
    parts = generator.multivariate_normal([50, 100], [[1000, 750], [750, 1500]], 2 * records)
    parts = parts[(parts >= 0).all(axis=1)][:records]
    data = np.c_[parts, parts.sum(axis=1)]
    rules = estimators.Polytope(np.array([[1.0, 1, -1]]), np.zeros(1), -np.eye(3), np.zeros(3))
    fitted = estimators.truncated_normal(
        np.where(generator.random(data.shape) < 0.2, np.nan, data), rules, seed=seed
    ).normal
    moments = [(parts.mean(axis=0), np.cov(parts.T)), (fitted.mean, fitted.covariance)]
    return np.array([[*mean[:2], *covariance[np.triu_indices(2)]] for mean, covariance in moments])


def residual_sums(seed: int) -> list[float]:
    """Pannekoek's table 1: unadjusted, adjusted afterwards, and joint. Each predictor is last
    year's value.
    """
    generator, balances = np.random.default_rng(seed), np.array([[1.0, -1, 0], [0, -1, 1]])
    last_year = generator.uniform(20, 100, (6, 3))
    y = last_year * 1.05 + generator.normal(0, 5, (6, 3))
    design, sums = last_year[:, :, None], y @ balances.T
    separate, joint = (
        estimators.constrained_regression(y, design, rules) for rules in (balances[:0], balances)
    )
    afterwards = type(joint)(separate.coefficients, balances, False)
    predictions = [
        separate.predict(design, sums[:, :0]),
        afterwards.predict(design, sums),
        joint.predict(design, sums),
    ]
    return [float(((y - predicted) ** 2).sum()) for predicted in predictions]


def woodruff(replicates: int = 80) -> dict[str, float]:
    """Table 1: the mean absolute error of the covariance, with a new sample in each replicate."""
    generator = np.random.default_rng(1)
    links = np.array([[1, 0, 0], [1.02, 1, 0], [1.02 * 1.03, 1.03, 1]])
    truth, errors = (links * [10_000, 225, 225]) @ links.T, []
    for _ in range(replicates):
        panel = generator.normal([500, 0, 0], [100, 15, 15], (30, 3)) @ links.T
        panel[generator.random(panel.shape) < 0.4] = np.nan
        errors.append(
            [
                np.abs(fit(panel).covariance - truth).mean()
                for fit in (estimators.markov, estimators.normal_em)
            ]
        )
    return dict(zip(("REM", "EM"), np.mean(errors, axis=0).tolist(), strict=True))


def expectations_against_donors(seed: int = 1) -> dict[str, tuple[float, float]]:
    """Tempelman's tables 3.2 and 3.3: deviation and KS distance of a part that is often zero."""
    generator = np.random.default_rng(seed)
    shares = generator.gamma([8, 3, 1.5], size=(3_000, 3)) * (
        generator.random((3_000, 3)) < [1, 1, 0.5]
    )
    truth = pd.DataFrame(shares * generator.lognormal(4, 0.5, (3_000, 1)), columns=list("abc"))
    raw = truth.mask(generator.random(truth.shape) < 0.35).assign(total=truth.sum(axis=1))
    found = {}
    for method in ("dirichlet", "ratio_hot_deck"):
        result = tieout.edit(raw, ["a + b + c == total", "var_group(a, b, c) >= 0"], impute=method)
        cells = result.changes.query("variable == 'c' and method == @method")
        true = truth["c"].to_numpy()[cells["row"]]
        found[method] = (
            float(np.abs(cells["after"] - true).mean()),
            float(ks_2samp(cells["after"], true).statistic),
        )
    return found


def main() -> None:
    def show(title: str, paper: Any, ours: Any) -> None:
        print(f"{title}\n  paper:  {paper}\n  tieout: {ours}")

    np.set_printoptions(precision=3, suppress=True, linewidth=120)
    for name, attempts in (("accept/reject", 50), ("Gibbs", 0)):
        show(f"Tempelman table 5.1, {name}", TABLE_5_1, truncated_moments(attempts))
    plain, truncated = np.mean([truncated_design(seed) for seed in range(20)], axis=0)
    show("Tempelman table 5.2, plain moments", [56, 104, 873, 661, 1350], plain)
    show(
        "Tempelman table 5.2, truncated (true: 50, 100, 1000, 750, 1500)",
        [53, 102, 978, 739, 1408],
        truncated,
    )
    show(
        "Tempelman tables 3.2, 3.3",
        "expectations deviate less, donors keep the distribution",
        expectations_against_donors(),
    )
    show(
        "Pannekoek table 1",
        [324, 308, 214],
        np.mean([residual_sums(seed) for seed in range(20)], axis=0),
    )
    show("Woodruff table 1", {"REM": 3_200, "EM": 11_100}, woodruff())
    for weighting in ("post_stratified", "ratio"):
        ours = (
            pd.DataFrame([shlomo(weighting, seed) for seed in range(5)]).mean().round(3).to_dict()
        )
        show(
            f"Shlomo tables 2 to 4, {weighting}",
            "correlations within 0.112; ARD 1.92 and 1.63 against 347.5 and 467.2",
            ours,
        )


if __name__ == "__main__":
    main()
