"""Write a simulated structural business survey whose true values are known.

    python make_survey.py OUT --records 10000 --seed 1

OUT gets truth.parquet, raw.parquet (truth with errors and gaps), rules.txt (linear rules),
rules_conditional.txt (the same plus if-then rules), job.yaml (defaults) and job_best.yaml (learned
reliability and corrections switched on). Amounts are whole thousands.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

INDUSTRIES = ["mining", "food", "metal", "building", "trade", "transport", "it", "advice"]
REGISTER_COLUMNS = ["id", "industry", "size_class", "reg_employees", "vat_turnover"]

BREAKDOWNS = [
    ("labour", ["wages", "social", "pension", "other_social"]),
    ("services", ["banking", "insurance", "advice", "computing", "waste", "other_services"]),
    ("purchases", ["goods", "materials", "subcontracting"]),
    ("housing", ["rent", "upkeep", "cleaning"]),
    (
        "costs",
        [
            "labour",
            "services",
            "purchases",
            "housing",
            "energy",
            "transport",
            "selling",
            "telecom",
            "other_costs",
            "depreciation",
        ],
    ),
    ("turnover", ["sales_goods", "sales_services", "sales_other"]),
    ("turnover", ["domestic", "export"]),
    ("revenue", ["turnover", "subsidies", "other_income"]),
]
RESULTS = [
    "revenue - costs == operating_result",
    "fin_income - fin_costs == fin_result",
    "operating_result + fin_result == profit",
]
SIGNED = ["operating_result", "fin_result", "profit"]
RATIOS = [
    "fte <= employees",
    "employees <= 3 * fte",
    "labour >= 1.01 * wages",
    "labour <= 2 * wages",
    "social >= 0.06 * wages",
    "social <= 0.26 * wages",
    "labour >= 10 * fte",
    "labour <= 200 * fte",
    "purchases <= 1.5 * turnover",
    "costs <= 3 * revenue",
    "revenue <= 5 * costs",
    "depreciation <= 0.5 * costs",
]
CONDITIONAL = [
    "if (employees > 0) wages > 0",
    "if (export > 0) sales_goods + sales_services > 0",
    'if (industry == "trade") goods > 0',
    "if (employees >= 50) pension > 0",
]
JOB = """\
data: raw.parquet
id: id
rules: rules.txt
by: [industry]
auxiliary: [reg_employees, vat_turnover, size_class]
seed: 1
"""
BEST = "learn_reliability: true\ncorrections: [unit, sign, typo, rounding, gross]\n"


def true_values(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw skewed, zero-inflated accounts; a few may still break a ratio rule."""
    industry = rng.integers(len(INDUSTRIES), size=n)
    profile = np.random.default_rng(0)  # industries keep their character whatever the seed
    col: dict[str, np.ndarray] = {}

    def share(median: float, spread: float, zeros: float = 0.0) -> np.ndarray:
        level = median * np.exp(profile.normal(0, spread / 2, len(INDUSTRIES)))[industry]
        return level * np.exp(rng.normal(0, spread, n)) * (rng.random(n) >= zeros)

    def add_up(total: str) -> None:
        col[total] = sum(col[part] for part in dict(BREAKDOWNS)[total])

    col["employees"] = np.ceil(np.exp(rng.normal(2.8, 1.2, n)))
    col["fte"] = np.ceil(col["employees"] * rng.uniform(0.6, 1, n))
    col["wages"] = np.round(col["fte"] * share(42, 0.25))
    scale = col["wages"] * share(5, 0.5)
    for name, base, median, spread, zeros in [
        ("social", col["wages"], 0.14, 0.15, 0),
        ("pension", col["wages"], 0.08, 0.4, 0.1),
        ("other_social", col["wages"], 0.02, 0.7, 0.55),
        ("banking", scale, 0.002, 0.7, 0.25),
        ("insurance", scale, 0.004, 0.6, 0.1),
        ("advice", scale, 0.006, 0.7, 0.05),
        ("computing", scale, 0.004, 0.8, 0.3),
        ("waste", scale, 0.001, 0.8, 0.55),
        ("other_services", scale, 0.005, 1.0, 0.5),
        ("goods", scale, 0.3, 0.5, 0.1),
        ("materials", scale, 0.12, 0.7, 0.3),
        ("subcontracting", scale, 0.04, 0.9, 0.5),
        ("rent", col["wages"], 0.1, 0.5, 0.2),
        ("upkeep", col["wages"], 0.02, 0.7, 0.2),
        ("cleaning", col["wages"], 0.008, 0.6, 0.3),
        ("energy", scale, 0.01, 0.6, 0),
        ("transport", scale, 0.02, 0.7, 0.05),
        ("selling", scale, 0.015, 0.8, 0.1),
        ("telecom", col["wages"], 0.015, 0.4, 0),
        ("other_costs", scale, 0.02, 0.8, 0.15),
        ("depreciation", scale, 0.03, 0.6, 0.03),
        ("subsidies", scale, 0.01, 0.9, 0.85),
        ("other_income", scale, 0.01, 1.0, 0.6),
        ("fin_income", scale, 0.004, 1.0, 0.4),
        ("fin_costs", scale, 0.01, 0.8, 0.15),
    ]:
        col[name] = np.round(base * share(median, spread, zeros))
    for total in ("labour", "services", "purchases", "housing", "costs"):
        add_up(total)

    col["turnover"] = np.round(col["costs"] * share(1.06, 0.08))
    mix = np.array([share(1, 0.8, 0.1), share(0.4, 0.8, 0.3), share(0.03, 0.8, 0.6)])
    mix[0, mix.sum(axis=0) == 0] = 1
    col["sales_services"], col["sales_other"] = np.floor(
        col["turnover"] * mix[1:] / mix.sum(axis=0)
    )
    col["sales_goods"] = col["turnover"] - col["sales_services"] - col["sales_other"]
    col["export"] = np.round(col["turnover"] * np.minimum(share(0.15, 0.8, 0.55), 1))
    col["domestic"] = col["turnover"] - col["export"]
    add_up("revenue")
    col["operating_result"] = col["revenue"] - col["costs"]
    col["fin_result"] = col["fin_income"] - col["fin_costs"]
    col["profit"] = col["operating_result"] + col["fin_result"]

    reg_employees = np.ceil(col["employees"] * np.exp(rng.normal(0, 0.15, n)))
    register = {
        "industry": np.array(INDUSTRIES)[industry],
        "size_class": np.array(["small", "medium", "large"])[np.digitize(reg_employees, [10, 50])],
        "reg_employees": reg_employees,
        "vat_turnover": np.round(col["turnover"] * np.exp(rng.normal(0, 0.12, n))),
    }
    return pd.DataFrame(register | col)


