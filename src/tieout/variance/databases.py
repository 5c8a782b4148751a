"""The variance of a mass-imputed register's figures, by the bootstrap.

Each replicate resamples the surveys, and redoes imputation, weighting, mass imputation and
benchmarking. `model_error.py` adds what no resample can show.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tieout.data.codes import Reason
from tieout.data.state import State
from tieout.data.strata import summing
from tieout.notes import Note
from tieout.register.benchmarking import benchmark
from tieout.register.mass_imputation import mass_impute
from tieout.variance import model_error
from tieout.variance.estimand import Errors, Estimand, share_out
from tieout.variance.gap_errors import gap_errors, summed_squares
from tieout.variance.reimputing import Imputer
from tieout.variance.resampling import Resamples
from tieout.variance.sampling import survey_chances
from tieout.variance.tabulation import linearise

_PAIRED = 4  # one replicate in so many is done again, to tell nonresponse from sampling


@dataclass(frozen=True)
class Replicate:
    """The totals of one database."""

    totals: np.ndarray
    if_answered: np.ndarray | None  # with draws, which stand for true values, in the surveys' gaps


def replicate(estimand: Estimand, resamples: Resamples, numbers: Sequence[int]) -> list[Replicate]:
    """Return some replicates. They mass-impute expectations: the noise of draws has a formula."""
    schema, state, imputer = estimand.schema, estimand.state, Imputer(estimand)
    settings = estimand.settings.mass_impute
    assert settings
    scale = np.sqrt(1 - survey_chances(schema, state, settings.surveys))
    has_gaps, replicates = state.surveyed[estimand.gap_rows].any(), []
    surveys = state.changed(estimand.opened.open & (state.reason == Reason.NOT_SAMPLED), np.nan)

    def totals(surveys: State, multiplier: np.ndarray) -> np.ndarray:
        database = mass_impute(schema, surveys, replace(settings, draw=False), multiplier)
        if settings.benchmark:
            database = benchmark(schema, database, settings.benchmark, multiplier)
        values = np.where(np.isnan(database.values), state.values, database.values)
        return estimand.table.totals(estimand.quantities(values), state.weight)

    for number in numbers:
        counts, factor = map(estimand.design.per_record, resamples.draw(number))
        multiplier, paired = 1 + scale * (factor[:, None] - 1), None
        if has_gaps:
            surveys = imputer.impute(settings.draw, 3 + number, counts)
        if has_gaps and number % _PAIRED == 0:
            paired = totals(imputer.draw_gaps(estimand.opened, -1 - number), multiplier)
        replicates.append(Replicate(totals(surveys, multiplier), paired))
    return replicates


def _resampling_variances(
    estimand: Estimand, resamples: Resamples, replicated: np.ndarray, held_out: model_error.HeldOut
) -> np.ndarray:
    """Return the variance that the controls explain, the rest, and the variance of their sum.

    The controls are weighted sums of the residuals and of the values, overall and in the domain.
    """
    table, gradient, rows = estimand.table, estimand.gradient, held_out.rows
    slack = np.sqrt(np.maximum(1 - 1 / np.maximum(held_out.weight, 1), 0)) * held_out.weight
    figures = slack * np.nan_to_num(held_out.residuals), slack * estimand.quantities()[rows]
    by_primary, cells = estimand.design.by_primary[:, rows], table.shape[0]
    any_cell = summing(np.tile(np.arange(table.shape[1]), cells), table.shape[1]) @ gradient
    variances = np.zeros((3, gradient.shape[1]))
    spreads = (linearise(table.spread(one, rows), gradient) for one in figures)
    for (some, residuals), (_, values) in zip(*spreads, strict=True):
        overall = [one @ any_cell[:, some] for one in figures]
        controls = [by_primary @ one for one in (overall[0], residuals, values, overall[1])]
        spread = resamples.spread(replicated @ gradient[:, some], controls)
        variances[:, some] = spread.explained, spread.rest, spread.instability
    return variances


def errors(
    estimand: Estimand, resamples: Resamples, replicates: Sequence[Replicate], notes: list[Note]
) -> Errors:
    """Return the errors, given all replicates."""
    benchmarked, held_out = estimand.settings.benchmark, model_error.held_out(estimand)
    replicated = np.array([one.totals for one in replicates])
    explained, rest, instability = _resampling_variances(estimand, resamples, replicated, held_out)
    model, model_instability = model_error.variance(estimand, held_out, notes)
    instability += model_instability
    in_gaps = 0 * rest
    if len(estimand.gap_rows):
        gaps = gap_errors(Imputer(estimand))
        gradient = estimand.net_gradient if benchmarked and benchmarked.known else estimand.gradient
        in_gaps = summed_squares(gaps.errors, gradient, 1 / estimand.design.chance[gaps.rows])
        instability += gaps.instability(gradient, 1 / estimand.design.chance[gaps.rows])
    pairs = [one.totals - one.if_answered for one in replicates if one.if_answered is not None]
    missed = ((np.array(pairs) @ estimand.gradient) ** 2).mean(axis=0) if pairs else 0 * in_gaps
    sampled = (estimand.design.primary_chance < 1).any()
    sampling = np.maximum(explained + rest - missed, explained) * sampled
    total = explained + rest + in_gaps
    sampling, nonresponse = share_out(total, sampling, np.maximum(missed, in_gaps))
    degrees = estimand.degrees(total + model, instability)
    return Errors(estimand.estimate, sampling + model, nonresponse, degrees, model)
