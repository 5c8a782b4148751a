"""What the donor methods share: one donor per record, from its class, with a cap on reuse.

A donor's values must pass the recipient's rules. The balances are met afterwards, by adjustment.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pydantic import Field

from tieout.data.classes import nested_classes
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.imputation.auto.masking import gaps
from tieout.imputation.donor_search import NEAREST, RANDOM, Donors, Recipients, find_donors
from tieout.imputation.method import Proposal, StepContext
from tieout.job.steps import Method
from tieout.notes import About
from tieout.stats.joint import robust_scale

_DRAW_AMONG = 5
_TRIES = 8  # donors that a recipient may refuse in one class

Resize = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of recipients' and donors' rows


class DonorMethod(Method):
    """A method that copies values from other records."""

    banff_status = "IDN"
    reach = "donors"
    max_donor_uses: int | None = Field(None, ge=1)
    """By default 5, or more if there are too few donors for that."""


def _bit_sets(flags: np.ndarray) -> np.ndarray:
    padded = np.pad(flags, ((0, 0), (0, -flags.shape[1] % 64)))
    return np.ascontiguousarray(np.packbits(padded, axis=1)).view(np.int64)


def log_scores(cells: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Put amounts on a log-like scale on which those of `like` have a spread of about 1."""
    typical, _ = robust_scale(np.where(like == 0, np.nan, np.abs(like)))
    unit = np.where(typical > 0, typical, 1.0) / 10
    centre, spread = robust_scale(np.arcsinh(like / unit))
    return np.asarray((np.arcsinh(cells / unit) - centre) / spread)


def size_order(features: np.ndarray) -> np.ndarray:
    """Return each record's mean feature, by which donors are sorted."""
    known = (~np.isnan(features)).sum(axis=1)
    return np.asarray(np.nansum(features, axis=1) / np.maximum(known, 1))


@dataclass(frozen=True)
class Match:
    """How recipients and donors are compared: a pair of arrays each, in that order."""

    mode: int
    features: tuple[np.ndarray, np.ndarray]
    order: tuple[np.ndarray, np.ndarray]  # the donors nearest in it are looked at
    importance: np.ndarray


def _most_uses(
    context: StepContext, pool: State, needs: np.ndarray, usable: np.ndarray, weighted: bool
) -> np.ndarray:
    """Return how often each donor may serve: by default twice its share, and at least 5 times."""
    if isinstance(method := context.step.method, DonorMethod) and method.max_donor_uses:
        return np.full(len(pool), method.max_donor_uses)
    known = ~np.isnan(replace(pool, optional=((), ())).trusted)  # a skipped question is no gap
    suitable = usable & known[:, needs.any(axis=0)].all(axis=1)
    share = pool.weight if weighted else np.ones(len(pool))
    due = needs.any(axis=1).sum() * share / (share[suitable].sum() or share.mean())
    return np.maximum(5, 2 * np.ceil(due - 1e-9)).astype(np.int64)


def _donor_bounds(
    schema: Schema, values: np.ndarray, needs: np.ndarray, resized: bool
) -> np.ndarray:
    """Return what each needed value must lie between. If it is resized, only its sign is sure."""
    low, high = schema.apart_from_balances.outer_intervals(values)
    low, high = low - 1e-9 * np.abs(low), high + 1e-9 * np.abs(high)
    if resized:
        low = np.where(schema.amounts, np.where(low < 0, -np.inf, np.minimum(low, 1e-300)), low)
        high = np.where(schema.amounts, np.where(high > 0, np.inf, np.maximum(high, -1e-300)), high)
    return np.stack([np.where(needs, low, -np.inf), np.where(needs, high, np.inf)], axis=2)


def _spans(recipients: np.ndarray, donors: np.ndarray) -> np.ndarray:
    """Return where each recipient's class starts and ends among sorted donors, and its place.

    Both are given as class + 1j * order, since complex numbers sort by their real part first.
    """
    ends = (np.searchsorted(donors.real, recipients.real, side) for side in ("left", "right"))
    return np.column_stack([*ends, np.searchsorted(donors, recipients)])


