"""Ratio hot deck (Tempelman 2007, 3.2): the nearest donor lends its proportions, not its amounts.

Open parts share their total's remainder as the donor's do. Any other value is the donor's, scaled
by how much larger the recipient is in the amounts that both reported.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tieout.dataset.state import State
from tieout.imputation.donors import Deck, donated
from tieout.imputation.hierarchy import distribute
from tieout.imputation.method import Proposal, StepContext
from tieout.imputation.nearest_neighbour import nearest


@dataclass(frozen=True)
class RatioDeck(Deck):
    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return the donor's proportions, at the recipient's size."""
        donor, needs, use = self.choose(context, state)
        plain, amounts = donated(self.pool, donor, needs, use), context.study.amounts
        own = np.abs(np.hstack([state.answers()[:, amounts], context.predictors(state, True)]))
        theirs = np.abs(
            np.hstack([self.pool.trusted[:, amounts], context.predictors(self.pool, True)])[donor]
        )
        sizes = [np.where(np.isnan(own + theirs), 0, side).sum(axis=1) for side in (own, theirs)]
        factor = np.divide(
            sizes[0], sizes[1], out=np.ones(len(state)), where=(sizes[0] > 0) & (sizes[1] > 0)
        )
        scaled = np.where(amounts, plain.target * factor[:, None], plain.target)
        shared, _ = distribute(
            context,
            state,
            lambda level, rows: scaled[np.ix_(rows, np.array(level.parts))],
            lambda: scaled,
        )
        return replace(plain, target=np.where(np.isnan(shared), scaled, shared))


def fit(context: StepContext, sample: State) -> RatioDeck:
    """Take the sample as the pool of donors."""
    return RatioDeck(sample, nearest)
