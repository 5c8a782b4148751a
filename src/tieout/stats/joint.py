"""A robust joint normal distribution with class effects, fitted by EM to incomplete records.

A cell that its record's other cells contradict is treated as missing, and a record that is odd
as a whole is weighted down. Class effects are shrunk towards zero along the directions in which
classes hardly differ, so a small class borrows from the wider one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from tieout.stats.kernels import Conditional, condition_robustly, elimination_space, rowwise

_FLOOR = 0.02**2  # variance that every cell keeps, however exactly others predict it
_PRIOR_RECORDS = 4.0
_ROUGH_RECORDS = 1_000
_FAR_CLASS = 3  # values needed to start a class far from all others at its own medians


@dataclass(frozen=True)
class Joint:
    """A multivariate normal distribution whose mean has class effects."""

    centre: np.ndarray
    effects: tuple[np.ndarray, ...]  # per factor: a row per class, and a last row of zeros
    covariance: np.ndarray
    iterations: int = 0
    converged: bool = False

    @cached_property
    def precision(self) -> np.ndarray:
        """The inverse of the covariance."""
        return np.ascontiguousarray(np.linalg.inv(self.covariance))

    def means(self, factors: np.ndarray) -> np.ndarray:
        means = np.tile(self.centre, (len(factors), 1))
        for effect, classes in zip(self.effects, factors.T, strict=True):
            means += effect[classes]
        return means

    def given(
        self,
        cells: np.ndarray,
        factors: np.ndarray,
        cut: np.ndarray | float,
        weight: np.ndarray | None = None,
        noise: np.ndarray | None = None,
    ) -> Conditional:
        """Condition on the cells that are not NaN and within `cut` standard deviations."""
        (n, d), means = cells.shape, self.means(factors)
        conditional = Conditional(
            np.empty((n, d)), np.empty((n, d)), np.empty((n, d), dtype=bool), np.empty(n),
            np.empty(n), np.zeros((d, d)),
            np.zeros((0, d)) if noise is None else np.array(noise, order="C"),
        )  # fmt: skip
        condition_robustly(
            self.precision,
            np.ascontiguousarray(cells - means),
            np.array(np.broadcast_to(cut, (n, d)), dtype=float, order="C"),
            np.zeros(0) if weight is None else weight,
            conditional,
            elimination_space(d),
        )
        conditional.mean[...] += means
        return conditional

    def given_few(
        self, cells: np.ndarray, factors: np.ndarray, few: np.ndarray, cut: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and variances given only the columns `few`.

        That needs no work on the other columns, where `given` would eliminate each of them.
        """
        marginal = Joint(
            self.centre[few],
            tuple(e[:, few] for e in self.effects),
            self.covariance[np.ix_(few, few)],
        )
        used, means = ~marginal.given(cells[:, few], factors, cut).unused, self.means(factors)
        variances = np.tile(np.diag(self.covariance), (len(cells), 1))
        patterns = used @ 2 ** np.arange(used.shape[1])
        for pattern in np.unique(patterns[patterns > 0]):
            rows = np.flatnonzero(patterns == pattern)
            known = np.flatnonzero(few)[used[rows[0]]]
            slopes = np.linalg.solve(self.covariance[np.ix_(known, known)], self.covariance[known])
            means[rows] += rowwise((cells[rows] - means[rows])[:, known], slopes)
            variances[rows] -= (slopes * self.covariance[known]).sum(axis=0)
        return means, np.maximum(variances, 0)


