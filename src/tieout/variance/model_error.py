"""The error of mass imputation that resampling the surveys cannot show.

The units that were not surveyed differ from their predictions: each by itself, and those of a
domain by a shared effect. Both are measured on surveyed units that were held out of the fit. The
bootstrap already covers their sum over the register, and over each benchmark total, so only the
differences from that count.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from tieout.data.codes import Reason
from tieout.data.strata import summing
from tieout.job.sections import MassImpute
from tieout.notes import About, Note
from tieout.register.equations import log_units
from tieout.register.mass_imputation import as_if_not_surveyed, cell_weights
from tieout.stats.additive import fit_additive
from tieout.variance import absorption
from tieout.variance.domain_effects import domain_effects
from tieout.variance.estimand import Estimand
from tieout.variance.gap_errors import summed_squares
from tieout.weighting.register import filled_matrix, survey_weights

_FOLDS = 4
_FEWEST = 8  # units in each survey, below which a mean takes the model's place


@dataclass(frozen=True)
class HeldOut:
    """The surveyed units. Matrices have a column for each quantity."""

    rows: np.ndarray
    residuals: np.ndarray  # NaN where nothing was reported
    weight: np.ndarray
    modelled: bool  # has the model an effect for each domain? The residuals are without it


def held_out(estimand: Estimand) -> HeldOut:
    """Predict each surveyed unit from the others."""
    schema, state, table = estimand.schema, estimand.state, estimand.table
    rows, by = np.flatnonzero(state.surveyed.any(axis=1)), set(estimand.wanted.by)
    settings = estimand.settings.mass_impute
    assert settings
    weights = survey_weights(schema, state, settings.surveys)
    sample, fitting = state.take(rows), cell_weights(schema, state, weights)[rows]
    unasked, asked = estimand.opened.open[rows] & (sample.reason == Reason.NOT_SAMPLED), fitting > 0
    modelled = bool(by) and by in map(set, schema.factors)
    hidden = np.array([modelled and by <= set(names) for names in schema.factors], dtype=bool)
    masked = replace(sample.changed(unasked, np.nan), factors=np.where(hidden, -1, sample.factors))
    true, weight = table.quantities(sample), fitting[:, table.variables].astype(float)
    predicted = 0 * true + (weight * true).sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-300)
    method = MassImpute(scale=settings.method.scale, iterations=2)
    variant, fold = replace(settings, draw=False, method=method), np.zeros(len(rows), int)
    fold[np.lexsort(sample.surveyed.T)] = np.arange(len(rows)) % _FOLDS
    wanted = (state.reason == Reason.NOT_SAMPLED).any(axis=0)
    enough = wanted.any() and (sample.surveyed.sum(axis=0) >= _FEWEST).all()
    for out in (fold == number for number in range(_FOLDS)) if enough else ():
        _, filled = as_if_not_surveyed(schema, masked, variant, out[:, None] & wanted, fitting)
        predicted[out] = table.quantities(filled)[out]
    reported = (asked & ~estimand.opened.open[rows])[:, table.variables]
    return HeldOut(rows, np.where(reported, true - predicted, np.nan), weight, modelled)


def _scales(features: np.ndarray, rows: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return every unit's standard deviation, by a log-linear fit to some residuals' sizes."""
    size, no_classes = np.abs(residuals), np.zeros((len(features), 0), dtype=int)
    logs = np.full(len(features), np.log(size.mean()))
    enough = len(rows) > 5 * features.shape[1] > 0
    for _ in range(6 if enough else 0):  # Fisher scoring, as for a gamma
        working = logs[rows] + np.minimum(size / np.exp(logs[rows]) - 1, 3)
        line = fit_additive(features[rows], no_classes[rows], [], working, np.ones(len(rows)))
        logs = line.predict(features, no_classes)
    return np.asarray(np.exp(logs) * np.sqrt(np.mean((size / np.exp(logs[rows])) ** 2)))


def _group_errors(scaled: np.ndarray, group: np.ndarray, root: np.ndarray) -> sparse.csr_array:
    """Return errors of the totals by cell that have those sizes, and are the same within a group.

    `root` is that of the quantities' correlation matrix.
    """
    alike = sparse.kron(summing(group, group.max() + 1), root)
    return sparse.csr_array(alike @ sparse.diags_array(scaled.ravel()))


def _benchmarked_by_domain(estimand: Estimand, at: int) -> bool:
    benchmark = estimand.settings.benchmark
    by_domain = benchmark and set(estimand.wanted.by) <= set(benchmark.wanted.by)
    name = estimand.schema.variables[estimand.table.variables[at]]
    return bool(by_domain) and name in estimand.benchmarked


def variance(estimand: Estimand, held: HeldOut, notes: list[Note]) -> tuple[np.ndarray, np.ndarray]:
    """Return each statistic's variance from model errors and any draws, and its instability."""
    schema, state, table = estimand.schema, estimand.state, estimand.table
    unasked = (estimand.opened.open & (state.reason == Reason.NOT_SAMPLED))[:, table.variables]
    features = filled_matrix(schema, state, schema.predictors)
    features = np.arcsinh(features / log_units(features[held.rows]))
    (units, effects), standardised = np.zeros((2, *table.shape)), np.nan * held.residuals
    unsure, biased = np.zeros((len(table.domains), table.shape[1])), []
    for at in np.flatnonzero(unasked.any(axis=0) & np.nan_to_num(held.residuals).any(axis=0)):
        known = ~np.isnan(held.residuals[:, at])
        rows, residuals = held.rows[known], held.residuals[known, at]
        scales = _scales(features, rows, residuals)
        standardised[known, at] = z = residuals / scales[rows]
        shared = domain_effects(z, table.domain[rows], np.bincount(table.domain), held.modelled)
        unsure[:, at] = shared.instability
        if shared.plain.any() and not _benchmarked_by_domain(estimand, int(at)):
            biased.append(schema.variables[table.variables[at]])
        summed = np.bincount(table.cell, scales * unasked[:, at])
        effects[:, at] = summed * np.sqrt(shared.square[table.domain_of_cell])
        units[:, at] = np.sqrt(np.bincount(table.cell, scales**2 * unasked[:, at]))
    correlation = np.nan_to_num(pd.DataFrame(standardised).corr(min_periods=5).to_numpy())
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    fixed = [absorption.overall_totals(table)]
    fixed += [absorption.fixed_totals(table, estimand.benchmark)] if estimand.benchmark else []
    apart = absorption.net_of_benchmark(
        estimand.gradient, sparse.vstack(fixed, "csr"), estimand.response
    )
    alone = _group_errors(units, np.arange(len(units)), root)
    together = summed_squares(_group_errors(effects, table.domain_of_cell, root), apart)
    drawn = summed_squares(alone, estimand.net_gradient) * estimand.settings.impute.draw
    if biased:
        notes.append(Note.of(About.DOMAIN_BIAS, names=dict.fromkeys(biased)))
    instability = unsure[table.rows["domain"], table.rows["numerator"]] * together**2
    return together + summed_squares(alone, apart) + drawn, instability
