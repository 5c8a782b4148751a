"""Random and sequential hot deck (Tempelman 2007, 1.2.3).

A random donor is drawn in proportion to its sampling weight. A sequential one is the last that
precedes the recipient when the class is sorted by the first numeric auxiliary: the file's own
order must not matter.
"""

from functools import partial
from typing import Literal

import numpy as np

from tieout.data.state import State
from tieout.imputation.donor_search import PRECEDING, RANDOM
from tieout.imputation.donors import Deck, DonorMethod, Match
from tieout.imputation.method import StepContext


def _match(mode: int, context: StepContext, state: State, pool: State, needs: np.ndarray) -> Match:
    def order(records: State) -> np.ndarray:
        if context.predictor_names:
            return np.nan_to_num(context.predictors(records)[:, 0], nan=-1e300)
        return records.key.astype(float)

    no_features = state.values[:, :0], pool.values[:, :0]
    return Match(mode, no_features, (order(state), order(pool)), np.zeros(0))


class HotDeck(DonorMethod):
    name = "hot_deck"
    expectation_by = "mean"
    is_random = True
    order: Literal["random", "sequential"] = "random"

    def fit(self, context: StepContext, sample: State) -> Deck:
        """Take the sample as the pool of donors."""
        return Deck(sample, partial(_match, RANDOM if self.order == "random" else PRECEDING))
