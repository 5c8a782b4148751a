"""The solver against HiGHS, on simulated rule sets of up to 80 variables.

    python -m benchmarks.agreement [RECORDS [FIRST_SEED]]

Compares feasibility, an interval, a forced value and the weight of the cheapest repair in each
record, and prints each disagreement. The tests run a few seeds of it.

HiGHS sees the records as whole numbers of moderate size. tieout sees them in other units, block by
block, so that its values run from 0.001 to 1e12 within a record.
"""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import highspy
import numpy as np

from tieout.rules.clauses.pieces import Scope
from tieout.rules.language.loading import load_rules
from tieout.rules.tolerance import Tolerance
from tieout.solver import events
from tieout.solver.region import Region
from tieout.solver.system import compile_rules

Terms = dict[int, float]
_STATUS = highspy.HighsModelStatus
_ANSWERS = (_STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kUnbounded)


@dataclass(frozen=True)
class Questionnaire:
    truth: np.ndarray
    units: np.ndarray  # tieout's value of 1, per variable
    balances: list[Terms]  # == 0
    bounds: list[Terms]  # <= 0
    if_then: list[tuple[int, int]]  # if the first is positive, so is the second

    def rules(self) -> list[str]:
        def side(terms: Terms, sign: int) -> str:
            unit = self.units[list(terms)].max()
            own = [(abs(c) * unit / self.units[j], j) for j, c in terms.items() if c * sign > 0]
            return " + ".join(f"{c:.12g} * x{j}" for c, j in own) or "0"

        return [
            *(f"{side(terms, 1)} == {side(terms, -1)}" for terms in self.balances),
            *(f"{side(terms, 1)} <= {side(terms, -1)}" for terms in self.bounds),
            *(f"if (x{one} > 0) x{other} > 0" for one, other in self.if_then),
        ]

    def passes(self, record: np.ndarray) -> bool:
        """Does a complete record, in tieout's units, pass under the documented tolerance?"""

        def excess(terms: Terms, both_ways: bool) -> float:
            own = list(terms)
            parts = (
                np.array([*terms.values()]) * record[own] / self.units[own] * self.units[own].max()
            )
            return max(parts.sum(), -parts.sum() * both_ways) - 1e-8 - 2.0**-48 * abs(parts).sum()

        return (
            all(excess(terms, True) <= 0 for terms in self.balances)
            and all(excess(terms, False) <= 0 for terms in self.bounds)
            and all(record[one] <= 1e-8 or record[other] > 1e-8 for one, other in self.if_then)
        )


def questionnaire(generator: np.random.Generator, records: int) -> Questionnaire:
    """Subtotals of three parts under one total, tied by ratio bounds that every record meets."""
    blocks, size = generator.integers(1, 20), np.minimum(generator.lognormal(5, 1, records), 3e3)
    columns, balances, bounds, if_then = [], [], [], []
    for first in range(0, 4 * blocks, 4):
        present = [np.ones(records), *[generator.random(records) < 0.7] * 2]
        for mean, there in zip((-1, -2, -4), present, strict=True):
            bounds.append({len(columns): -1.0})
            columns.append(np.ceil(size * generator.lognormal(mean, 0.6, records)) * there)
        columns.append(sum(columns[-3:]))
        balances.append({first: 1.0, first + 1: 1.0, first + 2: 1.0, first + 3: -1.0})
        if_then += [(first + 1, first + 2)] * int(generator.random() < 0.6)
    columns.append(sum(columns[3::4]))
    balances.append({4 * blocks: -1.0} | dict.fromkeys(range(3, 4 * blocks, 4), 1.0))
    truth = np.column_stack(columns)
    positive = np.flatnonzero(truth.min(axis=0) > 0)
    for _ in range(generator.integers(6) * blocks):
        above, below = int(generator.integers(len(columns))), int(generator.choice(positive))
        ratio = np.ceil((truth[:, above] / truth[:, below]).max() * 10) / 10
        bounds += [{above: 1.0, below: -ratio}] * (above != below)
    powers = generator.choice([-3, 0, 0, 3, 6, 8], blocks + 1 if generator.random() < 0.5 else 1)
    units = np.resize(np.repeat(10.0**powers, 4), len(columns))
    return Questionnaire(truth, units, balances, bounds, if_then)


