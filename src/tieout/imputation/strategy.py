"""The imputation stage: the job's steps in order, then `auto` for whatever they leave open."""

from __future__ import annotations

import importlib
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from tieout.data.codes import METHODS, Flag
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.editing.deduction import forced_values
from tieout.imputation.adjustment import adjusted, on_strict_bound
from tieout.imputation.auto.amounts import Auto, fit_auto
from tieout.imputation.auto.categories import Categories, fit_categories, routing_cells
from tieout.imputation.auto.dates import Dates, fit_dates
from tieout.imputation.auto.masking import gaps
from tieout.imputation.by_route import fit_by_route
from tieout.imputation.method import Model, NotApplicable, Proposal, StepContext
from tieout.job.methods import IMPUTATION_METHODS
from tieout.job.sections import Step

_AUTO = METHODS.index("auto")
_GROSS = 50  # times the usual size


@dataclass(frozen=True)
class Fallback:
    """`auto`, which also fills what other methods leave open."""

    schema: Schema
    auto: Auto
    categories: Categories
    dates: Dates

    def routed(self, state: State, seed: int) -> State:
        """Settle which questions were asked, so that any method can fill those that were."""
        wanted = routing_cells(self.schema, state) & gaps(state)
        if not wanted.any():
            return state
        chosen = self.categories.filled(self.schema, state, wanted, seed)
        rows = np.flatnonzero(wanted.any(axis=1))
        chosen[rows] = forced_values(self.schema, chosen[rows])
        return state.changed(gaps(state) & ~np.isnan(chosen), chosen, "auto")

    def impute(self, state: State, wanted: np.ndarray, step: Step, draw: bool, seed: int) -> State:
        """Fill the `wanted` cells, categories and dates first."""
        schema = self.schema
        chosen = self.categories.filled(schema, state, wanted & ~schema.numeric, seed)
        state = state.changed(wanted & ~schema.numeric & ~np.isnan(chosen), chosen, "auto")
        chosen = self.dates.filled(schema, state, wanted & schema.dates, draw, seed)
        state = state.changed(wanted & schema.dates & ~np.isnan(chosen), chosen, "auto")
        rows = np.flatnonzero((wanted & state.open).any(axis=1))
        part, values = state.take(rows), state.values.copy()
        proposal = self.auto.propose(StepContext(schema, step, draw, seed, self.completed), part)
        values[rows] = adjusted(schema, part.values, proposal.target, proposal.scale)
        for text, count in proposal.notes.items():
            state = state.with_note(text, count)
        return state.changed(wanted & state.open & ~np.isnan(values), values, "auto")

    def completed(self, state: State) -> np.ndarray:
        """Return the values with every open cell filled."""
        return self.impute(state, state.open, Step(), False, 0).values


def fit_fallback(schema: Schema, sample: State) -> Fallback:
    """Fit `auto` on a sample."""
    auto = fit_auto(schema, sample)
    return Fallback(
        schema, auto, fit_categories(schema, sample, auto.amounts.scales), fit_dates(schema, sample)
    )


@dataclass(frozen=True)
class Fitted:
    """One step with its model."""

    step: Step
    model: Model | None  # None for `auto`, and for a method that does not apply
    diagnostics: dict[str, Any]


@dataclass(frozen=True)
class Strategy:
    fallback: Fallback
    steps: tuple[Fitted, ...]
    held_out: dict[str, Any] = field(default_factory=dict)  # per variable: the measured bias


def _context(schema: Schema, step: Step, fallback: Fallback) -> StepContext:
    draw = schema.job.draw if step.draw is None else step.draw
    return StepContext(schema, step, draw, schema.job.seed, fallback.completed)


def _without_gross_outliers(schema: Schema, sample: State, auto: Auto) -> tuple[State, int]:
    """The papers' estimators are not robust, so a value that would swamp all others is withheld.

    It is kept if the unit is large anyway: by its class, its auxiliaries or its previous period.
    """
    sizes, gross = np.abs(sample.trusted), np.zeros(sample.values.shape, dtype=bool)
    for j in np.flatnonzero(schema.amounts):
        logs = np.log(sizes[sizes[:, j] > 0, j])
        if len(logs) >= 10:
            first, third, top = np.quantile(logs, [0.25, 0.75, 0.9])
            limit = max(top + np.log(_GROSS), third + 3.5 * (third - first))
            gross[:, j] = sizes[:, j] > np.exp(min(limit, 700))
    rows = np.flatnonzero(gross.any(axis=1))
    part = sample.take(rows)
    forecast = auto.joint_prediction(
        schema, part, np.where(schema.amounts, np.nan, part.values)
    ).forecast
    gross[rows] &= sizes[rows] > np.exp(forecast.log_mean + np.log(_GROSS))
    return sample.flagged(gross, Flag.OUTLIER), int(gross.sum())


