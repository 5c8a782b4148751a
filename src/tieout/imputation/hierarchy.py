"""Balances that split a total into non-negative parts, from the top of their hierarchy down."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.imputation.adjustment import adjusted
from tieout.imputation.method import StepContext


@dataclass(frozen=True)
class Breakdown:
    """A total and its parts, by their positions among the variables."""

    total: int
    parts: tuple[int, ...]

    def holds(self, schema: Schema, values: np.ndarray) -> np.ndarray:
        """Return the records in which the rules keep all parts from being negative."""
        parts = list(self.parts)
        if (schema.bounds[0][parts] >= 0).all():
            return np.ones(len(values), dtype=bool)
        opened = values.copy()
        opened[:, [self.total, *parts]] = np.nan
        low, _ = schema.apart_from_balances.outer_intervals(opened)
        return np.asarray((low[:, parts] >= 0).all(axis=1))


def _kept_non_negative(schema: Schema) -> np.ndarray:
    """Return the variables that some rule keeps from being negative, if only in some records."""
    system, floored = schema.region.system, schema.bounds[0] >= 0
    single = np.flatnonzero((np.diff(system.row_start) == 1) & (system.limit <= 0))
    entries = system.row_start[single]
    floored[system.variable[entries[system.coefficient[entries] < 0]]] = True
    return np.asarray(floored)


def breakdowns(schema: Schema) -> list[Breakdown]:
    """Return the breakdowns, each after those in which its total is a part."""
    amounts, floored, pending = np.flatnonzero(schema.amounts), _kept_non_negative(schema), []
    for row, limit in zip(*schema.linear_rules(equalities=True), strict=True):
        sides = sorted((amounts[row > 0], amounts[row < 0]), key=len)
        plain = limit == 0 and len(set(np.abs(row[row != 0]))) == 1
        if plain and len(sides[0]) == 1 < len(sides[1]) and floored[sides[1]].all():
            pending.append(Breakdown(int(sides[0][0]), tuple(sides[1].tolist())))
    ordered: list[Breakdown] = []
    while pending:
        parts = {part for one in pending for part in one.parts}
        top = [one for one in pending if one.total not in parts] or pending
        ordered, pending = ordered + top, [one for one in pending if one not in top]
    return ordered


def distribute(
    context: StepContext,
    state: State,
    shares: Callable[[Breakdown, np.ndarray], np.ndarray],
    outside: Callable[[], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Share each total's remainder out over its open parts, in proportion to `shares`.

    An open total that is nobody's part comes from `outside`. Returns the values, and those cells.
    """
    schema, values = context.schema, state.values
    wanted, levels = state.open & context.variables, breakdowns(schema)
    holds = {level: level.holds(schema, values) for level in levels}
    tops, inner = np.zeros_like(wanted), np.zeros_like(wanted)
    for level, applies in holds.items():
        tops[:, level.total] |= applies & wanted[:, level.parts].any(axis=1)
        inner[:, level.parts] |= applies[:, None]
    tops &= state.open & ~inner
    if tops.any():
        values = adjusted(schema, values, np.where(tops, outside(), np.nan))
    for level in levels:
        parts = np.array(level.parts)
        has_gap = (wanted & np.isnan(values))[:, parts].any(axis=1)
        rows = np.flatnonzero(holds[level] & has_gap & ~np.isnan(values[:, level.total]))
        known = values[np.ix_(rows, parts)]
        weights = np.where(np.isnan(known), shares(level, rows), 0.0)
        remainder = values[rows, level.total] - np.nansum(known, axis=1)
        target = np.full(values.shape, np.nan)
        with np.errstate(invalid="ignore"):
            fractions = weights / weights.sum(axis=1, keepdims=True)
            target[np.ix_(rows, parts)] = fractions * remainder[:, None]
        values = adjusted(schema, values, target)
    return values, tops
