"""Simulated registers: the design of Shlomo, De Waal and Pannekoek (2009), and a large one."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import tieout

_CORRELATIONS = [
    [1, 0.56, 0.47, 0.41],
    [0.56, 1, 0.83, 0.60],
    [0.47, 0.83, 1, 0.71],
    [0.41, 0.60, 0.71, 1],
]
NAMES = ["X1", "X2", "X3", "P"]


def shlomo(weighting: str, seed: int) -> dict[str, float]:
    """Paragraphs 21 to 28. The paper gives no spreads; these match its errors in table 3."""
    generator, sd = np.random.default_rng(seed), np.array([120, 30, 20, 10])
    drawn = generator.multivariate_normal(
        [1202, 300, 100, 50], np.outer(sd, sd) * _CORRELATIONS, 11_000
    )
    truth = (
        pd.DataFrame(drawn, columns=NAMES)
        .query("X1 > 2 * X2 and X2 > X3")
        .head(10_000)
        .reset_index(drop=True)
    )
    truth = truth.assign(id=truth.index, GR=generator.integers(18, size=len(truth)))
    surveys = [truth.loc[:999, ["id", "X1"]], truth.loc[500:1499, ["id", "X2"]]]
    result = tieout.edit(
        truth[["id", "GR", "X3", "P"]],
        ["X2 > X3", "X1 > 2 * X2", "X1 > 2 * X3"],
        "id",
        by="GR",
        auxiliary=["X3", "P"],
        surveys=[{"data": data, "weighting": weighting} for data in surveys],
        benchmark="weighted",
        draw=True,
        seed=seed,
    )
    data, cell = result.data, truth["GR"] * 9 + pd.qcut(truth["P"], 9, labels=False)
    found = {
        "worst correlation error": float(
            (data[NAMES].corr() / truth[NAMES].corr() - 1).abs().max().max()
        )
    }
    for name, sample in zip(NAMES, surveys, strict=False):
        size = truth["X3"] if weighting == "ratio" else pd.Series(1.0, truth.index)
        weight = truth["GR"].map(
            size.groupby(truth["GR"]).sum() / size[sample.index].groupby(truth["GR"]).sum()
        )
        true = truth[name].groupby(cell).sum()
        weighted = (sample[name] * weight).groupby(cell).sum()
        found[f"{name} total less weighted total"] = float(data[name].sum() - weighted.sum())
        found[f"{name} ARD, database"] = float(
            (data[name].groupby(cell).sum() / true - 1).abs().sum()
        )
        found[f"{name} ARD, weighting"] = float((weighted / true - 1).abs().sum())
    return found


def write_large_register(folder: Path, units: int) -> Path:
    """Ten survey variables under two balances, in 100 domains, with 2% of the units surveyed."""
    generator = np.random.default_rng(1)
    size = generator.lognormal(5, 1, units)
    register = pd.DataFrame(
        {"id": np.arange(units), "domain": generator.integers(100, size=units), "size": size}
    )
    survey = register.loc[generator.random(units) < 0.02, ["id", "size"]].assign(weight=50.0)
    rules = []
    for total in "ab":
        parts = [f"{total}{part}" for part in range(4)]
        for part in parts:
            survey[part] = np.round(survey["size"] * generator.lognormal(0, 0.4, len(survey)))
        survey[total] = survey[parts].sum(axis=1)
        rules += [f"{' + '.join(parts)} == {total}", f"var_group({', '.join(parts)}) >= 0"]
    folder.mkdir(parents=True, exist_ok=True)
    register.to_parquet(folder / "register.parquet")
    survey.drop(columns="size").to_parquet(folder / "survey.parquet")
    (folder / "job.yaml").write_text(
        f"id: id\nregister: register.parquet\nrules: {rules}\nby: domain\nauxiliary: size\n"
        "surveys: [{data: survey.parquet, sampling_weight: weight}]\nbenchmark: {by: domain}\n"
    )
    return folder / "job.yaml"
