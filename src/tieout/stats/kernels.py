"""Compiled loops for the models. Each record is worked alone, so chunking cannot change a bit."""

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
    cells: np.ndarray,
    count: int,
    noise: np.ndarray,
    out: np.ndarray,
) -> None:
    """Turn independent normals into draws with the block `cells` as covariance.

    The block may be singular; it is overwritten by its Cholesky factor.
    """
    for a in range(count):
        i, total = cells[a], 0.0
        for b in range(a + 1):
            j = cells[b]
            entry = covariance[i, j]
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
    volume: np.ndarray  # the log determinant of the used cells' covariance, less that of all
    spread: np.ndarray
    noise: np.ndarray


class Elimination(NamedTuple):
    """Working memory for leaving cells out of a precision matrix one by one, as Cholesky does.

    That costs d m^2 for m of d cells, where sweeping the whole matrix costs m d^2.
    """

    cells: np.ndarray  # in the order in which they were left out
    columns: np.ndarray  # of the Cholesky factor, one for each of those
    diagonal: np.ndarray  # of what remains of the precision
    gradient: np.ndarray  # that times the residuals
    shift: np.ndarray  # per left-out cell: its part of the gradient
    inverse: np.ndarray  # of the factor's block of left-out cells


def elimination_space(d: int) -> Elimination:
    """Allocate an Elimination for records of `d` cells."""
    cells, (diagonal, gradient, shift) = np.zeros(d, dtype=np.int64), np.zeros((3, d))
    return Elimination(cells, np.zeros((d, d)), diagonal, gradient, shift, np.zeros((d, d)))


@inner
def _leave_out(precision: np.ndarray, work: Elimination, cell: int, count: int) -> float:
    """Eliminate one more cell; return by how much that lowers the squared distance."""
    column, d = work.columns[count], len(precision)
    for b in range(d):
        column[b] = precision[cell, b]
    for earlier in range(count):
        other = work.columns[earlier]
        factor = other[cell]
        for b in range(d):
            column[b] -= factor * other[b]
    scale = 1.0 / math.sqrt(column[cell])
    shift = work.gradient[cell] * scale
    for b in range(d):
        column[b] *= scale
        work.diagonal[b] -= column[b] ** 2
        work.gradient[b] -= column[b] * shift
    work.cells[count], work.shift[count] = cell, shift
    return shift**2


@compiled
def condition_robustly(
    precision: np.ndarray,
    residual: np.ndarray,
    cut: np.ndarray,
    weight: np.ndarray,
    result: Conditional,
    work: Elimination,
) -> None:
    """Predict every cell from the record's other cells, leaving out those beyond their `cut`.

    `residual` is NaN where a cell is unknown. `distance` gets the squared Mahalanobis distance,
    in which a left-out cell counts as its cut. With `weight`, `spread` gathers the covariance of
    the unused cells; with `noise`, their independent normals become correlated deviations.
    """
    mean, variance, unused, distance, volume, spread, noise = result
    cells, columns, diagonal, gradient, shift, inverse = work
    d = len(precision)
    for i in range(len(residual)):
        for a in range(d):
            unused[i, a] = math.isnan(residual[i, a])
            gradient[a], diagonal[a] = 0.0, precision[a, a]
            mean[i, a] = 0.0 if unused[i, a] else residual[i, a]
        for a in range(d):
            row, value = precision[a], mean[i, a]
            for b in range(d):
                gradient[b] += row[b] * value
        count, squares, penalty = 0, 0.0, 0.0
        for a in range(d):
            squares += gradient[a] * mean[i, a]
        for a in range(d):
            if unused[i, a]:
                squares, count = squares - _leave_out(precision, work, a, count), count + 1
        while True:
            worst, most = -1, 0.0
            for a in range(d):
                if not unused[i, a] and gradient[a] ** 2 / diagonal[a] - cut[i, a] ** 2 > most:
                    worst, most = a, gradient[a] ** 2 / diagonal[a] - cut[i, a] ** 2
            if worst < 0:
                break
            squares, count = squares - _leave_out(precision, work, worst, count), count + 1
            unused[i, worst], penalty = True, penalty + cut[i, worst] ** 2
        distance[i], volume[i] = max(squares, 0.0) + penalty, 0.0
        for p in range(count):
            volume[i] += 2 * math.log(columns[p, cells[p]])
        for a in range(d):
            if not unused[i, a]:
                mean[i, a], variance[i, a] = mean[i, a] - gradient[a] / diagonal[a], 1 / diagonal[a]
        # Back substitution: the left-out cells' covariance is `inverse` times its transpose.
        for p in range(count - 1, -1, -1):
            row = inverse[p]
            for c in range(count):
                row[c] = 1.0 if c == p else 0.0
            for q in range(p + 1, count):
                factor, later = columns[p, cells[q]], inverse[q]
                for c in range(count):
                    row[c] -= factor * later[c]
            variance[i, cells[p]] = deviation = 0.0
            for c in range(p, count):
                row[c] /= columns[p, cells[p]]
                mean[i, cells[p]] -= row[c] * shift[c]
                variance[i, cells[p]] += row[c] ** 2
                deviation += row[c] * noise[i, cells[c]] if len(noise) else 0.0
            gradient[cells[p]] = deviation
            for q in range(p, count if len(weight) else 0):
                total = 0.0
                for c in range(q, count):
                    total += row[c] * inverse[q, c]
                spread[cells[p], cells[q]] += weight[i] * total
                spread[cells[q], cells[p]] += weight[i] * total if q > p else 0.0
        for p in range(count if len(noise) else 0):
            noise[i, cells[p]] = gradient[cells[p]]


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
            correlate(work, cells, count, noise[i], work[d])
            for a in range(count):
                residual[i, cells[a]] += work[d, cells[a]]
