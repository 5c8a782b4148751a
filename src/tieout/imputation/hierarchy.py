"""Balances that split a total into non-negative parts, from the top of their hierarchy down."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.imputation.adjustment import adjusted
from tieout.imputation.method import StepContext


@dataclass(frozen=True)
class Breakdown:
    """A total and its parts, by their positions among the variables."""

    total: int
    parts: tuple[int, ...]


def breakdowns(study: Study) -> list[Breakdown]:
    """Return the breakdowns, each after those in which its total is a part."""
    amounts, found = np.flatnonzero(study.amounts), []
    for row, limit in zip(*study.linear_rules(equalities=True), strict=True):
        sides = sorted((amounts[row > 0], amounts[row < 0]), key=len)
        plain = limit == 0 and len(set(np.abs(row[row != 0]))) == 1
        if plain and len(sides[0]) == 1 < len(sides[1]) and (study.bounds[0][sides[1]] >= 0).all():
            found.append(Breakdown(int(sides[0][0]), tuple(sides[1].tolist())))
    ordered: list[Breakdown] = []
    while found:
        top = [
            one for one in found if not any(one.total in other.parts for other in found)
        ] or found
        ordered, found = ordered + top, [one for one in found if one not in top]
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
    study, values = context.study, state.values
    wanted, levels = state.open & context.variables, breakdowns(study)
    tops = np.zeros_like(wanted)
    for level in levels:
        if not any(level.total in other.parts for other in levels):
            tops[:, level.total] |= state.open[:, level.total] & wanted[:, level.parts].any(axis=1)
    if tops.any():
        values = adjusted(study, values, np.where(tops, outside(), np.nan))
    for level in levels:
        parts = np.array(level.parts)
        rows = np.flatnonzero(
            (wanted & np.isnan(values))[:, parts].any(axis=1) & ~np.isnan(values[:, level.total])
        )
        known = values[np.ix_(rows, parts)]
        weights = np.where(np.isnan(known), shares(level, rows), 0.0)
        remainder = values[rows, level.total] - np.nansum(known, axis=1)
        target = np.full(values.shape, np.nan)
        with np.errstate(invalid="ignore"):
            target[np.ix_(rows, parts)] = (
                weights / weights.sum(axis=1, keepdims=True) * remainder[:, None]
            )
        values = adjusted(study, values, target)
    return values, tops
