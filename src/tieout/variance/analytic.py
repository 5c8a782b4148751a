"""Särndal's (1992) variance of a total under mean or ratio imputation (Tempelman 2007, 1.2.4).

The model is y = beta x + e with variance sigma^2 x in each class; for the mean, x is 1.
"""

from __future__ import annotations

import numpy as np

from tieout.dataset.codes import METHODS
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.imputation.adjustment import movable
from tieout.imputation.method import StepContext
from tieout.imputation.predictive import candidates, ranked_predictors
from tieout.models.classes import fit_by_class
from tieout.variance.design import Design


def sizes(study: Study, state: State, design: Design) -> dict[int, np.ndarray] | None:
    """Return each estimated variable's x, or None if the formula does not apply."""
    steps, imputed = study.job.impute, movable(study, state)[:, design.columns]
    if study.job.surveys or len(steps) != 1 or steps[0].method not in ("mean", "ratio"):
        return None
    if (state.method[:, design.columns][imputed] != METHODS.index(steps[0].method)).any():
        return None
    if steps[0].method == "mean":
        return dict.fromkeys(design.columns.tolist(), np.ones(len(state)))
    context = StepContext(study, steps[0], False, 0, lambda records: records.values)
    cells, ranking = candidates(context, state, state.trusted)[0], ranked_predictors(context, state)
    found = {
        j: cells[:, ranking[j][0][0]] for j in design.columns.tolist() if ranking.get(j, [[]])[0]
    }
    return (
        found
        if len(found) == len(design.columns) and all((x > 0).all() for x in found.values())
        else None
    )


def variances(
    study: Study, state: State, design: Design, size: dict[int, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sampling part, and the nonresponse part with the mixed term."""
    sampling, count = design.variance(state.values, state.weight), len(design.domains)
    nonresponse, w, step = np.zeros_like(sampling), state.weight, study.job.impute[0]
    draw, imputed, trusted = (
        study.job.draw if step.draw is None else step.draw,
        movable(study, state),
        state.trusted,
    )
    for at, j in enumerate(design.columns):
        x, y = size[j], state.values[:, j]
        classes = fit_by_class(
            study, state, ~np.isnan(trusted[:, j]) & (w > 0), step.min_class_size, lambda rows: rows
        )
        for donors, gaps in classes.groups(state, imputed[:, j]):
            base = w[donors] @ x[donors]
            residual = y[donors] - x[donors] * (w[donors] @ y[donors]) / base
            sigma2 = w[donors] @ residual**2 / base * len(donors) / max(len(donors) - 1, 1)

            def per_domain(rows: np.ndarray, amount: np.ndarray) -> np.ndarray:
                return np.bincount(design.domain[rows], amount[rows], count)

            carried = per_domain(gaps, w * x) / base  # the respondents' extra weight, per unit of w
            own, lost = per_domain(gaps, w**2 * x), per_domain(gaps, w * (w - 1) * x)
            mixed = 2 * (carried * per_domain(donors, w * (w - 1) * x) - lost)
            sampling[:, at] += sigma2 * lost * (not draw)  # expectations vary less than true values
            nonresponse[:, at] += sigma2 * (
                carried**2 * (w[donors] ** 2 @ x[donors]) + own * (1 + draw) + mixed
            )
    return sampling, nonresponse
