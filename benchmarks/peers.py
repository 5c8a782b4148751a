"""tieout beside its peers, on the same records with the same simulated errors and gaps.

    python -m benchmarks.peers DATA [hospitals utilities companies] [--seeds 5]

Each peer localizes errors by run_mip.py, and imputes by Banff or by boosted trees. As `plain` it
does only that, like tieout's defaults. As `best` Banff's outlier step comes first, with the fence
that suits the truth best, which a real user could not know. The trees need lightgbm and daqp.
"""

from __future__ import annotations

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import run_banff
from benchmarks.real import BEST, SOURCES, Survey, boosted, edited, scored, spoiled
from benchmarks.run_mip import locate, rule_matrix

_LOSS = 0.3  # of a true value that is replaced: about what imputing it errs by
_SHOWN = ["records_passing", "change_precision", "error_recall", "mean_cell_error", "total_error"]


def _outliers(source: Survey, raw: pd.DataFrame, folder: Path, options: list[str]) -> np.ndarray:
    run_banff(folder, folder / "outliers.parquet", "--outliers", *options)
    true, reported = (frame[source.variables].to_numpy() for frame in (source.truth, raw))
    choices = [np.zeros(true.shape, dtype=bool)]
    for _, cells in pd.read_parquet(folder / "outliers.parquet").groupby("fence"):
        choices.append(np.zeros(true.shape, dtype=bool))
        choices[-1][cells["id"].astype(int), cells["FIELDID"].map(source.variables.index)] = True

    def loss(cells: np.ndarray) -> float:
        errors = np.where(cells, _LOSS * np.abs(true), np.nan_to_num(np.abs(reported - true)))
        return float((errors.sum(axis=0) / np.abs(true).sum(axis=0)).sum())

    return min(choices, key=loss)


def _located(source: Survey, values: np.ndarray) -> np.ndarray:
    system = rule_matrix(source.rules, source.variables)
    found = [locate(record, *system) for record in values]
    if unsolved := sum(own is None for own in found):
        print(f"The MIP found no repair for {unsolved} of {len(values):,} records.", flush=True)
    masks = [np.isnan(x) if own is None else own for x, own in zip(values, found, strict=True)]
    return np.array(masks, dtype=bool).reshape(values.shape)


def compare(data: Path, name: str, seed: int) -> pd.DataFrame:
    source = SOURCES[name](data)
    raw = spoiled(source, seed, errors=0.3)
    values = raw[source.variables].to_numpy()
    results = {
        ("plain", "tieout"): edited(source, raw).data,
        ("best", "tieout"): edited(source, raw, **BEST).data,
    }
    options = ["--auxiliary", *raw[source.auxiliary].select_dtypes("number")]
    options += ["--by", *source.by] * bool(source.by)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        raw.to_parquet(folder / "raw.parquet")
        (folder / "rules.txt").write_text("\n".join(source.rules))
        plain, odd = _located(source, values), _outliers(source, raw, folder, options)
        best, rows = plain.copy(), odd.any(axis=1)
        best[rows] = _located(source, np.where(odd, np.nan, values)[rows])
        for setting, cells in (("plain", plain), ("best", best)):
            rows, columns = np.nonzero(cells)
            flags = {"id": rows, "FIELDID": np.array(source.variables)[columns], "STATUS": "FTI"}
            pd.DataFrame(flags).to_parquet(folder / "flags.parquet")
            run_banff(folder, folder / "out.parquet", "--flags", folder / "flags.parquet", *options)
            results[setting, "Banff"] = pd.read_parquet(folder / "out.parquet").astype({"id": int})
            emptied = raw.assign(**raw[source.variables].mask(cells))
            results[setting, "trees"] = boosted(source, emptied)
    return pd.DataFrame({key: scored(source, raw, one) for key, one in results.items()}).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", default=list(SOURCES))
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    run_banff("--help")  # so that it is installed once
    with ProcessPoolExecutor() as pool:
        runs = {
            name: pool.map(partial(compare, given.data, name), range(1, given.seeds + 1))
            for name in given.names
        }
        for name, tables in runs.items():
            table = pd.concat(tables).groupby(level=[0, 1]).mean()
            print(
                f"{name}\n{table[[*_SHOWN, 'worst_total_error']].round(4).to_string()}", flush=True
            )


if __name__ == "__main__":
    main()
