"""Mean imputation: the weighted mean of the class's respondents (Tempelman 2007, 1.2.3)."""

import numpy as np

from tieout.data.state import State
from tieout.imputation.method import StepContext
from tieout.imputation.predictive import Form, Predictive, Ranking, fit_predictive, respondents_line
from tieout.job.steps import Method


def estimate(y: np.ndarray, weight: np.ndarray | None = None) -> float:
    """Return the mean of the values that are not NaN."""
    return float(respondents_line(np.ones((len(y), 1)), y, weight, np.ones(len(y)))[0])


def _no_predictor(preferred: list[int], others: list[int], available: set[int]) -> list[int]:
    return []


class Mean(Method):
    name = "mean"
    banff_status = "ICM"

    def fit(self, context: StepContext, sample: State) -> Predictive:
        """Estimate each variable's mean per class."""
        ranking: Ranking = {j: ([], []) for j in context.amounts}
        return fit_predictive(context, sample, Form(_no_predictor), ranking)
