"""Replicates of the imputation: jackknife, bootstrap and multiple imputation (Tempelman 1.2.4).

Editing and deduction are taken as given. Every replicate gives two matrices of domain totals.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from tieout.dataset.codes import FIRST_IMPUTED, Flag, Reason
from tieout.dataset.coding import in_sample
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.imputation import strategy
from tieout.job.methods import IMPUTATION_METHODS
from tieout.job.sections import Step
from tieout.register.benchmarking import benchmark
from tieout.register.mass_imputation import mass_impute
from tieout.variance.design import Design


def _reopened(state: State, cells: np.ndarray | bool = True) -> State:
    chosen = (state.method > FIRST_IMPUTED) & (state.flag & Flag.LOCKED.value == 0)
    return state.changed(chosen & cells, np.nan)


def _variant(study: Study, draw: bool, seed: int) -> Study:
    """Return the study with its strategy in the draw form, or in the expectation form.

    A replicate shifts a donor's value as its expectation shifts (Rao and Shao 1992).
    """

    def step_for(step: Step) -> Step:
        method = IMPUTATION_METHODS[step.method]
        stand_in = method.draws_by if draw else method.expectation_by
        return step.model_copy(update={"draw": draw, "method": stand_in or step.method})

    return study.with_settings(
        impute=list(map(step_for, study.job.impute)), draw=draw, seed=study.job.seed + 7919 * seed
    )


Imputer = Callable[..., State]


def imputer(study: Study, state: State) -> Imputer:
    """Return a function that imputes the data again, after fitting on a resample of them."""
    opened = _reopened(state)
    fitting = np.isin(np.arange(len(state)), in_sample(study, opened))
    fitting |= not study.job.imputes_by_record
    fallback = strategy.fit_fallback(study, opened.take(np.flatnonzero(fitting)))

    def impute(draw: bool, seed: int, counts: np.ndarray | int = 1) -> State:
        variant, sample = (
            _variant(study, draw, seed),
            opened.take(np.repeat(np.arange(len(state)), counts * fitting)),
        )
        return strategy.impute(variant, opened, strategy.fit(variant, sample, fallback))

    return impute


def complete_data(study: Study, state: State) -> np.ndarray:
    """Return values as varied as the true ones, to stand in for them."""
    return imputer(study, state)(True, 1).values


def resampled(
    study: Study, state: State, design: Design, method: str, total: int, numbers: Sequence[int]
) -> np.ndarray:
    """Per replicate: the totals of the complete data, and the error that imputation adds."""
    impute, found = imputer(study, state), []
    complete, expected = impute(True, 1).values, impute(False, 0).values
    for number in numbers:
        jackknife = method == "jackknife"
        counts, factor = (
            design.jackknife(total, number)
            if jackknife
            else design.bootstrap(study.job.seed, number)
        )
        again = state.values + impute(False, 0, counts).values - expected
        found.append(
            [
                design.totals(values, state.weight * factor)
                for values in (complete, again - complete)
            ]
        )
    return np.array(found)


def multiply_imputed(
    study: Study, state: State, design: Design, numbers: Sequence[int]
) -> np.ndarray:
    """Per imputation: the totals and their variance. Fitting on a resample draws the parameters."""
    impute, found = imputer(study, state), []
    for number in numbers:
        values = impute(True, 2 + number, design.bootstrap(study.job.seed, number)[0]).values
        found.append([design.totals(values, state.weight), design.variance(values, state.weight)])
    return np.array(found)


def databases(study: Study, state: State, design: Design, numbers: Sequence[int]) -> np.ndarray:
    """Per replicate: the database's totals after resampling the surveys and redoing weighting,
    mass imputation and benchmarking. First with the surveys' gaps filled by fixed draws, which
    stand in for true values; then with those gaps imputed anew.
    """
    unasked = state.reason == Reason.NOT_SAMPLED
    gaps = ((state.method > FIRST_IMPUTED) & ~unasked)[np.ix_(design.rows, design.columns)].any()
    impute, found = imputer(study, state), []
    complete = impute(True, 1) if gaps else _reopened(state, unasked)
    for number in numbers:
        counts, multiplier = np.ones(len(state), dtype=int), np.ones(len(state))
        counts[design.rows], factor = design.bootstrap(study.job.seed, number)
        multiplier[design.rows] = 1 + np.sqrt(1 - design.fraction[design.stratum]) * (factor - 1)
        variant, totals = study.with_settings(draw=True, seed=study.job.seed + 1 + number), []
        for surveys in (
            [complete, impute(study.job.draw, 2 + number, counts)] if gaps else [complete]
        ):
            database = mass_impute(variant, surveys, multiplier)
            database = benchmark(variant, database, multiplier) if study.job.benchmark else database
            totals.append(design.totals(database.values, state.weight))
        found.append([totals[0], totals[-1]])
    return np.array(found)
