"""How often the 95% intervals hold the true total, over many samples from a simulated population.

python -m benchmarks.coverage [SAMPLES] [analytic jackknife bootstrap multiple_imputation register]
"""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd

import tieout

METHODS = ("analytic", "jackknife", "bootstrap", "multiple_imputation", "register")
_GENERATOR = np.random.default_rng(0)
_SIZE = _GENERATOR.gamma(6, 10, 3_000)
POPULATION = pd.DataFrame(
    {"id": np.arange(3_000), "stratum": np.arange(3_000) % 3 // 2, "x": _SIZE}
)
POPULATION["y"] = 2 * _SIZE + 5 * np.sqrt(_SIZE) * _GENERATOR.standard_normal(3_000)


def one_sample(method: str, seed: int, replicates: int = 40) -> pd.Series:
    """Draw 100 units from each of two strata, of whom 40% do not respond."""
    generator = np.random.default_rng(seed)
    sample = POPULATION.groupby("stratum").sample(100, random_state=generator)
    sample = sample.assign(
        weight=20.0 - 10 * sample["stratum"], y=sample["y"].mask(generator.random(200) < 0.4)
    )
    wanted = {
        "method": method.replace("register", "bootstrap"),
        "variables": ["y"],
        "strata": ["stratum"],
        "replicates": replicates,
    }
    keys = {
        "id": "id",
        "auxiliary": "x",
        "impute": "ratio",
        "estimates": wanted,
        "sampling_weight": "weight",
        "seed": seed,
    }
    if method == "register":
        sample, keys = (
            sample[["id", "y", "weight"]],
            keys | {"register": POPULATION.drop(columns="y"), "benchmark": "weighted"},
        )
    return tieout.edit(sample, **keys).estimates.iloc[0]  # type: ignore[union-attr]


def main() -> None:
    samples, truth = int(sys.argv[1]) if sys.argv[1:] else 500, POPULATION["y"].sum()
    for method in sys.argv[2:] or METHODS:
        found = pd.DataFrame([one_sample(method, seed) for seed in range(samples)])
        covered = ((found["lower"] <= truth) & (truth <= found["upper"])).mean()
        naive = ((found["estimate"] - truth).abs() <= 1.96 * found["naive_error"]).mean()
        print(f"{method}: {covered:.1%} covered, naive intervals {naive:.1%}", flush=True)


if __name__ == "__main__":
    main()
