"""Predictive mean matching (Little 1988; Tempelman 2007, 1.2.3).

The donor is the record whose predicted means are closest over the variables that are needed.
"""

from functools import partial

import numpy as np

from tieout.data.state import State
from tieout.imputation.donor_search import NEAREST
from tieout.imputation.donors import Deck, DonorMethod, Match, log_scores, size_order
from tieout.imputation.method import StepContext
from tieout.imputation.methods.regression import Regression
from tieout.imputation.predictive import Predictive


def _match(
    model: Predictive, context: StepContext, state: State, pool: State, needs: np.ndarray
) -> Match:
    wanted = needs.any(axis=0) & context.schema.amounts
    recipients, donors = (
        model.predict(context, each, np.broadcast_to(wanted, each.values.shape)).target[:, wanted]
        for each in (state, pool)
    )
    recipients, donors = log_scores(recipients, donors), log_scores(donors, donors)
    needed = np.where(needs[:, wanted], recipients, np.nan)
    order = size_order(recipients), size_order(donors)
    return Match(NEAREST, (needed, donors), order, np.ones(wanted.sum()))


class PredictiveMeanMatching(DonorMethod):
    name = "pmm"
    expectation_by = "regression"

    def fit(self, context: StepContext, sample: State) -> Deck:
        """Fit the regressions whose predictions are matched."""
        model = Regression().fit(context, sample)
        return Deck(sample, partial(_match, model), model.diagnostics)
