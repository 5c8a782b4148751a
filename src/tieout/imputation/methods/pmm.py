"""Predictive mean matching (Little 1988; Tempelman 2007, 1.2.3).

The donor is the record whose predicted means are closest over the variables that are needed.
"""

from functools import partial

import numpy as np

from tieout.data.state import State
from tieout.imputation.donor_search import NEAREST
from tieout.imputation.donors import Deck, DonorMethod, Match, compressed, size_order
from tieout.imputation.method import StepContext
from tieout.imputation.methods.regression import Regression
from tieout.imputation.predictive import Predictive


def _match(
    model: Predictive, context: StepContext, state: State, pool: State, needs: np.ndarray
) -> Match:
    wanted = needs.any(axis=0) & context.schema.amounts
    own, theirs = (
        model.predict(context, records, np.broadcast_to(wanted, records.values.shape)).target[
            :, wanted
        ]
        for records in (state, pool)
    )
    own, theirs = compressed(own, theirs), compressed(theirs, theirs)
    needed = np.where(needs[:, wanted], own, np.nan)
    return Match(
        NEAREST, (needed, theirs), (size_order(own), size_order(theirs)), np.ones(wanted.sum())
    )


class PredictiveMeanMatching(DonorMethod):
    name = "pmm"
    expectation_by = "regression"

    def fit(self, context: StepContext, sample: State) -> Deck:
        """Fit the regressions whose predictions are matched."""
        model = Regression().fit(context, sample)
        return Deck(sample, partial(_match, model), model.diagnostics)
