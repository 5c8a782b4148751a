"""EM for the singular normal distribution under balances (Tempelman 2007, chapter 4).

If the start obeys the balances, so does every iterate and every imputation (4.6). Complete cases
may be few, so the start is the available means and variances projected onto the balances.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from tieout.dataset.state import State
from tieout.imputation.method import BORROWED, NotApplicable, Proposal, Task
from tieout.models.classes import ByClass, fit_by_class
from tieout.models.normal import Normal, available_moments, expectation_maximisation


def estimate(
    data: np.ndarray,
    balances: np.ndarray | None = None,
    constants: np.ndarray | None = None,
    weight: np.ndarray | None = None,
    iterations: int = 200,
) -> Normal:
    """Fit to rows with NaN gaps that obey `balances @ row == constants` (by default zero)."""
    weight = np.ones(len(data)) if weight is None else weight
    mean, variance = available_moments(data, weight)
    covariance = np.diag(variance)
    if balances is not None and len(balances):
        root = np.sqrt(variance)
        gain = root[:, None] * np.linalg.pinv(balances * root)
        mean = mean + gain @ ((0.0 if constants is None else constants) - balances @ mean)
        projector = np.eye(len(mean)) - gain @ balances
        covariance = projector @ covariance @ projector.T
    return expectation_maximisation(data, weight, Normal(mean, covariance), iterations)


def joint_cells(task: Task, state: State, values: np.ndarray) -> np.ndarray:
    """Return the amounts followed by the numeric auxiliaries."""
    return np.hstack([values[:, task.study.amounts], task.predictors(state, beside_variables=True)])


def describe(task: Task, model: Normal) -> dict[str, Any]:
    return {
        "iterations": model.iterations,
        "converged": model.converged,
        "mean": task.named(model.mean),
        "standard deviation": task.named(np.sqrt(np.maximum(np.diag(model.covariance), 0))),
    }


@dataclass(frozen=True)
class SingularNormal:
    classes: ByClass[Normal]
    diagnostics: dict[str, Any]

    def propose(self, task: Task, state: State) -> Proposal:
        cells = joint_cells(task, state, state.values)
        noise = task.normals(state, cells.shape[1]) if task.draw else None
        filled, sd = np.full(cells.shape, np.nan), np.zeros(cells.shape)
        for model, rows in self.classes.groups(state, state.incomplete):
            filled[rows], variance, _ = model.given(
                cells[rows], noise=None if noise is None else noise[rows]
            )
            sd[rows] = np.sqrt(variance + 1e-8 * np.abs(np.diag(model.covariance)))
        borrowed = int(state.open[self.classes.borrowing(state)].sum())
        return Proposal(
            task.per_variable(filled), task.per_variable(sd), notes={BORROWED: borrowed}
        )


def fit(task: Task, sample: State) -> SingularNormal:
    cells = joint_cells(task, sample, sample.trusted)
    balances, constants = task.study.linear_rules(
        True, cells.shape[1] - int(task.study.amounts.sum())
    )
    attempts = []

    def fit_class(rows: np.ndarray) -> Normal | None:
        attempts.append(
            estimate(
                cells[rows], balances, constants, sample.weight[rows], task.step.iterations or 200
            )
        )
        return attempts[-1] if attempts[-1].converged else None

    least = max(task.step.min_class_size, 5 * cells.shape[1])
    classes = fit_by_class(
        task.study, sample, ~np.isnan(cells).all(axis=1), least, fit_class, overall=3
    )
    if not attempts:
        raise NotApplicable("there are too few records to fit it")
    if not any(classes.models):
        raise NotApplicable("its EM algorithm did not converge", describe(task, attempts[-1]))
    failed = sum(not attempt.converged for attempt in attempts)
    return SingularNormal(classes, describe(task, attempts[-1]) | {"classes not converged": failed})
