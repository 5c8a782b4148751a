"""Measure the bias of imputed totals, in every run, on respondents held out of the fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from tieout.data import streams
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.editing.deduction import deduce
from tieout.error_model.amounts import magnitudes, sound_values
from tieout.imputation import strategy
from tieout.imputation.auto.masking import gaps, masked_records, maskings, too_wide
from tieout.imputation.donors import DonorMethod, log_scores, size_order
from tieout.job.settings import ImputeSettings
from tieout.job.steps import Step
from tieout.threads import in_threads

SIZES = ("small", "medium", "large")
_SHARE = 1 / 3  # of the records, that are held out
_FEWEST = 10  # cells for a figure
_MOST_FITTED = 10_000  # records
_IMPUTED = 8_000, 100  # records: for all variables together, and at least for each


def held_out(state: State, seed: int) -> np.ndarray:
    """Return which records the check keeps from the fit."""
    return np.asarray(streams.uniforms(seed, state.key, 1, "held out")[:, 0] < _SHARE)


def _without_cap(step: Step) -> Step:
    """Lift the cap on donor uses, since one record is imputed here with several sets of gaps."""
    if not isinstance(step.method, DonorMethod):
        return step
    uncapped = step.method.model_copy(update={"max_donor_uses": None})
    return step.model_copy(update={"method": uncapped})


def unit_sizes(schema: Schema, masked: State) -> np.ndarray:
    """Return each record's size by its unmasked cells.

    Grouped by the masked value itself, any prediction would look biased.
    """
    cells = np.abs(magnitudes(schema, masked, masked.values))
    return size_order(log_scores(cells, cells))


def _bias(true: np.ndarray, imputed: np.ndarray, weight: np.ndarray) -> dict[str, Any] | None:
    total, errors = weight @ np.abs(true), weight * (imputed - true)
    if len(true) < _FEWEST or not total > 0:
        return None
    # The fit has its own error, with a variance in inverse proportion to its share of the records.
    variance = len(true) * errors.var(ddof=1) / (1 - _SHARE)
    bias, error = float(errors.sum() / total), float(np.sqrt(variance) / total)
    return {"cells": len(true), "bias": bias, "standard_error": error}


def measured(
    true: np.ndarray, imputed: np.ndarray, weight: np.ndarray, size: np.ndarray
) -> dict[str, Any] | None:
    """Return the error of the weighted total as a share of it, overall and by thirds in size."""
    kept = ~np.isnan(true + imputed) & (weight > 0)
    true, imputed, weight, size = (each[kept] for each in (true, imputed, weight, size))
    if (overall := _bias(true, imputed, weight)) is None:
        return None
    third = np.searchsorted(np.quantile(size, [1 / 3, 2 / 3]), size)
    thirds = [third == at for at in range(len(SIZES))] if third.any() else []
    biases = (_bias(true[rows], imputed[rows], weight[rows]) for rows in thirds)
    return overall | {"by_size": {k: one for k, one in zip(SIZES, biases, strict=False) if one}}


def _check(
    schema: Schema, sample: State, settings: ImputeSettings
) -> dict[str, dict[str, Any] | None]:
    """Fit the job's steps without some records, then impute in those the gaps of other records."""
    out, (truth, _) = held_out(sample, settings.seed), sound_values(schema, sample)
    with_gaps = gaps(sample).any(axis=0) & schema.amounts
    biases = dict.fromkeys(np.array(schema.variables)[with_gaps].tolist())
    usable = ~np.isnan(truth) & out[:, None]
    planned = maskings(schema, sample, usable, np.abs(truth), *_IMPUTED)
    planned = [one for one in planned if len(one.rows) >= _FEWEST]
    if not planned or out.all() or too_wide(schema, sample):
        return biases
    masked, places = masked_records(sample, planned)
    masked = deduce(schema, masked)
    uncapped = replace(settings, steps=[*map(_without_cap, settings.steps)])
    fitted = strategy.fit(schema, sample.take(np.flatnonzero(~out)[:_MOST_FITTED]), uncapped)
    imputed = np.where(masked.open, strategy.impute(schema, masked, fitted).answers(), np.nan)
    sizes = unit_sizes(schema, masked)
    for one, rows in zip(planned, places, strict=True):
        j = one.variable
        true = truth[one.rows, j]
        biases[schema.variables[j]] = measured(true, imputed[rows, j], one.weight, sizes[rows])
    return biases


def fit_and_check(schema: Schema, sample: State, settings: ImputeSettings) -> strategy.Strategy:
    """Fit the job's steps, and measure their bias for each amount that has gaps."""
    work: list[Any] = [(strategy.fit, sample), (_check, strategy.usual_sample(sample, settings))]
    fitted, checked = in_threads(lambda one: one[0](schema, one[1], settings), work)
    return replace(fitted, held_out=checked)
