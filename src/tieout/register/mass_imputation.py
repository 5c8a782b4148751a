"""The stage that gives every unit of the register a value for every survey variable."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from tieout.dataset.codes import Reason
from tieout.dataset.coding import in_sample
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.editing.deduction import deduce, forced_values
from tieout.imputation import holdout
from tieout.imputation.adjustment import adjusted
from tieout.imputation.categories import fit_categories, routing_cells
from tieout.imputation.dates import fit_dates
from tieout.imputation.donors import assign, donated
from tieout.imputation.method import StepContext
from tieout.imputation.nearest_neighbour import nearest
from tieout.imputation.strategy import apply_proposal
from tieout.job.sections import Step
from tieout.models.amounts import fit_scales, magnitudes, sound_values
from tieout.models.refinement import FAR_BEYOND
from tieout.register import modified_regression
from tieout.register.benchmarking import find_totals
from tieout.register.weighting import Weights, survey_weights

_FEWEST_FITTED = 20  # units of each survey, for the check on held-out units


def _by_donor(study: Study, state: State, multiplier: np.ndarray | None) -> State:
    """A unit takes all of a survey's variables from its nearest neighbour in that survey."""
    uses = {}
    for survey, (name, names) in enumerate(
        zip(study.job.survey_names, study.survey_variables, strict=True)
    ):
        context = StepContext(
            study,
            Step(method="nearest_neighbour", variables=list(names)),
            study.job.draw,
            study.job.seed,
            lambda s: s.values,
        )
        pool = state.take(np.flatnonzero(state.surveyed[:, survey]))
        pool, needs = replace(pool, method=0 * pool.method), state.open & context.variables
        usable = np.asarray(~pool.withheld.any(axis=1))
        if multiplier is not None:  # units that the replicate did not draw
            usable &= multiplier[state.surveyed[:, survey], survey] > 0.5
        donor, uses[name] = assign(
            context, pool, state, needs, nearest(context, state, pool, needs), usable
        )
        state = apply_proposal(
            study, state, donated(pool, donor, needs, uses[name]), needs, "mass_donor"
        )
    return state.with_diagnostics(mass_imputation={"method": "donor", "donor use": uses})


def _drawn(study: Study, state: State, wanted: np.ndarray, fitting: np.ndarray) -> State:
    """Draw categories and dates, by models of the surveyed units with their weights."""
    if not wanted.any():
        return state
    rows, weight = in_sample(study, state), fitting.max(axis=1).astype(float)
    sample = replace(state, weight=weight).take(rows[weight[rows] > 0])
    scales = fit_scales(magnitudes(study, sample, sample.trusted), int(study.amounts.sum()))
    chosen = fit_categories(study, sample, scales).filled(study, state, wanted, study.job.seed)
    chosen = fit_dates(study, sample).filled(
        study, replace(state, values=chosen), wanted, True, study.job.seed
    )
    state = state.changed(wanted & ~np.isnan(chosen), chosen, "mass_regression")
    forced = forced_values(study, state.values)
    return state.changed(state.open & ~np.isnan(forced), forced, "mass_regression")


def _filled(
    study: Study, state: State, fitting: np.ndarray, multiplier: np.ndarray | None
) -> State:
    """Fill the open cells by the job's method. `fitting` has a weight for each cell."""
    if study.job.mass_impute.method == "donor":
        state = _by_donor(
            study, _drawn(study, state, routing_cells(study, state), fitting), multiplier
        )
        state = state.with_note(
            "{count} cells found no donor and were mass-imputed by regression.", state.open.sum()
        )
    state = _drawn(study, state, state.open & ~study.amounts, fitting)
    if not state.open.any():
        return state
    totals = find_totals(study, state, multiplier) if study.job.benchmark else None
    proposed, scales, far = modified_regression.propose(
        study, state, fitting, totals, multiplier is not None
    )
    # Intervals hide the holes that if-then rules leave, so the few misses are moved out of them.
    missed = np.flatnonzero(~study.region.feasible(proposed))
    proposed[missed] = adjusted(study, state.values[missed], proposed[missed])
    found = {"method": "regression", "scale": scales} | state.details.get("mass_imputation", {})
    state = state.changed(state.open & ~np.isnan(proposed), proposed, "mass_regression")
    state = state.with_note(FAR_BEYOND, far)
    return state.mark_unresolved(state.incomplete).with_diagnostics(mass_imputation=found)


def as_if_not_surveyed(
    study: Study, sample: State, cells: np.ndarray, fitting: np.ndarray
) -> tuple[State, State]:
    """Return surveyed units with some of them emptied of `cells`, and as the others fill those."""
    kept = ~cells.any(axis=1, keepdims=True)
    masked = sample.changed(cells, np.nan, reason=Reason.NOT_SAMPLED)
    masked = deduce(study, replace(masked, surveyed=sample.surveyed & kept))
    return masked, _filled(study.with_settings(benchmark=None), masked, fitting * kept, None)


def cell_weights(study: Study, state: State, weights: list[Weights]) -> np.ndarray:
    """Return each cell's weight, summed over the surveys that asked it."""
    fitting = np.zeros(state.values.shape, dtype=np.float32)
    for own, names in zip(weights, study.survey_variables, strict=True):
        fitting[np.ix_(own.rows, study.positions(names))] += own.weight[:, None]
    return fitting


def _check(study: Study, state: State, fitting: np.ndarray) -> dict[str, dict[str, Any] | None]:
    """Mass-impute some surveyed units as if they had not been surveyed, without a benchmark."""
    wanted = state.open.any(axis=0)
    found = dict.fromkeys(np.array(study.variables)[wanted & study.amounts].tolist())
    rows = np.flatnonzero(state.surveyed.any(axis=1))
    sample, fitting = state.take(rows), fitting[rows]
    out, (truth, _) = holdout.held_out(study, sample), sound_values(study, sample)
    if (sample.surveyed[~out].sum(axis=0) < _FEWEST_FITTED).any() or not out.any():
        return found
    masked, filled = as_if_not_surveyed(study, sample, out[:, None] & wanted, fitting)
    imputed = filled.answers()[out]
    sizes = holdout.unit_sizes(study, masked.take(np.flatnonzero(out)))
    return {
        name: holdout.measured(truth[out, j], imputed[:, j], fitting[out, j].astype(float), sizes)
        for name, j in zip(found, study.positions(list(found)), strict=True)
    }


def mass_impute(study: Study, state: State, multiplier: np.ndarray | None = None) -> State:
    """Fill the cells of units that were not surveyed.

    `multiplier` scales each unit's weight in each survey, for a bootstrap replicate.
    """
    weights = [survey_weights(study, state, s, multiplier) for s in range(len(study.job.surveys))]
    state = state.with_diagnostics(weights=[own.summary for own in weights])
    for note in (note for own in weights for note in own.notes):
        state = state.with_note(note)
    fitting = cell_weights(study, state, weights)
    if multiplier is None:
        state = state.with_diagnostics(held_out_of_surveys=_check(study, state, fitting))
    return _filled(study, state, fitting, multiplier)