def linear_rules(variables: list[str]) -> list[str]:
    balances = [f"{' + '.join(parts)} == {total}" for total, parts in BREAKDOWNS]
    return balances + RESULTS + RATIOS + [f"{v} >= 0" for v in variables if v not in SIGNED]


def clean_survey(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return n records that satisfy every rule, the conditional ones too."""
    drawn = true_values(int(n * 1.3) + 50, rng)
    implications = [
        "wages > 0",
        "(export <= 0) | (sales_goods + sales_services > 0)",
        '(industry != "trade") | (goods > 0)',
        "(employees < 50) | (pension > 0)",
    ]
    valid = np.logical_and.reduce([drawn.eval(rule) for rule in RATIOS + implications])
    kept = drawn[valid].head(n).reset_index(drop=True)
    kept.insert(0, "id", [f"u{i:07d}" for i in range(n)])
    return kept


def spoil(
    truth: pd.DataFrame, rng: np.random.Generator, errors: float, gaps: float, unit_errors: float
) -> pd.DataFrame:
    """Add wrong cells to a share `errors` of the records, then blank a share `gaps` of cells."""
    variables = [c for c in truth if c not in REGISTER_COLUMNS]
    x = truth[variables].to_numpy(copy=True)
    n, k = x.shape
    counts = np.where(rng.random(n) < errors, rng.geometric(0.55, n), 0)
    rows = np.repeat(np.arange(n), counts)
    cols = rng.integers(k, size=rows.size)
    value = x[rows, cols]
    slips = [
        value * 10,
        value * 1000,
        value // 10,
        -value,
        np.zeros_like(value),
        np.round((value + 5) * np.exp(rng.normal(0, 0.7, rows.size))),
    ]
    kind = rng.choice(len(slips), rows.size, p=[0.15, 0.1, 0.15, 0.05, 0.1, 0.45])
    x[rows, cols] = np.choose(kind, slips)
    amounts = [v not in ("employees", "fte") for v in variables]
    x[np.ix_(rng.random(n) < unit_errors, amounts)] *= 1000
    sloppiness = rng.gamma(0.7, 1 / 0.7, (n, 1))
    is_total = np.isin(variables, [total for total, _ in BREAKDOWNS])
    x[rng.random((n, k)) < gaps * sloppiness * np.where(is_total, 0.5, 1.1)] = np.nan
    return truth.assign(**dict(zip(variables, x.T + 0.0, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--records", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--errors", type=float, default=0.3, help="share of records with errors")
    parser.add_argument("--gaps", type=float, default=0.1, help="share of cells left empty")
    parser.add_argument("--unit-errors", type=float, default=0.0, help="share of records in euros")
    args = parser.parse_args()

    rng = np.random.default_rng(args.seed)
    truth = clean_survey(args.records, rng)
    rules = linear_rules([c for c in truth if c not in REGISTER_COLUMNS])
    args.out.mkdir(parents=True, exist_ok=True)
    truth.to_parquet(args.out / "truth.parquet")
    spoil(truth, rng, args.errors, args.gaps, args.unit_errors).to_parquet(args.out / "raw.parquet")
    (args.out / "rules.txt").write_text("\n".join(rules) + "\n")
    (args.out / "rules_conditional.txt").write_text("\n".join(rules + CONDITIONAL) + "\n")
    (args.out / "job.yaml").write_text(JOB)
    (args.out / "job_best.yaml").write_text(JOB + BEST)


if __name__ == "__main__":
    main()
