"""Nearest neighbour (Tempelman 2007, 1.2.3), on standardised logs of what the recipient has.

The auxiliaries together weigh as much as the survey variables together.
"""

import numpy as np

from tieout.data.state import State
from tieout.imputation.donor_search import NEAREST
from tieout.imputation.donors import Deck, DonorMethod, Match, compressed, size_order
from tieout.imputation.method import StepContext

_OTHER_ROUTE = 2.0  # standard deviations that it counts if only one of two was asked a question


def nearest(context: StepContext, state: State, pool: State, needs: np.ndarray) -> Match:
    """Return the features on which recipients and donors are compared."""
    amounts = context.schema.amounts

    def cells(records: State, values: np.ndarray) -> np.ndarray:
        previous = [records.earlier[:, 0][:, amounts]] if context.schema.lags else []
        return np.hstack(
            [context.predictors(records, beside_variables=True), values[:, amounts], *previous]
        )

    own, theirs = cells(state, state.answers()), cells(pool, pool.trusted)
    outside = context.predictors(pool, beside_variables=True).shape[1]
    importance = np.ones(own.shape[1])
    importance[:outside] = max(amounts.sum() / max(outside, 1), 1)
    own, theirs = compressed(own, theirs), compressed(theirs, theirs)
    order, statuses = (size_order(own), size_order(theirs)), list(state.optional[1])
    own, theirs = (
        np.hstack([features, _OTHER_ROUTE * np.sign(records.values[:, statuses])])
        for features, records in ((own, state), (theirs, pool))
    )
    return Match(NEAREST, (own, theirs), order, np.r_[importance, np.ones(len(statuses))])


class NearestNeighbour(DonorMethod):
    name = "nearest_neighbour"
    expectation_by = "regression"

    def fit(self, context: StepContext, sample: State) -> Deck:
        """Take the sample as the pool of donors."""
        return Deck(sample, nearest)
