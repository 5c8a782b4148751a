"""A simulated household survey with three levels of routing, and what imputation makes of it.

    python -m benchmarks.households [RECORDS]

Only the married are asked about a spouse, only a working spouse has hours and pay, and only one who
works over 36 hours is asked about overtime. Tenure routes to either rent or the home's value.
"""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd

import tieout
from tieout.job.steps import METHOD_NAMES

RULES = [
    "age %in% 16:110",
    'married %in% c("yes", "no")',
    'if (married == "no") is.na(spouse_age) & is.na(spouse_works) & is.na(wedding)',
    "spouse_age %in% 16:110",
    "abs(age - spouse_age) <= 30",
    'spouse_works %in% c("yes", "no")',
    'if (is.na(spouse_works) | spouse_works == "no") is.na(spouse_hours) & is.na(spouse_pay)',
    "in_range(spouse_hours, 1, 80)",
    "spouse_pay > 0",
    "if (is.na(spouse_hours) | spouse_hours <= 36) is.na(overtime)",
    "in_range(overtime, 0, spouse_pay)",
    "pay + spouse_pay + other == income",
    "var_group(pay, other) >= 0",
    "tenure %in% c(10, 20, 50)",
    "if (tenure != 10) is.na(rent)",
    "if (tenure != 20) is.na(home_value)",
    "var_group(rent, home_value) > 0",
    "rooms == -99 | rooms >= 1",
    "children %% 1 == 0 & children >= 0",
    "wedding <= interview",
]
KEYS = {"id": "id", "by": "region", "auxiliary": ["tax_income", "interview"]}
ROUTED = ["spouse_age", "spouse_works", "wedding", "spouse_hours", "spouse_pay", "overtime"]
ROUTED += ["rent", "home_value"]
ASKED = ["age", "married", "pay", "other", "income", "tenure", "rooms", "children", *ROUTED]
TOTALLED = ["pay", "spouse_pay", "overtime", "income", "rent", "home_value", "children"]


def households(records: int, generator: np.random.Generator) -> pd.DataFrame:
    """Return records that pass the rules."""

    def around(base: np.ndarray | float, spread: float) -> np.ndarray:
        return np.ceil(base * generator.lognormal(0, spread, records))

    age, means = generator.integers(20, 85, records), around(30_000, 0.5)
    married = generator.random(records) < 0.3 + age / 200
    works = married & (generator.random(records) < np.where(age < 65, 0.8, 0.2))
    hours = np.where(works, generator.choice([16, 24, 32, 38, 40, 45], records), np.nan)
    spouse_pay = around(means * hours / 50, 0.2)
    pay, other = around(means, 0.15), around(means / 10, 0.5) * (generator.random(records) < 0.6)
    tenure = generator.choice([10, 20, 50], records, p=[0.4, 0.5, 0.1])
    interview = pd.Timestamp("2026-03-01") + pd.to_timedelta(
        generator.integers(0, 60, records), "D"
    )
    wedded = pd.to_timedelta(generator.integers(0, 365 * (age - 19)), "D")
    columns = {
        "id": np.arange(records),
        "region": generator.choice(["north", "south", "west"], records),
        "tax_income": around(means, 0.1),
        "interview": interview.strftime("%Y-%m-%d"),
        "age": 1.0 * age,
        "married": np.where(married, "yes", "no"),
        "spouse_age": np.where(
            married, np.maximum(age + generator.integers(-6, 7, records), 18), np.nan
        ),
        "wedding": (interview - wedded).strftime("%Y-%m-%d").where(married),
        "spouse_works": pd.Series(np.where(works, "yes", "no")).where(married),
        "spouse_hours": hours,
        "spouse_pay": spouse_pay,
        "overtime": np.where(
            hours > 36, np.minimum(around(spouse_pay / 20, 0.4), spouse_pay), np.nan
        ),
        "pay": pay,
        "other": other,
        "income": pay + np.nan_to_num(spouse_pay) + other,
        "tenure": 1.0 * tenure,
        "rent": np.where(tenure == 10, around(means / 4, 0.2), np.nan),
        "home_value": np.where(tenure == 20, around(means * 8, 0.3), np.nan),
        "rooms": np.where(generator.random(records) < 0.05, -99, around(3, 0.3)),
        "children": 1.0 * generator.poisson(0.4 + married),
    }
    return pd.DataFrame(columns)


def spoilt(truth: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    """Give a fifth of the records an error, and half of them gaps."""
    raw, draw = truth.copy(), generator.random(len(truth))

    def among(low: float) -> np.ndarray:
        return (low <= draw) & (draw < low + 0.025)

    raw.loc[among(0), "married"] = truth["married"].map({"yes": "no", "no": "yes"})
    raw.loc[among(0.025), "rent"] = truth["rent"].fillna(6_000)
    raw.loc[among(0.05), "overtime"] = truth["overtime"].fillna(0)
    raw.loc[among(0.075), "income"] *= 10
    raw.loc[among(0.1), "children"] += 0.5
    raw.loc[among(0.125), "age"] += 100
    raw.loc[among(0.15), "tenure"] = 30
    raw.loc[among(0.175), "wedding"] = "2031-05-17"
    gappy = generator.random((len(raw), 1)) < 0.5
    raw[ASKED] = raw[ASKED].mask(gappy & (generator.random((len(raw), len(ASKED))) < 0.2))
    return raw


def main(records: int) -> None:
    generator = np.random.default_rng(1)
    truth = households(records, generator)
    raw = spoilt(truth, generator)
    print("method: cells on the wrong route, largest error in a total")
    for method in METHOD_NAMES:
        data = tieout.edit(raw, RULES, impute=method, **KEYS).data
        misrouted = (data[ROUTED].isna() != truth[ROUTED].isna()).to_numpy().mean()
        errors = data[TOTALLED].sum() / truth[TOTALLED].sum() - 1
        worst = errors.abs().idxmax()
        print(f"{method}: {misrouted:.2%}, {errors[worst]:+.1%} in {worst}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5_000)
