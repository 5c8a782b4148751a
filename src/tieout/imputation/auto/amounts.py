"""`auto` for amounts: their predictive distributions, cut to what the inequalities admit.

The mean of each is proposed with its standard deviation, so the balances move uncertain cells
most. Cutting to the balances as well would count them twice.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from tieout.data.codes import Reason
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.error_model.amounts import (
    CONFIRMED_CUT,
    CUT,
    AmountModel,
    Forecast,
    class_codes,
    fit_amounts,
    magnitudes,
    outlier_cuts,
    sound_values,
)
from tieout.error_model.balances import check_balances
from tieout.imputation.auto.large_units import fit_ceilings, lenient_cuts
from tieout.imputation.auto.masking import Masking, masked_records, maskings, too_wide
from tieout.imputation.auto.own_past import OwnPast, best_share, fit_own_past
from tieout.imputation.auto.refinement import Cells, Refinement, fit_refinement
from tieout.imputation.auto.shapes import Shapes, fit_shapes
from tieout.imputation.method import Proposal, StepContext
from tieout.notes import About
from tieout.stats.mixture import Mixture, lognormals

_FIRM = 0.05  # the standard deviation of a value that only makes room, as a part of its usual one
_MASKED = 40_000, 300  # records: for all variables together, and at least for each
_WORTH_A_NOTE = 30  # records; in a smaller file, the lack of calibration gets no note
_BATCH = 500_000  # cells of masked records that are forecast at once


def _only_making_room(schema: Schema, state: State, forecast: Forecast) -> np.ndarray:
    """Return the ordinary values that were opened although their balance held.

    Another cell of that balance broke a rule. They are no errors, and should move no more than
    its repair needs.
    """
    cells = state.reason == Reason.ERRONEOUS
    rows = np.flatnonzero(cells.sum(axis=1) > 1)
    confirmed, reported = np.zeros_like(cells), state.reported
    confirmed[rows] = check_balances(schema.region.system, reported[rows]).confirmed
    has_likely_sign = np.where(reported < 0, -1, 1) * (0.5 - forecast.negative) > 0
    cells &= confirmed & (reported != 0) & has_likely_sign
    distance = np.abs(np.log(np.abs(reported[cells])) - forecast.log_mean[cells])
    cells[cells] = distance < np.maximum(CUT * forecast.log_sd[cells], np.log(2))
    return np.asarray(cells)


@dataclass(frozen=True)
class _JointPrediction:
    """The joint model's forecasts for some records, with the inputs of the refinements."""

    forecast: Forecast
    intervals: tuple[np.ndarray, np.ndarray]
    columns: np.ndarray
    known: np.ndarray
    factors: np.ndarray
    set_aside: np.ndarray  # per record: an auxiliary is too large to be used


