"""The normal distribution truncated to the rules, by Monte Carlo EM (Tempelman 2007, chapter 5).

The scores (5.4) are the data's moments less the truncated model's, both simulated. On data that
peak at a bound the likelihood has no maximum, as the variance runs off. A weak Wishart prior on the
precision, centred on the data's own, gives it one. The mean has no prior, so it is matched exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import null_space

from tieout.data.classes import ByClass, fit_by_class
from tieout.data.state import State
from tieout.imputation.method import NotApplicable, Proposal, StepContext
from tieout.imputation.methods import singular_normal
from tieout.imputation.methods.singular_normal import describe, fitting_cells, joint_cells
from tieout.job.steps import Iterations, Method
from tieout.notes import About
from tieout.rules.clauses.forms import Clause, Condition, Form
from tieout.solver.region import Region
from tieout.solver.system import build_system
from tieout.stats.convergence import potential_scale_reduction
from tieout.stats.normal import Normal, available_moments
from tieout.stats.polytope import Draws, Polytope, sample

_CHAINS, _CHAIN_LENGTH = 40, 500  # for the model's moments
_CLOSE = 0.1  # the mismatch of moments that counts as converged, given the noise of simulation
_LEAST_PRIOR = 0.02  # its weight beside the data's, which is otherwise a record per dimension


@dataclass(frozen=True)
class _Standardised:
    """Coordinates in which the variables have one size and the balances pass through zero."""

    origin: np.ndarray
    sd: np.ndarray
    region: Polytope
    axes: np.ndarray  # an orthonormal basis of the balances' null space

    def into(self, points: np.ndarray) -> np.ndarray:
        return np.asarray((points - self.origin) / self.sd)

    def back(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(points * self.sd + self.origin)


@dataclass(frozen=True)
class TruncatedNormal:
    """`normal` holds the parameters before truncation."""

    normal: Normal
    r_hat: float  # the largest over the variables, between the chains that simulate the model
    accepted: float  # share of draws by accept/reject; the rest are Gibbs sweeps
    _frame: _Standardised
    mismatch: float = 0.0  # of the moments where the fit ended, in standard deviations

    def draws(self, start: np.ndarray, free: np.ndarray, seeds: np.ndarray, count: int) -> Draws:
        """Simulate the `free` cells of feasible rows; all is returned on the data's own scale."""
        frame, sd = self._frame, self._frame.sd
        inner = frame.axes.T @ (self.normal.covariance / np.outer(sd, sd)) @ frame.axes
        precision = frame.axes @ np.linalg.inv(inner) @ frame.axes.T
        centre, points = frame.into(self.normal.mean), frame.into(start)
        draws = sample(centre, precision, frame.region, points, free, seeds, count, burn_in=20)
        last, mean = frame.back(draws.last), frame.back(draws.mean)
        return Draws(last, mean, draws.variance * sd**2, draws.products, draws.accepted)


def _standardise(origin: np.ndarray, sd: np.ndarray, rules: Polytope) -> _Standardised:
    balances, bounds = rules.balances * sd, rules.bounds * sd
    balances = balances / np.linalg.norm(balances, axis=1, keepdims=True)
    norm = np.linalg.norm(bounds, axis=1)
    limits = (rules.limits - rules.bounds @ origin) / norm
    region = Polytope(balances, 0 * rules.constants, bounds / norm[:, None], limits)
    axes = null_space(balances) if len(balances) else np.eye(len(sd))
    return _Standardised(origin, sd, region, axes)


def _clauses(matrix: np.ndarray, operator: str, limits: np.ndarray) -> Iterator[Clause]:
    for row, limit in zip(matrix, limits, strict=True):
        terms = tuple(((str(j),), row[j]) for j in np.flatnonzero(row))
        yield ((Condition(Form(terms, -limit), operator),),)


def _feasible_start(
    data: np.ndarray, guess: np.ndarray, sd: np.ndarray, rules: Polytope
) -> np.ndarray:
    clauses = [*_clauses(rules.balances, "==", rules.constants)]
    clauses += _clauses(rules.bounds, "<=", rules.limits)
    region = Region(build_system(clauses, list(map(str, range(len(sd)))), 1e-6))
    return region.nearest(data, guess, np.broadcast_to(sd, data.shape))


