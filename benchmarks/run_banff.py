"""Edit a survey with Statistics Canada's Banff, the peer.

    python run_banff.py FOLDER OUTLIERS.parquet --outliers
    python run_banff.py FOLDER EDITED.parquet --flags FLAGS.parquet [--by C] [--auxiliary X ...]

FOLDER holds raw.parquet and rules.txt. Banff pins older pandas and pyarrow, so it needs an
environment of its own. Its own error localization takes over a second a record here, so it is
given the cells that run_mip.py chose. The steps then follow its usual order: deterministic
imputation, donors, ratio estimators for what is left, and prorating. Prints their seconds as JSON.
"""

from __future__ import annotations

import argparse
import json
import logging
import re
import time
from collections import Counter
from pathlib import Path
from typing import Any

import banff
import pandas as pd

FENCES = 10, 30, 100, 300, 1_000  # of the Hidiroglou-Berthelot test, in quartile distances


class Survey:
    """The data and the status table that Banff's procedures hand on."""

    def __init__(self, folder: Path, auxiliary: list[str]) -> None:
        self.data = pd.read_parquet(folder / "raw.parquet").astype({"id": str})
        self.rules = (folder / "rules.txt").read_text().splitlines()
        named = set(re.findall(r"[A-Za-z_]\w*", " ".join(self.rules)))
        self.variables = [name for name in self.data if name in named]
        self.status, self.seconds = pd.DataFrame(), Counter[str]()
        likeness = self.data[[*self.variables, *auxiliary]].abs().corr("spearman")
        self.partners = {
            name: list(likeness[name].drop(name).nlargest(2).index) for name in self.variables
        }

    def call(self, procedure: Any, data: pd.DataFrame, **options: Any) -> Any:
        start = time.perf_counter()
        result = procedure(indata=data, unit_id="id", capture=None, presort=True, **options)
        self.seconds[procedure.__name__] += time.perf_counter() - start
        return result

    def impute(self, procedure: Any, **options: Any) -> None:
        result = self.call(
            procedure, self.data, instatus=self.status, accept_negative=True, **options
        )
        if not (flags := result.outstatus.to_pandas()).empty:
            data, values = self.data.set_index("id"), result.outdata.to_pandas().set_index("id")
            data.update(values[[name for name in values if name in self.variables]])
            status = pd.concat([self.status, flags[self.status.columns]])
            self.data = data.reset_index()
            self.status = status.drop_duplicates(["id", "FIELDID"], keep="last")


def outliers(survey: Survey) -> pd.DataFrame:
    """Return, for each fence, the cells too large beside their two most closely related columns.

    One ratio alone would blame a cell for its partner's error.
    """
    found = []
    for name, partners in survey.partners.items():
        sizes = survey.data[[name, *partners]].abs().assign(id=survey.data["id"])
        needed = (sizes.set_index("id")[partners] > 0).sum(axis=1)
        for fence in FENCES:
            options = {"method": "RATIO", "side": "RIGHT", "mii": fence, "exponent": 0.5}
            tests = [
                survey.call(banff.outlier, sizes, var=name, with_var=one, **options).outstatus
                for one in partners
            ]
            votes = pd.concat([test.to_pandas()["id"] for test in tests]).value_counts()
            ids = votes.index[votes == needed[votes.index]]
            found.append(pd.DataFrame({"id": ids, "FIELDID": name, "fence": fence}))
    return pd.concat(found)


def hierarchies(rules: list[str]) -> list[str]:
    """Return the balances as sums, in trees from the top: a call of prorate takes one tree."""
    sums = []
    for left, _, total in (rule.partition(" == ") for rule in rules if "==" in rule):
        added, taken = re.findall(r"(?:^|\+ )(\w+)", left), re.findall(r"- (\w+)", left)
        sums.append((added[0], [total, *taken]) if len(added) == 1 else (total, added))
    parts, trees = {part for _, own in sums for part in own}, []
    while sums:
        tree = [next((one for one in sums if one[0] not in parts), sums[0])]
        for _, own in tree:
            below = {one[0]: one for one in sums if one[0] in own and one not in tree}
            tree += below.values()
        sums = [one for one in sums if one not in tree]
        trees.append("".join(f"{' + '.join(own)} = {total};" for total, own in tree))
    return trees


def _estimators(survey: Survey, rank: int | None) -> pd.DataFrame:
    """Ratios to each variable's first or second partner, or else means."""
    partners = [
        survey.partners[name][rank] if rank is not None else "" for name in survey.variables
    ]
    return pd.DataFrame(
        {
            "fieldid": survey.variables,
            "algorithmname": "CURMEAN" if rank is None else "CURRATIO",
            "auxvariables": partners,
            "randomerror": "N",
            "excludeimputed": "Y",
            "excludeoutliers": "Y",
            "countcriteria": 5.0,
            "percentcriteria": 1.0,
            **dict.fromkeys(("weightvariable", "variancevariable", "varianceperiod"), ""),
            "varianceexponent": float("nan"),
        }
    )


def edit(survey: Survey, flags: pd.DataFrame, by: str | None, auxiliary: list[str]) -> None:
    survey.status = flags.astype({"id": str})
    for variable, flagged in survey.status.groupby("FIELDID"):
        survey.data.loc[survey.data["id"].isin(flagged["id"]), variable] = float("nan")
    edits = "".join(f"{rule.replace('==', '=')};" for rule in survey.rules)
    # Banff refuses a variable that has no bound at all.
    lowest = -10 * survey.data[survey.variables].abs().quantile(0.999).max()
    edits += "".join(
        f"{name} >= {lowest:.0f};"
        for name in survey.variables
        if f"{name} >= 0" not in survey.rules
    )
    donor = {"edits": edits, "n": 30, "min_donors": 5, "percent_donors": 1, "random": True}
    donor |= {"must_match": " ".join(auxiliary)} if auxiliary else {}
    classes = [{"by": by}] * bool(by) + [{}]
    survey.impute(banff.deterministic, edits=edits)
    for own in classes:
        survey.impute(banff.donorimp, seed=1, **donor, **own)
    for rank in (0, 1, None):
        survey.impute(banff.estimator, inestimator=_estimators(survey, rank), seed=1, **classes[0])
    options = {"modifier": "imputed", "decimal": 6, "lower_bound": 0, "upper_bound": 1e9}
    for tree in hierarchies(survey.rules):
        survey.impute(banff.prorate, edits=tree, method="scaling", **options)


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("target", type=Path)
    parser.add_argument("--outliers", action="store_true")
    parser.add_argument("--flags", type=Path)
    parser.add_argument("--by")
    parser.add_argument("--auxiliary", nargs="*", default=[])
    given = parser.parse_args()
    survey = Survey(given.folder, given.auxiliary)
    if given.outliers:
        outliers(survey).to_parquet(given.target, index=False)
    else:
        edit(survey, pd.read_parquet(given.flags), given.by, given.auxiliary)
        survey.data.to_parquet(given.target, index=False)
    print(json.dumps({"seconds": survey.seconds}))
