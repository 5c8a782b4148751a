"""A single survey's variance by the bootstrap or the jackknife (Shao and Steel 1999).

It has three parts: the sampling formula on the completed data; what refitting the models on a
resample does to the imputed values, with its covariance with the first; and the imputed values'
own errors. A model learns from take-all units too, so they are resampled for the second part.
"""

from collections.abc import Sequence

import numpy as np

from tieout.variance.estimand import Errors, Estimand, shared_out
from tieout.variance.gap_errors import gap_errors, summed_squares
from tieout.variance.reimputing import Imputer
from tieout.variance.resampling import Resamples
from tieout.variance.tabulation import linearised


def replicate(estimand: Estimand, resamples: Resamples, numbers: Sequence[int]) -> np.ndarray:
    """Return, for each replicate, the totals of the records with gaps."""
    imputer, table, state, found = Imputer(estimand), estimand.table, estimand.state, []
    rows, chance = imputer.representatives
    for number in numbers:
        again = imputer.imputed(
            False, 0, estimand.design.per_record(resamples.draw(number)[0]), rows
        )
        values = np.where(again.resolved[:, None], again.values, state.values[rows])
        found.append(
            table.totals(table.quantities(again, values), state.weight[rows] / chance, rows)
        )
    return np.array(found)


def without_gaps(estimand: Estimand) -> Errors:
    """Return the errors where nothing that counts was imputed."""
    variance, instability = estimand.by_formula(estimand.quantities(), estimand.net_gradient)
    estimate = estimand.table.values(estimand.totals)
    return Errors(estimate, variance, 0 * variance, estimand.degrees(variance, instability))


def errors(estimand: Estimand, resamples: Resamples, replicated: np.ndarray) -> Errors:
    """Return the errors, given all replicates."""
    imputer, design, gradient = Imputer(estimand), estimand.design, estimand.net_gradient
    completed = estimand.quantities(imputer.expected)
    formula, instability = estimand.by_formula(completed, gradient)
    refit, mixed = np.zeros((2, len(formula)))
    for some, values in linearised(estimand.table.spread(completed), gradient):
        found = resamples.spread(replicated @ gradient[:, some], [design.sampled_parts(values)])
        refit[some], mixed[some] = found.explained + found.rest, 2 * found.with_first
        instability[some] = (np.sqrt(instability[some]) + np.sqrt(found.instability)) ** 2
    gaps = gap_errors(imputer)
    squared, chance = design.weight[gaps.rows] ** 2, design.chance[gaps.rows]
    # Of an imputed value's error, only the part that the unit has for itself is left to add: the
    # respondents' errors already stand for those of the units that were not drawn.
    own, others = (summed_squares(gaps.errors, gradient, squared * p) for p in (chance, 1 - chance))
    from_draws = summed_squares(gaps.at_random, gradient, squared)
    instability += gaps.instability(gradient, squared * chance)
    total = np.maximum(formula + mixed + refit, 0) + own + from_draws
    parts = shared_out(total, formula + others, refit + own + others + from_draws)
    return Errors(
        estimand.table.values(estimand.totals), *parts, estimand.degrees(total, instability)
    )
