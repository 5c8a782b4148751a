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

_MOST_ROWS = 4_000  # records with gaps; in a larger file, a sample of this size stands for them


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
        counted = self._fitting & (self.estimand.state.weight > 0)
        return self.estimand.opened.take(np.flatnonzero(counted))

    @cached_property
    def _auto(self) -> Fallback:
        return fit_fallback(self.estimand.schema, self.sample)

    def impute(
        self, draw: bool, seed: int, counts: np.ndarray | int = 1, rows: np.ndarray | None = None
    ) -> State:
        """Return all records or some `rows`, after fitting on each record `counts` times."""
        schema, opened = self.estimand.schema, self.estimand.opened
        variant = _variant(self.estimand.settings.impute, draw, seed)
        sample = opened.take(np.repeat(np.arange(len(opened)), counts * self._fitting))
        # `auto` needs a refit only if it filled cells, as a step or for what others left.
        auto = None if self.estimand.state.made_by("auto").any() else self._auto
        fitted = strategy.fit(schema, sample, variant, auto)
        if rows is not None and variant.by_record:
            return strategy.impute(schema, opened.take(rows), fitted)
        completed = strategy.impute(schema, opened, fitted)
        return completed if rows is None else completed.take(rows)

    def draw_gaps(self, records: State, seed: int) -> State:
        """Return records with their gaps filled by `auto`'s draws, whatever the job's method."""
        settings = _variant(replace(self.estimand.settings.impute, steps=[Step()]), True, seed)
        step = strategy.FittedStep(Step(), self._auto, {})
        fitted = strategy.Strategy(settings, self._auto, (step,))
        return strategy.impute(self.estimand.schema, records, fitted)

    @cached_property
    def at_random(self) -> np.ndarray:
        """The cells whose imputed value is a draw."""
        settings = self.estimand.settings.impute
        draws = [
            (s.method, settings.draw if s.draw is None else s.draw)
            for s in (*settings.steps, Step())
        ]
        drawing = [method.name for method, draw in draws if draw or method.is_random]
        return self.estimand.state.made_by(*drawing)

    @cached_property
    def expected(self) -> np.ndarray:
        """The published values, but without the noise of draws or the pull of a benchmark."""
        estimand, values = self.estimand, self.estimand.state.values.copy()
        cells = (self.at_random | bool(estimand.benchmark)) & gaps(estimand.opened)
        if len(rows := np.flatnonzero(cells.any(axis=1))):
            again = self.impute(False, 0, rows=rows).values
            values[rows] = np.where(cells[rows] & ~np.isnan(again), again, values[rows])
        return values

    @cached_property
    def representatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The records with gaps, or in a large file a sample of them by size, and their chances."""
        estimand, rows = self.estimand, self.estimand.gap_rows
        state, amounts = estimand.state, np.ix_(rows, estimand.table.amounts)
        sizes = state.weight[rows, None] * np.abs(state.values[amounts])
        shares = estimand.table.largest_shares(sizes * estimand.opened.open[amounts], rows)
        chance, seed = chances(shares, _MOST_ROWS), estimand.settings.impute.seed
        taken = streams.uniforms(seed, state.key[rows], 1, "gaps")[:, 0] < chance
        return rows[taken], chance[taken]
