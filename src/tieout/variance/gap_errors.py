"""How far the true values in the gaps may lie from the imputed ones.

`auto` draws true values, whatever method imputed them. Its spread is made to fit typical errors,
and real data have rare large ones that decide a variance. So the draws are widened until they
match the squared errors of respondents that were held out of the fit.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.strata import summing
from tieout.error_model.amounts import sound_values
from tieout.imputation.auto.amounts import fit_auto
from tieout.imputation.auto.masking import gaps, masked_records, maskings, too_wide
from tieout.imputation.holdout import unit_sizes
from tieout.imputation.method import StepContext
from tieout.job.steps import Step
from tieout.variance.reimputing import Imputer

_PILOT_DRAWS_PER_RECORD = 4
_DRAWS_PER_REPLICATE = 100
_ANOTHER_KEY = np.uint64(0x9E3779B97F4A7C15)
_FOLDS = 3
_FEWEST = 20  # records to fit on, and held-out values to widen by
_MASKED = 6_000, 200  # records
_FARTHEST = 10  # standard deviations, at which a held-out error is capped
_HEAVIEST = 2  # a cap on the excess kurtosis over 3, which a single value could otherwise set
# No respondent shows how good the model is beyond the largest of them. There a value gets a further
# relative error of this times ln(value / largest), as in the public hospital and utility files.
_DRIFT = 0.15


def summed_squares(
    errors: sparse.csr_array, gradient: sparse.csc_array, factor: np.ndarray | float = 1.0
) -> np.ndarray:
    """Return each statistic's variance from independent errors, whose squares count by `factor`."""
    moments = errors.T @ (sparse.diags_array(factor * np.ones(errors.shape[0])) @ errors)
    return np.asarray(np.maximum((moments @ gradient).multiply(gradient).sum(axis=0), 0))


@dataclass(frozen=True)
class GapErrors:
    """Draws of the true values less the imputed ones: a row for each, a column for each total."""

    rows: np.ndarray  # the record of each draw
    errors: sparse.csr_array  # scaled so that their squares add up to the expected ones
    at_random: sparse.csr_array  # those of the cells that were imputed at random
    # For each statistic, the relative variance of the spread: of all records', and of one's own.
    common: np.ndarray
    single: np.ndarray

    def instability(self, gradient: sparse.csc_array, factor: np.ndarray) -> np.ndarray:
        """Return the variance of `summed_squares` of the errors."""
        record = np.unique(self.rows, return_inverse=True)[1]
        by_record = summing(record, record.max() + 1).multiply(factor)
        each = by_record @ (self.errors @ gradient).power(2)
        shared = self.common * each.sum(axis=0) ** 2
        return np.asarray(shared + self.single * each.power(2).sum(axis=0))


def _held_out_errors(schema: Schema, sample: State) -> dict[int, np.ndarray]:
    """Return, for each variable with gaps, respondents' standardised errors and their masses."""
    truth, errors = sound_values(schema, sample)[0], dict[int, list[np.ndarray]]()
    fold = np.argsort(np.argsort(unit_sizes(schema, sample), kind="stable")) % _FOLDS
    for out in (fold == number for number in range(_FOLDS)):
        rest, usable = sample.take(np.flatnonzero(~out)), ~np.isnan(truth) & out[:, None]
        planned = maskings(schema, sample, usable, np.abs(truth), *_MASKED)
        if not planned or len(rest) < _FEWEST or too_wide(schema, rest):
            continue
        masked, places = masked_records(sample, planned)
        context = StepContext(schema, Step(), False, 0, lambda records: records.values)
        proposal = fit_auto(schema, rest).propose(context, masked)
        assert proposal.scale is not None
        for one, at in zip(planned, places, strict=True):
            j, sd = one.variable, proposal.scale[at, one.variable] + 1e-300
            z = np.clip((truth[one.rows, j] - proposal.target[at, j]) / sd, -_FARTHEST, _FARTHEST)
            errors.setdefault(j, []).append(np.array([z, one.weight * sd]))
    return {j: np.hstack(parts) for j, parts in errors.items()}


def _widening(schema: Schema, sample: State) -> np.ndarray:
    """Return, for each variable, the factor of its variance, and `common` and `single`."""
    widening = np.tile([[1.0], [0], [0]], len(schema.variables))
    for j, (z, mass) in _held_out_errors(schema, sample).items():
        if len(z) >= _FEWEST:
            share = mass / mass.sum()
            factor, kurtosis = share @ z**2, share @ z**4 / max((share @ z**2) ** 2, 1e-300)
            unsure = share**2 @ (z**2 - factor) ** 2 / max(factor, 1) ** 2
            widening[:, j] = max(factor, 1), unsure, np.clip(kurtosis / 3 - 1, 0, _HEAVIEST)
    return widening


def _draw_errors(imputer: Imputer, rows: np.ndarray, seed: int) -> np.ndarray:
    """Return a draw's error for each of some rows, in which records may repeat."""
    table, records = imputer.estimand.table, imputer.estimand.opened.take(rows)
    keys = records.key + _ANOTHER_KEY * np.arange(len(rows), dtype=np.uint64)
    true = table.quantities(imputer.draw_gaps(replace(records, key=keys), seed))
    errors = true - table.quantities(records, imputer.expected[rows])
    return np.asarray(np.nan_to_num(errors) * gaps(records)[:, table.variables])


def _beyond_the_respondents(imputer: Imputer, rows: np.ndarray) -> np.ndarray:
    table, opened = imputer.estimand.table, imputer.estimand.opened
    largest = np.fmax.reduce(np.abs(opened.values[:, table.amounts]), axis=0)
    imputed = (imputer.expected[rows] * gaps(opened)[rows])[:, table.amounts]
    drift = np.zeros((len(rows), table.shape[1]))
    times = np.abs(imputed) / np.where(largest > 0, largest, np.inf)
    drift[:, : len(largest)] = _DRIFT * imputed * np.log(np.maximum(times, 1))
    return drift


def gap_errors(imputer: Imputer) -> GapErrors:
    """Draw the true values many times, and oftenest where they matter most."""
    estimand, (rows, chance) = imputer.estimand, imputer.representatives
    schema, table, weight = estimand.schema, estimand.table, estimand.state.weight[rows]
    pilot = _draw_errors(imputer, np.repeat(rows, _PILOT_DRAWS_PER_RECORD), 1)
    pilot = pilot.reshape(len(rows), _PILOT_DRAWS_PER_RECORD, -1)
    merit = table.largest_shares((pilot**2).mean(axis=1) * (weight**2 / chance)[:, None], rows)
    budget = _DRAWS_PER_REPLICATE * min(estimand.wanted.replicates, 1_000)
    counts = _PILOT_DRAWS_PER_RECORD + (budget * merit / (merit.sum() + 1e-300)).astype(int)
    drawn = np.repeat(rows, counts)
    factor, common, single = _widening(schema, imputer.sample)
    errors = _draw_errors(imputer, drawn, 2) / np.sqrt(np.repeat(counts * chance, counts))[:, None]
    at_random = errors * imputer.at_random[np.ix_(drawn, table.variables)]
    errors[:, : len(table.amounts)] *= np.sqrt(factor[table.amounts])
    beyond = _beyond_the_respondents(imputer, rows) / np.sqrt(chance)[:, None]
    drawn = np.r_[drawn, rows]
    all_errors = table.spread(np.vstack([errors, beyond]), drawn)
    random_errors = table.spread(np.vstack([at_random, 0 * beyond]), drawn)
    variable = table.variables[table.rows["numerator"]]
    return GapErrors(drawn, all_errors, random_errors, common[variable], single[variable])
