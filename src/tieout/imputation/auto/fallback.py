"""`auto` as a whole. It also fills what other methods leave open."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.editing.deduction import forced_values
from tieout.imputation.adjustment import adjusted
from tieout.imputation.auto.amounts import Amounts, fit_auto
from tieout.imputation.auto.categories import Categories, fit_categories, routing_cells
from tieout.imputation.auto.dates import Dates, fit_dates
from tieout.imputation.auto.masking import gaps
from tieout.imputation.method import Proposal, StepContext
from tieout.job.steps import Step


@dataclass(frozen=True)
class Fallback:
    """The models of the amounts, the categories and the dates."""

    amounts: Amounts
    categories: Categories
    dates: Dates

    @property
    def diagnostics(self) -> dict[str, Any]:
        """How the fit ended."""
        return self.amounts.diagnostics

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return values for the open amounts."""
        return self.amounts.propose(context, state)

    def settle_routes(self, schema: Schema, state: State, seed: int) -> State:
        """Settle which questions were asked, so that any method can fill those that were."""
        wanted = routing_cells(schema, state) & gaps(state)
        if not wanted.any():
            return state
        chosen = self.categories.filled(schema, state, wanted, seed)
        rows = np.flatnonzero(wanted.any(axis=1))
        chosen[rows] = forced_values(schema, chosen[rows])
        return state.changed(gaps(state) & ~np.isnan(chosen), chosen, "auto")

    def impute(self, context: StepContext, state: State, wanted: np.ndarray) -> State:
        """Fill the `wanted` cells, categories and dates first."""
        schema, seed = context.schema, context.seed
        chosen = self.categories.filled(schema, state, wanted & ~schema.numeric, seed)
        state = state.changed(wanted & ~schema.numeric & ~np.isnan(chosen), chosen, "auto")
        chosen = self.dates.filled(schema, state, wanted & schema.dates, context.draw, seed)
        state = state.changed(wanted & schema.dates & ~np.isnan(chosen), chosen, "auto")
        rows = np.flatnonzero((wanted & state.open).any(axis=1))
        part, values = state.take(rows), state.values.copy()
        proposal = self.propose(context, part)
        values[rows] = adjusted(schema, part.values, proposal.target, proposal.scale)
        state = state.with_notes(*proposal.notes_of("auto"))
        return state.changed(wanted & state.open & ~np.isnan(values), values, "auto")

    def complete(self, schema: Schema, state: State) -> np.ndarray:
        """Return the values with every open cell filled."""
        return self.impute(StepContext(schema, Step(), False, 0), state, state.open).values


def fit_fallback(schema: Schema, sample: State) -> Fallback:
    """Fit `auto` on a sample."""
    amounts = fit_auto(schema, sample)
    categories = fit_categories(schema, sample, amounts.model.scales)
    return Fallback(amounts, categories, fit_dates(schema, sample))
