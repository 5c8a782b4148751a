"""The imputation stage: the job's steps in order, then `auto` for whatever they leave open."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from tieout.data.codes import Flag
from tieout.data.schema import Schema
from tieout.data.series import Doubt
from tieout.data.state import State
from tieout.editing.deduction import forced_values
from tieout.imputation.adjustment import adjusted, on_strict_bound
from tieout.imputation.auto.amounts import Amounts
from tieout.imputation.auto.fallback import Fallback
from tieout.imputation.auto.masking import gaps
from tieout.imputation.by_route import fit_by_route
from tieout.imputation.method import FitsOnDemand, Model, NotApplicable, Proposal, StepContext
from tieout.imputation.methods.auto import Auto
from tieout.job.settings import ImputeSettings
from tieout.job.steps import Step
from tieout.notes import About, Note

_GROSS = 50  # times the usual size


@dataclass(frozen=True)
class FittedStep:
    step: Step
    model: Model | None  # None if the method does not apply
    diagnostics: dict[str, Any]


@dataclass(frozen=True)
class Strategy:
    """The fitted steps."""

    settings: ImputeSettings
    fallback: Fallback
    steps: tuple[FittedStep, ...]
    held_out: dict[str, Any] = field(default_factory=dict)  # per variable: the measured bias


def _context(schema: Schema, step: Step, strategy: Strategy) -> StepContext:
    draw = strategy.settings.draw if step.draw is None else step.draw
    complete = partial(strategy.fallback.complete, schema)
    return StepContext(schema, step, draw, strategy.settings.seed, complete)


def _without_gross_outliers(schema: Schema, sample: State, auto: Amounts) -> tuple[State, int]:
    """Withhold values that would swamp all others, since the papers' estimators are not robust.

    A value is kept if its unit is large anyway: by class, auxiliaries or previous period.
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
    without_amounts = np.where(schema.amounts, np.nan, part.values)
    forecast = auto.joint_prediction(schema, part, without_amounts).forecast
    gross[rows] &= sizes[rows] > np.exp(forecast.log_mean + np.log(_GROSS))
    return sample.flagged(gross, Flag.OUTLIER), int(gross.sum())


def _fit_step(schema: Schema, sample: State, step: Step, strategy: Strategy) -> FittedStep:
    method, named = step.method, {"method": step.method.name, "variables": step.variables}
    if isinstance(method, Auto):
        return FittedStep(step, strategy.fallback, named | strategy.fallback.diagnostics)
    screened, withheld = sample, 0
    if not method.reads_series:
        screened, withheld = _without_gross_outliers(schema, sample, strategy.fallback.amounts)
    context, model = _context(schema, step, strategy), None
    try:
        fit_model = partial(fit_by_route, method.fit) if method.by_route else method.fit
        model = fit_model(context, screened)
        diagnostics = model.diagnostics
    except NotApplicable as cause:
        diagnostics = cause.diagnostics | {"not applied": str(cause)}
    except np.linalg.LinAlgError:
        diagnostics = {"not applied": "its equations have no stable solution on these data"}
    return FittedStep(step, model, named | diagnostics | {"outliers withheld": withheld})


def usual_sample(records: State, settings: ImputeSettings) -> State:
    """Return the usual sample of the records, where all came only for a method that links them."""
    if settings.by_record and any(step.method.reads_series for step in settings.steps):
        return records.take(records.sample_rows())
    return records


def _without_year_to_date(sample: State) -> State:
    """Withhold the returns that seem to add up their year."""
    return sample.flagged((sample.doubt == Doubt.YEAR_TO_DATE)[:, None], Flag.OUTLIER)


def fit(
    schema: Schema, sample: State, settings: ImputeSettings, fallback: Fallback | None = None
) -> Strategy:
    """Fit each step on what the earlier ones left. A given `fallback` is reused, not refitted."""
    if not sample.weight.all():
        sample = sample.take(np.flatnonzero(sample.weight))
    if fallback is None or any(isinstance(step.method, Auto) for step in settings.steps):
        fallback = Auto().fit(
            StepContext(schema, Step(), False, 0),
            _without_year_to_date(usual_sample(sample, settings)),
        )
    strategy = Strategy(settings, fallback, ())
    for step in settings.steps:
        if strategy.steps:
            sample = _apply(schema, sample, strategy.steps[-1], strategy)[0]
        records = (
            sample
            if step.method.reads_series
            else _without_year_to_date(usual_sample(sample, settings))
        )
        fitted = _fit_step(schema, records, step, strategy)
        strategy = replace(strategy, steps=(*strategy.steps, fitted))
    return strategy


