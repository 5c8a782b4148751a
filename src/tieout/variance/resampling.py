"""The variance over resamples, with most of their own noise taken out.

A replicate's error is nearly a linear function of the resample, and the variance of a linear
function over all resamples is known. So the replicates need only measure what a regression on such
control variates leaves (Davison and Hinkley 1997, 9.3).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tieout.variance.design import Design

_PER_CONTROL = 5  # replicates that each control variate needs


@dataclass(frozen=True)
class Spread:
    """The variance of some statistics over the resamples."""

    explained: np.ndarray  # the variance that the controls account for
    rest: np.ndarray
    with_first: np.ndarray  # the covariance with the first control
    instability: np.ndarray  # the variance of `explained + rest`


@dataclass(frozen=True)
class Resamples:
    """The resamples of a design, by the bootstrap or the jackknife."""

    design: Design
    method: str
    count: int
    seed: int

    def draw(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Return how often each primary unit is in a resample, and the factor of its weight."""
        if self.method == "jackknife":
            return self.design.jackknife(self.count, number)
        return self.design.bootstrap(self.seed, number)

    @cached_property
    def _changes(self) -> list[np.ndarray]:
        return [(self.draw(number)[1] - 1).astype(np.float32) for number in range(self.count)]

    def spread(self, replicated: np.ndarray, controls: Sequence[np.ndarray]) -> Spread:
        """Return the variance of `replicated` (rows: resamples); a control's are primary units."""
        controls = controls[: self.count // _PER_CONTROL] or [0 * controls[0]]
        terms = np.stack([self.design.resampling_terms(one) for one in controls], axis=2)
        terms /= (size := np.sqrt((terms**2).sum(axis=0))) + 1e-300
        exact = np.einsum("usi,usj->sij", terms, terms)
        scaled = np.stack(controls, axis=2) / np.where(size > 0, size, np.inf)
        x = np.stack([np.tensordot(change, scaled, 1) for change in self._changes], axis=1)
        x, y = x - x.mean(axis=1, keepdims=True), (replicated - replicated.mean(axis=0)).T
        slopes = np.einsum("sir,sr->si", np.linalg.pinv(x, 1e-5), y)
        squares = (y - np.einsum("sri,si->sr", x, slopes)) ** 2
        scale = 1 - 1 / self.count if self.method == "jackknife" else 1 / (self.count - 1)
        influence, rest = np.einsum("usi,si->us", terms, slopes) ** 2, scale * squares.sum(axis=1)
        with_first = np.einsum("si,si->s", exact[:, 0], slopes) * size[:, 0]
        instability = len(influence) * influence.var(axis=0) + 2 * rest**2 / (self.count - 1)
        return Spread(influence.sum(axis=0), rest, with_first, instability)
