"""Error localization: open the reported cells of least total reliability (Fellegi and Holt 1976)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tieout.editing.plausibility import Assessment, Plausibility, fit_plausibility
from tieout.models.balances import testimony
from tieout.rules.syntax import Node
from tieout.solver.region import Region
from tieout.solver.system import compile_rules
from tieout.solver.workspace import GAVE_UP, INFEASIBLE
from tieout.study.codes import Flag, Reason, Status
from tieout.study.state import State
from tieout.study.study import Study, hidden

_TIE_BREAK = 1e-7  # of the least reliability: too little to outweigh any real difference


def fit(study: Study, sample: State) -> Plausibility | None:
    if study.job.learn_reliability:
        return fit_plausibility(study, sample)
    if len(sample) == study.records and study.region.feasible(sample.values).all():
        return None
    return fit_plausibility(study, sample, thorough=False)


def reliabilities(study: Study, state: State) -> np.ndarray:
    return np.where(state.flag & Flag.LOCKED.value > 0, np.inf, study.reliability)


def learned_weights(
    study: Study, state: State, model: Plausibility, found: Assessment
) -> np.ndarray:
    """The user's weights times the learned ones, which are about 1 for an ordinary cell."""
    learned = np.where(found.gross, 0.0, found.cost) / -np.log(model.error_rate)
    return np.asarray(reliabilities(study, state) * np.clip(learned, 0.01, 100))


def _tie_broken(study: Study, state: State, found: Assessment) -> np.ndarray:
    preference = np.where(study.among(study.job.by), 1.0, np.clip(0.3 + found.cost / 100, 0, 1))
    return np.asarray(
        reliabilities(study, state) + _TIE_BREAK * min(study.reliability.min(), 1e300) * preference
    )


def _cheapest(
    study: Study, values: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A soft rule is a hard one with a waiver: an extra cell that costs as much as breaking it."""
    soft, limit = study.rules.soft, study.job.work_limit
    if not soft:
        return study.region.cheapest_changes(values, weights, limit)
    waivers = [hidden("waiver", rule.name) for rule in soft]
    waived = [
        replace(
            rule,
            tree=Node(
                "|", (Node(">=", (Node("name", (), name), Node("number", (), 1.0))), rule.tree)
            ),
        )
        for name, rule in zip(waivers, soft, strict=True)
    ]
    names = [*study.variables, *waivers]
    region = Region(
        compile_rules(study.rules.hard + waived, names, study.levels, study.rules.tolerance)
    )
    costs = np.tile([rule.cost for rule in soft], (len(values), 1))
    wrong, status = region.cheapest_changes(
        np.hstack([values, 0 * costs]), np.hstack([weights, costs]), limit
    )
    return wrong[:, : values.shape[1]], status


def localize(study: Study, state: State, model: Plausibility | None) -> State:
    if model is None:
        return state
    failing = ~study.region.feasible(state.values)
    learning = study.job.learn_reliability
    # A complete record that passes every rule is never changed, however odd.
    with_gaps = (np.isnan(state.values) & (state.reason != Reason.NOT_SAMPLED)).any(axis=1)
    rows = np.flatnonzero(failing | (with_gaps & learning))
    part = state.take(rows)
    found = model.assess(study, part)
    weights = (
        learned_weights(study, part, model, found) if learning else _tie_broken(study, part, found)
    )
    wrong, outcome = np.zeros(state.values.shape, dtype=bool), np.zeros(len(state), dtype=np.int8)
    own = failing[rows]
    wrong[rows[own]], outcome[rows[own]] = _cheapest(study, part.values[own], weights[own])
    wrong[outcome == INFEASIBLE] = False
    status = np.select(
        [outcome == INFEASIBLE, outcome == GAVE_UP],
        [Status.LOCKED_CELLS_BREAK_THE_RULES, Status.NOT_PROVEN_OPTIMAL],
    )
    state = replace(
        state.changed(wrong, np.nan, reason=Reason.ERRONEOUS), status=status.astype(np.int8)
    )
    if learning:
        gross = np.zeros_like(wrong)
        gross[rows] = found.gross & np.isfinite(weights)
        gross[rows] &= ~testimony(study.region.system, state.values[rows]).confirmed
        state = state.changed(
            gross & ~wrong & state.resolved[:, None], np.nan, reason=Reason.IMPLAUSIBLE
        )
    return state.noting(
        "{count} records reached `work_limit`: their repair is valid but not proven to be the least.",
        (outcome == GAVE_UP).sum(),
    )
