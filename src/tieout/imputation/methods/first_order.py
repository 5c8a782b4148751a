"""First order regression (Srivastava and Toutenburg 1999). Numbers are the paper's equations.

A regressor with gaps is predicted from the regressors that have none.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from tieout.data.state import State
from tieout.errors import InputError
from tieout.imputation.method import NotApplicable, StepContext
from tieout.imputation.predictive import Form, Predictive, candidates, fit_predictive, least_squares
from tieout.job.steps import Method


@dataclass(frozen=True)
class FirstOrder:
    """Estimates for y = X beta + alpha x, from the complete rows and from all, once filled."""

    filled: np.ndarray  # x with its gaps predicted (2.7)
    alpha: float  # the same both ways (2.5, 2.8)
    beta_complete: np.ndarray  # (2.6)
    beta_filled: np.ndarray  # (2.9)
    restricted_complete: np.ndarray  # with alpha = 0 (2.10)
    restricted_filled: np.ndarray  # (2.11)
    t: float  # for alpha = 0 (2.12)
    pretest_complete: np.ndarray  # (2.13)
    pretest_filled: np.ndarray  # (2.14)


def estimate(
    y: np.ndarray, regressors: np.ndarray, x: np.ndarray, significance: float = 0.05
) -> FirstOrder:
    """`regressors` is the complete matrix X, with a column of ones if wanted; `x` has NaN gaps."""
    complete = ~np.isnan(x)
    kept, degrees = regressors[complete], int(complete.sum()) - regressors.shape[1] - 1
    if degrees < 1:
        raise InputError("first_order: it needs more complete rows than there are coefficients.")
    auxiliary, restricted = (least_squares(kept, z[complete], np.ones(len(kept))) for z in (x, y))
    restricted_filled = least_squares(regressors, y, np.ones(len(y)))
    x_left, y_left = x[complete] - kept @ auxiliary, y[complete] - kept @ restricted
    xy, xx, yy = x_left @ y_left, x_left @ x_left, y_left @ y_left
    alpha, t = xy / xx, np.sqrt(degrees) * xy / np.sqrt(yy * xx - xy**2)
    correction = alpha * auxiliary
    retained = abs(t) >= stats.t.ppf(1 - significance / 2, degrees)
    return FirstOrder(
        filled=np.where(complete, x, regressors @ auxiliary),
        alpha=float(alpha),
        beta_complete=restricted - correction,
        beta_filled=restricted_filled - correction,
        restricted_complete=restricted,
        restricted_filled=restricted_filled,
        t=float(t),
        pretest_complete=restricted - retained * correction,
        pretest_filled=restricted_filled - retained * correction,
    )


def _regressors(complete: list[int], others: list[int], available: set[int]) -> list[int] | None:
    return [column for column in complete if column in available] or None


class FirstOrderRegression(Method):
    name = "first_order"
    banff_status = "IFO"

    def fit(self, context: StepContext, sample: State) -> Predictive:
        """Regress on the columns without gaps, or else on the three fullest."""
        cells, names = candidates(context, sample, trusted=False)
        first, gaps = len(context.predictor_names), np.isnan(cells).mean(axis=0)
        numeric = [*range(first), *(first + np.flatnonzero(context.schema.amounts)).tolist()]
        numeric = [c for c in numeric if names.index(names[c]) == c and gaps[c] < 1]
        if not numeric:
            raise NotApplicable("no column can serve as a regressor")
        fullest = sorted(numeric, key=lambda c: gaps[c])[:3]
        complete = [c for c in numeric if gaps[c] == 0] or fullest
        ranking: dict[int, tuple[list[int], list[int]]] = {
            j: ([c for c in complete if names[c] != context.schema.variables[j]], [])
            for j in context.amounts
        }
        return fit_predictive(context, sample, Form(_regressors, with_dummies=True), ranking)
