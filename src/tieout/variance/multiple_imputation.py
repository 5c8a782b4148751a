"""Multiple imputation, with Rubin's (1987) rules. Fitting on a resample draws the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tieout.job.settings import RoundSettings
from tieout.register.benchmarking import benchmark
from tieout.register.rounding import round_and_verify
from tieout.variance.estimand import Errors, Estimand
from tieout.variance.reimputing import Imputer
from tieout.variance.resampling import Resamples


@dataclass(frozen=True)
class Imputation:
    """What one completed data set gives."""

    estimate: np.ndarray
    variance: np.ndarray
    instability: np.ndarray
    failed: int  # records that found no passing draw, and kept their published values
    cells: np.ndarray | None  # the values of the imputed cells, if they are exported


def impute(estimand: Estimand, resamples: Resamples, numbers: Sequence[int]) -> list[Imputation]:
    """Return some imputations. Each is benchmarked and rounded as the published one is."""
    imputer, published, imputations = Imputer(estimand), estimand.state, []
    schema, settings = estimand.schema, estimand.settings
    for number in numbers:
        counts = estimand.design.per_record(resamples.draw(number)[0])
        state = imputer.impute(True, 2 + number, counts)
        failed = ~state.resolved
        state = replace(published, values=np.where(failed[:, None], published.values, state.values))
        state = benchmark(schema, state, settings.benchmark) if settings.benchmark else state
        rounding = RoundSettings(settings.benchmark, settings.impute.seed + 1 + number)
        state = round_and_verify(schema, state, rounding)
        values = np.where(state.resolved[:, None], state.values, published.values)
        quantities = estimand.quantities(values)
        estimate = estimand.table.values(estimand.table.totals(quantities, state.weight))
        variance, instability = estimand.by_formula(quantities, estimand.net_gradient)
        failures = int((failed | ~state.resolved).sum())
        cells = values[estimand.opened.open] if settings.exports_imputations else None
        imputations.append(Imputation(estimate, variance, instability, failures, cells))
    return imputations


def errors(estimand: Estimand, imputations: Sequence[Imputation]) -> Errors:
    """Return the mean estimate, with the variances within and between the imputations."""
    count, estimates = len(imputations), np.array([one.estimate for one in imputations])
    within, instability = np.mean([(one.variance, one.instability) for one in imputations], axis=0)
    between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
    degrees = estimand.degrees(within + between, instability + 2 * between**2 / (count - 1))
    return Errors(estimates.mean(axis=0), within, between, degrees)
