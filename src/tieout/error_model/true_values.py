"""How far a true value lies from its prediction, on the log scale: a mixture of normal shapes.

The shapes are fixed and their weights are learned, per variable and for each side of the
prediction. So the tails can be heavy, lopsided, or hold a subpopulation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# Shapes on either side of the prediction: a multiple of its standard deviation, a further spread
# and a distance, both in logs, and the weights below and above before any data. Those add up to
# about Student's t with 4 degrees of freedom. Amounts dwindle to almost nothing more often than
# they outgrow their unit, so the far shapes weigh more below.
_SIDED = np.array([
    # times sd, spread, distance, below, above
    (0.4, 0.0, 0.0, 0.10, 0.10),
    (1.0, 0.0, 0.0, 0.25, 0.28),
    (2.0, 0.0, 0.0, 0.04, 0.02),
    (1.0, 0.3, 0.0, 0.04, 0.04),
    (1.0, 0.8, 0.0, 0.02, 0.01),
    (1.0, 1.6, 0.0, 0.006, 0.001),
    (1.0, 3.0, 0.0, 0.002, 0.00005),
    (1.0, 7.0, 0.0, 0.0005, 0.0),  # a token amount, such as 1
    # Subpopulations, such as part-timers, at 2, 4, 8 and 16 times the prediction or a part.
    (0.5, 0.3, 0.7, 0.002, 0.002),
    (0.5, 0.3, 1.4, 0.002, 0.002),
    (0.5, 0.3, 2.1, 0.002, 0.002),
    (0.5, 0.3, 2.8, 0.002, 0.002),
])  # fmt: skip
FAR = np.r_[_SIDED[:, 1] > 1, False, False]
_OTHER_KIND = np.r_[_SIDED[:, 2] > 0, False, False]
# Two shapes ignore the prediction, which fails where its best predictor is itself odd: the usual
# share in the unit's size, and last period's value.
_BY_SIZE, _AS_BEFORE, _YEARLY_SPREAD = 0.03, 0.03, 0.3
_PRIOR = np.column_stack([_SIDED[:, 3:].T, [_BY_SIZE / 2] * 2, [_AS_BEFORE / 2] * 2])
_PRIOR /= _PRIOR.sum()
# A subpopulation must have this many members, and this share. Fewer are tails or errors.
_LEAST_KIND, _LEAST_KIND_SHARE = 5, 0.01
_BORROWED = 50.0  # cells that a variable borrows from all variables, and those from the prior
_FLOOR = 1e-300


class Deviation(NamedTuple):
    """Where some values lie, in logs. NaN stands for a comparison that cannot be made."""

    column: np.ndarray
    residual: np.ndarray  # from the prediction
    sd: np.ndarray  # of the prediction
    from_size: np.ndarray  # from the variable's usual share in the unit's size
    size_sd: np.ndarray
    from_previous: np.ndarray

    @property
    def side(self) -> np.ndarray:
        """0 below the prediction, 1 above it."""
        return (self.residual > 0).astype(np.int64)

    def take(self, cells: np.ndarray | slice) -> Deviation:
        return Deviation(*(part[cells] for part in self))


def normal(distance: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
    """Return the normal density."""
    return np.asarray(np.exp(-0.5 * np.minimum((distance / sd) ** 2, 1_000)) / (sd * 2.5066283))


def student(distance: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    """Return the density of Student's t with 3 degrees of freedom."""
    return np.asarray(0.3675526 / scale / (1 + (distance / scale) ** 2 / 3) ** 2)


def shapes(deviation: Deviation) -> np.ndarray:
    """Return each cell's density under each shape."""
    times, spread, distance = _SIDED.T[:3, :, None]  # a row per shape makes NumPy's loops long
    sd = np.sqrt((deviation.sd * times) ** 2 + spread**2)
    sided = normal(np.abs(deviation.residual) - distance, sd) * np.where(distance, 1, 2)
    plain = sided[1] / 2  # stands in where there is no size, or no last period
    by_size = normal(deviation.from_size, deviation.size_sd)
    others = by_size, normal(deviation.from_previous, _YEARLY_SPREAD)
    # Both sides hold half the weight of these two.
    return np.vstack([sided, *(2 * np.where(np.isnan(other), plain, other) for other in others)]).T


class TrueValues(NamedTuple):
    """The shapes' weights, by variable, side and shape."""

    weights: np.ndarray

    @classmethod
    def prior(cls, variables: int) -> TrueValues:
        """Return the weights before any data."""
        return cls(np.tile(_PRIOR, (variables, 1, 1)))

    def parts(self, deviation: Deviation, densities: np.ndarray) -> np.ndarray:
        """Return the `densities` of the shapes times their weights."""
        by_shape = self.weights.reshape(-1, self.weights.shape[2]).T
        weights = by_shape.take(2 * deviation.column + deviation.side, axis=1).T
        return np.asarray(densities * weights)

    def density(self, deviation: Deviation) -> np.ndarray:
        """Return the density of a true value's log."""
        return np.asarray(self.parts(deviation, shapes(deviation)).sum(axis=1) + _FLOOR)

    def refit(self, deviation: Deviation, shares: np.ndarray) -> TrueValues:
        """Return the weights, given each cell's chance of being true and of each shape."""
        groups, size = 2 * deviation.column + deviation.side, 2 * len(self.weights)
        counts = np.column_stack([np.bincount(groups, share, size) for share in shares.T])
        counts = counts.reshape(self.weights.shape)
        counts[..., -2:] = counts[..., -2:].mean(axis=1, keepdims=True)
        least = np.maximum(_LEAST_KIND, _LEAST_KIND_SHARE * counts.sum(axis=(1, 2), keepdims=True))
        # A subpopulation below the least size loses members in every round, and so dies out.
        counts = np.where(_OTHER_KIND, np.clip(2 * counts - least, 0, counts), counts)
        pooled = np.where(_OTHER_KIND, 0, counts.sum(axis=0) + _BORROWED * _PRIOR)
        counts += _BORROWED * pooled / pooled.sum()
        return TrueValues(counts / counts.sum(axis=(1, 2), keepdims=True))
