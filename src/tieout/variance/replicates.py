"""A single survey's variance by the bootstrap or the jackknife (Shao and Steel 1999).

It has three parts: the sampling formula on the completed data; what refitting the models on a
resample does to the imputed values, with its covariance with the first; and the imputed values'
own errors. A model learns from take-all units too, so they are resampled for the second part.
"""

from collections.abc import Sequence

import numpy as np

from tieout.variance.estimand import Errors, Estimand, share_out
from tieout.variance.gap_errors import gap_errors, summed_squares
from tieout.variance.reimputing import Imputer
from tieout.variance.resampling import Resamples
from tieout.variance.tabulation import linearise


def replicate(estimand: Estimand, resamples: Resamples, numbers: Sequence[int]) -> np.ndarray:
    """Return, for each replicate, the totals of the records with gaps."""
    imputer, table, state, totals = Imputer(estimand), estimand.table, estimand.state, []
    rows, chance = imputer.representatives
    for number in numbers:
        counts = estimand.design.per_record(resamples.draw(number)[0])
        again = imputer.impute(False, 0, counts, rows)
        values = np.where(again.resolved[:, None], again.values, state.values[rows])
        quantities = table.quantities(again, values)
        totals.append(table.totals(quantities, state.weight[rows] / chance, rows))
    return np.array(totals)


def without_gaps(estimand: Estimand) -> Errors:
    """Return the errors where nothing that counts was imputed."""
    variance, instability = estimand.by_formula(estimand.quantities(), estimand.net_gradient)
    degrees = estimand.degrees(variance, instability)
    return Errors(estimand.estimate, variance, 0 * variance, degrees)


def errors(estimand: Estimand, resamples: Resamples, replicated: np.ndarray) -> Errors:
    """Return the errors, given all replicates."""
    imputer, design, gradient = Imputer(estimand), estimand.design, estimand.net_gradient
    completed = estimand.quantities(imputer.expected)
    formula, instability = estimand.by_formula(completed, gradient)
    refit, mixed = np.zeros((2, len(formula)))
    for some, values in linearise(estimand.table.spread(completed), gradient):
        spread = resamples.spread(replicated @ gradient[:, some], [design.sampled_parts(values)])
        refit[some], mixed[some] = spread.explained + spread.rest, 2 * spread.with_first
        instability[some] = (np.sqrt(instability[some]) + np.sqrt(spread.instability)) ** 2
    gaps = gap_errors(imputer)
    squared, chance = design.weight[gaps.rows] ** 2, design.chance[gaps.rows]
    # Of an imputed value's error, only the part that the unit has for itself is left to add: the
    # respondents' errors already stand for those of the units that were not drawn.
    itself = summed_squares(gaps.errors, gradient, squared * chance)
    others = summed_squares(gaps.errors, gradient, squared * (1 - chance))
    from_draws = summed_squares(gaps.at_random, gradient, squared)
    instability += gaps.instability(gradient, squared * chance)
    total = np.maximum(formula + mixed + refit, 0) + itself + from_draws
    parts = share_out(total, formula + others, refit + itself + others + from_draws)
    return Errors(estimand.estimate, *parts, estimand.degrees(total, instability))
