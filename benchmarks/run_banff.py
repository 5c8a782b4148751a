"""Edit a make_survey.py survey with Statistics Canada's Banff, the peer.

    python run_banff.py SURVEY_DIR EDITED.parquet

Banff pins older pandas and pyarrow, so it needs an environment of its own. The steps follow its
usual order: error localization, deterministic imputation, donor imputation (by industry, then over
all), ratio estimators for what is left, and prorating. Prints seconds per step as JSON. Its error
localization takes over a second per record here: use a few hundred records, or hand it
run_mip.py's cells with --flags.
"""

from __future__ import annotations

import argparse
import json
import logging
import re
import time
from pathlib import Path
from typing import Any

import banff
import pandas as pd

logging.disable(logging.CRITICAL)
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("survey", type=Path)
parser.add_argument("target", type=Path)
parser.add_argument("--flags", type=Path, help="cells to impute, in place of Banff's own search")
parser.add_argument("--prorate", choices=["scaling", "basic"], default="scaling")
args = parser.parse_args()
survey = args.survey
data = pd.read_parquet(survey / "raw.parquet").set_index("id", drop=False).rename_axis(None)
rules = (survey / "rules.txt").read_text().splitlines()
edits = "; ".join(rule.replace("==", "=") for rule in rules) + ";"
variables = [c for c in data if c in set(re.findall(r"[A-Za-z_]\w*", edits))]
# Banff refuses a variable that has no bound at all.
edits += "".join(f" {v} >= -1000000000;" for v in variables if f"{v} >= 0" not in rules)
common = {"unit_id": "id", "accept_negative": True, "capture": None, "presort": True}
seconds: dict[str, float] = {}


def call(step: str, procedure: Any, **options: Any) -> Any:
    start = time.perf_counter()
    result = procedure(indata=data.reset_index(drop=True), **common, **options)
    seconds[step] = round(seconds.get(step, 0) + time.perf_counter() - start, 3)
    return result


def impute(step: str, procedure: Any, **options: Any) -> None:
    """Run one imputation procedure and fold its output into the data and the status table."""
    global status
    result = call(step, procedure, instatus=status, **options)
    flags = result.outstatus.to_pandas()
    if flags.empty:
        return
    values = result.outdata.to_pandas().set_index("id")
    data.update(values[[c for c in values if c in variables]])
    status = pd.concat([status, flags[status.columns]]).drop_duplicates(
        ["id", "FIELDID"], keep="last"
    )


rejected = 0
if args.flags:
    status = pd.read_parquet(args.flags)
else:
    located = call("errorloc", banff.errorloc, edits=edits, seed=1, time_per_obs=20)
    status = located.outstatus.to_pandas()[["id", "FIELDID", "STATUS"]]
    rejected = located.outreject.num_rows
for variable, flagged in status.groupby("FIELDID"):
    data.loc[flagged["id"], variable] = float("nan")

donor = {
    "edits": edits,
    "n": 30,
    "min_donors": 5,
    "percent_donors": 1,
    "seed": 1,
    "random": True,
    "must_match": "vat_turnover reg_employees",
}
balances = [rule.replace("==", "=") for rule in rules if "==" in rule]
ratios = pd.DataFrame(
    {
        "fieldid": variables,
        "algorithmname": "CURRATIO",
        "randomerror": "N",
        "auxvariables": [
            "reg_employees" if v in ("employees", "fte") else "vat_turnover" for v in variables
        ],
        "excludeimputed": "Y",
        "excludeoutliers": "Y",
        "countcriteria": 5.0,
        "percentcriteria": 1.0,
        "weightvariable": "",
        "variancevariable": "",
        "varianceperiod": "",
        "varianceexponent": float("nan"),
    }
)
impute("deterministic", banff.deterministic, edits=edits)
impute("donor", banff.donorimp, by="industry", **donor)
impute("donor", banff.donorimp, **donor)
impute("estimator", banff.estimator, inestimator=ratios, by="industry", seed=1)
for hierarchy in (balances[:5], [balances[5], balances[7]], [balances[6]]):  # one tree per call
    impute(
        "prorate",
        banff.prorate,
        edits="; ".join(hierarchy) + ";",
        method=args.prorate,
        modifier="imputed",
        decimal=6,
        lower_bound=0,
        upper_bound=1e9,
    )
data.to_parquet(args.target, index=False)
print(json.dumps({"seconds": seconds, "records_rejected": rejected}))
