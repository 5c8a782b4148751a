"""The stages that benchmark imputed cells to totals, and round them without losing the totals."""

from dataclasses import replace

import numpy as np

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.errors import InputError, confidential
from tieout.imputation.adjustment import movable
from tieout.imputation.rounding import rounded_by_chance
from tieout.job.settings import BenchmarkSettings
from tieout.notes import About, Note
from tieout.register import reachability
from tieout.register.adjusting import Problem, adjust_to_totals
from tieout.register.totals import Totals, as_rows, known_totals, reconcile, weighted_totals
from tieout.solver.adjusting import Rounding
from tieout.weighting.register import survey_weights


def adjustable(schema: Schema, state: State, settings: BenchmarkSettings | None) -> np.ndarray:
    """Return the cells that may move. Estimated totals do not move the register's own."""
    cells = movable(schema, state) | (state.open & schema.amounts)
    asked = schema.among([name for names in schema.survey_variables for name in names])
    return cells & asked if settings and not settings.known else cells


def find_totals(
    schema: Schema, state: State, settings: BenchmarkSettings, multiplier: np.ndarray | None = None
) -> Totals:
    """Return the job's known totals, or its weighted estimates after reconciling."""
    if settings.known:
        return known_totals(schema, state, settings.known, settings.wanted.by)
    weights = survey_weights(schema, state, settings.surveys, multiplier)
    estimated = weighted_totals(schema, state, weights, settings)
    return reconcile(schema, state, estimated, adjustable(schema, state, settings))


def _adjust_to_known(problem: Problem, state: State) -> State:
    reachability.refuse_plainly_unreachable(problem)
    region, tolerance = problem.schema.region, 10 * problem.precision()
    values, met = adjust_to_totals(problem, problem.values)
    if not met and len(region.system.clause_start) > 1:  # let records change sides of if-then rules
        values, met = adjust_to_totals(problem, adjust_to_totals(problem, None)[0])
    if not met and problem.free.sum() <= reachability.MOST_CELLS:
        values = reachability.by_linear_program(problem)
        if not problem.meets(values, tolerance):
            values, _ = adjust_to_totals(problem, values)
        state = state.with_notes(Note.of(About.LEAST_ABSOLUTE))
    if not problem.meets(values, tolerance):
        totals = problem.totals
        achieved = totals.sums(values, problem.weight)
        miss = np.abs(achieved - totals.target) / tolerance
        group, j = map(int, np.unravel_index(np.nanargmax(miss), miss.shape))
        name, best = confidential(problem.schema.variables[j]), achieved[group, j]
        raise InputError(
            f"benchmark: no way was found to reach a known total of '{name}' together with the "
            "other totals and the rules.",
            f"{totals.describe(problem.schema, group, j)} came to {best:.12g} at best.",
        )
    return replace(state, values=values)


def _adjust_to_estimated(problem: Problem) -> tuple[np.ndarray, Totals]:
    """Return values that meet the estimates, or else the nearest totals that records can give."""
    totals = problem.totals
    assert totals.variance is not None
    values, met = adjust_to_totals(problem, problem.values)
    if met:
        return values, totals
    ratio = totals.sums(problem.variance * problem.free, problem.weight) / totals.variance
    factor = 1e-5 * np.median(ratio[ratio > 0]) if (ratio > 0).any() else 1.0
    values, _ = adjust_to_totals(problem, problem.values, factor * totals.variance)
    achieved = totals.sums(values, problem.weight)
    return values, replace(totals, target=np.where(np.isnan(totals.target), np.nan, achieved))


def benchmark(
    schema: Schema, state: State, settings: BenchmarkSettings, multiplier: np.ndarray | None = None
) -> State:
    """Move the imputed cells least so that the totals and the rules hold together."""
    totals = find_totals(schema, state, settings, multiplier)
    free = adjustable(schema, state, settings)
    problem = Problem(schema, state.values, free, state.weight, totals)
    if not settings.known:
        values, totals = _adjust_to_estimated(problem)
        moved = ~np.isclose(totals.target, totals.requested, rtol=1e-9, equal_nan=True)
        unsurveyed = np.isnan(totals.target) & ~np.isnan(totals.target).all(axis=0)
        state = replace(state, values=values).with_notes(
            Note.of(About.TOTALS_RECONCILED, moved.sum()),
            Note.of(About.DOMAINS_UNSURVEYED, unsurveyed.sum()),
        )
    else:
        state = _adjust_to_known(problem, state)
    # A rounded cell moves a total by its step times its weight, so that is how close one can get.
    heaviest = state.weight[problem.free.any(axis=1)].max(initial=1.0)
    tolerance = 20 * problem.precision() + heaviest * np.where(schema.grid > 0, schema.grid, 0)
    return state.with_log(totals=as_rows(schema, totals, tolerance))


def round_to_totals(schema: Schema, state: State, settings: BenchmarkSettings, seed: int) -> State:
    """Round record by record, passing each rounding error on to the next record of its totals."""
    totals, listed = find_totals(schema, state, settings), state.log.totals or []
    target, tolerance = totals.target.copy(), np.full(totals.target.shape, np.inf)
    target[~np.isnan(target)] = [row["target"] for row in listed]
    tolerance[~np.isnan(target)] = [row["tolerance"] for row in listed]
    totals, free = replace(totals, target=target), movable(schema, state)
    summed = ~np.isnan(target).all(axis=0)
    rows = np.flatnonzero(free.any(axis=1))
    values = rounded_by_chance(schema, state, free & ~summed, seed)
    shortfall = np.ascontiguousarray(target - totals.sums(values, state.weight))
    rows = rows[np.argsort(-state.weight[rows], kind="stable")]  # the lightest settle what is left
    for sweep in range(6):
        before = shortfall.copy()
        counted = totals.membership[totals.domain[rows]]
        asked = Rounding(free[rows], schema.grid, state.weight[rows], counted, shortfall, sweep > 0)
        values[rows] = schema.region.rounded_to_totals(values[rows], asked)
        if sweep and np.array_equal(before, shortfall, equal_nan=True):
            break
    # Where whole numbers cannot meet the totals, the totals win, in as few records as will do.
    problem, count = Problem(schema, values, free, state.weight, totals), 4
    while not problem.meets(values, tolerance) and count < 16 * len(state):
        order = np.lexsort((-free.sum(axis=1), totals.domain))
        place = np.arange(len(state)) - np.searchsorted(totals.domain[order], totals.domain[order])
        some = np.isin(np.arange(len(state)), order[place < count])
        values = adjust_to_totals(replace(problem, free=free & some[:, None]), problem.values)[0]
        count = 8 * count
    return replace(state, values=values)
