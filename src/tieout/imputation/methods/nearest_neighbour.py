"""Nearest neighbour (Tempelman 2007, 1.2.3), on standardised logs of what the recipient has.

The auxiliaries together weigh as much as the survey variables together.
"""

import numpy as np

from tieout.data.state import State
from tieout.imputation.donor_search import NEAREST
from tieout.imputation.donors import Deck, DonorMethod, Match, log_scores, size_order
from tieout.imputation.method import StepContext

_OTHER_ROUTE = 2.0  # distance in standard deviations if only one of the two was asked a question


def nearest(context: StepContext, state: State, pool: State, needs: np.ndarray) -> Match:
    """Return the features on which recipients and donors are compared."""
    amounts = context.schema.amounts

    def cells(records: State, values: np.ndarray) -> np.ndarray:
        previous = [records.past[:, amounts]] if context.schema.has_past else []
        auxiliaries = context.predictors(records, beside_variables=True)
        return np.hstack([auxiliaries, values[:, amounts], *previous])

    recipients, donors = cells(state, state.answers()), cells(pool, pool.trusted)
    outside = context.predictors(pool, beside_variables=True).shape[1]
    importance = np.ones(recipients.shape[1])
    importance[:outside] = max(amounts.sum() / max(outside, 1), 1)
    recipients, donors = log_scores(recipients, donors), log_scores(donors, donors)
    order, statuses = (size_order(recipients), size_order(donors)), list(state.optional[1])
    recipients = np.hstack([recipients, _OTHER_ROUTE * np.sign(state.values[:, statuses])])
    donors = np.hstack([donors, _OTHER_ROUTE * np.sign(pool.values[:, statuses])])
    return Match(NEAREST, (recipients, donors), order, np.r_[importance, np.ones(len(statuses))])


class NearestNeighbour(DonorMethod):
    name = "nearest_neighbour"
    expectation_by = "regression"

    def fit(self, context: StepContext, sample: State) -> Deck:
        """Take the sample as the pool of donors."""
        return Deck(sample, nearest)
