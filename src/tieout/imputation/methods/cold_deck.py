"""Cold deck: the unit's latest earlier value, or that times its class's trend (Tempelman 1.2.3)."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from tieout.data.classes import ByClass, fit_by_class, members
from tieout.data.state import State
from tieout.imputation.method import NotApplicable, Proposal, StepContext
from tieout.io.cells.columns import labels
from tieout.job.steps import Method

NEEDS_HISTORY = "it needs earlier periods; give `history`, or a panel with `period`"


def trend(now: np.ndarray, before: np.ndarray, weight: np.ndarray) -> float | None:
    """The growth of the weighted total of units that reported in both periods."""
    return float(weight @ now / (weight @ before)) if weight @ before > 0 else None


def _periods(context: StepContext, state: State) -> np.ndarray:
    """Return each record's period by number, since in a panel each period has its own trend."""
    if not (periods := state.delivery.periods):
        return np.zeros(len(state), dtype=int)
    position = {label: at for at, label in enumerate(periods)}
    period = labels(state.frame[context.schema.roles.period])
    return np.vectorize(position.get, otypes=[int])(period)


@dataclass(frozen=True)
class Trends:
    trends: dict[tuple[int, int, int], ByClass[float]]  # per period, lag and variable
    diagnostics: dict[str, Any]

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return each unit's latest earlier value, times the trend if there is one."""
        earlier, periods = state.earlier.copy(), _periods(context, state)
        for (period, lag, j), by_class in self.trends.items():
            for growth, rows in by_class.groups(state, state.open[:, j] & (periods == period)):
                earlier[rows, lag, j] *= growth
        latest = np.isnan(earlier).argmin(axis=1)
        return Proposal(np.take_along_axis(earlier, latest[:, None], axis=1)[:, 0])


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
        if not schema.lags:
            raise NotApplicable(NEEDS_HISTORY)
        if not self.trend:
            return Trends({}, {})
        trends, latest = {}, {}
        trusted, everyone = sample.trusted, np.arange(len(sample))
        for period, rows in members(_periods(context, sample), everyone):
            for lag, j in product(range(schema.lags), context.amounts):
                now, before = trusted[:, j], sample.earlier[:, lag, j]
                usable = ~np.isnan(now + before) & np.isin(everyone, rows)
                growth = partial(_class_trend, now, before, sample.weight)
                trends[period, lag, j] = fit_by_class(schema, sample, usable, least, growth)
                latest[schema.variables[j]] = trends[period, 0, j].overall
        return Trends(trends, {"trend": latest} if trends else {})
