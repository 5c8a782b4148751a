"""Parts of a total as a Dirichlet distribution (Tempelman 2007, chapter 3).

The Dirichlet has no zeros. A part reported as zero is taken to be absent, which leaves the
record's other parts Dirichlet with their own parameters. A missing part is absent as often as the
reported ones are.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import digamma, gammaincinv, polygamma

from tieout.data.classes import ByClass, fit_by_class
from tieout.data.state import State
from tieout.imputation.hierarchy import Breakdown, breakdowns, distribute
from tieout.imputation.method import NotApplicable, Proposal, StepContext
from tieout.job.steps import Iterations, Method

_LARGEST = 1e6  # shares that never vary have no finite estimate


@dataclass(frozen=True)
class Dirichlet:
    alpha: np.ndarray
    absent: np.ndarray  # the share of zeros among each part's reported values
    iterations: int
    converged: bool


def moment_estimate(shares: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The start (3.4.1), from the available cases."""
    counted = weight[:, None] * (shares > 0)
    total = counted.sum(axis=0) + 1e-9
    mean = np.clip((counted * np.nan_to_num(shares)).sum(axis=0) / total, 1e-4, 1 - 1e-4)
    variance = (counted * (np.nan_to_num(shares) - mean) ** 2).sum(axis=0) / total
    precision = np.median(mean * (1 - mean) / (variance + 1e-12)) - 1
    return np.asarray(mean * np.clip(precision, 0.5, _LARGEST))


def _newton_raphson(
    alpha: np.ndarray, log_sums: np.ndarray, present: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Solve the score equations (3.6). `present` has a row per pattern of absent parts."""
    counts = weight @ present
    for _ in range(20):
        totals = present @ alpha
        score = (weight * digamma(totals)) @ present - counts * digamma(alpha) + log_sums
        information = np.diag(counts * polygamma(1, alpha) * (1 + 1e-9) + 1e-9)
        information -= (present.T * (weight * polygamma(1, totals))) @ present
        step = np.linalg.solve(information, score)
        updated = np.clip(alpha + step, alpha / 3, np.minimum(alpha * 3, _LARGEST))
        alpha, change = updated, np.abs(updated / alpha - 1).max()
        if change < 1e-8:
            break
    return alpha


def estimate(
    shares: np.ndarray, weight: np.ndarray | None = None, iterations: int = 500
) -> Dirichlet:
    """Maximum likelihood by EM (3.5). A row holds a record's shares, NaN if missing."""
    weight = np.ones(len(shares)) if weight is None else weight / weight.mean()
    absent = (weight @ (shares == 0) + 0.01) / (weight @ ~np.isnan(shares) + 0.02)
    remainder = 1 - np.nansum(shares, axis=1)
    missing = np.isnan(shares) & (remainder > 1e-12)[:, None]
    present = (shares > 0) | missing
    informative = (present.sum(axis=1) > 1) & (shares > 0).any(axis=1)
    shares, weight, missing, present = (x[informative] for x in (shares, weight, missing, present))
    known = weight @ np.log(np.where(shares > 0, shares, 1.0))
    patterns, pattern = np.unique(present, axis=0, return_inverse=True)
    gaps = missing.any(axis=1)
    log_remainder = np.log(remainder[informative][gaps])
    gap_weights = weight[gaps, None] * missing[gaps]
    pattern_weight = np.bincount(pattern.ravel(), weight, len(patterns))
    alpha, iteration, converged = moment_estimate(shares, weight), 0, False
    while iteration < iterations and not converged:
        expected = (log_remainder - digamma(missing[gaps] @ alpha)) @ gap_weights  # (3.7)
        expected += gap_weights.sum(axis=0) * digamma(alpha)
        updated = _newton_raphson(alpha, known + expected, patterns.astype(float), pattern_weight)
        converged = bool(np.abs(updated / alpha - 1).max() < 1e-5)
        alpha = updated
        iteration += 1
    return Dirichlet(alpha, absent, iteration, converged)


@dataclass(frozen=True)
class Hierarchy:
    levels: dict[Breakdown, ByClass[Dirichlet]]
    diagnostics: dict[str, Any]

    def _shares(
        self, context: StepContext, state: State, level: Breakdown, rows: np.ndarray
    ) -> np.ndarray:
        """Return shares in proportion to alpha, or gammas for a Dirichlet draw (3.6)."""
        shares, width = np.full((len(state), len(level.parts)), np.nan), len(level.parts)
        uniforms = context.uniforms(state, 2 * width, level) if context.draw else shares
        for model, members in self.levels[level].groups(
            state, np.isin(np.arange(len(state)), rows)
        ):
            shares[members] = model.alpha * (1 - model.absent)
            if context.draw:
                present = uniforms[members, width:] > model.absent
                gammas = gammaincinv(model.alpha, uniforms[members, :width])
                shares[members] = gammas * (present + 1e-12) + 1e-300
        return shares[rows]

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Share each total's remainder out over its open parts."""
        shares = partial(self._shares, context, state)
        values, totals = distribute(context, state, shares, lambda: context.completed(state))
        return Proposal(values, borrowed=totals)


def _fit_class(
    shares: np.ndarray, weight: np.ndarray, iterations: int, rows: np.ndarray
) -> Dirichlet | None:
    if ((shares[rows] > 0) & (shares[rows] < 1)).any(axis=1).sum() < 2:
        return None
    model = estimate(shares[rows], weight[rows], iterations)
    return model if model.converged else None


def _describe(model: Dirichlet | None) -> dict[str, Any]:
    if model is None:
        return {"converged": False}
    return {"alpha": model.alpha.tolist(), "iterations": model.iterations, "converged": True}


class DirichletShares(Method):
    name = "dirichlet"
    banff_status = "IDI"
    by_route = True
    iterations: Iterations = None

    def fit(self, context: StepContext, sample: State) -> Hierarchy:
        """Estimate a Dirichlet distribution for each breakdown and class."""
        schema, trusted, levels, described = context.schema, sample.trusted, {}, {}
        for level in breakdowns(schema):
            usable = level.holds(schema, sample.values) & (trusted[:, level.total] > 0)
            total = np.where(usable, trusted[:, level.total], np.nan)
            shares = np.clip(trusted[:, level.parts] / total[:, None], 0, 1)
            fit_class = partial(_fit_class, shares, sample.weight, self.iterations or 500)
            least = max(context.step.min_class_size, 3 * len(level.parts))
            reported = ~np.isnan(shares).all(axis=1)
            levels[level] = fit_by_class(schema, sample, reported, least, fit_class)
            name = " + ".join(schema.variables[j] for j in level.parts)
            described[name] = _describe(levels[level].overall)
        if not levels:
            raise NotApplicable("no rule splits a total into non-negative parts")
        return Hierarchy(levels, {"balances": described})
