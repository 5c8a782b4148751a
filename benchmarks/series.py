"""Time and memory of a simulated monthly panel, as its units and its periods grow.

python -m benchmarks.series [--units 100000] [--periods 24]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.harness import WORK, run_job

PARTS = ["a", "b", "c"]
AMOUNTS = [*PARTS, "total", "staff"]
RULES = ["a + b + c == total", "var_group(a, b, c, staff) >= 0"]


def simulate(units: int, periods: int) -> pd.DataFrame:
    """Return the returns. A unit stops reporting with chance 0.1, and stays away with 0.6."""
    generator = np.random.default_rng(1)
    size = generator.lognormal(7, 1.2, units)
    level = size[:, None] * generator.lognormal([0, -1, -2, -4], 0.5, (units, 4))
    classes = {
        "size": np.digitize(size, [1_000, 5_000]),
        "trade": generator.integers(20, size=units),
    }
    away, frames = np.zeros(units, dtype=bool), []
    for month in pd.period_range("2024-01", periods=periods, freq="M"):
        level *= generator.lognormal(0, 0.05, level.shape)
        away = generator.random(units) < np.where(away, 0.6, 0.1)
        frame = pd.DataFrame(np.ceil(level * (1 + 0.02 * month.month)), columns=[*PARTS, "staff"])
        frame["total"] = frame[PARTS].sum(axis=1) + 10 * (generator.random(units) < 0.05)
        frame.loc[away, AMOUNTS] = np.nan
        frames.append(frame.assign(unit=np.arange(units), month=str(month), **classes))
    return pd.concat(frames, ignore_index=True)


def write_job(units: int, periods: int, method: str) -> Path:
    """Return the job's file, and simulate its data the first time."""
    folder = WORK / f"series-{units}-{periods}"
    if not (folder / "panel.parquet").exists():
        folder.mkdir(parents=True, exist_ok=True)
        simulate(units, periods).to_parquet(folder / "panel.parquet")
    keys = {"data": "panel.parquet", "id": ["unit", "month"], "period": "month", "rules": RULES}
    job = folder / f"{method}.yaml"
    job.write_text(yaml.safe_dump(keys | {"by": ["size", "trade"], "impute": method}))
    return job


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=100_000)
    parser.add_argument("--periods", type=int, default=24)
    given = parser.parse_args()
    sizes = [(given.units // 4, given.periods), (given.units, given.periods // 4)]
    print("| Units | Periods | Method | Seconds | GiB |\n|--:|--:|---|--:|--:|")
    for units, periods in (*sizes, (given.units, given.periods)):
        for method in ("auto", "link"):
            run = run_job(write_job(units, periods, method))
            print(
                f"| {units:,} | {periods} | {method} | {run.seconds:.0f} | {run.gibibytes:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
