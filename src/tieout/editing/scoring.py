"""Selective editing: a record's score is suspicion times influence (Tempelman 2007, 1.3.3)."""

from dataclasses import dataclass, replace

import numpy as np

from tieout.data.codes import Flag, Reason
from tieout.data.coding import design_weights
from tieout.data.schema import Schema
from tieout.data.state import Scores, State
from tieout.editing.gross import as_last_period
from tieout.editing.localization import reliabilities
from tieout.editing.outliers import Tests, fit_tests, flag_outliers, open_outliers
from tieout.editing.plausibility import assess
from tieout.error_model.model import ErrorModel, fit_error_model
from tieout.error_model.unit_errors import SHIFTS, Section, fit_sections
from tieout.job.settings import ScoreSettings

_OUTLIER = 0.5  # the chance of an error that a failed outlier test stands for
_AS_BEFORE = 0.01  # what is left of the suspicion against a value that is as it was last period
_FOR_TOTALS = 5_000  # records


@dataclass(frozen=True)
class Suspicion:
    """The error model, for single cells and for sections in the wrong unit."""

    errors: ErrorModel
    sections: list[Section]

    def of(self, schema: Schema, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's chance of being wrong, and the value to be expected instead."""
        cells, predictor = assess(schema, state, self.errors), self.errors.predictor
        chance, expected, records = cells.chance, cells.expected, predictor.records(schema, state)
        for section in self.sections:
            rows, odds, excess = section.shift_odds(schema, predictor, records)
            for shift, of_shift in zip(SHIFTS, (odds / (1 + odds)).T[:, :, None], strict=True):
                likelier = (excess / shift > 0.5) & (of_shift > chance[rows])
                chance[rows] = np.where(likelier, of_shift, chance[rows])
                rescaled = state.values[rows] / np.exp(shift)
                expected[rows] = np.where(likelier, rescaled, expected[rows])
        return chance * np.where(as_last_period(schema, state), _AS_BEFORE, 1), expected


@dataclass(frozen=True)
class Scorer:
    """The outlier tests and, for a review list, the suspicion and each variable's total."""

    tests: Tests
    suspicion: Suspicion | None
    totals: np.ndarray


def fit(schema: Schema, sample: State, settings: ScoreSettings) -> Scorer:
    """Fit the outlier tests and, for a review list, the expected values and totals."""
    tests = fit_tests(schema, sample, settings.outliers)
    if not settings.review:
        return Scorer(tests, None, np.zeros(0))
    errors = fit_error_model(schema, sample)
    sections = fit_sections(schema, sample, errors.predictor, settings.unit_groups)
    suspicion = Suspicion(errors, sections)
    part = sample.take(np.arange(min(len(sample), _FOR_TOTALS)))
    chance, expected = suspicion.of(schema, part)
    # A total that counted the gross errors would hide them behind their own size.
    sound = np.where(np.isnan(part.values) | (chance > 0.5), expected, part.values)
    asked = part.reason != Reason.NOT_SAMPLED
    totals = (np.abs(sound) * asked * design_weights(schema, part)).sum(axis=0)
    share = sample.delivery.sampled_share * len(part) / len(sample)
    return Scorer(tests, suspicion, np.maximum(totals, 1e-300) / share)


def score(schema: Schema, state: State, model: Scorer) -> State:
    """Flag the outliers, give each record its review score, and empty the outliers to impute."""
    state, replaced = flag_outliers(schema, state, model.tests)
    editable = schema.amounts & np.isfinite(reliabilities(schema, state))
    if model.suspicion is not None:
        chance, expected = model.suspicion.of(schema, state)
        chance = np.maximum(chance, _OUTLIER * state.has(Flag.OUTLIER))
        influence = design_weights(schema, state) * np.abs(state.values - expected) / model.totals
        scores = np.nan_to_num(chance * influence) * editable
        worst, rows = scores.argmax(axis=1), np.arange(len(state))
        assert state.scores
        scored = Scores(scores[rows, worst], worst, expected[rows, worst], state.scores.outlying)
        state = replace(state, scores=scored)
    return open_outliers(schema, state, replaced & editable)
