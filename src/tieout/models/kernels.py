"""Compiled loops for the models. Each record is worked alone, so chunking cannot change a bit."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tieout.compiled import compiled, inner


def rowwise(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `left @ right`. BLAS would round differently for different numbers of rows."""
    columns = np.require(right if right.ndim == 2 else right[:, None], float, ["C", "W"])
    result = np.zeros((len(left), columns.shape[1]))
    _product(np.require(left, float, ["C", "W"]), columns, result)
    return result if right.ndim == 2 else result[:, 0]


@compiled
def _product(left: np.ndarray, right: np.ndarray, result: np.ndarray) -> None:
    for i in range(len(left)):
        for a in range(len(right)):
            factor = left[i, a]
            if factor != 0.0:
                for b in range(right.shape[1]):
                    result[i, b] += factor * right[a, b]


@inner
def sweep(matrix: np.ndarray, size: int, k: int) -> None:
    """The symmetric sweep operator (Dempster 1969) on the leading `size` rows and columns.

    The row after them is scratch space.
    """
    inverse, pivot = 1.0 / matrix[k, k], matrix[size]
    for b in range(size):
        pivot[b] = matrix[k, b]
    for a in range(size):
        factor, row = pivot[a] * inverse, matrix[a]
        for b in range(size):
            row[b] -= factor * pivot[b]
    for a in range(size):
        matrix[a, k] = matrix[k, a] = pivot[a] * inverse
    matrix[k, k] = -inverse


@inner
def correlate(
    covariance: np.ndarray,
    sign: float,
    cells: np.ndarray,
    count: int,
    noise: np.ndarray,
    out: np.ndarray,
) -> None:
    """Turn independent normals into draws with `sign` times the block `cells` as covariance.

    The block may be singular; it is overwritten by its Cholesky factor.
    """
    for a in range(count):
        i, total = cells[a], 0.0
        for b in range(a + 1):
            j = cells[b]
            entry = sign * covariance[i, j]
            whole = entry
            for c in range(b):
                entry -= covariance[i, cells[c]] * covariance[j, cells[c]]
            if a == b:
                covariance[i, i] = math.sqrt(entry) if entry > 1e-9 * abs(whole) else 0.0
            else:
                covariance[i, j] = entry / covariance[j, j] if covariance[j, j] > 0 else 0.0
            total += covariance[i, j] * noise[j]
        out[i] = total


class Conditional(NamedTuple):
    """Each cell's distribution given the record's other cells."""

    mean: np.ndarray
    variance: np.ndarray
    unused: np.ndarray  # missing, or left out as an outlier
    distance: np.ndarray  # per record
    spread: np.ndarray
    noise: np.ndarray


@compiled
def condition_robustly(
    precision: np.ndarray,
    residual: np.ndarray,
    cut: np.ndarray,
    weight: np.ndarray,
    found: Conditional,
    work: np.ndarray,
    cells: np.ndarray,
) -> None:
    """Predict every cell from the record's other cells, leaving out those beyond their `cut`.

    `residual` is NaN where a cell is unknown. `distance` gets the squared Mahalanobis distance,
    in which a left-out cell counts as its cut. With `weight`, `spread` gathers the covariance of
    the unused cells; with `noise`, their independent normals become correlated deviations.
    """
    mean, variance, unused, distance, spread, noise = found
    d = len(precision)
    for i in range(len(residual)):
        count, work[d, d] = 0, 0.0
        for a in range(d):
            work[d, a] = 0.0
        for a in range(d):
            value = 0.0 if math.isnan(residual[i, a]) else residual[i, a]
            for b in range(d):
                work[a, b] = precision[a, b]
                work[d, b] += precision[a, b] * value
        for a in range(d):
            work[a, d] = work[d, a]
            unused[i, a] = math.isnan(residual[i, a])
            if not unused[i, a]:
                work[d, d] += work[d, a] * residual[i, a]
        for a in range(d):
            if unused[i, a]:
                sweep(work, d + 1, a)
                cells[count], count = a, count + 1
        penalty = 0.0
        while True:
            worst, most = -1, 0.0
            for a in range(d):
                if not unused[i, a]:
                    excess = work[d, a] ** 2 / work[a, a] - cut[i, a] ** 2
                    if excess > most:
                        worst, most = a, excess
            if worst < 0:
                break
            sweep(work, d + 1, worst)
            unused[i, worst], cells[count], count = True, worst, count + 1
            penalty += cut[i, worst] ** 2
        distance[i] = max(work[d, d], 0.0) + penalty
        for a in range(d):
            value = 0.0 if math.isnan(residual[i, a]) else residual[i, a]
            mean[i, a] = value - (work[d, a] if unused[i, a] else work[d, a] / work[a, a])
            variance[i, a] = -work[a, a] if unused[i, a] else 1.0 / work[a, a]
        for a in range(count if len(weight) else 0):
            for b in range(count):
                spread[cells[a], cells[b]] -= weight[i] * work[cells[a], cells[b]]
        if len(noise):
            for a in range(d):
                work[d, a] = noise[i, a]
            correlate(work, -1.0, cells, count, work[d], noise[i])


@compiled
def condition_singular(
    covariance: np.ndarray,
    residual: np.ndarray,
    weight: np.ndarray,
    noise: np.ndarray,
    variance: np.ndarray,
    spread: np.ndarray,
    work: np.ndarray,
    cells: np.ndarray,
) -> None:
    """Fill the NaN cells of `residual` with their conditional means, or with draws given `noise`.

    The covariance may be singular: a known cell that the others determine is skipped, which
    amounts to a generalised inverse (Tempelman 2007, 4.5).
    """
    d = len(covariance)
    for i in range(len(residual)):
        count = 0
        for a in range(d):
            if math.isnan(residual[i, a]):
                cells[count], count = a, count + 1
        if count == 0:
            continue
        for a in range(d):
            for b in range(d):
                work[a, b] = covariance[a, b]
            work[a, d] = work[d, a] = 0.0 if math.isnan(residual[i, a]) else residual[i, a]
        for a in range(d):
            if not math.isnan(residual[i, a]) and work[a, a] > 1e-10 * covariance[a, a]:
                sweep(work, d + 1, a)
        for a in range(count):
            cell = cells[a]
            residual[i, cell], variance[i, cell] = -work[d, cell], max(work[cell, cell], 0.0)
            for b in range(count if len(weight) else 0):
                spread[cell, cells[b]] += weight[i] * work[cell, cells[b]]
        if len(noise):
            correlate(work, 1.0, cells, count, noise[i], work[d])
            for a in range(count):
                residual[i, cells[a]] += work[d, cells[a]]