class Oracle:
    """One linear program in HiGHS. An if-then rule is two rows, of which a branch imposes one."""

    def __init__(self, form: Questionnaire) -> None:
        self.form, self.highs, width = form, highspy.Highs(), len(form.units)
        for option, value in {"output_flag": False, "presolve": "off", "threads": 1}.items():
            self.highs.setOptionValue(option, value)
        self.highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self.columns = np.arange(width, dtype=np.int32)
        self.highs.addVars(width, np.full(width, -np.inf), np.full(width, np.inf))
        rows = [(terms, 0.0, 0.0) for terms in form.balances]
        rows += [(terms, -np.inf, 0.0) for terms in form.bounds]
        self.first = len(rows)
        rows += [({j: 1.0}, -np.inf, np.inf) for pair in form.if_then for j in pair]
        self.matrix = np.zeros((len(rows), width))
        for at, (terms, low, high) in enumerate(rows):
            own = np.array(list(terms), dtype=np.int32)
            self.matrix[at, own] = list(terms.values())
            self.highs.addRow(low, high, len(own), own, self.matrix[at, own])
        self.margin = np.maximum(1e-5 / form.units, 1e-6)  # by which an open cell is positive

    def _solve(self) -> highspy.HighsModelStatus:
        """Start from the last basis; failing that afresh, by the dual and the primal simplex."""
        self.highs.run()
        for strategy in (1, 4):
            if self.highs.getModelStatus() not in _ANSWERS:
                self.highs.clearSolver()
                self.highs.setOptionValue("simplex_strategy", strategy)
                self.highs.run()
        self.highs.setOptionValue("simplex_strategy", 1)
        return self.highs.getModelStatus()

    def minimum(self, values: np.ndarray, cost: np.ndarray) -> tuple[float, set[int]]:
        """Return the least cost; if that is infinite, also the fixed cells that are to blame."""
        free, blamed, best = np.isnan(values), set[int](), np.inf
        low, high = np.where(free, -np.inf, values), np.where(free, np.inf, values)
        self.highs.changeColsBounds(len(values), self.columns, low, high)
        self.highs.changeColsCost(len(values), self.columns, cost)

        def branch(decided: frozenset[int]) -> None:
            nonlocal best
            status, undecided = self._solve(), range(len(self.form.if_then))
            if status == _STATUS.kInfeasible:
                _, known, ray = self.highs.getDualRay()
                involved = np.abs(ray @ self.matrix) > 1e-9 * (np.abs(ray) @ np.abs(self.matrix))
                blamed.update(np.flatnonzero(~free & (involved | (not known))).tolist())
                return
            if status == _STATUS.kUnbounded:
                broken = [at for at in undecided if at not in decided]
            else:
                assert status == _STATUS.kOptimal, status
                if (score := self.highs.getObjectiveValue()) >= best - 0.01:
                    return
                x = self.highs.getSolution().col_value
                broken = [
                    at
                    for at, (one, other) in enumerate(self.form.if_then)
                    if at not in decided and x[one] > 1e-9 and x[other] < self.margin[other] - 1e-9
                ]
            if not broken:
                best = -np.inf if status == _STATUS.kUnbounded else score
                return
            at, margin = broken[0], self.margin[self.form.if_then[broken[0]][1]]
            for row, ends in ((2 * at + 1, (margin, np.inf)), (2 * at, (-np.inf, 0.0))):
                if best > -np.inf:
                    self.highs.changeRowBounds(self.first + row, *ends)
                    branch(decided | {at})
                    self.highs.changeRowBounds(self.first + row, -np.inf, np.inf)

        branch(frozenset())
        return best, blamed

    def least_weight(self, values: np.ndarray, weights: np.ndarray) -> float:
        """Try the sets of cells in order of weight, skipping those that miss a known conflict."""
        conflicts: list[set[int]] = []

        def repairs(freed: frozenset[int], budget: float, tried: set[frozenset[int]]) -> bool:
            if freed in tried:
                return False
            tried.add(freed)
            missed = [cells for cells in conflicts if not cells & freed]
            if not missed:
                trial = np.where(np.isin(self.columns, list(freed)), np.nan, values)
                best, blamed = self.minimum(trial, 0 * weights)
                if best < np.inf:
                    return True
                conflicts.append(blamed)
            return any(
                repairs(freed | {cell}, budget - weights[cell], tried)
                for cell in min(missed or conflicts[-1:], key=len)
                if weights[cell] <= budget
            )

        return next(total for total in range(999) if repairs(frozenset(), total, set()))


