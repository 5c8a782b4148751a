"""Imputing the gaps again: after fitting on a resample, or by draws that stand for true values."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tieout.data import streams
from tieout.data.state import State
from tieout.imputation import strategy
from tieout.imputation.auto.fallback import Fallback, fit_fallback
from tieout.imputation.auto.masking import chances, gaps
from tieout.job.settings import ImputeSettings
from tieout.job.steps import Step, method_class
from tieout.variance.estimand import Estimand

_MOST_ROWS = 4_000  # with gaps, that stand for all of them


def _variant(settings: ImputeSettings, draw: bool, seed: int) -> ImputeSettings:
    """Return the strategy in its draw form, or in its expectation form.

    A replicate shifts a donor's value as its expectation shifts (Rao and Shao 1992).
    """

    def step_for(step: Step) -> Step:
        stand_in = step.method.draws_by if draw else step.method.expectation_by
        method = method_class(stand_in)() if stand_in else step.method
        return step.model_copy(update={"draw": draw, "method": method})

    return ImputeSettings([*map(step_for, settings.steps)], draw, settings.seed + 7919 * seed)


@dataclass(frozen=True)
class Imputer:
    """The job's imputation, ready to be repeated."""

    estimand: Estimand

    @cached_property
    def _fitting(self) -> np.ndarray:
        opened = self.estimand.opened
        sampled = np.isin(np.arange(len(opened)), opened.sample_rows())
        return np.asarray(sampled | (not self.estimand.settings.impute.by_record))

    @cached_property
    def sample(self) -> State:
        """The records that models are fitted on."""
        return self.estimand.opened.take(
            np.flatnonzero(self._fitting & (self.estimand.state.weight > 0))
        )

    @cached_property
    def _auto(self) -> Fallback:
        return fit_fallback(self.estimand.schema, self.sample)

    @cached_property
    def _auto_imputed(self) -> bool:
        """Unless `auto` filled cells, as a step or for what others left, it needs no refit."""
        return bool(self.estimand.state.made_by("auto").any())

    def imputed(
        self, draw: bool, seed: int, counts: np.ndarray | int = 1, rows: np.ndarray | None = None
    ) -> State:
        """Return all records or some `rows`, after fitting on each record `counts` times."""
        schema, opened = self.estimand.schema, self.estimand.opened
        variant = _variant(self.estimand.settings.impute, draw, seed)
        sample = opened.take(np.repeat(np.arange(len(opened)), counts * self._fitting))
        fitted = strategy.fit(schema, sample, variant, None if self._auto_imputed else self._auto)
        if rows is not None and variant.by_record:
            return strategy.impute(schema, opened.take(rows), fitted)
        found = strategy.impute(schema, opened, fitted)
        return found if rows is None else found.take(rows)

    def drawn(self, records: State, seed: int) -> State:
        """Return records with their gaps filled by `auto`'s draws, whatever the job's method."""
        settings = _variant(replace(self.estimand.settings.impute, steps=[Step()]), True, seed)
        step = strategy.FittedStep(Step(), self._auto, {})
        return strategy.impute(
            self.estimand.schema, records, strategy.Strategy(settings, self._auto, (step,))
        )

    @cached_property
    def at_random(self) -> np.ndarray:
        """The cells whose imputed value is a draw."""
        settings = self.estimand.settings.impute
        steps = [step for step in (*settings.steps, Step()) if settings.draw or step.draw]
        drawing = {step.method.name for step in steps if step.draw is not False} | {"hot_deck"}
        return self.estimand.state.made_by(*drawing)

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
            streams.uniforms(estimand.settings.impute.seed, state.key[rows], 1, "gaps")[:, 0]
            < chance
        )
        return rows[taken], chance[taken]
