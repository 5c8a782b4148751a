"""How close the output comes to the truth, by score.py.

    python -m benchmarks.accuracy [EIA.csv]

Given the US utilities file, errors and gaps are also put into its clean records.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import tieout
from benchmarks.harness import survey
from benchmarks.real import BEST
from benchmarks.score import passes, score

SEEDS = range(1, 6)


def simulated(seed: int, keys: dict[str, Any], **faults: float) -> dict[str, float]:
    folder = survey(5_000, seed, **faults)
    truth, raw = (pd.read_parquet(folder / f"{name}.parquet") for name in ("truth", "raw"))
    job = yaml.safe_load((folder / "job.yaml").read_text()) | keys
    rules = (folder / job.pop("rules")).read_text().splitlines()
    del job["data"]
    result = tieout.edit(raw, rules, **job)
    found = score(truth, raw, result.data, rules)
    amounts = list(truth.columns[7:])
    found["changed_per_2000"] = (
        2_000 * found["reported_cells_changed"] / raw[truth.columns[5:]].count().sum()
    )
    in_units = raw["id"][(raw[amounts] / truth[amounts]).median(axis=1) == 1000]
    if len(in_units) > 10:
        found["units_corrected"] = in_units.isin(
            result.changes["id"][result.changes["reason"] == "unit error"]
        ).mean()
    return found


def _clean_utilities(path: Path) -> tuple[pd.DataFrame, list[str], list[str]]:
    frame = pd.read_csv(path)
    names = list(frame.columns[5:])
    revenues, sales = names[::2], names[1::2]
    rules = [f"{' + '.join(side[:4])} == {side[4]}" for side in (revenues, sales)]
    rules += [f"{name} >= 0" for name in names[:8]] + ["TOTREVENUE <= 0.5 * TOTSALES"]
    frame = frame[(frame["UTILITYID"] != 0) & passes(frame, rules)].reset_index(drop=True)
    return frame.astype(dict.fromkeys(names, float)).assign(id=frame.index), names, rules


def utilities(path: Path, seed: int, keys: dict[str, Any]) -> dict[str, float]:
    """Make 3% of the cells wrong, in other ways than the simulator does, and empty 10%."""
    truth, names, rules = _clean_utilities(path)
    generator, values = np.random.default_rng(seed), truth[names].to_numpy()
    faults = [
        values * 100,
        values // 100,
        -values,
        generator.permuted(values, axis=0),
        np.round(values * generator.uniform(0.3, 3, values.shape)),
    ]
    kind = generator.choice(len(faults), values.shape, p=[0.15, 0.15, 0.05, 0.3, 0.35])
    values = np.where(generator.random(values.shape) < 0.03, np.choose(kind, faults), values)
    values[generator.random(values.shape) < 0.1] = np.nan
    raw = truth.assign(**dict(zip(names, values.T, strict=True)))
    panel = {"id": ["UTILITYID", "STATE", "MONTH"], "by": ["STATE"], "seed": seed}
    return score(truth, raw, tieout.edit(raw, rules, **panel, **keys).data, rules)


def late_reporters(path: Path, step: Any) -> dict[str, float]:
    """In each month a fifth of the utilities report nothing."""
    truth, names, rules = _clean_utilities(path)
    raw = truth.copy()
    raw.loc[np.random.default_rng(1).random(len(raw)) < 0.2, names] = np.nan
    keys = {
        "id": ["UTILITYID", "STATE", "MONTH"],
        "period": "MONTH",
        "by": ["STATE"],
        "impute": step,
    }
    found = score(truth, raw, tieout.edit(raw, rules, **keys).data, rules)
    return {name: found[name] for name in ("records_passing", "cell_error", "total_error")}


def main() -> None:
    runs = {
        "defaults": [simulated(seed, {}) for seed in SEEDS],
        "best": [simulated(seed, BEST) for seed in SEEDS],
        "best, draws": [simulated(seed, BEST | {"draw": True}) for seed in SEEDS],
        "best, 1% unit errors": [simulated(seed, BEST, unit_errors=0.01) for seed in SEEDS],
        "best, no errors": [simulated(seed, BEST, errors=0) for seed in SEEDS],
    }
    for path in map(Path, sys.argv[1:]):
        for name, keys in (
            ("defaults", {}),
            ("best", BEST),
            ("best, panel", BEST | {"period": "MONTH"}),
        ):
            runs[f"utilities, {name}"] = [utilities(path, seed, keys) for seed in SEEDS]
        steps = [
            "markov",
            {"method": "markov", "estimator": "em"},
            {"method": "cold_deck", "trend": True},
            "link",
            "auto",
            "mean",
        ]
        runs |= {f"late reporters, {step}": [late_reporters(path, step)] for step in steps}
    table = pd.DataFrame({name: pd.DataFrame(found).mean() for name, found in runs.items()}).T
    print(
        table.drop(columns=["cells_left_empty", "reported_cells_changed"])
        .round(4)
        .to_string(na_rep="")
    )


if __name__ == "__main__":
    main()
