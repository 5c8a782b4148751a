"""The stage before localization: overrides, the user's rules, and systematic errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tieout.dataset.codes import Flag, Reason
from tieout.dataset.coding import decode, encoded, hidden_matrix
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.editing import slips
from tieout.editing.localization import reliabilities
from tieout.editing.plausibility import Plausibility, fit_plausibility
from tieout.editing.units import correct_units
from tieout.errors import RuleError
from tieout.job.model import CORRECTIONS
from tieout.rules.confront import Verdict, confront, evaluate
from tieout.rules.rule import located
from tieout.rules.syntax import LITERALS, Node


@dataclass(frozen=True)
class Corrector:
    plausibility: Plausibility
    steps: np.ndarray
    rounding_is_common: bool


def _assigned(study: Study, frame: pd.DataFrame, name: str, value: Node | None) -> np.ndarray:
    if value is None:
        return np.full(len(frame), np.nan)
    if name not in study.levels:
        return evaluate(frame, value)
    if value.kind not in LITERALS:
        raise RuleError(f"'{name}' is a category, so it can only be given a fixed value")
    return np.repeat(encoded(study, name, pd.Series([value.value])), len(frame))


def _apply_overrides_and_rules(study: Study, state: State) -> State:
    overrides = hidden_matrix(study, state.frame, "override")
    given = ~np.isnan(overrides)
    state = state.changed(given, overrides, "override", Reason.OVERRIDE).flagged(given, Flag.LOCKED)
    for correction in study.rules.corrections:
        frame = decode(study, state)
        applies = (
            confront(frame, [correction.condition], study.rules.tolerance.exact)[:, 0]
            == Verdict.PASS
        )
        for name, value in correction.assignments:
            j, values = study.variables.index(name), state.values.copy()
            with located(correction.condition.place, name):
                if np.isinf(study.reliability[j]):
                    raise RuleError("an id, an auxiliary or a locked variable cannot be corrected")
                values[:, j] = _assigned(study, frame, name, value)
            usable = np.isfinite(values[:, j]) if value else ~np.isnan(state.values[:, j])
            cells = np.zeros_like(given)
            cells[:, j] = applies & usable & (values[:, j] != state.values[:, j])
            cells &= ~given & (state.reason != Reason.NOT_SAMPLED)
            state = state.changed(cells, values, "rule" if value else "", Reason.CORRECTION_RULE)
    return state


def fit(study: Study, sample: State) -> Corrector | None:
    """Fit what the built-in corrections need, if the job asks for any."""
    if not set(CORRECTIONS) & set(study.job.corrections):
        return None
    sample = _apply_overrides_and_rules(study, sample)
    steps = slips.last_digit_steps(sample)
    return Corrector(
        fit_plausibility(study, sample), steps, slips.rounding_is_common(study, sample, steps)
    )


def correct(study: Study, state: State, model: Corrector | None) -> State:
    """Apply the overrides and the job's correction rules, then undo systematic errors."""
    state, kinds = _apply_overrides_and_rules(study, state), study.job.corrections
    if model is None:
        return state
    editable = np.isfinite(reliabilities(study, state)) & study.amounts
    if "unit" in kinds:
        state = correct_units(study, state, editable, model.plausibility.amounts)
    if "sign" in kinds:
        state = slips.correct_swaps(study, state, editable, model.plausibility)
    if {"sign", "typo", "rounding"} & set(kinds):
        state = slips.correct_slips(
            study, state, model.plausibility, model.steps, model.rounding_is_common
        )
    return state
