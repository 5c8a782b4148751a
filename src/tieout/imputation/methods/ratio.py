"""Ratio imputation: a predictor times the class's ratio of weighted sums (Pannekoek 2006, 19)."""

import numpy as np

from tieout.data.state import State
from tieout.imputation.method import StepContext
from tieout.imputation.predictive import Form, Predictive, fit_predictive, respondents_line
from tieout.job.steps import Method


def estimate(y: np.ndarray, x: np.ndarray, weight: np.ndarray | None = None) -> float:
    """Return the ratio of sums over the records that have y and a positive x."""
    return float(respondents_line(x[:, None], y, weight, x)[0])


def _pick_best(preferred: list[int], others: list[int], available: set[int]) -> list[int] | None:
    return next(([column] for column in preferred + others if column in available), None)


class Ratio(Method):
    name = "ratio"
    banff_status = "ICR"

    def fit(self, context: StepContext, sample: State) -> Predictive:
        """Fit each variable as a multiple of its best correlated predictor."""
        return fit_predictive(context, sample, Form(_pick_best, proportional=True))
