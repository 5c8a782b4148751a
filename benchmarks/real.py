"""Accuracy on real records with simulated faults, beside a boosted-tree imputer.

    python -m benchmarks.real DATA [hospitals utilities companies] [--seeds 5]

DATA is the folder of real files that docs/benchmarks.md describes. The records of a file that pass
its rules are the truth. Three tasks are scored by score.py:

    clean    nothing is spoiled but 10% gaps; counts the right cells that editing changes
    gaps     the same gaps, imputation alone: tieout beside LightGBM plus a projection
    errors   gaps, and errors in 30% of the records; `told` is tieout with the wrong cells emptied

The boosted trees need lightgbm and daqp, and are left out with --no-peer.
"""

from __future__ import annotations

import argparse
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space

import tieout
from benchmarks.run_mip import rule_matrix
from benchmarks.score import passes, score

BEST = {"learn_reliability": True, "corrections": ["unit", "sign", "typo", "rounding", "gross"]}


@dataclass(frozen=True)
class Survey:
    truth: pd.DataFrame  # with a column `id`
    rules: list[str]
    by: list[str]
    auxiliary: list[str]

    @property
    def variables(self) -> list[str]:
        names = set(re.findall(r"[A-Za-z_]\w*", " ".join(self.rules)))
        return [column for column in self.truth if column in names]


def survey(frame: pd.DataFrame, rules: list[str], by: list[str], auxiliary: list[str]) -> Survey:
    variables = Survey(frame, rules, by, auxiliary).variables
    frame = frame[[*by, *auxiliary]].join(frame[variables].astype(float))
    frame = frame[passes(frame, rules)].reset_index(drop=True)
    return Survey(frame.assign(id=np.arange(len(frame))), rules, by, auxiliary)


def hospitals(data: Path) -> Survey:
    frame = pd.read_csv(data / "hospitals/2019.csv")
    frame = frame.dropna(
        subset=["beds", "rural", "fte", "patient_days", "assets", "patient_revenue"]
    )
    frame = frame.fillna(dict.fromkeys(frame.select_dtypes("number"), 0))  # the file blanks zeros
    rules = (data / "hospitals/rules.txt").read_text().splitlines()
    return survey(frame, rules, ["facility"], ["beds", "rural"])


def utilities(data: Path) -> Survey:
    frame = pd.read_csv(data / "utilities/EIA.csv").query("UTILITYID != 0")
    rules = (data / "utilities/rules.txt").read_text().splitlines()[:2]
    rules += [f"{name} >= 0" for name in re.findall(r"[A-Z]+", " ".join(rules))]
    return survey(frame, [*rules, "TOTREVENUE <= 0.5 * TOTSALES"], ["STATE"], [])


def companies(data: Path) -> Survey:
    frame = pd.read_csv(data / "companies/tarragona.csv")
    return survey(frame, (data / "companies/rules.txt").read_text().splitlines(), [], [])


SOURCES = {"hospitals": hospitals, "utilities": utilities, "companies": companies}


def spoiled(source: Survey, seed: int, errors: float, gaps: float = 0.1) -> pd.DataFrame:
    """Keying slips, values in the wrong box, false zeros and plain misreporting; then gaps."""
    rng = np.random.default_rng(seed)
    true = source.truth[source.variables].to_numpy()
    values, width = true.copy(), true.shape[1]
    blank = rng.random(true.shape) < gaps * rng.gamma(1, 1, (len(true), 1))
    for i in np.flatnonzero(rng.random(len(true)) < errors):
        for j in rng.choice(width, min(rng.geometric(0.65), 4), replace=False):
            v = true[i, j]
            values[i, j] = rng.choice([
                v * 10 + rng.integers(10), np.trunc(v / 10), v * 1000, 0,
                true[i, (j + 1) % width], np.round(v * rng.lognormal(0, 0.7)),
            ])  # fmt: skip
    values[blank] = np.nan
    return source.truth.assign(**dict(zip(source.variables, values.T, strict=True)))


def _deduced(values: np.ndarray, balances: np.ndarray) -> np.ndarray:
    values = values.copy()
    for row in values if len(balances) else ():
        if (gap := np.isnan(row)).any():
            solved = np.linalg.lstsq(balances[:, gap], -balances[:, ~gap] @ row[~gap])[0]
            forced = np.abs(null_space(balances[:, gap])).sum(axis=1) < 1e-9
            row[np.flatnonzero(gap)[forced]] = solved[forced].round(4)
    return values


