"""Imputing the gaps again: after fitting on a resample, or by draws that stand for true values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tieout.data import streams
from tieout.data.codes import METHODS
from tieout.data.coding import in_sample
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.imputation import strategy
from tieout.imputation.auto.masking import chances, gaps
from tieout.job.methods import IMPUTATION_METHODS
from tieout.job.sections import Step
from tieout.variance.estimand import Estimand

_MOST_ROWS = 4_000  # with gaps, that stand for all of them


def _variant(schema: Schema, draw: bool, seed: int) -> Schema:
    """Return the schema with its strategy in the draw form, or in the expectation form.

    A replicate shifts a donor's value as its expectation shifts (Rao and Shao 1992).
    """

    def step_for(step: Step) -> Step:
        method = IMPUTATION_METHODS[step.method]
        stand_in = method.draws_by if draw else method.expectation_by
        return step.model_copy(update={"draw": draw, "method": stand_in or step.method})

    return schema.with_settings(
        impute=list(map(step_for, schema.job.impute)), draw=draw, seed=schema.job.seed + 7919 * seed
    )


@dataclass(frozen=True)
class Imputer:
    """The job's imputation, ready to be repeated."""

    estimand: Estimand

    @cached_property
    def _fitting(self) -> np.ndarray:
        schema, opened = self.estimand.schema, self.estimand.opened
        sampled = np.isin(np.arange(len(opened)), in_sample(schema, opened))
        return np.asarray(sampled | (not schema.job.imputes_by_record))

    @cached_property
    def sample(self) -> State:
        """The records that models are fitted on."""
        return self.estimand.opened.take(
            np.flatnonzero(self._fitting & (self.estimand.state.weight > 0))
        )

    @cached_property
    def _auto(self) -> strategy.Fallback:
        return strategy.fit_fallback(self.estimand.schema, self.sample)

    @cached_property
    def _auto_imputed(self) -> bool:
        """Unless `auto` filled cells, as a step or for what others left, it needs no refit."""
        return bool((self.estimand.state.method == METHODS.index("auto")).any())

    def imputed(
        self, draw: bool, seed: int, counts: np.ndarray | int = 1, rows: np.ndarray | None = None
    ) -> State:
        """Return all records or some `rows`, after fitting on each record `counts` times."""
        variant, opened = _variant(self.estimand.schema, draw, seed), self.estimand.opened
        sample = opened.take(np.repeat(np.arange(len(opened)), counts * self._fitting))
        fitted = strategy.fit(variant, sample, None if self._auto_imputed else self._auto)
        if rows is not None and variant.job.imputes_by_record:
            return strategy.impute(variant, opened.take(rows), fitted)
        found = strategy.impute(variant, opened, fitted)
        return found if rows is None else found.take(rows)

    def drawn(self, records: State, seed: int) -> State:
        """Return records with their gaps filled by `auto`'s draws, whatever the job's method."""
        schema, auto = self.estimand.schema.with_settings(impute=[Step()]), self._auto
        fitted = strategy.Strategy(auto, (strategy.Fitted(Step(), None, {}),))
        return strategy.impute(_variant(schema, True, seed), records, fitted)

    @cached_property
    def at_random(self) -> np.ndarray:
        """The cells whose imputed value is a draw."""
        job, state = self.estimand.schema.job, self.estimand.state
        steps = [step for step in (*job.impute, Step()) if job.draw or step.draw]
        drawing = {step.method for step in steps if step.draw is not False} | {"hot_deck"}
        return np.asarray(np.isin(state.method, [*map(METHODS.index, drawing)]))

    @cached_property
    def expected(self) -> np.ndarray:
        """The published values, but without the noise of draws or the pull of a benchmark."""
        estimand, values = self.estimand, self.estimand.state.values.copy()
        cells = (self.at_random | bool(estimand.benchmark)) & gaps(estimand.opened)
        if len(rows := np.flatnonzero(cells.any(axis=1))):
            again = self.imputed(False, 0, rows=rows).values
            values[rows] = np.where(cells[rows] & ~np.isnan(again), again, values[rows])
        return values

    @cached_property
    def representatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The records with gaps, or in a large file a sample of them by size, and their chances."""
        estimand, rows = self.estimand, self.estimand.gap_rows
        state, amounts = estimand.state, np.ix_(rows, estimand.table.amounts)
        sizes = state.weight[rows, None] * np.abs(state.values[amounts])
        chance = chances(
            estimand.table.largest_shares(sizes * estimand.opened.open[amounts], rows), _MOST_ROWS
        )
        taken = (
            streams.uniforms(estimand.schema.job.seed, state.key[rows], 1, "gaps")[:, 0] < chance
        )
        return rows[taken], chance[taken]