def disagreements(seed: int, records: int, seen: Counter[str]) -> Iterator[str]:
    """Compare the answers on one rule set; `seen` counts what was compared."""
    generator = np.random.default_rng(seed)
    form = questionnaire(generator, records)
    (_, width), oracle = form.truth.shape, Oracle(form)
    names = [f"x{j}" for j in range(width)]
    region = Region(compile_rules(load_rules(form.rules()), names, Scope(), Tolerance()))

    shape = form.truth.shape
    spoilt = generator.random(shape).argsort(axis=1) < generator.choice([0, 0, 1, 2], (records, 1))
    faults = [form.truth * 10, form.truth + 1, -form.truth, 0 * form.truth]
    values = np.where(spoilt, np.choose(generator.integers(4, size=shape), faults), form.truth)
    share = generator.choice([0.05, 0.2, 0.5, 0.8, 0.95], (records, 1))
    values[generator.random(shape) < share] = np.nan
    values[::20, :-1], spoilt[::20, :-1] = np.nan, False  # the grand total alone
    weights, theirs = generator.integers(1, 4, shape).astype(float), values * form.units

    feasible, forced = region.feasible(theirs), region.forced(theirs) / form.units
    wrong, status = region.cheapest_changes(theirs, weights, 20_000)
    for i, record in enumerate(values):
        place, open_cells = f"seed {seed}, record {i}:", np.flatnonzero(np.isnan(record))
        weight, least = weights[i] @ wrong[i], oracle.least_weight(record, weights[i])
        if weight != least:  # HiGHS now and then errs from the basis of an earlier record
            oracle, seen["fresh starts"] = Oracle(form), seen["fresh starts"] + 1
            least = oracle.least_weight(record, weights[i])
        if weight < least:
            # HiGHS's program has no tolerance. Where units differ a thousandfold, that of a rule
            # in one unit can make room for a strictly positive value in the other.
            opened, true = np.where(wrong[i], np.nan, theirs[i]), form.truth[i] * form.units
            if form.passes(region.nearest(opened[None], true[None], form.units[None])[0]):
                seen.update({"records": 1, "cheaper within the tolerance": 1})
                continue
        seen.update({"records": 1, "repairs": int(least > 0)})
        if feasible[i] != (least == 0) or (weight, status[i]) != (least, 0):
            yield f"{place} weight {weight} (status {status[i]}, {feasible[i]}), not {least}"
        deduced = open_cells[~np.isnan(forced[i, open_cells])]
        if not spoilt[i].any():
            seen["deductions"] += len(deduced)
            if not np.allclose(forced[i, deduced], form.truth[i, deduced], rtol=1e-9, atol=1e-9):
                yield f"{place} a deduced value is not the true one"
        if least or not len(open_cells):
            continue
        j = generator.choice(open_cells)
        ends = [sign * oracle.minimum(record, sign * np.eye(width)[j])[0] for sign in (1, -1)]
        found = [end[0, 0] / form.units[j] for end in region.intervals(theirs[[i]], [j])]
        seen["intervals"] += 1
        # The two differ in how far they stay inside a strict bound.
        if not np.allclose(found, ends, rtol=1e-4, atol=0.02):
            yield f"{place} x{j} in {found}, not {ends}"
        if ends[1] - ends[0] < 1e-9 and j not in deduced:
            yield f"{place} x{j} is forced to {ends[0]}, but was not deduced"


def main(records: int = 100_000, seed: int = 0) -> None:
    seen: Counter[str] = Counter()
    with events.counting() as counts:
        while seen["records"] < records:
            for found in disagreements(seed, 100, seen):
                seen["disagreements"] += 1
                print(found, flush=True)
            seed += 1
    print({"disagreements": 0} | seen, dict(counts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
