"""The stages that benchmark imputed cells to totals, and round them without losing the totals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.errors import InputError, confidential
from tieout.imputation.adjustment import movable
from tieout.imputation.rounding import rounded_by_chance
from tieout.register import reachability
from tieout.register.adjusting import Problem, adjust_to_totals
from tieout.register.totals import Totals, as_rows, known_totals, reconciled, weighted_totals
from tieout.register.weighting import survey_weights
from tieout.solver.adjusting import Rounding

RECONCILED = (
    "reconciled with the register and the rules; totals.parquet shows them as requested and as "
    "target."
)


def adjustable(study: Study, state: State) -> np.ndarray:
    """Return the cells that may move. Estimated totals do not move the register's own."""
    cells = movable(study, state) | (state.open & study.amounts)
    asked = study.among([name for names in study.survey_variables for name in names])
    return cells & asked if study.job.weighted_totals else cells


def find_totals(study: Study, state: State, multiplier: np.ndarray | None = None) -> Totals:
    """Return the job's known totals, or its weighted estimates after reconciling."""
    if not study.job.weighted_totals:
        return known_totals(study, state)
    weights = [survey_weights(study, state, s, multiplier) for s in range(len(study.job.surveys))]
    return reconciled(
        study, state, weighted_totals(study, state, weights), adjustable(study, state)
    )


def _problem(study: Study, state: State, totals: Totals) -> Problem:
    return Problem(study, state.values, adjustable(study, state), state.weight, totals)


def _adjust_to_known(problem: Problem, state: State) -> State:
    reachability.refuse_plainly_unreachable(problem)
    region, tolerance = problem.study.region, 10 * problem.precision()
    values, met = adjust_to_totals(problem, problem.values)
    if not met and len(region.system.clause_start) > 1:  # let records change sides of if-then rules
        values, met = adjust_to_totals(problem, adjust_to_totals(problem, None)[0])
    if not met and problem.free.sum() <= reachability.MOST_CELLS:
        values = reachability.by_linear_program(problem)
        if not problem.meets(values, tolerance):
            values, _ = adjust_to_totals(problem, values)
        state = state.with_note(
            "Benchmarking took the least absolute change, since least squares did not converge."
        )
    if not problem.meets(values, tolerance):
        totals = problem.totals
        achieved = totals.sums(values, problem.weight)
        group, j = np.unravel_index(
            np.nanargmax(np.abs(achieved - totals.target) / tolerance), achieved.shape
        )
        raise InputError(
            "benchmark: no way was found to reach a known total of "
            f"'{confidential(problem.study.variables[j])}' together with the other totals and the "
            "rules.",
            (
                f"{totals.describe(problem.study, int(group), int(j))} came to "
                f"{achieved[group, j]:.12g} at best."
            ),
        )
    return replace(state, values=values)


def _adjust_to_estimated(problem: Problem) -> tuple[np.ndarray, Totals]:
    """If the records cannot give the estimates, the nearest totals that they can give are taken."""
    totals = problem.totals
    assert totals.variance is not None
    values, met = adjust_to_totals(problem, problem.values)
    if met:
        return values, totals
    ratio = totals.sums(problem.variance * problem.free, problem.weight) / totals.variance
    slack = (
        1e-5 * np.median(ratio[ratio > 0]) * totals.variance
        if (ratio > 0).any()
        else totals.variance
    )
    values, _ = adjust_to_totals(problem, problem.values, slack)
    achieved = totals.sums(values, problem.weight)
    return values, replace(totals, target=np.where(np.isnan(totals.target), np.nan, achieved))


def benchmark(study: Study, state: State, multiplier: np.ndarray | None = None) -> State:
    """Move the imputed cells least so that the totals and the rules hold together."""
    problem = _problem(study, state, find_totals(study, state, multiplier))
    totals = problem.totals
    if study.job.weighted_totals:
        values, totals = _adjust_to_estimated(problem)
        moved = ~np.isclose(totals.target, totals.requested, rtol=1e-9, equal_nan=True)
        state = (
            replace(state, values=values)
            .with_note("{count} weighted totals were " + RECONCILED, moved.sum())
            .with_note(
                "{count} domain totals were not benchmarked, since no unit of theirs was surveyed.",
                (np.isnan(totals.target) & ~np.isnan(totals.target).all(axis=0)).sum(),
            )
        )
    else:
        state = _adjust_to_known(problem, state)
    # A rounded cell moves a total by its step times its weight, so that is how close one can get.
    heaviest = state.weight[problem.free.any(axis=1)].max(initial=1.0)
    tolerance = 20 * problem.precision() + heaviest * np.where(study.grid > 0, study.grid, 0)
    return state.with_diagnostics(totals=as_rows(study, totals, tolerance))


def rounded(study: Study, state: State) -> State:
    """Round record by record, passing each rounding error on to the next record of its totals."""
    totals, listed = find_totals(study, state), state.details["totals"]
    target, tolerance = totals.target.copy(), np.full(totals.target.shape, np.inf)
    target[~np.isnan(target)] = [row["target"] for row in listed]
    tolerance[~np.isnan(target)] = [row["tolerance"] for row in listed]
    totals, free = replace(totals, target=target), movable(study, state)
    summed = ~np.isnan(target).all(axis=0)
    rows, values = np.flatnonzero(free.any(axis=1)), rounded_by_chance(study, state, free & ~summed)
    shortfall = np.ascontiguousarray(target - totals.sums(values, state.weight))
    rows = rows[np.argsort(-state.weight[rows], kind="stable")]  # the lightest settle what is left
    for sweep in range(6):
        before = shortfall.copy()
        counted = totals.membership[totals.domain[rows]]
        asked = Rounding(free[rows], study.grid, state.weight[rows], counted, shortfall, sweep > 0)
        values[rows] = study.region.rounded_to_totals(values[rows], asked)
        if sweep and np.array_equal(before, shortfall, equal_nan=True):
            break
    # Where whole numbers cannot meet the totals, the totals win, in as few records as will do.
    problem, count = Problem(study, values, free, state.weight, totals), 4
    while not problem.meets(values, tolerance) and count < 16 * len(state):
        order = np.lexsort((-free.sum(axis=1), totals.domain))
        place = np.arange(len(state)) - np.searchsorted(totals.domain[order], totals.domain[order])
        some = np.isin(np.arange(len(state)), order[place < count])
        values = adjust_to_totals(replace(problem, free=free & some[:, None]), problem.values)[0]
        count = 8 * count
    return replace(state, values=values)