def _moments(draws: Draws, weight: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the simulated mean and covariance, along the axes."""
    mean = weight @ draws.mean @ axes
    return mean, axes.T @ draws.products @ axes - np.outer(mean, mean) + 1e-9 * np.eye(len(mean))


def _matching_precision(data: np.ndarray, added: np.ndarray, prior: float) -> np.ndarray:
    """Solve inv(P + added) + prior * inv(P) = (1 + prior) * data, the score equation for P.

    `data` is a covariance, and `added` is what truncation adds to the model's precision. On axes
    that make the one the identity and the other diagonal, this is a quadratic per axis.
    """
    root = np.linalg.cholesky(data)
    gains, axes = np.linalg.eigh(root.T @ added @ root)
    gains, axes = np.maximum(gains, 0), np.linalg.solve(root.T, axes)
    half = (1 - gains) / 2
    return np.asarray((axes * (half + np.sqrt(half**2 + gains * prior / (1 + prior)))) @ axes.T)


def estimate(
    data: np.ndarray,
    rules: Polytope,
    weight: np.ndarray | None = None,
    iterations: int = 60,
    seed: int = 0,
) -> TruncatedNormal:
    """Fit to rows with NaN gaps. Rows that cannot be completed within the rules are left out."""
    weight = np.ones(len(data)) if weight is None else weight
    plain = singular_normal.estimate(data, rules.balances, rules.constants, weight, 15)
    frame = _standardise(plain.mean, np.sqrt(available_moments(data, weight)[1]), rules)
    start = _feasible_start(data, plain.given(data)[0], frame.sd, rules)
    kept = ~np.isnan(start).any(axis=1)
    points = frame.into(start[kept])
    free = np.isnan(data[kept])
    weight = weight[kept] / weight[kept].sum()
    generator, axes = np.random.default_rng(seed), frame.axes
    # The same random numbers in every round make the iteration settle instead of wander.
    seeds, chain_seeds = (generator.integers(2**63, size=size) for size in (len(points), _CHAINS))
    chains = points[generator.integers(len(points), size=_CHAINS)]
    equal, all_free = np.full(_CHAINS, 1 / _CHAINS), np.ones(chains.shape, bool)
    inner = axes.T @ (plain.covariance / np.outer(frame.sd, frame.sd)) @ axes
    precision, shift = np.linalg.inv(inner + 1e-9 * np.eye(len(inner))), np.zeros(len(inner))
    count = int(np.clip(20_000 // max(free.any(axis=1).sum(), 1), 5, 100))
    prior, least = max(_LEAST_PRIOR, len(inner) / len(points)), np.inf
    for iteration in range(1, iterations + 1):
        mean, full = axes @ np.linalg.solve(precision, shift), axes @ precision @ axes.T
        simulate = partial(sample, mean, full, frame.region)
        completed = simulate(points, free, seeds, count, weight=weight)  # the E-step (5.3, 5.4)
        model = simulate(chains, all_free, chain_seeds, _CHAIN_LENGTH, burn_in=50, weight=equal)
        points = completed.last
        data_mean, data = _moments(completed, weight, axes)
        model_mean, simulated = _moments(model, equal, axes)
        narrowed, gap = np.linalg.inv(simulated), data_mean - model_mean
        change = _matching_precision(data, narrowed - precision, prior) - precision
        root, distance = np.linalg.cholesky(simulated), np.sqrt(gap @ narrowed @ gap)
        mismatch = max(np.abs(root.T @ change @ root).max(), distance / np.sqrt(len(gap)))
        if mismatch < least:
            least, best = mismatch, (mean, precision, model)
        if mismatch < 0.004 + 0.0015 * len(gap):
            break
        step = 1 / max(distance, 1 + iteration / 20)
        precision = precision + step * change
        shift = shift + step * (narrowed @ gap + change @ data_mean)
    mean, precision, model = best
    r_hat = float(potential_scale_reduction(model.mean, model.variance, _CHAIN_LENGTH).max())
    covariance = axes @ np.linalg.inv(precision) @ axes.T * np.outer(frame.sd, frame.sd)
    normal = Normal(frame.back(mean), covariance, iteration, bool(least < _CLOSE and r_hat < 1.1))
    return TruncatedNormal(normal, r_hat, model.accepted, frame, float(least))


@dataclass(frozen=True)
class Truncated:
    classes: ByClass[TruncatedNormal]
    diagnostics: dict[str, Any]

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Simulate the open cells within the rules; return their means or a draw."""
        free = np.isnan(joint_cells(context, state, state.values))
        start = joint_cells(context, state, context.completed(state))
        seeds = (context.uniforms(state, 1)[:, 0] * 2**62).astype(np.uint64)
        filled, sd, rough = np.full(start.shape, np.nan), np.zeros(start.shape), 0
        for model, rows in self.classes.groups(state, state.incomplete):
            rough += 0 if model.normal.converged else int(state.open[rows].sum())
            points = np.where(np.isnan(start[rows]), model.normal.mean, start[rows])
            draws = model.draws(points, free[rows], seeds[rows], 200)
            filled[rows] = draws.last if context.draw else draws.mean
            sd[rows] = np.sqrt(draws.variance)
        borrowed = int(state.open[self.classes.borrowing(state)].sum())
        notes = {About.BORROWED: borrowed, About.UNSETTLED_FIT: rough}
        return Proposal(context.per_variable(filled), context.per_variable(sd), notes=notes)


class MonteCarloEM(Method):
    name = "truncated_normal"
    banff_status = "ITN"
    by_route = True
    iterations: Iterations = None

    def fit(self, context: StepContext, sample: State) -> Truncated:
        """Estimate a truncated normal distribution per class."""
        cells = fitting_cells(context, sample)
        schema, width = context.schema, cells.shape[1]
        extra = width - int(schema.amounts.sum())
        rules = Polytope(*schema.linear_rules(True, extra), *schema.linear_rules(False, extra))
        rank = np.linalg.matrix_rank(np.vstack([rules.balances, np.zeros(width)]))
        attempts = []
        if len(sample) <= width + 2 or rank == width:
            raise NotApplicable("there are too few records, or free variables, to fit it")

        def fit_class(rows: np.ndarray) -> TruncatedNormal:
            weight, iterations = sample.weight[rows], self.iterations or 60
            attempts.append(estimate(cells[rows], rules, weight, iterations, context.seed))
            return attempts[-1]

        least = max(context.step.min_class_size, 20 * width)
        classes = fit_by_class(schema, sample, sample.resolved, least, fit_class)
        last = attempts[-1]
        diagnostics = describe(context, last.normal) | {
            "R-hat": last.r_hat,
            "accepted share": last.accepted,
            "mismatch of moments": last.mismatch,
            "classes not converged": sum(not one.normal.converged for one in attempts),
        }
        return Truncated(classes, diagnostics)
