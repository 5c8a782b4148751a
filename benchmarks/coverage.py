"""How often the 95% intervals hold the truth, over many samples from real populations.

python -m benchmarks.coverage DATA [--samples 300] [--replicates 20] [--method M] [DESIGN ...]

With --seeds, one sample of each design is estimated under that many seeds instead.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import tieout

Rng = np.random.Generator
_SIZES, _DRAWN = [0, 50, 150, 400, 900, np.inf], [70, 70, 90, 70, 10**6]  # beds; units by stratum


@dataclass(frozen=True)
class Case:
    """A sample with its job, and the population that it came from."""

    population: pd.DataFrame
    sample: pd.DataFrame
    keys: dict[str, Any]
    estimates: dict[str, Any]


@cache
def hospitals(data: Path) -> pd.DataFrame:
    """Those that report beds, staff, salaries and expenses, with their real errors."""
    frame = pd.read_csv(data / "hospitals" / "2019.csv").rename(columns={"report": "id"})
    amounts = ["beds", "fte", "salaries", "operating_expense"]
    frame = frame[(frame[amounts] > 0).all(axis=1) & (frame.salaries <= frame.operating_expense)]
    frame = frame[["id", "facility", *amounts]].reset_index(drop=True)
    return frame.assign(size=pd.cut(frame["beds"], _SIZES, labels=False))


@cache
def schools(data: Path) -> pd.DataFrame:
    register, truth = (
        pd.read_csv(data / "schools" / f"{name}.csv", dtype={"cds": str})
        for name in ("register", "truth")
    )
    frame = register.merge(truth).dropna().rename(columns={"cds": "id"})
    frame = frame[frame["api.stu"] <= frame["enroll"]].reset_index(drop=True)
    return frame.assign(district=frame["id"].str[:7])


def _with_gaps(sample: pd.DataFrame, names: list[str], rng: Rng) -> pd.DataFrame:
    return sample.assign(**{n: sample[n].mask(rng.random(len(sample)) < 0.2) for n in names})


_HOSPITALS = {"rules": ["salaries >= 0", "salaries <= operating_expense"], "auxiliary": "beds"}
_COSTS = ["salaries", "operating_expense"]
_FIGURES = {"statistics": ["total", "mean"], "ratios": "salaries / operating_expense"}


def stratified(data: Path, rng: Rng) -> Case:
    """By beds, with all of the largest hospitals."""
    population = hospitals(data)
    strata = [
        own.sample(count := min(len(own), drawn), random_state=rng).assign(w=len(own) / count)
        for (_, own), drawn in zip(population.groupby("size"), _DRAWN, strict=True)
    ]
    keys = _HOSPITALS | {"sampling_weight": "w"}
    sample = _with_gaps(pd.concat(strata), _COSTS, rng)
    return Case(population, sample, keys, _FIGURES | {"strata": "size"})


def census(data: Path, rng: Rng) -> Case:
    """Of 300 hospitals, of which the one with most staff reports no salaries."""
    population = hospitals(data).sample(300, random_state=rng)
    sample = _with_gaps(population, _COSTS, rng)
    sample.loc[sample["fte"].idxmax(), "salaries"] = np.nan
    return Case(population, sample, _HOSPITALS | {"auxiliary": ["beds", "fte"]}, _FIGURES)


_SCHOOLS = {
    "rules": ["api00 >= 200", "api00 <= 1000", "api.stu >= 0", "api.stu <= enroll"],
    "auxiliary": ["stype", "api99", "meals", "enroll"],
}
_SCORES = ["api00", "api.stu"]


def clustered(data: Path, rng: Rng) -> Case:
    """Up to five schools in each of 60 districts, and in all of the ten largest."""
    population = schools(data)
    sizes = population["district"].value_counts()
    large, others = sizes.index[:10], sizes.index[10:]
    drawn = population[population["district"].isin([*large, *rng.choice(others, 60, False)])]
    sample = drawn.sample(frac=1, random_state=rng).groupby("district").head(5)
    size, certain = sample["district"].map(sizes), sample["district"].isin(large)
    sample = sample.assign(
        large=certain, w=np.where(certain, 1, len(others) / 60) * size / np.minimum(size, 5)
    )
    design = {"strata": "large", "clusters": "district", "statistics": ["total", "mean"]}
    design |= {"population": {True: 10, False: len(others)}, "variables": _SCORES}
    keys = _SCHOOLS | {"sampling_weight": "w"}
    return Case(population, _with_gaps(sample, _SCORES, rng), keys, design)


def calibrated(data: Path, rng: Rng) -> Case:
    """100 schools of each type, of which a fifth send nothing."""
    population = schools(data)
    sample = population.groupby("stype").sample(100, random_state=rng)
    weighting = {
        "by": "stype",
        "population": population["stype"].value_counts(),
        "totals": population[["api99", "enroll"]].sum(),
        "bounds": [0.3, 3],
    }
    sample = _with_gaps(sample[rng.random(len(sample)) > 0.2], _SCORES, rng)
    return Case(population, sample, _SCHOOLS | {"weighting": weighting}, {"variables": _SCORES})


def benchmarked(data: Path, rng: Rng) -> Case:
    """The same by type of school, with the pupils tested known in all."""
    case = calibrated(data, rng)
    known = {"totals": {"api.stu": float(case.population["api.stu"].sum())}}
    wanted = {"by": "stype", "variables": "api.stu"}
    return Case(case.population, case.sample, case.keys | {"benchmark": known}, wanted)


def register(data: Path, rng: Rng, by: tuple[str, ...] = (), **keys: Any) -> Case:
    """All schools, from a simple random sample of 200."""
    population = schools(data)
    sample = population.sample(200, random_state=rng)[["id", *_SCORES]]
    sample = _with_gaps(sample, ["api.stu"], rng).assign(w=len(population) / 200)
    known = population[["id", "cname", *_SCHOOLS["auxiliary"]]]
    keys = _SCHOOLS | {"register": known, "sampling_weight": "w"} | keys
    return Case(population, sample, keys, {"by": by})


def hospital_register(data: Path, rng: Rng) -> Case:
    """All hospitals by kind, from the stratified sample, with draws."""
    case = stratified(data, rng)
    keys = case.keys | {"register": case.population.drop(columns=_COSTS), "draw": True}
    keys |= {"auxiliary": ["beds", "fte"]}
    wanted = {"strata": "size", "by": "facility"}
    return Case(case.population, case.sample[["id", "w", *_COSTS]], keys, wanted)


DESIGNS: dict[str, Callable[[Path, Rng], Case]] = {
    **{one.__name__: one for one in (stratified, census, clustered, calibrated, benchmarked)},
    "register": partial(register, benchmark="weighted"),
    "counties": partial(register, by=("cname",), benchmark="weighted"),
    "hospital_register": hospital_register,
}


def _truth(population: pd.DataFrame, row: pd.Series, by: list[str]) -> float:
    own = population[(population[by] == row[by]).all(axis=1)] if by else population
    above, _, below = row["variable"].partition(" / ")
    divisor = own[below].sum() if below else len(own) if row["statistic"] == "mean" else 1
    return float(own[above].sum() / divisor)


def estimated(data: Path, name: str, settings: dict[str, Any], seeds: tuple[int, int]) -> Any:
    """Return the estimates of one sample, with the truth. `seeds` are its own and the job's."""
    case = DESIGNS[name](data, np.random.default_rng(seeds[0]))
    with warnings.catch_warnings(action="ignore"):
        keys = case.keys | {"estimates": case.estimates | settings, "seed": seeds[1]}
        found = tieout.edit(case.sample, id="id", **keys).estimates
    assert found is not None
    by = list(found.columns[: found.columns.get_loc("variable")])
    truth = [_truth(case.population, row, by) for _, row in found.iterrows()]
    return found.assign(truth=truth).rename_axis("row").reset_index()