@dataclass(frozen=True)
class Amounts:
    """The joint model of the amounts, with each one's refinement."""

    model: AmountModel
    ceilings: np.ndarray
    shapes: Shapes
    unreported: np.ndarray  # per variable
    complete: np.ndarray  # likewise: the sample has no gap in it
    refinements: dict[int, Refinement]  # of the variables that have gaps in the sample
    own_past: OwnPast | None  # if the records have other periods
    too_wide: bool = False

    @property
    def diagnostics(self) -> dict[str, Any]:
        """How the fit ended."""
        joint = self.model.joint
        return {
            "iterations": joint.iterations,
            "converged": joint.converged,
            "variables calibrated": len(self.refinements),
        }

    def joint_prediction(
        self, schema: Schema, state: State, values: np.ndarray, noise: np.ndarray | None = None
    ) -> _JointPrediction:
        """Return the joint model's forecast of each cell, and the records as it completes them."""
        model, cells = self.model, magnitudes(schema, state, values)
        logs, (factors, _) = model.scales.logs(cells), class_codes(schema, state, values)
        cuts = outlier_cuts(schema, check_balances(schema.region.system, values).confirmed, logs)
        cuts = np.maximum(cuts, lenient_cuts(model, logs, factors, self.ceilings))
        conditional = model.joint.given(logs, factors, cuts, noise=noise)
        known = ~conditional.unused | (cells == 0)
        low, high = schema.apart_from_balances.outer_intervals(values)
        intervals = np.fmax(low, -np.inf), np.fmin(high, np.inf)
        forecast = model.with_odds(schema, cells, factors, conditional)
        columns = np.where(known, cells, model.scales.cells(conditional.mean))
        largest = np.minimum(
            self.ceilings, model.scales.centre + CONFIRMED_CUT * model.scales.spread
        )
        set_aside = (conditional.unused & (logs > largest))[:, schema.amounts.sum() :].any(axis=1)
        return _JointPrediction(forecast, intervals, columns, known, factors, set_aside)

    def cells(self, schema: Schema, predicted: _JointPrediction, rows: np.ndarray, j: int) -> Cells:
        """Return one variable's open cells in some of those records."""
        forecast, (low, high) = predicted.forecast, predicted.intervals
        column = schema.amounts[:j].sum()
        columns, known = predicted.columns[rows], predicted.known[rows]
        mean = forecast.log_mean[rows, j]
        columns[:, column] = 0.0  # its own prediction is no predictor for a line
        size = (mean - self.shapes.sizes[0][column]) / self.shapes.sizes[1][column]
        wanted = self.refinements[j].features if j in self.refinements else None
        return Cells(
            np.clip(mean, -100, 100), forecast.log_sd[rows, j], forecast.zero[rows, j],
            forecast.negative[rows, j], low[rows, j], high[rows, j], columns, known,
            self.shapes.features(columns, known, size, wanted), predicted.factors[rows],
        )  # fmt: skip

    def _mixtures(
        self, schema: Schema, predicted: _JointPrediction, wanted: np.ndarray
    ) -> Iterator[tuple[Any, Mixture, int]]:
        """Yield groups of cells: their index, their distributions, and the number extrapolated."""
        forecast, (low, high), plain = predicted.forecast, predicted.intervals, wanted.copy()
        for j, refinement in self.refinements.items():
            if len(rows := np.flatnonzero(wanted[:, j])):
                cells, plain[:, j] = self.cells(schema, predicted, rows, j), False
                yield (rows, j), refinement.mixture(cells), refinement.reach.far_beyond(cells)
        parts = (forecast.zero, forecast.negative, forecast.log_mean, forecast.log_sd)
        yield plain, lognormals(*(x[plain] for x in parts)).within(low[plain], high[plain]), 0

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return each open amount's expectation or a draw, with its standard deviation."""
        schema, values, wanted = context.schema, state.values, state.open & context.schema.amounts
        noise = context.normals(state, len(self.model.joint.centre)) if context.draw else None
        predicted = self.joint_prediction(schema, state, values, noise)
        choice = context.uniforms(state, len(schema.variables) * context.draw, "zero")
        target, scale, far = np.full(values.shape, np.nan), np.zeros(values.shape), 0
        for at, mixture, beyond in self._mixtures(schema, predicted, wanted):
            mean, far = mixture.mean, far + beyond
            sd = np.fmin(mixture.deviation, mixture.high - mixture.low)
            sd += 1e-3 * np.abs(mean) + 1e-6 * np.exp(mixture.location[1])
            if context.draw:
                position = np.clip(ndtr(predicted.forecast.noise[at]), 1e-9, 1 - 1e-9)
                mean = mixture.draw(choice[at], position)
                # A drawn zero stays zero if the rules allow it at all.
                sd = np.abs(mean) * np.where(mean < 0, *mixture.sd) + 1e-3 * sd
            target[at], scale[at] = mean, sd
        # With no value ever seen a variable is zero, except for what the rules leave over.
        unseen = wanted & (self.model.seen == 0)
        target[unseen] = 0.0
        if self.own_past:
            own = self.own_past.forecast(state, predicted.forecast.noise if context.draw else None)
            share = own.share * wanted
            target = np.where(share == 1, own.value, share * own.value + (1 - share) * target)
            scale = np.where(share == 1, own.deviation, share * own.deviation + (1 - share) * scale)
            unseen &= share == 0
        making_room = wanted & _only_making_room(schema, state, predicted.forecast)
        target[making_room] = state.reported[making_room]
        scale[making_room] *= _FIRM
        widest = 100 * np.where(unseen, 0, scale).max(axis=1, keepdims=True) + 1
        scale = np.where(unseen & self.unreported, widest, scale)
        notes = {
            About.EXTRAPOLATED: far,
            About.PREDICTOR_SET_ASIDE: int((predicted.set_aside & wanted.any(axis=1)).sum()),
            About.NO_GAPS_IN_FIT: int((wanted & self.complete).sum()),
            About.UNCALIBRATED: int(wanted.sum()) if self.too_wide else 0,
        }
        return Proposal(np.where(unseen, 0.0, target), scale, notes=notes)


def _batches(planned: list[Masking]) -> list[list[Masking]]:
    numbers = np.cumsum([one.hidden.size for one in planned]) // _BATCH
    return [[planned[at] for at in np.flatnonzero(numbers == n)] for n in np.unique(numbers)]


def fit_auto(schema: Schema, sample: State) -> Amounts:
    """Fit the joint model of the amounts, and refine it where it has gaps to fill."""
    model, (truth, confirmed) = fit_amounts(schema, sample), sound_values(schema, sample)
    reported = magnitudes(schema, sample, truth)
    factors, classes = class_codes(schema, sample, truth)
    logs, size = model.scales.logs(reported), np.abs(truth)
    ceilings = fit_ceilings(model, outlier_cuts(schema, confirmed, logs), logs, factors)
    unreported, complete = np.isnan(sample.trusted).all(axis=0), np.all(~sample.open, axis=0)
    own_past = fit_own_past(schema, sample, truth) if schema.has_past else None
    auto = Amounts(model, ceilings, fit_shapes(reported), unreported, complete, {}, own_past)
    if too_wide(schema, sample):
        return replace(auto, too_wide=len(sample) >= _WORTH_A_NOTE)
    expected = model.scales.cells(model.joint.given(logs, factors, CUT).mean)
    size[:, schema.amounts] += expected[:, : schema.amounts.sum()]
    refinements = {}
    for batch in _batches(maskings(schema, sample, ~np.isnan(truth), size, *_MASKED)):
        masked, places = masked_records(sample, batch)
        predicted = auto.joint_prediction(schema, masked, masked.values)
        own = own_past.expected(masked) if own_past else masked.past
        for one, rows in zip(batch, places, strict=True):
            j, at = one.variable, (one.rows, one.variable)
            cells = auto.cells(schema, predicted, rows, j)
            refinements[j] = fit_refinement(cells, classes, truth[at], one.weight, confirmed[at])
            if own_past:
                joint, columns = refinements[j].mixture(cells).mean, logs.shape[1]
                share = best_share(own[rows, j], joint, truth[at], one.weight, columns)
                own_past = own_past.with_share(j, share)
    return replace(auto, refinements=refinements, own_past=own_past)
