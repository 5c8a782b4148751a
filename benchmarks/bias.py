"""Do imputed totals come out right where the truth is known?

    python -m benchmarks.bias DATA

DATA is the folder of real files that docs/benchmarks.md describes. Errors are in percent of the
true value: the mean over repeats, and its standard error.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import tieout

Rng = np.random.Generator
Population = tuple[pd.DataFrame, np.ndarray]  # y with its auxiliaries; each unit's chance of a gap
World = Callable[[Rng], Population]
UNITS = 2000


class Error(NamedTuple):
    mean: float
    standard_error: float

    def __str__(self) -> str:
        return f"{self.mean:+.1f}% ({self.standard_error:.1f})"

    @property
    def on_target(self) -> bool:
        return abs(self.mean) <= 1 + 2 * self.standard_error


def error(ratios: Any) -> Error:
    return Error(100 * (np.mean(ratios) - 1), 100 * np.std(ratios, ddof=1) / np.sqrt(len(ratios)))


def utilities(data: Path) -> pd.DataFrame:
    frame = pd.read_csv(data / "utilities/EIA.csv").query("UTILITYID != 0 and TOTSALES > 0")
    return frame[(frame.iloc[:, 5:] >= 0).all(axis=1)].reset_index(drop=True)


def real_worlds(data: Path) -> dict[str, World]:
    def pair(frame: pd.DataFrame, y: str, x: str) -> World:
        both = frame[[x, y]].dropna().astype(float).set_axis(["x", "y"], axis=1)
        return lambda rng: (both.reset_index(drop=True), np.full(len(both), 0.3))

    power, hospitals = utilities(data), pd.read_csv(data / "hospitals/2019.csv")
    return {
        "utilities, INDREVENUE on TOTSALES": pair(power, "INDREVENUE", "TOTSALES"),
        "utilities, OTHREVENUE on TOTSALES": pair(power, "OTHREVENUE", "TOTSALES"),
        "hospitals, charges on fte": pair(hospitals, "charges", "fte"),
    }


def variance_grows_with_x(rng: Rng) -> Population:
    x = rng.lognormal(4, 1.3, UNITS)
    return pd.DataFrame({"x": x, "y": rng.gamma(x / 20, 400).round()}), np.full(UNITS, 0.3)


def large_units_steadier(rng: Rng) -> Population:
    z = rng.normal(0, 1.3, UNITS)
    x, sd = np.exp(4 + z), np.clip(0.7 - 0.2 * z, 0.1, 1.5)
    return pd.DataFrame({"x": x, "y": x * rng.lognormal(-(sd**2) / 2, sd)}), expit(-1 + 0.5 * z)


def zeros_by_age(rng: Rng) -> Population:
    x, age = rng.lognormal(4, 1.3, UNITS), rng.uniform(1, 40, UNITS)
    y = x * rng.lognormal(0, 0.3, UNITS) * (rng.random(UNITS) < expit((age - 20) / 4))
    return pd.DataFrame({"x": x, "age": age, "y": y}), expit(-1 - (age - 20) / 10)


def small_count(rng: Rng) -> Population:
    frame = pd.DataFrame({"x": rng.lognormal(4, 1, UNITS), "y": rng.poisson(0.25, UNITS)})
    return frame, np.full(UNITS, 0.3)


SIMULATED = (variance_grows_with_x, large_units_steadier, zeros_by_age, small_count)


def largest_units() -> float:
    """The three largest units of a weighted sample do not report: imputed over true."""
    rng = np.random.default_rng(2)
    x = np.sort(rng.lognormal(6, 1.5, 100_000))[::-1]
    chance = np.clip(1000 * x / x.sum(), 0.003, 1)
    drawn = rng.random(len(x)) < chance
    x, y = x[drawn], x[drawn] * rng.lognormal(0, 0.1, drawn.sum())
    raw = pd.DataFrame({"x": x, "w": 1 / chance[drawn], "y": np.r_[[np.nan] * 3, y[3:]]})
    got = tieout.edit(raw, ["y >= 0"], auxiliary="x", sampling_weight="w").data.y
    return got[:3].sum() / y[:3].sum()


def total_bias(world: World, repeats: int = 12, **keys: Any) -> Error:
    ratios = []
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        truth, chance = world(rng)
        raw = truth.assign(y=truth.y.mask(rng.random(len(truth)) < chance))
        auxiliary = [name for name in truth if name != "y"]
        y = tieout.edit(raw, ["y >= 0"], auxiliary=auxiliary, seed=seed, **keys).data.y
        ratios.append(y.sum() / truth.y.sum())
    return error(ratios)


def mass_bias(
    frame: pd.DataFrame, y: str, x: str, samples: int = 20, **keys: Any
) -> dict[str, Error]:
    """Mass-impute y onto a register that has x, from simple random samples of 400."""
    frame = frame[[x, y]].dropna().reset_index(drop=True).rename_axis("id").reset_index()
    small, ratios = frame[x] < frame[x].quantile(0.25), []

    def figures(values: pd.Series) -> np.ndarray:
        return np.array([values.sum(), values[small].sum(), values.std()])

    for seed in range(samples):
        sample = frame.sample(400, random_state=seed)[["id", y]].assign(w=len(frame) / 400)
        got = tieout.edit(
            frame[["id", x]], [f"{y} >= 0"], id="id", auxiliary=[x], seed=seed,
            surveys=[{"data": sample, "sampling_weight": "w"}], **keys,
        ).data[y]  # fmt: skip
        ratios.append(figures(got) / figures(frame[y]))
    names = ("total", "smallest quarter", "standard deviation")
    return dict(zip(names, map(error, np.transpose(ratios)), strict=True))


def take_all_error() -> float:
    """A complete sample with five units of weight 1: the standard error over the right one."""
    y = np.random.default_rng(1).gamma(4, 25, 100).round()
    frame = pd.DataFrame(
        {"y": [*y, 50_000, 20_000, 9_000, 30_000, 12_000], "w": [20] * 100 + [1] * 5}
    )
    result = tieout.edit(
        frame, ["y >= 0"], sampling_weight="w", impute="mean", estimates="analytic"
    )
    return result.estimates.standard_error[0] / np.sqrt(2000**2 * 0.95 * y.var(ddof=1) / 100)


def census_coverage(samples: int = 80) -> float:
    """Of the default 95% interval, in a skewed census whose largest unit is among the gaps."""
    x, covered = np.random.default_rng(3).lognormal(5, 1.6, 300), []
    for seed in range(samples):
        rng = np.random.default_rng(100 + seed)
        y, gap = x * rng.lognormal(0, 0.3, 300), (rng.random(300) < 0.2) | (x == x.max())
        raw = pd.DataFrame({"x": x, "y": np.where(gap, np.nan, y)})
        row = tieout.edit(
            raw, ["y >= 0"], auxiliary="x", seed=seed, estimates={"replicates": 20}
        ).estimates
        covered.append(row.lower[0] <= y.sum() <= row.upper[0])
    return float(np.mean(covered))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    warnings.filterwarnings("ignore", ".*suspect cell")
    variants = {"auto": {}, "with draws": {"draw": True}, "ratio": {"impute": "ratio"}}
    for name, world in (real_worlds(data) | {one.__name__: one for one in SIMULATED}).items():
        found = (f"{label} {total_bias(world, **keys)}" for label, keys in variants.items())
        print(f"{name}: {', '.join(found)}", flush=True)
    print(f"the largest units get {largest_units():.3f} of their true values")
    for y in ("RESREVENUE", "INDREVENUE"):
        for keys in ({}, {"draw": True}, {"benchmark": "weighted", "draw": True}):
            found = (
                f"{k} {v}" for k, v in mass_bias(utilities(data), y, "TOTSALES", **keys).items()
            )
            print(f"mass imputation of {y} {keys}: {', '.join(found)}", flush=True)
    print(f"standard error with take-all units: {take_all_error():.2f} times the right one")
    print(f"coverage in a skewed census: {census_coverage():.0%}")


if __name__ == "__main__":
    main()
