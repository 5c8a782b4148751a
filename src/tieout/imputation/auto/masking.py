"""Masking respondents' cells where other records have gaps, to see how imputation restores them."""

from dataclasses import dataclass

import numpy as np

from tieout.data import streams
from tieout.data.codes import Reason
from tieout.data.schema import Schema
from tieout.data.state import State

_CELLS = 3_000_000  # of the masked records, for all variables together
_MOST_ROWS = 10_000  # for each variable
# Hash positions per incomplete record (consistent hashing), so that gap patterns are used evenly.
_PLACES = 16


def gaps(state: State) -> np.ndarray:
    """Return the open cells, except those of units that were never asked, which come later."""
    return state.open & (state.reason != Reason.NOT_SAMPLED)


def too_wide(schema: Schema, sample: State) -> bool:
    """Are there under two records per amount? A model then overfits, and masking shows nothing."""
    return bool(len(sample) < 2 * schema.amounts.sum())


@dataclass(frozen=True)
class Masking:
    """Respondents to one variable, each with the gaps of a record that lacks that variable."""

    variable: int
    rows: np.ndarray
    hidden: np.ndarray
    weight: np.ndarray


def chances(mass: np.ndarray, count: int) -> np.ndarray:
    """Return chances of selection for about `count` records, half spent evenly and half by mass."""
    if len(mass) <= count:
        return np.ones(len(mass))
    merit = 1 + mass / (mass.mean() + 1e-300)
    chance = merit / merit.sum() * count
    for _ in range(3):
        chance = np.minimum(chance * count / np.minimum(chance, 1).sum(), 1)
    return np.asarray(chance)


def _next_lenders(places: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the incomplete record whose hash position follows each start, on a unit circle.

    A respondent has the same start for every variable. So it gets the gaps of a record that lacks
    many variables for many of them, and that costly masked record is imputed only once.
    """
    order = np.argsort(places, axis=None)
    return np.asarray(order[np.searchsorted(places.flat[order], starts) % order.size] // _PLACES)


def maskings(
    schema: Schema, sample: State, usable: np.ndarray, size: np.ndarray, records: int, fewest: int
) -> list[Masking]:
    """Plan one for each amount with gaps, on its `usable` cells, in about `records` in all.

    Each gets at least `fewest`. If there are more, cells of large `size` are likelier to be taken.
    """
    patterns, planned = gaps(sample) & schema.amounts, []
    lacking = np.flatnonzero(patterns.any(axis=0))
    budget = min(records, _CELLS // len(schema.variables)) // max(len(lacking), 1)
    places = streams.uniforms(0, sample.key, _PLACES, "lender")
    starts = streams.uniforms(0, sample.key, 1, "borrower")[:, 0]
    for j in lacking:
        rows = np.flatnonzero(usable[:, j] & (sample.weight > 0))
        chance = chances(sample.weight[rows] * size[rows, j], min(max(budget, fewest), _MOST_ROWS))
        taken = streams.uniforms(0, sample.key[rows], 1, "rehearsal", j)[:, 0] < chance
        if len(rows := rows[taken]):
            lenders = np.flatnonzero(patterns[:, j])
            hidden = patterns[lenders[_next_lenders(places[lenders], starts[rows])]] & usable[rows]
            planned.append(Masking(int(j), rows, hidden, sample.weight[rows] / chance[taken]))
    return planned


def masked_records(sample: State, planned: list[Masking]) -> tuple[State, list[np.ndarray]]:
    """Return the distinct records with their cells hidden, and each masking's rows among them."""
    rows = np.concatenate([one.rows for one in planned])
    hidden = np.concatenate([one.hidden for one in planned])
    described = np.hstack([rows.astype(">i8")[:, None].view(np.uint8), np.packbits(hidden, axis=1)])
    keys = described.view(f"V{described.shape[1]}")[:, 0]
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    masked = sample.take(rows[first]).changed(hidden[first], np.nan, reason=Reason.MISSING)
    return masked, np.split(place, np.cumsum([len(one.rows) for one in planned[:-1]]))
