"""Selective editing: a record's score is suspicion times influence (Tempelman 2007, 1.3.3)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from tieout.dataset.codes import Flag, Reason
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.editing.outliers import Tests, find_outliers, fit_tests
from tieout.editing.plausibility import Plausibility, fit_plausibility
from tieout.rules.syntax import hidden
from tieout.tables.columns import floats

SCORE, VARIABLE, EXPECTED = range(3)  # the columns of `State.review`


@dataclass(frozen=True)
class Scorer:
    tests: Tests
    plausibility: Plausibility | None
    totals: np.ndarray


def _design_weights(study: Study, state: State) -> np.ndarray:
    weights = np.tile(state.weight[:, None], len(study.variables))
    for survey, names in enumerate(study.survey_variables):
        if hidden("weight", survey) in state.frame:
            given = np.nan_to_num(floats(state.frame[hidden("weight", survey)]))
            weights = np.where(
                state.surveyed[:, [survey]] & study.among(names), given[:, None], weights
            )
    return weights


def fit(study: Study, sample: State) -> Scorer:
    """Fit the outlier tests and, for a review list, the expected values and totals."""
    if not study.job.review:
        return Scorer(fit_tests(study, sample), None, np.zeros(0))
    model = fit_plausibility(study, sample)
    found = model.assess(study, sample)
    # A total that counted the gross errors would hide them behind their own size.
    sound = np.where(np.isnan(sample.values) | (found.log_odds < 0), found.expected, sample.values)
    asked = sample.reason != Reason.NOT_SAMPLED
    totals = (np.abs(sound) * asked * _design_weights(study, sample)).sum(axis=0)
    share = min(1.0, (study.sample_keys[0] + 1) / 2**64)
    return Scorer(fit_tests(study, sample), model, np.maximum(totals, 1e-300) / share)


def score(study: Study, state: State, model: Scorer) -> State:
    """Flag the outliers, and give each record its review score."""
    outliers = find_outliers(study, state, model.tests)
    state = state.flagged(outliers, Flag.OUTLIER)
    if model.plausibility is None:
        return state
    found = model.plausibility.assess(study, state)
    suspicion = np.maximum(expit(-np.minimum(found.log_odds, found.cost)), 0.5 * outliers)
    influence = _design_weights(study, state) * np.abs(state.values - found.expected) / model.totals
    editable = (
        study.amounts & np.isfinite(study.reliability) & (state.flag & Flag.LOCKED.value == 0)
    )
    scores = np.nan_to_num(suspicion * influence) * editable
    worst, rows = scores.argmax(axis=1), np.arange(len(state))
    return replace(
        state, review=np.column_stack([scores[rows, worst], worst, found.expected[rows, worst]])
    )
