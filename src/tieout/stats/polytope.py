"""Draws from a normal distribution cut to a polytope and to balances (Tempelman 2007, 5.7.3).

Each draw is first tried by accept/reject. If that fails it is a Gibbs sweep, along directions that
keep the balances and in which the uncut normal is independent, so the chain mixes well.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tieout.compiled import compiled, inner


@dataclass(frozen=True)
class Polytope:
    """The points with `balances @ x == constants` and `bounds @ x <= limits`."""

    balances: np.ndarray
    constants: np.ndarray
    bounds: np.ndarray
    limits: np.ndarray


@dataclass(frozen=True)
class Draws:
    """The last draw of each chain, and the moments of all its draws."""

    last: np.ndarray
    mean: np.ndarray  # per record
    variance: np.ndarray  # per record
    products: np.ndarray  # the weighted sum over records of the mean of x x'
    accepted: float  # share of the draws that accept/reject supplied


class _Distribution(NamedTuple):
    mean: np.ndarray
    precision: np.ndarray
    balances: np.ndarray
    bounds: np.ndarray
    limits: np.ndarray


class _Chains(NamedTuple):
    """One chain per record."""

    points: np.ndarray  # the start, and then the latest draw
    free: np.ndarray
    seeds: np.ndarray
    weight: np.ndarray  # empty unless the products are wanted
    burn_in: int
    draws: int
    attempts: int  # at accept/reject, for each draw


class _Sums(NamedTuple):
    moments: np.ndarray  # first and second, record, variable
    products: np.ndarray
    accepted: np.ndarray


class _Scratch(NamedTuple):
    cells: np.ndarray  # the record's free cells
    basis: np.ndarray  # the directions, and their duals
    slopes: np.ndarray  # of each bound along each direction; the last row holds the slack
    position: np.ndarray  # along the directions
    trial: np.ndarray
    centre: np.ndarray  # of the free cells, at position zero
    gradient: np.ndarray


def sample(
    mean: np.ndarray,
    precision: np.ndarray,
    region: Polytope,
    start: np.ndarray,
    free: np.ndarray,
    seeds: np.ndarray,
    draws: int,
    *,
    burn_in: int = 3,
    attempts: int = 3,
    weight: np.ndarray | None = None,
) -> Draws:
    """Draw the `free` cells of each feasible row of `start`, from that row's own seed."""
    n, d = start.shape

    def real(array: np.ndarray) -> np.ndarray:
        return np.array(array, dtype=float, order="C")

    distribution = _Distribution(
        *map(real, (mean, precision, region.balances, region.bounds, region.limits))
    )
    chains = _Chains(
        points=real(start),
        free=np.array(free, dtype=bool, order="C"),
        seeds=np.array(seeds, dtype=np.uint64),
        weight=np.zeros(0) if weight is None else real(weight),
        burn_in=burn_in,
        draws=draws,
        attempts=attempts,
    )
    sums = _Sums(np.zeros((2, n, d)), np.zeros((d, d)), np.zeros(1))
    scratch = _Scratch(
        np.zeros(d, dtype=np.int64),
        np.zeros((2, d + len(region.balances), d)),
        np.zeros((d + 1, len(region.limits))),
        *np.zeros((4, d)),
    )
    _run_chains(distribution, chains, sums, scratch)
    means, squares = sums.moments
    accepted = sums.accepted[0] / max(free.any(axis=1).sum() * draws, 1)
    return Draws(chains.points, means, np.maximum(squares - means**2, 0), sums.products, accepted)


