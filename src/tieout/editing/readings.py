"""The readings of a record: which of its cells are believed, and so predict the others.

When cells contradict each other, there are several. Leaving out the oddest cell until the rest
agree can blame the wrong one of two, and it misses two errors that support each other.
"""

from typing import NamedTuple

import numpy as np

from tieout.data.schema import Schema
from tieout.error_model.amounts import CUT, outlier_cuts
from tieout.error_model.predictions import Predictor, Records
from tieout.error_model.unit_errors import FACTOR

_ODD = 3.0  # standard deviations, for the unit's size or for its class
_MOST_SUSPECTS = 4  # of one record that each get a reading in which they are believed
_THOUSAND = float(np.log(FACTOR))
_NEARER_A_THOUSAND = 0.6 * _THOUSAND  # so far above is odd, however wide the spread


class Readings(NamedTuple):
    """A row per reading, and a column per log of the joint model."""

    row: np.ndarray  # its record
    unused: np.ndarray
    rescaled: np.ndarray  # believed at a thousandth of its value

    def of(self, records: Records) -> Records:
        """Return the records as they are read."""
        taken = records.take(self.row)
        return taken._replace(logs=taken.logs - _THOUSAND * self.rescaled)


def _starting_without(
    predictor: Predictor, records: Records, cuts: np.ndarray, odd: np.ndarray, large: np.ndarray
) -> list[Readings]:
    """Leave out the `odd` cells; let back those that fit; or rescale the `large` ones of them."""
    rows = np.flatnonzero(odd.any(axis=1))
    part, cuts, odd, large = records.take(rows), cuts[rows], odd[rows], (odd & large)[rows]
    joint, none = predictor.given(part, odd, cuts), np.zeros_like(odd)
    far = np.abs(part.logs - joint.mean) > CUT * np.sqrt(joint.variance)
    several = large.sum(axis=1) > 1  # one alone needs no support from another
    rescaled = Readings(rows[several], odd[several] & ~large[several], large[several])
    unused = predictor.given(rescaled.of(records), rescaled.unused, cuts[several]).unused
    return [
        Readings(rows, joint.unused, none),
        Readings(rows, predictor.given(part, joint.unused & far, cuts).unused, none),
        Readings(rescaled.row, unused, rescaled.rescaled & ~unused),
    ]


def _distinct(candidates: list[Readings]) -> Readings:
    row, unused, rescaled = map(np.concatenate, zip(*candidates, strict=True))
    bits = np.packbits(np.hstack([unused, rescaled]), axis=1)
    marks = np.column_stack([row.astype(">u8")[:, None].view(np.uint8), bits])
    kept = np.unique(marks.view(f"V{marks.shape[1]}").ravel(), return_index=True)[1]
    return Readings(row[kept], unused[kept], rescaled[kept])


def readings(
    schema: Schema, predictor: Predictor, records: Records, confirmed: np.ndarray, thorough: bool
) -> Readings:
    """Return the readings, in the order of their records."""
    cuts, width = outlier_cuts(schema, confirmed, records.logs), int(schema.amounts.sum())
    first = predictor.given(records, False, cuts).unused
    candidates = [Readings(np.arange(len(first)), first, np.zeros_like(first))]
    if not thorough:
        return candidates[0]
    joint, others = predictor.amounts.joint, ((0, 0), (0, first.shape[1] - width))
    by_class = (records.logs - joint.means(records.factors))[:, :width]
    by_size = records.logs[:, :width] - records.size[:, None] - predictor.share[schema.amounts]
    unchecked = ~confirmed[:, schema.amounts]
    for excess, sd in (
        (by_size, predictor.share_sd[schema.amounts]),
        (by_class, np.sqrt(np.diag(joint.covariance))[:width]),
    ):
        odd = unchecked & ((np.abs(excess) > _ODD * sd) | (excess > _NEARER_A_THOUSAND))
        large = excess > _THOUSAND / 2
        odd, large = np.pad(odd, others), np.pad(large, others)
        candidates += _starting_without(predictor, records, cuts, odd, large)
    doubted = first & ~np.isnan(records.logs)
    rows, suspect = np.nonzero(doubted & (doubted.cumsum(axis=1) <= _MOST_SUSPECTS))
    cuts = np.where(np.arange(first.shape[1]) == suspect[:, None], np.inf, cuts[rows])
    unused = predictor.given(records.take(rows), False, cuts).unused
    candidates.append(Readings(rows, unused, np.zeros_like(unused)))
    rows = np.flatnonzero(doubted.any(axis=1))  # an odd unit, without any error
    candidates.append(Readings(rows, np.isnan(records.logs[rows]), np.zeros_like(first[rows])))
    return _distinct(candidates)