def robust_scale(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's median and its MAD as a standard deviation; 0 and 1 without data."""
    centre, scale = np.zeros(cells.shape[1]), np.ones(cells.shape[1])
    for j, column in enumerate(cells.T):
        known = column[~np.isnan(column)]
        if len(known):
            centre[j] = np.median(known)
            deviation = np.abs(known - centre[j])
            scale[j] = max(1.4826 * np.median(deviation), 0.5 * np.minimum(deviation, 3).mean())
            scale[j] = np.sqrt((len(known) * scale[j] ** 2 + 0.5) / (len(known) + 1))
    return centre, scale


def _one_factor(cells: np.ndarray, centre: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return the starting and prior covariance: one common factor, the record's size."""
    known = ~np.isnan(cells)
    scores = np.clip(np.nan_to_num((cells - centre) / scale), -2.5, 2.5)
    others = (scores.sum(axis=1)[:, None] - scores) / np.maximum(known.sum(axis=1) - 1, 1)[:, None]
    others *= known
    norm = np.sqrt(((scores**2).sum(axis=0) + 2) * ((others**2).sum(axis=0) + 2))
    loading = np.clip(((scores * others).sum(axis=0) + 1.6) / norm, -0.97, 0.97) * scale
    return np.outer(loading, loading) + np.diag(scale**2 - loading**2 + _FLOOR)


def _shrunk_effects(
    residual: np.ndarray, weight: np.ndarray, member: sparse.csr_array, root: np.ndarray
) -> np.ndarray:
    size, d = member @ weight, residual.shape[1]
    sums = member @ (weight[:, None] * residual)
    whitened = np.linalg.solve(root, (sums / np.maximum(size, 1e-12)[:, None]).T).T
    classes = max(int((size > 0).sum()) - 1, 1)
    between, axes = np.linalg.eigh((whitened.T * size) @ whitened)
    # Noise alone gives eigenvalues up to this edge (Marchenko and Pastur 1967).
    between = np.maximum(between - (np.sqrt(classes) + np.sqrt(d)) ** 2, 0) / weight.sum()
    kept = between * size[:, None] / (between * size[:, None] + 1)
    return np.vstack([((whitened @ axes) * kept) @ axes.T @ root.T, np.zeros(d)])


def _with_far_classes(model: Joint, cells: np.ndarray, factors: np.ndarray) -> Joint:
    """Start a class that lies far out at its medians: EM would take all its cells for outliers."""
    effects = [effect.copy() for effect in model.effects]
    far = 3 * np.sqrt(np.diag(model.covariance))
    for effect, codes in zip(effects, factors.T, strict=True):
        residual = cells - replace(model, effects=tuple(effects)).means(factors)
        outside = (np.abs(residual) > far).any(axis=1) & (codes >= 0)
        for code in np.flatnonzero(np.bincount(codes[outside]) >= _FAR_CLASS):
            in_class = residual[codes == code]
            enough = (~np.isnan(in_class)).sum(axis=0) >= _FAR_CLASS
            middle = np.nanmedian(in_class[:, enough], axis=0)
            effect[code, enough] += middle * (np.abs(middle) > far[enough]).any()
    return replace(model, effects=tuple(effects))


def fit_joint(
    cells: np.ndarray,
    factors: np.ndarray,
    classes: list[int],
    weight: np.ndarray,
    cut: np.ndarray,
    iterations: int,
) -> Joint:
    """Fit the model by EM. With many records, start from a fit on the first ones, for speed."""
    n, d = cells.shape
    centre, scale = robust_scale(cells)
    prior = _one_factor(cells, centre, scale)
    model = Joint(centre, tuple(np.zeros((count + 1, d)) for count in classes), prior)
    if n > 1.5 * _ROUGH_RECORDS:
        first = slice(_ROUGH_RECORDS)
        model = fit_joint(
            cells[first], factors[first], classes, weight[first], cut[first], iterations
        )
    model = _with_far_classes(model, cells, factors)
    members = [
        sparse.csr_array((np.ones(len(rows)), (codes[rows], rows)), shape=(count, n))
        for count, codes in zip(classes, factors.T, strict=True)
        for rows in [np.flatnonzero(codes >= 0)]
    ]
    weight = weight / weight.mean() if n else weight
    robust = weight
    for iteration in range(1, iterations + 1 if n else 0):
        conditional = model.given(cells, factors, cut, robust)
        filled = np.where(conditional.unused, conditional.mean, cells)
        used = (~np.isnan(cells)).sum(axis=1)
        usual = used + 4 * np.sqrt(2 * used) + 4
        before = robust
        robust = weight * np.minimum(1, usual / np.maximum(conditional.distance, 1e-9)) ** 2
        residual = filled - model.means(factors)
        centre = model.centre + (shift := np.average(residual, axis=0, weights=robust))
        residual -= shift
        effects, root = list(model.effects), np.linalg.cholesky(model.covariance)
        for f, member in enumerate(members):
            residual += effects[f][factors[:, f]]
            effects[f] = _shrunk_effects(residual, robust, member, root)
            residual -= effects[f][factors[:, f]]
        scatter = (
            residual.T * robust
        ) @ residual + conditional.spread * robust.sum() / before.sum()
        # The prior's weight grows with the dimension but fades beside plenty of data.
        belief = _PRIOR_RECORDS * min(1.0, 10 * d / n) + max(0, d - n / 2)
        covariance = (scatter + belief * prior) / (robust.sum() + belief)
        covariance = _floor_eigenvalues((covariance + covariance.T) / 2)
        moved = np.linalg.solve(root, np.linalg.solve(root, covariance).T) - np.eye(d)
        settled = bool(np.abs(np.diag(moved)).max(initial=0) < 0.05)
        model = Joint(centre, tuple(effects), covariance, iteration, settled)
        if settled and iteration > 2:
            break
    return model


def _floor_eigenvalues(covariance: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh(covariance)
    return np.asarray((axes * np.maximum(values, _FLOOR)) @ axes.T)
