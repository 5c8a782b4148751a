"""Ratio hot deck (Tempelman 2007, 3.2): the nearest donor lends its proportions, not its amounts.

Open parts share their total's remainder as the donor's do. Any other value is the donor's, scaled
by how much larger the recipient is in the amounts that both reported.
"""

from dataclasses import dataclass, replace

import numpy as np

from tieout.data.state import State
from tieout.imputation.donors import Deck, DonorMethod, donated
from tieout.imputation.hierarchy import distribute
from tieout.imputation.method import Proposal, StepContext
from tieout.imputation.methods.nearest_neighbour import nearest


@dataclass(frozen=True)
class RatioDeck(Deck):
    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return the donor's proportions, at the recipient's size."""
        amounts, offered = context.schema.amounts, self.pool.trusted
        takers = np.abs(np.hstack([state.answers()[:, amounts], context.predictors(state, True)]))
        givers = np.abs(np.hstack([offered[:, amounts], context.predictors(self.pool, True)]))

        def resize(rows: np.ndarray, donor: np.ndarray) -> np.ndarray:
            pair = takers[rows], givers[donor]
            sizes = [np.where(np.isnan(pair[0] + pair[1]), 0, side).sum(axis=1) for side in pair]
            both = (sizes[0] > 0) & (sizes[1] > 0)
            factor = np.divide(sizes[0], sizes[1], out=np.ones(len(rows)), where=both)
            return np.where(amounts, offered[donor] * factor[:, None], offered[donor])

        donor, needs, use = self.choose(context, state, resize)
        plain = donated(self.pool, donor, needs, use)
        scaled = np.where(np.isnan(plain.target), np.nan, resize(np.arange(len(state)), donor))
        shared, _ = distribute(
            context, state, lambda level, rows: scaled[rows[:, None], level.parts], lambda: scaled
        )
        return replace(plain, target=np.where(np.isnan(shared), scaled, shared))


class RatioHotDeck(DonorMethod):
    name = "ratio_hot_deck"
    expectation_by = "ratio"

    def fit(self, context: StepContext, sample: State) -> RatioDeck:
        """Take the sample as the pool of donors."""
        return RatioDeck(sample, nearest)
