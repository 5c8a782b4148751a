"""The shapes in which a record's numbers may predict another: size, value, zero and sign."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tieout.models.joint import robust_scale

_FARTHEST_SIZE, _FARTHEST_VALUE = 6.0, 3.0  # in robust standard deviations


def _log_sizes(cells: np.ndarray) -> np.ndarray:
    return np.asarray(np.log(np.abs(np.where(cells == 0, np.nan, cells))))


@dataclass(frozen=True)
class Shapes:
    """Each column's centre and spread, of its log size and of its value, and its two rates."""

    sizes: tuple[np.ndarray, np.ndarray]
    values: tuple[np.ndarray, np.ndarray]
    rates: np.ndarray  # of zeros and of negative values

    def features(self, cells: np.ndarray, known: np.ndarray, log_size: np.ndarray) -> np.ndarray:
        """Return bounded features of about unit spread, the predicted `log_size` among them."""
        sizes = np.nan_to_num((_log_sizes(cells) - self.sizes[0]) / self.sizes[1])
        events = [
            2 * (known * (event - rate))[:, rate > 0]
            for event, rate in zip((cells == 0, cells < 0), self.rates, strict=True)
        ]
        return np.column_stack(
            [
                np.clip(np.column_stack([log_size, sizes]), -_FARTHEST_SIZE, _FARTHEST_SIZE),
                np.clip(
                    (cells - self.values[0]) / self.values[1], -_FARTHEST_VALUE, _FARTHEST_VALUE
                ),
                *events,
            ]
        )


def fit_shapes(cells: np.ndarray) -> Shapes:
    """Measure columns that hold NaN where unknown."""
    sizes = robust_scale(_log_sizes(cells))
    unit = np.exp(sizes[0])
    centre, spread = robust_scale(cells / unit)
    counts = np.array([(cells == 0).sum(axis=0), (cells < 0).sum(axis=0)])
    known = np.maximum((~np.isnan(cells)).sum(axis=0), 1)
    return Shapes(sizes, (centre * unit, spread * unit), counts / known)
