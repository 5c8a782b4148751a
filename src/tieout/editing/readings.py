"""The readings of a record: which of its cells are believed, and so predict the others.

When cells contradict each other, there are several. Leaving out the oddest cell until the rest
agree can blame the wrong one of two, and it misses two errors that support each other.
"""

from __future__ import annotations

import numpy as np

from tieout.dataset.study import Study
from tieout.models.amounts import CUT, outlier_cuts
from tieout.models.predictions import Predictor, Records

_ODD_FOR_ITS_SIZE = 3.0  # standard deviations
_MOST_SUSPECTS = 4  # of one record that each get a reading in which they are believed


def _from_the_size(
    study: Study, predictor: Predictor, records: Records, cuts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Begin without the cells that are odd for the unit's size, and let back those that fit."""
    width, odd = int(study.amounts.sum()), np.zeros(records.logs.shape, dtype=bool)
    excess = records.logs[:, :width] - records.size[:, None] - predictor.share[study.amounts]
    odd[:, :width] = np.abs(excess) > _ODD_FOR_ITS_SIZE * predictor.share_sd[study.amounts]
    rows = np.flatnonzero(odd.any(axis=1))
    records, cuts = records.take(rows), cuts[rows]
    found = predictor.given(records, odd[rows], cuts)
    far = np.abs(records.logs - found.mean) > CUT * np.sqrt(found.variance)
    return rows, predictor.given(records, found.unused & far, cuts).unused


def readings(
    study: Study, predictor: Predictor, records: Records, confirmed: np.ndarray, thorough: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each reading's record, in order, and the cells that it does not use."""
    cuts = outlier_cuts(study, confirmed, records.logs)
    first = predictor.given(records, False, cuts).unused
    found = [(np.arange(len(first)), first)]
    if not thorough:
        return found[0]
    found.append(_from_the_size(study, predictor, records, cuts))
    doubted = first & ~np.isnan(records.logs)
    rows, suspect = np.nonzero(doubted & (doubted.cumsum(axis=1) <= _MOST_SUSPECTS))
    believed = np.arange(first.shape[1]) == suspect[:, None]
    cuts = np.where(believed, np.inf, cuts[rows])
    found.append((rows, predictor.given(records.take(rows), False, cuts).unused))
    rows = np.flatnonzero(doubted.any(axis=1))
    found.append((rows, np.isnan(records.logs[rows])))  # an odd unit, and no error
    rows, unused = (np.concatenate(parts) for parts in zip(*found, strict=True))
    marks = np.column_stack(
        [rows.astype(">u8")[:, None].view(np.uint8), np.packbits(unused, axis=1)]
    )
    distinct = np.unique(marks.view(f"V{marks.shape[1]}").ravel(), return_index=True)[1]
    return rows[distinct], unused[distinct]
