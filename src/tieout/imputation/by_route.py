"""A method that describes all amounts jointly, fitted once for each route through the questions."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tieout.data.classes import members
from tieout.data.state import State
from tieout.imputation.method import Model, NotApplicable, Proposal, StepContext
from tieout.notes import About

_RECORDS_PER_AMOUNT = 5


def _routes(context: StepContext, state: State) -> Iterator[tuple[bytes, np.ndarray]]:
    """Yield each set of unanswered amounts with its records. Those still undecided are left out."""
    optional, status = map(np.array, state.optional)
    statuses = state.values[:, status[context.schema.amounts[optional]]]
    patterns, route = np.unique(statuses > 0, axis=0, return_inverse=True)
    for code, rows in members(route.ravel(), np.flatnonzero(~np.isnan(statuses).any(axis=1))):
        yield patterns[code].tobytes(), rows


def _on_route(state: State, rows: np.ndarray) -> State:
    """Return the records of one route, in which a skipped amount counts as a reported zero."""
    return replace(state.take(rows), optional=((), ()))


@dataclass(frozen=True)
class ByRoute:
    """A model for each route that has enough records."""

    models: dict[bytes, Model]
    diagnostics: dict[str, Any]

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return the proposal of each record's own route."""
        target, borrowed = np.full(state.values.shape, np.nan), np.zeros(state.values.shape, bool)
        scale, notes = None, Counter[About]()
        for route, rows in _routes(context, state):
            if route in self.models and state.incomplete[rows].any():
                proposal = self.models[route].propose(context, _on_route(state, rows))
                target[rows] = proposal.target
                if proposal.borrowed is not None:
                    borrowed[rows] = proposal.borrowed
                if proposal.scale is not None:
                    scale = np.zeros(target.shape) if scale is None else scale
                    scale[rows] = proposal.scale
                notes.update(proposal.notes)
        return Proposal(target, scale, borrowed=borrowed, notes=dict(notes))


def fit_by_route(
    fit: Callable[[StepContext, State], Model], context: StepContext, sample: State
) -> Model:
    """Fit a method per route, or just once if every amount is asked of everyone."""
    if not context.schema.amounts[list(sample.optional[0])].any():
        return fit(context, sample)
    routes = sorted(_routes(context, sample), key=lambda route: -len(route[1]))
    models, failure = {}, NotApplicable("no route through the questions has enough records")
    for route, rows in routes:
        if len(rows) >= _RECORDS_PER_AMOUNT * context.schema.amounts.sum():
            try:
                models[route] = fit(context, _on_route(sample, rows))
            except NotApplicable as cause:
                failure = cause
    if not models:
        raise failure
    commonest = next(iter(models.values())).diagnostics
    return ByRoute(models, commonest | {"routes": len(routes), "routes fitted": len(models)})
