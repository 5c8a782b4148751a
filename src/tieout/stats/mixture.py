"""An amount's predictive distribution: negative, zero or positive, and lognormal on each side."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, softmax

from tieout.stats import truncated

WIDEST = 1.5  # log standard deviation: beyond it a lognormal's mean is mostly guesswork
NARROWEST = 1e-6
SIGNS = np.array([[-1.0], [1.0]])


@dataclass(frozen=True)
class Mixture:
    """The distributions of many cells, a column each. Per side, row 0 is negative, 1 positive."""

    share: np.ndarray  # of a negative value, a zero and a positive value
    location: np.ndarray  # per side, of the log magnitude
    sd: np.ndarray
    low: np.ndarray  # the interval to which each cell is cut
    high: np.ndarray

    @cached_property
    def ends(self) -> np.ndarray:
        """Each side's start and end, in standard deviations from its location."""
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum([[-self.high, self.low], [-self.low, self.high]], 0))
        return np.asarray((logs - self.location) / self.sd)

    @cached_property
    def log_mass(self) -> np.ndarray:
        """The log of each side's part that lies in the interval."""
        return truncated.log_mass(*self.ends)

    def _side_moment(self, order: int) -> np.ndarray:
        shift = order * self.sd
        with np.errstate(invalid="ignore", over="ignore"):
            kept = truncated.log_mass(*(self.ends - shift)) - self.log_mass
            moment = np.exp(order * self.location + shift**2 / 2 + kept)
        least, most = np.maximum([[-self.high, self.low], [-self.low, self.high]], 0) ** order
        return np.where(np.isfinite(moment), np.clip(moment, least, most), least)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The expected magnitude, given the side."""
        return self._side_moment(1)

    @cached_property
    def squares(self) -> np.ndarray:
        """The expected square, given the side."""
        return self._side_moment(2)

    @property
    def parts(self) -> np.ndarray:
        """What each side adds to the expected magnitude."""
        return np.asarray(self.share[::2] * self.sizes)

    @property
    def mean(self) -> np.ndarray:
        """The expected value."""
        return np.asarray(np.clip((SIGNS * self.parts).sum(axis=0), self.low, self.high))

    @property
    def deviation(self) -> np.ndarray:
        """The standard deviation."""
        square = (self.share[::2] * self.squares).sum(axis=0)
        return np.asarray(np.sqrt(np.fmax(square - self.mean**2, 0)))

    def within(self, low: np.ndarray, high: np.ndarray) -> Mixture:
        """Cut to intervals, which also moves the shares to the parts that fit."""
        cut, share = replace(self, low=low, high=high), np.maximum(self.share, 1e-9)
        with np.errstate(divide="ignore"):
            logs = np.log(share) + np.insert(cut.log_mass, 1, np.log((low <= 0) & (high >= 0)), 0)
        logs[1, np.isneginf(logs).all(axis=0)] = 0.0  # an interval of one point: clipped to later
        return replace(cut, share=softmax(logs, axis=0))

    def draw(self, choice: np.ndarray, position: np.ndarray) -> np.ndarray:
        """Return values from two uniform numbers each: for the side, and for the place in it."""
        part = (choice > self.share[0]).astype(int) + (choice > self.share[0] + self.share[1])
        start, end = self.ends
        sizes = np.exp(self.location + self.sd * truncated.quantile(start, end, position))
        values = np.choose(part, [-sizes[0], 0.0, sizes[1]])
        return np.asarray(np.clip(values, self.low, self.high))


def shares(zero: np.ndarray, negative: np.ndarray) -> np.ndarray:
    """Return the three shares from the chance of a zero, and of a negative value if it is none."""
    return np.array([(1 - zero) * negative, zero, (1 - zero) * (1 - negative)])


def lognormals(
    zero: np.ndarray, negative: np.ndarray, location: np.ndarray, sd: np.ndarray
) -> Mixture:
    """Return the uncut mixture; a location or a spread may be the same for both sides."""
    shape, far = (2, len(zero)), np.full(len(zero), np.inf)
    location = np.broadcast_to(np.minimum(location, 200), shape)
    sd = np.broadcast_to(np.clip(sd, NARROWEST, WIDEST), shape)
    return Mixture(shares(zero, negative), location, sd, -far, far)


def like_normal(zero: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> Mixture:
    """Return the mixture whose sides have the shares, means and variances of a normal's."""
    start = np.minimum(-SIGNS * mean / sd, 20)
    hazard = truncated.edge_densities(start, np.full_like(start, np.inf))[0]
    variance = np.log1p((1 - hazard * (hazard - start)) / (hazard - start) ** 2)
    location = np.log(sd * (hazard - start)) - variance / 2
    return lognormals(zero, ndtr(-mean / sd), location, np.sqrt(variance))
