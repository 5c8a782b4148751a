"""The stage before localization: overrides, the user's rules, and systematic errors."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tieout.data.codes import Flag, Reason
from tieout.data.coding import decode, encoded, hidden_matrix
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.statuses import as_shown, replaced, with_statuses
from tieout.editing import slips
from tieout.editing.coverage import scale_to_period
from tieout.editing.gross import open_gross_errors
from tieout.editing.localization import reliabilities
from tieout.editing.units import correct_units
from tieout.error_model.model import ErrorModel, fit_error_model
from tieout.error_model.unit_errors import Section, fit_sections, unit_groups
from tieout.errors import RuleError
from tieout.job.settings import CorrectSettings
from tieout.rules.evaluation.confront import Verdict, confront, evaluate
from tieout.rules.language.corrections import Correction
from tieout.rules.rule import located
from tieout.rules.syntax import MISSING, TRUE, Node, call, denied


@dataclass(frozen=True)
class Corrector:
    settings: CorrectSettings
    errors: ErrorModel | None  # if the job asks for built-in corrections
    sections: list[Section]  # that may be in another unit


def _new_values(
    schema: Schema, frame: pd.DataFrame, name: str, value: Node, rows: np.ndarray
) -> np.ndarray:
    if name not in schema.levels:
        return evaluate(frame, Node("sum", (value,)), schema.rules.routing)
    values = evaluate(frame, value, schema.rules.routing)
    logical = value.kind == "logical" or tuple(schema.levels[name]) == (False, True)
    cells = pd.Series(values).map({0: False, 1: True}) if logical else pd.Series(values)
    codes = encoded(schema, name, cells)
    if (np.isnan(codes) & cells.notna() & rows).any():
        raise RuleError(f"it makes a category that '{name}' has nowhere else. Name that in a rule")
    return codes


def _apply_rule(schema: Schema, state: State, correction: Correction, rows: np.ndarray) -> State:
    """Apply a correction to the records marked in `rows`."""
    condition, rules = correction.condition, schema.rules
    met = unmet = rows
    if correction.assignments or condition.tree != TRUE:
        frame = decode(schema, state)
        trees = condition.tree, denied(condition.tree)
        sure = [replace(condition, tree=call("isTRUE", tree)) for tree in trees]
        verdicts = confront(frame, sure, rules.tolerance.exact, rules.routing)
        met, unmet = (verdicts == Verdict.PASS).T & rows
    for assignment in correction.assignments:
        name, value = assignment.operands[0].value, assignment.operands[1]
        j, before = schema.variables.index(name), as_shown(schema, state.values)
        values, emptying = before.copy(), value == MISSING
        with located(condition.place, assignment):
            if np.isinf(schema.reliability[j]):
                raise RuleError("an id, an auxiliary or a locked variable cannot be corrected")
            values[:, j] = np.nan if emptying else _new_values(schema, frame, name, value, met)
        usable = ~np.isnan(before[:, j]) if emptying else np.isfinite(values[:, j])
        cells = np.zeros(values.shape, dtype=bool)
        cells[:, j] = met & usable & (values[:, j] != before[:, j])
        cells &= ~np.isin(state.reason, (Reason.OVERRIDE, Reason.NOT_SAMPLED))
        method = "" if emptying else "rule"
        state = replaced(schema, state, cells, values, method, Reason.CORRECTION_RULE)
    for steps, part in ((correction.steps, met), (correction.otherwise, unmet & ~met)):
        for step in steps:
            state = _apply_rule(schema, state, step, part)
    return state


def _apply_overrides_and_rules(schema: Schema, state: State, settings: CorrectSettings) -> State:
    overrides = hidden_matrix(schema, state.frame, "override")
    given = ~np.isnan(overrides)
    state = replaced(schema, state, given, overrides, "override", Reason.OVERRIDE)
    state = state.flagged(given, Flag.LOCKED)
    if settings.coverage:
        state = scale_to_period(schema, state, settings.coverage)
    for correction in schema.rules.corrections:
        state = _apply_rule(schema, state, correction, np.ones(len(state), dtype=bool))
    return state


def fit(schema: Schema, sample: State, settings: CorrectSettings) -> Corrector:
    """Fit what the built-in corrections need, if the job asks for any."""
    if not settings.kinds:
        return Corrector(settings, None, [])
    sample = _apply_overrides_and_rules(schema, sample, settings)
    errors, sections = fit_error_model(schema, sample), []
    if "unit" in settings.kinds:
        sections = fit_sections(schema, sample, errors.predictor, settings.unit_groups)
    return Corrector(settings, errors, sections)


def correct(schema: Schema, state: State, model: Corrector) -> State:
    """Apply the overrides, the scaling and the correction rules, then undo systematic errors."""
    state = _apply_overrides_and_rules(schema, state, model.settings)
    if model.errors is None:
        return state
    kinds = model.settings.kinds
    editable = np.isfinite(reliabilities(schema, state)) & schema.amounts
    state = state.with_diagnostics(error_rates=model.errors.diagnostics)
    if "unit" in kinds:
        groups = unit_groups(schema, model.settings.unit_groups)
        state = correct_units(schema, state, editable, model.errors, model.sections, groups)
    if "sign" in kinds:
        state = slips.correct_swaps(schema, state, editable, model.errors)
    if {"sign", "typo", "rounding"} & set(kinds):
        state = slips.correct_slips(schema, state, model.errors, model.settings)
    state = replace(state, values=with_statuses(schema, as_shown(schema, state.values)))
    if "gross" in kinds:
        state = open_gross_errors(schema, state, editable, model.errors, Reason.GROSS_ERROR)
    return state
