"""A simulated survey of production size, and a per-record MIP for its if-then rules."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks.run_mip import rule_matrix


def production_survey(records: int, seed: int = 1) -> tuple[pd.DataFrame, list[str]]:
    """Return 131 variables under 300 rules, 50 of them if-then, with up to 8 errors a record."""
    generator, columns, rules = np.random.default_rng(seed), {}, []
    size = generator.lognormal(7, 1.2, records)

    def add_up(total: str, parts: list[str]) -> None:
        columns[total] = sum(columns[part] for part in parts)
        rules.append(f"{' + '.join(parts)} == {total}")

    for group in range(20):
        present = [np.ones(records, dtype=bool), *(generator.random((4, records)) < 0.7)]
        present[2] |= present[1]
        present[4] |= present[3]
        for part, there in enumerate(present):
            columns[f"x{group}_{part}"] = (
                np.ceil(size * generator.lognormal(-2 - part / 2, 0.5, records)) * there
            )
        add_up(f"s{group}", [f"x{group}_{part}" for part in range(5)])
        rules += [f"x{group}_{part} >= 0" for part in range(5)]
        rules += [f"if (x{group}_1 > 0) x{group}_2 > 0", f"if (x{group}_3 > 0) x{group}_4 > 0"]
        rules += [f"if (s{group} > 1000) x{group}_0 >= 20"] * (group % 2)
    for block in range(8):
        add_up(f"t{block}", [f"s{group}" for group in range(20) if group % 8 == block])
    add_up("income", [f"t{block}" for block in range(4)])
    add_up("costs", [f"t{block}" for block in range(4, 8)])
    columns["result"] = columns["income"] - columns["costs"]
    rules.append("income - costs == result")
    truth = pd.DataFrame(columns)
    positive = [name for name in truth if truth[name].min() > 0]
    while len(rules) < 300:
        above, below = generator.choice(list(truth)[:-1]), generator.choice(positive)
        if above != below:
            rules.append(
                f"{above} <= {np.ceil((truth[above] / truth[below]).max() * 10) / 10:g} * {below}"
            )
    values = truth.to_numpy(copy=True)
    wrong = generator.random(values.shape).argsort(axis=1) < generator.integers(0, 9, (records, 1))
    faults = [
        values * 10,
        values * 1000,
        values // 10,
        -values,
        np.round((values + 5) * generator.lognormal(0, 0.7, values.shape)),
    ]
    values = np.where(
        wrong,
        np.choose(generator.choice(5, values.shape, p=[0.15, 0.1, 0.15, 0.1, 0.5]), faults),
        values,
    )
    return pd.DataFrame(
        np.where(generator.random(values.shape) < 0.05, np.nan, values), columns=truth.columns
    ), rules


class Mip:
    """The textbook big-M program, with one more binary for each if-then rule."""

    def __init__(self, rules: list[str], names: list[str]) -> None:
        self.plain = rule_matrix([rule for rule in rules if not rule.startswith("if")], names)
        pairs = [rule[4:].split(") ") for rule in rules if rule.startswith("if")]
        self.unless = rule_matrix([condition.replace(">", "<=") for condition, _ in pairs], names)
        self.then = rule_matrix([then.replace("> 0", ">= 0.00001") for _, then in pairs], names)

    def changes(self, x: np.ndarray) -> float:
        """Return how many reported cells must change, or NaN if HiGHS does not prove it."""
        seen, known, k, c = ~np.isnan(x), np.nan_to_num(x), len(x), len(self.then[0])
        big, (a, lower, upper) = 10 * np.abs(known).max(), self.plain
        cell, switch = np.eye(k), big * np.eye(c)
        found = milp(
            np.r_[np.zeros(k), seen, np.zeros(c)],
            constraints=[
                LinearConstraint(np.c_[a, 0 * a, np.zeros((len(a), c))], lower, upper),
                LinearConstraint(np.c_[cell, -big * cell, np.zeros((k, c))][seen], ub=known[seen]),
                LinearConstraint(np.c_[cell, big * cell, np.zeros((k, c))][seen], lb=known[seen]),
                LinearConstraint(
                    np.c_[self.unless[0], np.zeros((c, k)), -switch], ub=self.unless[2]
                ),
                LinearConstraint(
                    np.c_[self.then[0], np.zeros((c, k)), -switch], lb=self.then[1] - big
                ),
            ],
            integrality=np.r_[np.zeros(k), np.ones(k + c)],
            bounds=Bounds(
                np.r_[np.full(k, -np.inf), np.zeros(k + c)],
                np.r_[np.full(k, np.inf), np.ones(k + c)],
            ),
            options={"time_limit": 20},
        )
        return float(found.fun) if found.status == 0 else np.nan