def _coverage(found: pd.DataFrame) -> pd.DataFrame:
    error = found["estimate"] - found["truth"]
    figures = {
        "covered": found["truth"].between(found["lower"], found["upper"]),
        "by 1.96 errors": error.abs() <= 1.96 * found["standard_error"],
        "naive": error.abs() <= 1.96 * found["naive_error"],
    }
    groups = [found["statistic"], found["variable"]]
    table = pd.DataFrame(figures).groupby(groups).mean()
    squares = pd.DataFrame({"told": found["standard_error"] ** 2, "real": error**2})
    roots = np.sqrt(squares.groupby([*groups, found["row"]]).mean())
    return table.assign(ratio=(roots["told"] / roots["real"]).groupby(level=[0, 1]).median())


def _variation(found: pd.DataFrame) -> pd.DataFrame:
    errors = found.groupby(["statistic", "variable", "row"])["standard_error"]
    return (errors.std() / errors.mean()).groupby(level=[0, 1]).agg(["median", "max"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--method", default="bootstrap")
    parser.add_argument("--seeds", type=int, default=0)
    given = parser.parse_intermixed_args()
    count = given.replicates or (100 if given.seeds else 20)
    settings = {"method": given.method, "replicates": count}
    runs = [(0, n) for n in range(given.seeds)] or [(n, n) for n in range(given.samples)]
    with ProcessPoolExecutor() as pool:
        for name in given.designs:
            parts = pool.map(partial(estimated, given.data, name, settings), runs)
            found = pd.concat(parts, ignore_index=True)
            table = _variation(found) if given.seeds else _coverage(found)
            print(f"{name}\n{table.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