def apply_proposal(
    schema: Schema, state: State, proposal: Proposal, wanted: np.ndarray, method: str
) -> State:
    """Move proposed values least onto the rules, and put them in the `wanted` cells."""
    values = state.values.copy()
    for j in np.flatnonzero(~schema.numeric):  # a donor's category is taken if the rules allow it
        rows = np.flatnonzero(wanted[:, j] & ~np.isnan(proposal.target[:, j]))
        values[rows, j] = proposal.target[rows, j]
        values[rows[~schema.region.feasible(values[rows])], j] = np.nan
    target = np.where(schema.numeric, proposal.target, np.nan)
    values = adjusted(schema, values, target, proposal.scale)
    filled = wanted & ~np.isnan(values)
    stuck = on_strict_bound(schema, values, filled)
    filled[stuck] = False
    state = state.with_notes(Note.of(About.STRICT_BOUND, stuck.sum(), method=method))
    if proposal.borrowed is not None:
        state = state.changed(filled & proposal.borrowed, values, "auto")
        filled &= ~proposal.borrowed
    state = state.changed(filled, values, method)
    if proposal.donor is not None:
        donor = np.where(filled, proposal.donor[:, None].astype(np.int32), state.donor)
        state = replace(state, donor=donor)
    return state


def _apply(
    schema: Schema, state: State, fitted: FittedStep, strategy: Strategy
) -> tuple[State, dict[str, Any]]:
    context, method = _context(schema, fitted.step, strategy), fitted.step.method.name
    state = strategy.fallback.settle_routes(schema, state, context.seed)
    wanted, diagnostics = gaps(state) & context.variables, fitted.diagnostics
    if isinstance(fitted.model, Fallback):
        state = fitted.model.impute(context, state, wanted)
    elif fitted.model is not None and wanted.any():
        proposal = fitted.model.propose(context, state)
        state = apply_proposal(schema, state, proposal, wanted, method)
        state = state.with_notes(*proposal.notes_of(method))
        diagnostics = diagnostics | proposal.diagnostics
    if fitted.model is not None and gaps(state).any():
        # Deduced cells are credited to the step in records that it imputed, and else to `auto`.
        forced = forced_values(schema, state.values)
        by_step = state.made_by(method).any(1, keepdims=True)
        for records, credit in ((by_step, method), (~by_step, "auto")):
            state = state.changed(gaps(state) & ~np.isnan(forced) & records, forced, credit)
    if not isinstance(fitted.model, Fallback):
        cause = diagnostics.get("not applied", "its model does not cover them")
        left = wanted & (state.open | state.made_by("auto"))
        state = state.with_notes(Note.of(About.FELL_BACK, left.sum(), method=method, cause=cause))
    return state, diagnostics


def impute(schema: Schema, state: State, strategy: Strategy) -> State:
    """Fill every gap by the fitted steps; a record that stays open is unresolved."""
    diagnostics = []
    for fitted in strategy.steps:
        state, of_step = _apply(schema, state, fitted, strategy)
        diagnostics.append(of_step)
    if gaps(state).any():
        settings = strategy.settings
        draw = settings.draw or any(step.draw for step in settings.steps[-1:])
        context = StepContext(schema, Step(), draw, settings.seed + 1)
        state = strategy.fallback.impute(context, state, gaps(state))
    state = state.mark_unresolved(np.asarray(gaps(state).any(axis=1)))
    return state.with_diagnostics(methods=diagnostics, held_out=strategy.held_out)


def without_samples(schema: Schema, strategy: Strategy) -> Strategy:
    """Return the strategy with no records in it but donors."""
    steps = (
        replace(one, model=one.model.without_sample(_context(schema, one.step, strategy)))
        if isinstance(one.model, FitsOnDemand)
        else one
        for one in strategy.steps
    )
    return replace(strategy, steps=tuple(steps))
