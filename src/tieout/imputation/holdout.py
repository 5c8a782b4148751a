"""The check of every run: how far off is the imputed total of respondents that no fit has seen?"""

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
from tieout.imputation.donors import DonorMethod, compressed, size_order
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
    """A record is imputed with several sets of gaps, which a cap on donors does not allow for."""
    if not isinstance(step.method, DonorMethod):
        return step
    return step.model_copy(
        update={"method": step.method.model_copy(update={"max_donor_uses": None})}
    )


def unit_sizes(schema: Schema, masked: State) -> np.ndarray:
    """Return a size from the cells in view. By its own value, any prediction would look biased."""
    cells = np.abs(magnitudes(schema, masked, masked.values))
    return size_order(compressed(cells, cells))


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
    found = (_bias(true[own], imputed[own], weight[own]) for own in thirds)
    return overall | {"by_size": {k: one for k, one in zip(SIZES, found, strict=False) if one}}


def _check(
    schema: Schema, sample: State, settings: ImputeSettings
) -> dict[str, dict[str, Any] | None]:
    """Fit the job's steps without some records, then impute in those the gaps of other records."""
    out, (truth, _) = held_out(sample, settings.seed), sound_values(schema, sample)
    found = dict.fromkeys(
        np.array(schema.variables)[gaps(sample).any(axis=0) & schema.amounts].tolist()
    )
    usable = ~np.isnan(truth) & out[:, None]
    planned = maskings(schema, sample, usable, np.abs(truth), *_IMPUTED)
    planned = [one for one in planned if len(one.rows) >= _FEWEST]
    if not planned or out.all() or too_wide(schema, sample):
        return found
    masked, places = masked_records(sample, planned)
    masked = deduce(schema, masked)
    uncapped = replace(settings, steps=[*map(_without_cap, settings.steps)])
    fitted = strategy.fit(schema, sample.take(np.flatnonzero(~out)[:_MOST_FITTED]), uncapped)
    imputed = np.where(masked.open, strategy.impute(schema, masked, fitted).answers(), np.nan)
    sizes = unit_sizes(schema, masked)
    for one, own in zip(planned, places, strict=True):
        j = one.variable
        found[schema.variables[j]] = measured(
            truth[one.rows, j], imputed[own, j], one.weight, sizes[own]
        )
    return found


def fit_and_check(schema: Schema, sample: State, settings: ImputeSettings) -> strategy.Strategy:
    """Fit the job's steps, and measure their bias for each amount that has gaps."""
    steps: list[Any] = [strategy.fit, _check]
    fitted, checked = in_threads(lambda step: step(schema, sample, settings), steps)
    return replace(fitted, held_out=checked)