@inner
def _uniform(seeds: np.ndarray, i: int) -> float:
    seeds[i] += np.uint64(0x9E3779B97F4A7C15)
    bits = (seeds[i] ^ (seeds[i] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@inner
def _normal(seeds: np.ndarray, i: int) -> float:
    return math.sqrt(-2 * math.log(_uniform(seeds, i))) * math.cos(2 * math.pi * _uniform(seeds, i))


@inner
def _between(low: float, high: float, seeds: np.ndarray, i: int) -> float:
    """A standard normal within bounds, by the rejection samplers of Robert (1995)."""
    sign = -1.0 if low < -high else 1.0
    low, high = (-high, -low) if sign < 0 else (low, high)
    edge = max(low, 0.0)
    rate = (edge + math.sqrt(edge**2 + 4)) / 2
    for _ in range(1000):
        if (high - low) * rate < 2:
            z = low + (high - low) * _uniform(seeds, i)
            chance = math.exp((edge - z) * (edge + z) / 2)
        elif low < 0:
            z, chance = _normal(seeds, i), 1.0
        else:
            z = low - math.log(_uniform(seeds, i)) / rate
            chance = math.exp(-((z - rate) ** 2) / 2)
        if low <= z <= high and _uniform(seeds, i) <= chance:
            return sign * z
    return sign * edge


@inner
def _directions(
    precision: np.ndarray, balances: np.ndarray, cells: np.ndarray, m: int, basis: np.ndarray
) -> tuple[int, int]:
    """Put orthonormal directions that keep the balances in `basis[0]`; return their range.

    This is Gram-Schmidt on the balances and then on the unit vectors; `basis[1]` holds the duals.
    """
    count = first = 0
    for source in range(len(balances) + m):
        vector, dual, before = basis[0, count], basis[1, count], 0.0
        for a in range(m):
            vector[a] = (
                balances[source, cells[a]]
                if source < len(balances)
                else 1.0 * (a == source - len(balances))
            )
            before += vector[a] ** 2
        for _ in range(2):
            for other in range(count):
                overlap = 0.0
                for a in range(m):
                    overlap += vector[a] * basis[1, other, a]
                for a in range(m):
                    vector[a] -= overlap * basis[0, other, a]
        after = norm = 0.0
        for a in range(m):
            dual[a] = vector[a] if source < len(balances) else 0.0
            for b in range(m if source >= len(balances) else 0):
                dual[a] += precision[cells[a], cells[b]] * vector[b]
            after, norm = after + vector[a] ** 2, norm + vector[a] * dual[a]
        if after > 1e-18 * before and norm > 0:
            for a in range(m):
                vector[a], dual[a] = vector[a] / math.sqrt(norm), dual[a] / math.sqrt(norm)
            count += 1
        first = count if source < len(balances) else first
    return first, count


@inner
def _move(position: np.ndarray, goal: float, q: int, slopes: np.ndarray) -> None:
    slack = slopes[len(slopes) - 1]
    for r in range(len(slack)):
        slack[r] -= slopes[q, r] * (goal - position[q])
    position[q] = goal


@inner
def _step(
    position: np.ndarray,
    trial: np.ndarray,
    free: int,
    slopes: np.ndarray,
    attempts: int,
    seeds: np.ndarray,
    i: int,
) -> bool:
    """Replace `position` by the next draw. Returns whether accept/reject gave it."""
    slack = slopes[len(slopes) - 1]
    for _ in range(attempts):
        for q in range(free):
            trial[q] = _normal(seeds, i)
        inside = True
        for r in range(len(slack)):
            change = 0.0
            for q in range(free if inside else 0):
                change += slopes[q, r] * (trial[q] - position[q])
            inside = inside and change <= max(slack[r], 0.0)
        if inside:
            for q in range(free):
                _move(position, trial[q], q, slopes)
            return True
    for q in range(free):
        low, high = -np.inf, np.inf
        for r in range(len(slack)):
            if slopes[q, r] > 0:
                high = min(high, position[q] + max(slack[r], 0.0) / slopes[q, r])
            elif slopes[q, r] < 0:
                low = max(low, position[q] + max(slack[r], 0.0) / slopes[q, r])
        if high > low:
            _move(position, _between(low, high, seeds, i), q, slopes)
    return False


@compiled
def _run_chains(
    distribution: _Distribution, chains: _Chains, sums: _Sums, scratch: _Scratch
) -> None:
    mean, precision, balances, bounds, limits = distribution
    points, free, seeds, weight, burn_in, draws, attempts = chains
    moments, products, accepted = sums
    cells, basis, slopes, position, trial, centre, gradient = scratch
    d = len(mean)
    for i in range(len(points)):
        x, m = points[i], 0
        for a in range(d):
            if free[i, a]:
                cells[m], gradient[m], m = a, 0.0, m + 1
                for b in range(d):
                    gradient[m - 1] += precision[a, b] * (x[b] - mean[b])
        first, end = _directions(precision, balances, cells, m, basis)
        for a in range(m):
            centre[a] = x[cells[a]]
        for q in range(end - first):
            position[q] = 0.0
            for a in range(m):
                position[q] += basis[0, first + q, a] * gradient[a]
            for a in range(m):
                centre[a] -= position[q] * basis[0, first + q, a]
        for r in range(len(limits) if m else 0):
            slopes[d, r] = limits[r]
            for a in range(d):
                slopes[d, r] -= bounds[r, a] * x[a]
            for q in range(end - first):
                slope = 0.0
                for a in range(m):
                    slope += bounds[r, cells[a]] * basis[0, first + q, a]
                slopes[q, r] = slope if abs(slope) > 1e-12 else 0.0
        repeats = draws if m else 1
        for draw in range(-burn_in if m else 0, repeats):
            if m and _step(position, trial, end - first, slopes, attempts, seeds, i) and draw >= 0:
                accepted[0] += 1
            for a in range(m):
                x[cells[a]] = centre[a]
                for q in range(end - first):
                    x[cells[a]] += position[q] * basis[0, first + q, a]
            for a in range(d if draw >= 0 else 0):
                moments[0, i, a] += x[a] / repeats
                moments[1, i, a] += x[a] ** 2 / repeats
                for b in range(d if len(weight) else 0):
                    products[a, b] += weight[i] / repeats * x[a] * x[b]