def boosted(source: Survey, raw: pd.DataFrame) -> pd.DataFrame:
    """Deduce from the balances, predict each variable by LightGBM, and project onto the rules."""
    import daqp
    import lightgbm

    matrix, lower, upper = rule_matrix(source.rules, source.variables)
    values = _deduced(raw[source.variables].to_numpy(), matrix[lower == upper])
    unit = np.nanmedian(np.where(values == 0, np.nan, np.abs(values)), axis=0) / 20
    scaled = np.arcsinh(values / unit)
    extra = raw[[*source.by, *source.auxiliary]]
    extra = extra.astype(dict.fromkeys(extra.select_dtypes(exclude="number"), "category"))
    settings = {"objective": "huber", "alpha": 0.3, "learning_rate": 0.1, "min_data_in_leaf": 10}
    target, spread = values.copy(), np.zeros_like(values)
    for j in range(values.shape[1]):
        gap = np.isnan(values[:, j])
        others = pd.DataFrame(np.delete(scaled, j, axis=1)).add_prefix("x").join(extra)
        model = lightgbm.train(
            settings | {"verbose": -1, "num_threads": 1},
            lightgbm.Dataset(others[~gap], scaled[~gap, j]),
            250,
        )
        target[gap, j] = unit[j] * np.sinh(model.predict(others[gap]))
        spread[gap, j] = np.abs(target[gap, j]) + unit[j]
    for row, scale in zip(target, spread, strict=True):
        if (gap := scale > 0).any():
            rows = matrix[:, gap] * scale[gap]
            used = np.abs(rows).sum(axis=1) > 0
            norm, at = np.linalg.norm(rows[used], axis=1), (matrix @ row)[used]
            low, high = (np.clip((end[used] - at) / norm, -1e30, 1e30) for end in (lower, upper))
            step, _, status, _ = daqp.solve(
                np.eye(gap.sum()), np.zeros(gap.sum()),
                np.ascontiguousarray(rows[used] / norm[:, None]),
                high, low, np.zeros(used.sum(), dtype=np.int32), primal_tol=1e-10,
            )  # fmt: skip
            row[gap] += scale[gap] * step if status > 0 else 0
    return raw.assign(**dict(zip(source.variables, target.T, strict=True)))


def edited(source: Survey, raw: pd.DataFrame, **keys: Any) -> tieout.Result:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*suspect cell")
        return tieout.edit(
            raw, source.rules, "id", by=source.by, auxiliary=source.auxiliary, seed=1, **keys
        )


def mean_cell_error(source: Survey, result: pd.DataFrame) -> float:
    """The mean over variables, since deduction alone restores most of a balance's cells."""
    frames = (
        source.truth,
        result.set_index("id").loc[source.truth["id"], source.variables].fillna(0),
    )
    true, got = (frame[source.variables].to_numpy(float) for frame in frames)
    return float((np.abs(got - true).sum(axis=0) / np.abs(true).sum(axis=0)).mean())


def scored(source: Survey, raw: pd.DataFrame, result: pd.DataFrame) -> dict[str, float]:
    figures = score(source.truth, raw, result, source.rules)
    return figures | {
        "changed_per_10000": 1e4
        * figures["reported_cells_changed"]
        / raw[source.variables].count().sum(),
        "mean_cell_error": mean_cell_error(source, result),
    }


def measure(source: Survey, seed: int, peer: bool) -> pd.DataFrame:
    gappy, faulty = spoiled(source, seed, errors=0), spoiled(source, seed, errors=0.3)
    runs = {
        "clean: best": (gappy, edited(source, gappy, **BEST)),
        "gaps: tieout": (gappy, edited(source, gappy)),
        "errors: defaults": (faulty, edited(source, faulty)),
        "errors: best": (faulty, edited(source, faulty, **BEST)),
        "errors: told": (faulty, edited(source, faulty.mask(faulty != source.truth))),
    }
    table = {
        name: scored(source, raw, result.data)
        | {"warned": sum("suspect" in text for text in result.summary["warnings"])}
        for name, (raw, result) in runs.items()
    }
    if peer:
        table["gaps: boosted"] = scored(source, gappy, boosted(source, gappy))
    return pd.DataFrame(table).T


def moved_away(data: Path, with_history: bool) -> tuple[int, int]:
    """Count the raw hospitals with a change for being implausible, and those of them in which one
    leads away from the hospital's report of the year before (its longest, if it filed two).
    """
    raw, before = (pd.read_csv(data / f"hospitals/{year}.csv") for year in (2019, 2018))
    before = before.sort_values("patient_days", na_position="first").drop(columns="report")
    before = raw[["report", "hospital"]].merge(before.drop_duplicates("hospital", keep="last"))
    keys = {"by": "facility", "auxiliary": ["beds", "rural"], "history": [before] * with_history}
    changes = tieout.edit(raw, data / "hospitals/rules.txt", "report", **keys, **BEST).changes
    changes = changes[changes["reason"].isin(["unit error", "gross error", "implausible"])]
    earlier = before.melt("report", list(changes["variable"].unique()), "variable", "earlier")
    compared = changes.astype({"variable": str}).merge(earlier.fillna({"earlier": 0}))
    away = compared.eval("abs(after - earlier) > abs(before - earlier)")
    return changes["report"].nunique(), compared["report"][away].nunique()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", default=list(SOURCES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_args()
    for name in arguments.names:
        source, seeds = SOURCES[name](arguments.data), range(1, arguments.seeds + 1)
        table = sum(measure(source, seed, not arguments.no_peer) for seed in seeds) / len(seeds)
        print(f"\n{name}: {len(source.truth):,} records, {len(source.variables)} variables")
        print(table.drop(columns="cells_left_empty").round(4).to_string(), flush=True)
    for history in (False, True) if "hospitals" in arguments.names else ():
        changed, away = moved_away(arguments.data, history)
        print(f"raw hospitals, history {history}: {changed} changed, {away} away from 2018")


if __name__ == "__main__":
    main()
