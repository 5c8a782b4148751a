"""Cold deck: the unit's nearest real value, or that times its class's trend (Tempelman 1.2.3)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tieout.data.classes import ByClass, fit_by_class, members
from tieout.data.past import nearest_unmoved
from tieout.data.state import State
from tieout.imputation.method import NotApplicable, Proposal, StepContext
from tieout.job.steps import Method

NEEDS_HISTORY = "it needs earlier periods; give `history`, or a panel with `period`"


def trend(now: np.ndarray, before: np.ndarray, weight: np.ndarray) -> float | None:
    """The growth of the weighted total of units that reported in both periods."""
    return float(weight @ now / (weight @ before)) if weight @ before > 0 else None


@dataclass(frozen=True)
class Trends:
    trends: dict[tuple[int, int], ByClass[float]] | None  # per time and variable
    diagnostics: dict[str, Any]

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return each unit's nearest value, or its past times the trend."""
        if self.trends is None:
            series = state.delivery.series
            return Proposal(nearest_unmoved(series)[state.row] if series else state.past)
        target, wanted = state.past.copy(), state.open
        for (time, j), by_class in self.trends.items():
            for growth, rows in by_class.groups(state, wanted[:, j] & (state.time == time)):
                target[rows, j] *= growth
        return Proposal(target)


def _class_trend(
    now: np.ndarray, before: np.ndarray, weight: np.ndarray, rows: np.ndarray
) -> float | None:
    return trend(now[rows], before[rows], weight[rows])


class ColdDeck(Method):
    name = "cold_deck"
    banff_status = "IPV"
    draws_by = "auto"
    trend: bool = False
    """Multiply the earlier value by its class's growth."""

    def fit(self, context: StepContext, sample: State) -> Trends:
        """Estimate each class's trend, if the step asks for one."""
        schema, least = context.schema, context.step.min_class_size
        if not schema.has_past:
            raise NotApplicable(NEEDS_HISTORY)
        if not self.trend:
            return Trends(None, {})
        trends, latest = {}, {}
        for time, rows in members(sample.time, np.arange(len(sample))):
            part = sample.take(rows)
            trusted, past = part.trusted, part.trusted_past
            for j in context.amounts:
                growth = partial(_class_trend, trusted[:, j], past[:, j], part.weight)
                usable = ~np.isnan(trusted[:, j] + past[:, j])
                trends[time, j] = fit_by_class(schema, part, usable, least, growth)
                latest[schema.variables[j]] = trends[time, j].overall
        return Trends(trends, {"trend": latest} if trends else {})
