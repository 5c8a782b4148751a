"""EM for the singular normal distribution under balances (Tempelman 2007, chapter 4).

If the start obeys the balances, so does every iterate and every imputation (4.6). Complete cases
may be few, so the start is the available means and variances projected onto the balances.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tieout.data.classes import ByClass, fit_by_class
from tieout.data.state import State
from tieout.imputation.method import NotApplicable, Proposal, StepContext
from tieout.job.steps import Iterations, Method
from tieout.notes import About
from tieout.stats.normal import Normal, available_moments, expectation_maximisation


def estimate(
    data: np.ndarray,
    balances: np.ndarray | None = None,
    constants: np.ndarray | None = None,
    weight: np.ndarray | None = None,
    iterations: int = 200,
) -> Normal:
    """Fit to rows with NaN gaps that obey `balances @ row == constants` (by default zero).

    With few records EM can creep towards a perfect fit of some of them. If it has not converged,
    it is run again with the start as a ridge prior that weighs one record (Schafer 1997, 5.2.3).
    """
    weight = np.ones(len(data)) if weight is None else weight
    mean, variance = available_moments(data, weight)
    covariance = np.diag(variance)
    if balances is not None and len(balances):
        root = np.sqrt(variance)
        gain = root[:, None] * np.linalg.pinv(balances * root)
        mean = mean + gain @ ((0.0 if constants is None else constants) - balances @ mean)
        projector = np.eye(len(mean)) - gain @ balances
        covariance = projector @ covariance @ projector.T
    fitted = partial(expectation_maximisation, data, weight, Normal(mean, covariance), iterations)
    model = fitted()
    return model if model.converged else replace(fitted(prior=1 / (len(data) + 1)), prior_records=1)


def joint_cells(context: StepContext, state: State, values: np.ndarray) -> np.ndarray:
    """Return the amounts followed by the numeric auxiliaries."""
    auxiliaries = context.predictors(state, beside_variables=True)
    return np.hstack([values[:, context.schema.amounts], auxiliaries])


def fitting_cells(context: StepContext, sample: State) -> np.ndarray:
    """Return the trusted `joint_cells`. Raises NotApplicable if no amount is trusted."""
    if np.isnan(sample.trusted[:, context.schema.amounts]).all():
        raise NotApplicable("there are too few records to fit it")
    return joint_cells(context, sample, sample.trusted)


def describe(context: StepContext, model: Normal) -> dict[str, Any]:
    """Return a fitted normal distribution as diagnostics."""
    return {
        "iterations": model.iterations,
        "converged": model.converged,
        "mean": context.named(model.mean),
        "standard deviation": context.named(np.sqrt(np.maximum(np.diag(model.covariance), 0))),
    }


@dataclass(frozen=True)
class ClassNormals:
    classes: ByClass[Normal]
    diagnostics: dict[str, Any]

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return the conditional means of the open cells, or draws."""
        cells = joint_cells(context, state, state.values)
        noise = context.normals(state, cells.shape[1]) if context.draw else None
        filled, sd = np.full(cells.shape, np.nan), np.zeros(cells.shape)
        for model, rows in self.classes.groups(state, state.incomplete):
            class_noise = None if noise is None else noise[rows]
            filled[rows], variance, _ = model.given(cells[rows], noise=class_noise)
            sd[rows] = np.sqrt(variance + 1e-8 * np.abs(np.diag(model.covariance)))
        notes = {About.BORROWED: int(state.open[self.classes.borrowing(state)].sum())}
        return Proposal(context.per_variable(filled), context.per_variable(sd), notes=notes)


class SingularNormal(Method):
    name = "singular_normal"
    banff_status = "ISN"
    by_route = True
    iterations: Iterations = None

    def fit(self, context: StepContext, sample: State) -> ClassNormals:
        """Estimate a singular normal distribution per class."""
        cells = fitting_cells(context, sample)
        auxiliaries = cells.shape[1] - int(context.schema.amounts.sum())
        balances, constants = context.schema.linear_rules(True, auxiliaries)
        iterations = self.iterations or 200
        attempts = []

        def fit_class(rows: np.ndarray) -> Normal | None:
            model = estimate(cells[rows], balances, constants, sample.weight[rows], iterations)
            attempts.append(model)
            return model if model.converged else None

        least = max(context.step.min_class_size, 5 * cells.shape[1])
        usable = ~np.isnan(cells).all(axis=1)
        classes = fit_by_class(context.schema, sample, usable, least, fit_class, overall=3)
        if not attempts:
            raise NotApplicable("there are too few records to fit it")
        diagnostics = describe(context, attempts[-1])
        if not any(classes.models):
            raise NotApplicable("its EM algorithm did not converge", diagnostics)
        failed = sum(not attempt.converged for attempt in attempts)
        ridged = sum(attempt.prior_records for attempt in attempts)
        counts = {"classes not converged": failed, "classes with a ridge prior": ridged}
        return ClassNormals(classes, diagnostics | counts)
