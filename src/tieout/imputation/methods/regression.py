"""Regression imputation by class; a draw adds a respondent's residual (Tempelman 2007, 1.2.3)."""

import numpy as np

from tieout.data.state import State
from tieout.imputation.method import StepContext
from tieout.imputation.predictive import Form, Predictive, fit_predictive, respondents_line
from tieout.job.steps import Method


def estimate(y: np.ndarray, predictors: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """Return the intercept and slopes, fitted on the records without NaN."""
    ones = np.ones(len(y))
    return respondents_line(np.column_stack([ones, predictors]), y, weight, ones)


def _all_available(preferred: list[int], others: list[int], available: set[int]) -> list[int]:
    """Use all of the job's predictors that a record has, or else one other survey variable."""
    return [c for c in preferred if c in available] or [c for c in others if c in available][:1]


class Regression(Method):
    name = "regression"
    banff_status = "ILR1"

    def fit(self, context: StepContext, sample: State) -> Predictive:
        """Fit each variable on all predictors that a record has."""
        return fit_predictive(context, sample, Form(_all_available, with_dummies=True))
