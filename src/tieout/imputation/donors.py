"""What the donor methods share: one donor per record, from its class, with a cap on reuse."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tieout.dataset.codes import Reason
from tieout.dataset.state import State
from tieout.imputation.donor_search import NEAREST, RANDOM, Donors, Recipients, find_donors
from tieout.imputation.method import Proposal, StepContext
from tieout.models.classes import nested_classes
from tieout.models.joint import robust_scale

_DRAW_AMONG = 5


def _bit_sets(flags: np.ndarray) -> np.ndarray:
    padded = np.pad(flags, ((0, 0), (0, -flags.shape[1] % 64)))
    return np.ascontiguousarray(np.packbits(padded, axis=1)).view(np.int64)


def compressed(cells: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Put amounts on a log-like scale on which those of `like` have a spread of about 1."""
    typical, _ = robust_scale(np.where(like == 0, np.nan, np.abs(like)))
    unit = np.where(typical > 0, typical, 1.0) / 10
    centre, spread = robust_scale(np.arcsinh(like / unit))
    return np.asarray((np.arcsinh(cells / unit) - centre) / spread)


def size_order(features: np.ndarray) -> np.ndarray:
    """Return each record's mean feature, by which donors are sorted."""
    return np.asarray(
        np.nansum(features, axis=1) / np.maximum((~np.isnan(features)).sum(axis=1), 1)
    )


@dataclass(frozen=True)
class Match:
    """How recipients and donors are compared: a pair of arrays each, in that order."""

    mode: int
    features: tuple[np.ndarray, np.ndarray]
    order: tuple[np.ndarray, np.ndarray]  # the donors nearest in it are looked at
    importance: np.ndarray


def assign(
    context: StepContext,
    pool: State,
    state: State,
    needs: np.ndarray,
    match: Match,
    usable: np.ndarray,
) -> tuple[np.ndarray, dict[str, Any]]:
    """Return each record's donor as a row of `pool`, or -1. Recipients choose in key order."""
    has, wanting = _bit_sets(~np.isnan(pool.trusted)), needs.any(axis=1)
    known = ~np.isnan(replace(pool, optional=((), ())).trusted)  # a skipped question is no gap
    suitable = int((usable & known[:, needs.any(axis=0)].all(axis=1)).sum())
    cap = context.step.max_donor_uses or max(5, 2 * -(-int(wanting.sum()) // max(suitable, 1)))
    donor, uses, widened = np.full(len(state), -1), np.zeros(len(pool), dtype=np.int64), 0
    uniforms = context.uniforms(state, 24 if match.mode == RANDOM else 1, "donor")
    best = np.zeros((_DRAW_AMONG if context.draw and match.mode == NEAREST else 1, 2))
    nested = list(
        zip(nested_classes(context.study, pool), nested_classes(context.study, state), strict=True)
    )
    for depth, (pool_class, own_class) in enumerate(nested, 1):
        large = (
            np.bincount(pool_class[usable], minlength=pool_class.max() + 1)[pool_class]
            >= context.step.min_class_size
        )
        order = np.lexsort((pool.key, match.order[1], pool_class))
        order = order[(usable & (large | (depth == len(nested))))[order]]
        rows = np.flatnonzero(wanting & (donor < 0))
        # Complex numbers sort by their real part first: the class, then the place within it.
        places = pool_class[order] + 1j * match.order[1][order]
        span = np.column_stack(
            [
                np.searchsorted(pool_class[order], own_class[rows], "left"),
                np.searchsorted(pool_class[order], own_class[rows], "right"),
                np.searchsorted(places, own_class[rows] + 1j * match.order[0][rows]),
            ]
        )
        donors = Donors(
            has=has[order],
            features=np.ascontiguousarray(match.features[1][order]),
            cumulative_weight=np.r_[0.0, np.cumsum(pool.weight[order])],
            uses=uses[order],
            most_uses=cap,
        )
        recipients = Recipients(
            needs=_bit_sets(needs[rows]),
            features=np.ascontiguousarray(match.features[0][rows]),
            span=span,
            uniform=uniforms[rows],
        )
        found = np.zeros(len(rows), dtype=np.int64)
        find_donors(match.mode, donors, recipients, match.importance, best, found)
        uses[order], donor[rows] = donors.uses, np.append(order, -1)[found]
        widened += int((found >= 0).sum()) * (depth > 1)
    use = {
        "recipients": int((donor >= 0).sum()),
        "donors used": int((uses > 0).sum()),
        "most uses": int(uses.max(initial=0)),
        "cap on uses": cap,
        "donors from a wider class": widened,
        "without a donor": int((wanting & (donor < 0)).sum()),
    }
    return donor, use


def donated(pool: State, donor: np.ndarray, needs: np.ndarray, use: dict[str, Any]) -> Proposal:
    """Return the donors' values as a proposal for the cells in `needs`."""
    found = donor >= 0
    return Proposal(
        np.where(needs & found[:, None], pool.trusted[donor], np.nan),
        donor=np.where(found, pool.row[donor], -1),
        notes={
            "{count} records took a donor from a wider class.": use["donors from a wider class"]
        },
        diagnostics={"donor use": use},
    )


@dataclass(frozen=True)
class Deck:
    """A pool of donors, and how they are matched to recipients."""

    pool: State
    match: Callable[[StepContext, State, State, np.ndarray], Match]  # of recipients, pool and needs
    diagnostics: dict[str, Any] = field(default_factory=dict)

    def choose(
        self, context: StepContext, state: State
    ) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
        """Return each record's donor, the cells that it needs, and figures on donor use."""
        pool = self.pool
        needs = state.open & context.variables & (state.reason != Reason.NOT_SAMPLED)
        needs &= ~np.isnan(pool.trusted).all(axis=0)
        usable = pool.resolved & ~pool.withheld.any(axis=1)
        donor, use = assign(
            context, pool, state, needs, self.match(context, state, pool, needs), usable
        )
        return donor, needs, use

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return each record's donor's values."""
        return donated(self.pool, *self.choose(context, state))