def fit(schema: Schema, sample: State, fallback: Fallback | None = None) -> Strategy:
    """Fit each step on what the earlier ones left. A given `fallback` is reused, not refitted."""
    steps, fitted = schema.job.impute, []
    if not sample.weight.all():
        sample = sample.take(np.flatnonzero(sample.weight))
    if fallback is None or any(step.method == "auto" for step in steps):
        fallback = fit_fallback(schema, sample)
    for step in steps:
        model, diagnostics = None, fallback.auto.diagnostics
        if step.method != "auto":
            screened, withheld = _without_gross_outliers(schema, sample, fallback.auto)
            method = importlib.import_module(f"tieout.imputation.methods.{step.method}")
            joint = IMPUTATION_METHODS[step.method].by_route
            try:
                model = (partial(fit_by_route, method.fit) if joint else method.fit)(
                    _context(schema, step, fallback), screened
                )
                diagnostics = model.diagnostics
            except NotApplicable as cause:
                diagnostics = cause.diagnostics | {"not applied": str(cause)}
            except np.linalg.LinAlgError:
                diagnostics = {"not applied": "its equations have no stable solution on these data"}
            diagnostics = diagnostics | {"outliers withheld": withheld}
        fitted.append(
            Fitted(step, model, {"method": step.method, "variables": step.variables} | diagnostics)
        )
        if len(fitted) < len(steps):
            sample = _apply(schema, sample, fitted[-1], fallback)[0]
    return Strategy(fallback, tuple(fitted))


def apply_proposal(
    schema: Schema, state: State, proposal: Proposal, wanted: np.ndarray, method: str
) -> State:
    """Move proposed values least onto the rules, and put them in the `wanted` cells."""
    values = state.values.copy()
    for j in np.flatnonzero(~schema.numeric):  # a donor's category is taken if the rules allow it
        rows = np.flatnonzero(wanted[:, j] & ~np.isnan(proposal.target[:, j]))
        values[rows, j] = proposal.target[rows, j]
        values[rows[~schema.region.feasible(values[rows])], j] = np.nan
    values = adjusted(
        schema, values, np.where(schema.numeric, proposal.target, np.nan), proposal.scale
    )
    filled = wanted & ~np.isnan(values)
    stuck = on_strict_bound(schema, values, filled)
    filled[stuck] = False
    text = "{count} records were left to other methods, as its values end on a strict bound."
    state = state.with_note(f"{method}: {text}", stuck.sum())
    if proposal.borrowed is not None:
        state = state.changed(filled & proposal.borrowed, values, "auto")
        filled &= ~proposal.borrowed
    state = state.changed(filled, values, method)
    if proposal.donor is not None:
        state = replace(
            state, donor=np.where(filled, proposal.donor[:, None].astype(np.int32), state.donor)
        )
    return state


def _apply(
    schema: Schema, state: State, fitted: Fitted, fallback: Fallback
) -> tuple[State, dict[str, Any]]:
    context, method = _context(schema, fitted.step, fallback), fitted.step.method
    state = fallback.routed(state, context.seed)
    wanted, diagnostics = gaps(state) & context.variables, fitted.diagnostics
    if fitted.model is not None and wanted.any():
        proposal = fitted.model.propose(context, state)
        state = apply_proposal(schema, state, proposal, wanted, method)
        diagnostics = diagnostics | proposal.diagnostics
        for text, count in proposal.notes.items():
            state = state.with_note(f"{method}: {text}", count)
    elif method == "auto":
        state = fallback.impute(state, wanted, fitted.step, context.draw, context.seed)
    if gaps(state).any() and (method == "auto" or fitted.model is not None):
        forced = forced_values(schema, state.values)  # they follow from the step, so count as its
        state = state.changed(gaps(state) & ~np.isnan(forced), forced, method)
    if method != "auto":
        cause = diagnostics.get("not applied", "its model does not cover them")
        left = wanted & (state.open | (state.method == _AUTO))
        state = state.with_note(
            f"{method} left {{count}} cells to later steps or to auto: {cause}.", left.sum()
        )
    return state, diagnostics


def impute(schema: Schema, state: State, strategy: Strategy) -> State:
    """Fill every gap by the fitted steps; a record that stays open is unresolved."""
    diagnostics = []
    for fitted in strategy.steps:
        state, found = _apply(schema, state, fitted, strategy.fallback)
        diagnostics.append(found)
    if gaps(state).any():
        last = schema.job.impute[-1] if schema.job.impute else Step()
        draw = schema.job.draw or bool(last.draw)
        state = strategy.fallback.impute(state, gaps(state), Step(), draw, schema.job.seed + 1)
    return state.mark_unresolved(np.asarray(gaps(state).any(axis=1))).with_diagnostics(
        methods=diagnostics, held_out=strategy.held_out
    )
