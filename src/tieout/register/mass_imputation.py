"""The stage that gives every unit of the register a value for every survey variable."""

from dataclasses import replace
from typing import Any

import numpy as np

from tieout.data.codes import Reason
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.editing.deduction import deduce, forced_values
from tieout.error_model.amounts import fit_scales, magnitudes, sound_values
from tieout.imputation import holdout
from tieout.imputation.adjustment import adjusted
from tieout.imputation.auto.categories import fit_categories, routing_cells
from tieout.imputation.auto.dates import fit_dates
from tieout.imputation.donors import assign, donated
from tieout.imputation.method import StepContext
from tieout.imputation.methods.nearest_neighbour import NearestNeighbour, nearest
from tieout.imputation.strategy import apply_proposal
from tieout.job.settings import MassImputeSettings
from tieout.job.steps import Step
from tieout.notes import About, Note
from tieout.register.benchmarking import find_totals
from tieout.register.modified_regression import propose
from tieout.weighting.register import Weights, survey_weights

_FEWEST_FITTED = 20  # units of each survey, for the check on held-out units


def _by_donor(
    schema: Schema, state: State, settings: MassImputeSettings, multiplier: np.ndarray | None
) -> State:
    """Give each unit all of a survey's variables from its nearest neighbour in that survey."""
    uses = {}
    for survey, name in enumerate(settings.surveys):
        step = Step(method=NearestNeighbour(), variables=list(schema.survey_variables[survey]))
        context = StepContext(schema, step, settings.draw, settings.seed)
        pool = state.take(np.flatnonzero(state.surveyed[:, survey]))
        pool, needs = replace(pool, method=0 * pool.method), state.open & context.variables
        usable = np.asarray(~pool.withheld.any(axis=1))
        if multiplier is not None:  # units that the replicate did not draw
            usable &= multiplier[state.surveyed[:, survey], survey] > 0.5
        search = nearest(context, state, pool, needs)
        donor, uses[name] = assign(context, pool, state, needs, search, usable)
        proposal = donated(pool, donor, needs, uses[name])
        state = apply_proposal(schema, state, proposal, needs, "mass_donor")
    return state.with_diagnostics(mass_imputation={"method": "donor", "donor use": uses})


def _draw_categories(
    schema: Schema, state: State, wanted: np.ndarray, fitting: np.ndarray, seed: int
) -> State:
    """Draw categories and dates, by models of the surveyed units with their weights."""
    if not wanted.any():
        return state
    rows, weight = state.sample_rows(), fitting.max(axis=1).astype(float)
    sample = replace(state, weight=weight).take(rows[weight[rows] > 0])
    scales = fit_scales(magnitudes(schema, sample, sample.trusted), int(schema.amounts.sum()))
    chosen = fit_categories(schema, sample, scales).filled(schema, state, wanted, seed)
    dates = fit_dates(schema, sample)
    chosen = dates.filled(schema, replace(state, values=chosen), wanted, True, seed)
    state = state.changed(wanted & ~np.isnan(chosen), chosen, "mass_regression")
    forced = forced_values(schema, state.values)
    return state.changed(state.open & ~np.isnan(forced), forced, "mass_regression")


def _fill(
    schema: Schema,
    state: State,
    settings: MassImputeSettings,
    fitting: np.ndarray,
    multiplier: np.ndarray | None,
) -> State:
    """Fill the open cells by the job's method. `fitting` has a weight for each cell."""
    if settings.method.method == "donor":
        routing = routing_cells(schema, state)
        state = _draw_categories(schema, state, routing, fitting, settings.seed)
        state = _by_donor(schema, state, settings, multiplier)
        state = state.with_notes(Note.of(About.NO_MASS_DONOR, state.open.sum()))
    state = _draw_categories(schema, state, state.open & ~schema.amounts, fitting, settings.seed)
    if not state.open.any():
        return state
    benchmark = settings.benchmark
    totals = find_totals(schema, state, benchmark, multiplier) if benchmark else None
    replicate = multiplier is not None
    proposed, scales, far = propose(schema, state, fitting, totals, replicate, settings)
    # Intervals hide the holes that if-then rules leave, so the few misses are moved out of them.
    missed = np.flatnonzero(~schema.region.feasible(proposed))
    proposed[missed] = adjusted(schema, state.values[missed], proposed[missed])
    by_donors = state.log.diagnostics.get("mass_imputation", {})
    diagnostics = {"method": "regression", "scale": scales} | by_donors
    state = state.changed(state.open & ~np.isnan(proposed), proposed, "mass_regression")
    state = state.with_notes(Note.of(About.EXTRAPOLATED, far))
    return state.mark_unresolved(state.incomplete).with_diagnostics(mass_imputation=diagnostics)


def as_if_not_surveyed(
    schema: Schema,
    sample: State,
    settings: MassImputeSettings,
    cells: np.ndarray,
    fitting: np.ndarray,
) -> tuple[State, State]:
    """Empty some `cells` of surveyed units. Return that state, and the same after imputation."""
    kept = ~cells.any(axis=1, keepdims=True)
    masked = sample.changed(cells, np.nan, reason=Reason.NOT_SAMPLED)
    masked = deduce(schema, replace(masked, surveyed=sample.surveyed & kept))
    return masked, _fill(schema, masked, replace(settings, benchmark=None), fitting * kept, None)


def cell_weights(schema: Schema, state: State, weights: list[Weights]) -> np.ndarray:
    """Return each cell's weight, summed over the surveys that asked it."""
    fitting = np.zeros(state.values.shape, dtype=np.float32)
    for survey, names in zip(weights, schema.survey_variables, strict=True):
        fitting[np.ix_(survey.rows, schema.positions(names))] += survey.weight[:, None]
    return fitting


def _check(
    schema: Schema, state: State, settings: MassImputeSettings, fitting: np.ndarray
) -> dict[str, dict[str, Any] | None]:
    """Mass-impute some surveyed units as if they had not been surveyed, without a benchmark."""
    wanted = state.open.any(axis=0)
    unchecked = dict.fromkeys(np.array(schema.variables)[wanted & schema.amounts].tolist())
    rows = np.flatnonzero(state.surveyed.any(axis=1))
    sample, fitting = state.take(rows), fitting[rows]
    out, (truth, _) = holdout.held_out(sample, settings.seed), sound_values(schema, sample)
    if (sample.surveyed[~out].sum(axis=0) < _FEWEST_FITTED).any() or not out.any():
        return unchecked
    masked, filled = as_if_not_surveyed(schema, sample, settings, out[:, None] & wanted, fitting)
    imputed = filled.answers()[out]
    sizes = holdout.unit_sizes(schema, masked.take(np.flatnonzero(out)))
    return {
        name: holdout.measured(truth[out, j], imputed[:, j], fitting[out, j].astype(float), sizes)
        for name, j in zip(unchecked, schema.positions(list(unchecked)), strict=True)
    }


def mass_impute(
    schema: Schema, state: State, settings: MassImputeSettings, multiplier: np.ndarray | None = None
) -> State:
    """Fill the cells of units that were not surveyed.

    `multiplier` scales each unit's weight in each survey, for a bootstrap replicate.
    """
    weights = survey_weights(schema, state, settings.surveys, multiplier)
    state = state.with_diagnostics(weights=[survey.summary for survey in weights])
    state = state.with_notes(*(note for survey in weights for note in survey.notes))
    fitting = cell_weights(schema, state, weights)
    if multiplier is None:
        state = state.with_diagnostics(held_out_of_surveys=_check(schema, state, settings, fitting))
    return _fill(schema, state, settings, fitting, multiplier)
