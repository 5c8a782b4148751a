"""Särndal's (1992) variance of a total under mean or ratio imputation (Tempelman 2007, 1.2.4).

The model is y = beta x + e with variance sigma^2 x in each class; for the mean, x is 1.
"""

import numpy as np

from tieout.data.classes import fit_by_class
from tieout.imputation.adjustment import movable
from tieout.imputation.method import StepContext
from tieout.imputation.predictive import candidates, ranked_predictors
from tieout.variance.estimand import Errors, Estimand, share_out


def sizes(estimand: Estimand) -> dict[int, np.ndarray] | None:
    """Return each estimated variable's x, or None if the imputation is not of that kind."""
    schema, state, amounts = estimand.schema, estimand.state, estimand.table.amounts
    steps, imputed = estimand.settings.impute.steps, movable(schema, state)[:, amounts]
    if len(steps) != 1 or steps[0].method.name not in ("mean", "ratio"):
        return None
    if not state.made_by(steps[0].method.name)[:, amounts][imputed].all():
        return None
    if steps[0].method.name == "mean":
        return dict.fromkeys(amounts.tolist(), np.ones(len(state)))
    context = StepContext(schema, steps[0], False, 0)
    cells, ranking = candidates(context, state, trusted=True)[0], ranked_predictors(context, state)
    size = {j: cells[:, ranking[j][0][0]] for j in amounts.tolist() if ranking.get(j, [[]])[0]}
    complete = len(size) == len(amounts) and all((x > 0).all() for x in size.values())
    return size if complete else None


def errors(estimand: Estimand) -> Errors:
    """Return the errors of totals and means."""
    schema, state, table, size = estimand.schema, estimand.state, estimand.table, sizes(estimand)
    assert size
    w, step, imputed = state.weight, estimand.settings.impute.steps[0], movable(schema, state)
    draw, trusted = estimand.settings.impute.draw if step.draw is None else step.draw, state.trusted
    others = w**2 * (1 - estimand.design.chance)  # w (w - 1)
    unseen, missed, mixed = np.zeros((3, *table.shape))

    def per_domain(rows: np.ndarray, amount: np.ndarray) -> np.ndarray:
        return np.bincount(table.cell[rows], amount[rows], table.shape[0])

    for at, j in enumerate(table.amounts):
        x, y, known = size[j], state.values[:, j], ~np.isnan(trusted[:, j]) & (w > 0)
        classes = fit_by_class(schema, state, known, step.min_class_size, lambda rows: rows)
        for donors, gaps in classes.groups(state, imputed[:, j]):
            base = w[donors] @ x[donors]
            residual = y[donors] - x[donors] * (w[donors] @ y[donors]) / base
            sigma2 = w[donors] @ residual**2 / base * len(donors) / max(len(donors) - 1, 1)
            carried = per_domain(gaps, w * x) / base  # the respondents' extra weight, per unit of w
            squares, lost = per_domain(gaps, w**2 * x), per_domain(gaps, others * x)
            unseen[:, at] += sigma2 * lost * (not draw)  # expectations vary less than true values
            refit = carried**2 * (w[donors] ** 2 @ x[donors])
            missed[:, at] += sigma2 * (refit + squares * (1 + draw))
            mixed[:, at] += 2 * sigma2 * (carried * per_domain(donors, others * x) - lost)
    squared = estimand.gradient.power(2)
    unseen, missed, mixed = (part.ravel() @ squared for part in (unseen, missed, mixed))
    formula, instability = estimand.by_formula(estimand.quantities(), estimand.gradient)
    total = np.maximum(formula + unseen + missed + mixed, 0)
    degrees = estimand.degrees(formula, instability)
    return Errors(estimand.estimate, *share_out(total, formula + unseen, missed), degrees)