def assign(
    context: StepContext,
    pool: State,
    state: State,
    needs: np.ndarray,
    match: Match,
    usable: np.ndarray,
    resize: Resize | None = None,
) -> tuple[np.ndarray, dict[str, Any]]:
    """Return each record's donor as a row of `pool`, or -1. Recipients choose in key order."""
    schema, offered, wanting = context.schema, pool.trusted, needs.any(axis=1)
    has = _bit_sets(~np.isnan(offered))
    caps = _most_uses(context, pool, needs, usable, match.mode == RANDOM)
    donor, uses, widened = np.full(len(state), -1), np.zeros(len(pool), dtype=np.int64), 0
    best = np.zeros((_DRAW_AMONG if context.draw and match.mode == NEAREST else 1, 2))
    nested = [*zip(*(nested_classes(len(schema.roles.by), x) for x in (pool, state)), strict=True)]
    for depth, (pool_class, recipient_class) in enumerate(nested, 1):
        size = np.bincount(pool_class[usable], minlength=pool_class.max() + 1)[pool_class]
        large = (size >= context.step.min_class_size) | (depth == len(nested))
        order = np.lexsort((pool.key, match.order[1], pool_class))
        order = order[(usable & large)[order]]
        donors = Donors(
            has=has[order],
            values=np.ascontiguousarray(offered[order]),
            features=np.ascontiguousarray(match.features[1][order]),
            cumulative_weight=np.r_[0.0, np.cumsum(pool.weight[order])],
            uses=uses[order],
            most_uses=caps[order],
        )
        rows = np.flatnonzero(wanting & (donor < 0))
        refused, ends = np.zeros((len(rows), 0), dtype=np.int64), np.zeros((len(rows), 0, 2))
        for attempt in range(_TRIES):
            if attempt == 1:  # most records take their first donor, and need no intervals
                ends = _donor_bounds(schema, state.values[rows], needs[rows], resize is not None)
            purpose = ("donor", attempt) if attempt else ("donor",)
            places = recipient_class[rows] + 1j * match.order[0][rows]
            recipients = Recipients(
                needs=_bit_sets(needs[rows]),
                features=np.ascontiguousarray(match.features[0][rows]),
                span=_spans(places, pool_class[order] + 1j * match.order[1][order]),
                uniform=context.uniforms(state, 24 if match.mode == RANDOM else 1, *purpose)[rows],
                ends=ends,
                refused=refused,
            )
            picks = np.zeros(len(rows), dtype=np.int64)
            find_donors(match.mode, donors, recipients, match.importance, best, picks)
            served = picks >= 0
            rows, ends, refused, picks = rows[served], ends[served], refused[served], picks[served]
            given = offered[order[picks]] if resize is None else resize(rows, order[picks])
            trial = np.where(needs[rows], given, state.values[rows])
            passes = schema.apart_from_balances.in_real_numbers.feasible(trial)
            donor[rows[passes]] = order[picks[passes]]
            if depth > 1:
                widened += int(passes.sum())
            np.subtract.at(donors.uses, picks[~passes], 1)
            rows, ends = rows[~passes], ends[~passes]
            refused = np.column_stack([refused, picks])[~passes]
            if not len(rows):
                break
        uses[order] = donors.uses
    use = {
        "recipients": int((donor >= 0).sum()),
        "donors used": int((uses > 0).sum()),
        "most uses": int(uses.max(initial=0)),
        "cap on uses": int(caps.max(initial=0)),
        "donors from a wider class": widened,
        "without a donor": int((wanting & (donor < 0)).sum()),
    }
    return donor, use


def donated(pool: State, donor: np.ndarray, needs: np.ndarray, use: dict[str, Any]) -> Proposal:
    """Return the donors' values as a proposal for the cells in `needs`."""
    served = donor >= 0
    target = np.where(needs & served[:, None], pool.trusted[donor], np.nan)
    notes = {About.WIDER_DONOR: use["donors from a wider class"]}
    notes[About.NO_DONOR] = use["without a donor"]
    rows = np.where(served, pool.row[donor], -1)
    return Proposal(target, donor=rows, notes=notes, diagnostics={"donor use": use})


@dataclass(frozen=True)
class Deck:
    """A pool of donors, and how they are matched to recipients."""

    pool: State
    match: Callable[[StepContext, State, State, np.ndarray], Match]  # of recipients, pool and needs
    diagnostics: dict[str, Any] = field(default_factory=dict)

    def choose(
        self, context: StepContext, state: State, resize: Resize | None = None
    ) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
        """Return each record's donor, the cells that it needs, and figures on donor use."""
        pool = self.pool
        needs = gaps(state) & context.variables
        needs &= ~np.isnan(pool.trusted).all(axis=0)
        usable = pool.resolved & ~pool.withheld.any(axis=1)
        match = self.match(context, state, pool, needs)
        donor, use = assign(context, pool, state, needs, match, usable, resize)
        return donor, needs, use

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return each record's donor's values."""
        return donated(self.pool, *self.choose(context, state))
