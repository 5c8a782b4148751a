"""Mass imputation by modified regression (Shlomo, De Waal and Pannekoek 2009, II).

Variable after variable, predictions are held within their admissible intervals, and a constant of
the missing part makes them add up to the total. The sequence is iterated over the surveyed units,
which alone determine the coefficients; one last pass then fills the register.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tieout.data import streams
from tieout.data.codes import Reason
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.error_model.amounts import class_codes
from tieout.imputation.hierarchy import breakdowns
from tieout.job.settings import MassImputeSettings
from tieout.register.equations import Ends, Equation, Logged, Units, fit_equation
from tieout.register.totals import Totals
from tieout.weighting.register import filled_matrix


def shift_to_totals(
    predicted: np.ndarray, ends: Ends, group: np.ndarray, total: np.ndarray, multiply: bool
) -> np.ndarray:
    """Return clip(predicted + constant), with a constant per group that aims at its total.

    This solves the quadratic program of the paper's paragraph 12. With `multiply` the constant
    is added on the log scale, and taken off for negative values: zeros and signs stay.
    """

    low, high = ends

    def moved(shift: np.ndarray) -> np.ndarray:
        by = shift[group]
        values = predicted * np.exp(np.sign(predicted) * by) if multiply else predicted + by
        return np.asarray(np.clip(values, low, high))

    reach, size = np.abs(np.r_[predicted, low, high]), np.abs(np.nan_to_num(total))
    widest = 10.0 if multiply else 2 * reach[np.isfinite(reach)].max(initial=0) + size
    shift = np.zeros(len(total))
    below, above = shift - widest, shift + widest
    for _ in range(60):  # Newton's method, with bisection where it would leave the bracket
        values = moved(shift)
        excess = np.nan_to_num(np.bincount(group, values, len(total)) - total)
        done = (np.abs(excess) <= 1e-10 * size) | (above - below < 1e-9 * widest)
        if done.all():
            break
        below, above = np.where(excess < 0, shift, below), np.where(excess > 0, shift, above)
        inside = (values > low) & (values < high)
        slope = np.bincount(group, inside * (np.abs(values) if multiply else 1.0), len(total))
        newton = shift - excess / np.maximum(slope, 1e-100)
        bracketed = (below < newton) & (newton < above)
        shift = np.where(done, shift, np.where(bracketed, newton, (below + above) / 2))
    return values


def _order(schema: Schema, state: State) -> list[int]:
    """Return the open amounts in the order in which they are imputed.

    Totals go before their parts, and the largest part last, since it takes what is left. A total
    of parts that some skip follows them, since its size depends on the route.
    """
    count = np.maximum((~np.isnan(state.values)).sum(axis=0), 1)
    size = np.abs(np.nan_to_num(state.values)).sum(axis=0) / count
    levels, signed = breakdowns(schema), (state.values < 0).sum(axis=0) > 0
    nested = [j for one in levels for j in (one.total, *sorted(one.parts, key=lambda j: size[j]))]
    parts = {part for level in levels for part in level.parts}
    tops = [level.total for level in levels if level.total not in parts]
    rest = sorted(range(len(size)), key=lambda j: (signed[j], size[j]))
    order = sorted(dict.fromkeys(tops + nested + rest), key=schema.routed_totals.__getitem__)
    return [j for j in order if schema.amounts[j] and state.open[:, j].any()]


@dataclass(frozen=True)
class _Sequence:
    schema: Schema
    state: State
    register: np.ndarray  # numeric predictors
    factors: np.ndarray
    classes: list[int]
    weights: np.ndarray  # record, variable: 0 where the unit was not asked
    order: list[int]
    replicate: bool
    settings: MassImputeSettings

    def predictors(self, j: int, surveyed: bool) -> list[int]:
        """The variables before j; for a surveyed unit also later ones it may have been asked."""
        at, asked = self.order.index(j), self.weights > 0
        if not surveyed:
            return self.order[:at]
        later = [v for v in self.order[at + 1 :] if (asked[:, v] & ~asked[:, j]).any()]
        return self.order[:at] + later

    def units(self, values: np.ndarray, rows: np.ndarray, columns: list[int], ends: Ends) -> Units:
        return Units(self.features(values, rows, columns), self.factors[rows], *ends)

    def features(self, values: np.ndarray, rows: np.ndarray, columns: list[int]) -> np.ndarray:
        return np.hstack([self.register[rows], values[np.ix_(rows, np.array(columns, dtype=int))]])

    def fit(self, values: np.ndarray, j: int, columns: list[int], final: bool = False) -> Equation:
        """Fit j on some `columns`. Only the `final` fit is worth refining."""
        answered = ~self.state.withheld[:, j] & ~np.isnan(self.state.answers(values)[:, j])
        rows = np.flatnonzero((self.weights[:, j] > 0) & answered)

        def intervals() -> Ends:
            given = [v for v in self.order[: self.order.index(j)] if v in columns]
            opened = values.copy()
            opened[:, [v for v in self.order if v not in given]] = np.nan
            return self.intervals(opened, rows, j)

        features, factors = self.features(values, rows, columns), self.factors[rows]
        y, weight, scale = values[rows, j], self.weights[rows, j], self.settings.method.scale
        refine_on = intervals if final else None
        return fit_equation(features, factors, self.classes, y, weight, scale, refine_on)

    def intervals(self, values: np.ndarray, rows: np.ndarray, j: int) -> Ends:
        low, high = self.schema.region.in_real_numbers.intervals(values[rows], [j])
        return np.fmax(low[:, 0], -np.inf), np.fmin(high[:, 0], np.inf)

    def take(self, rows: np.ndarray) -> _Sequence:
        arrays = {name: getattr(self, name)[rows] for name in ("register", "factors", "weights")}
        return replace(self, state=self.state.take(rows), **arrays)


def _iterate(sequence: _Sequence) -> tuple[np.ndarray, np.ndarray]:
    """Complete the surveyed units with draws, which leave the fits unbiased, and with means."""
    state, settings = sequence.state, sequence.settings
    drawn, expected = state.values.copy(), state.values.copy()
    for cycle in range(min(settings.method.iterations, 2 if sequence.replicate else 10**6)):
        settled = state.values.copy()
        for j in (j for j in sequence.order if state.open[:, j].any()):
            rows = np.flatnonzero(state.open[:, j])
            columns = sequence.predictors(j, surveyed=cycle > 0)
            equation, ends = sequence.fit(drawn, j, columns), sequence.intervals(settled, rows, j)
            uniforms = streams.uniforms(settings.seed, state.key[rows], 2, "mass", cycle, j)
            values = equation.predict(sequence.units(drawn, rows, columns, ends), uniforms).values
            settled[rows, j] = drawn[rows, j] = np.clip(values, *ends)
            if not settings.draw:
                values = equation.predict(sequence.units(expected, rows, columns, ends)).values
                expected[rows, j] = np.clip(values, *ends)
    return drawn, expected


def _shortfalls(
    totals: Totals, values: np.ndarray, rows: np.ndarray, j: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each open cell's group in the finest margin with totals of j, and what each lacks."""
    reached = totals.sums(np.nan_to_num(values[:, [j]]), np.ones(len(values)))[:, 0]
    shortfall = np.append(totals.target[:, j] - reached, np.nan)
    margins = totals.membership.T
    margin = max(margins, key=lambda groups: np.isfinite(shortfall[np.unique(groups)]).sum())
    return margin[totals.domain[rows]] % len(shortfall), shortfall


def propose(
    schema: Schema,
    state: State,
    weights: np.ndarray,
    totals: Totals | None,
    replicate: bool,
    settings: MassImputeSettings,
) -> tuple[np.ndarray, dict[str, str], int]:
    """Return values for the open amounts, each variable's scale, and the count of far cells."""
    order = _order(schema, state)
    is_complete = schema.amounts & ~(state.reason == Reason.NOT_SAMPLED).any(axis=0)
    complete = [schema.variables[j] for j in np.flatnonzero(is_complete)]
    register = filled_matrix(schema, state, dict.fromkeys([*schema.predictors, *complete]))
    factors, codes = class_codes(schema, state, state.values)
    whole = _Sequence(schema, state, register, factors, codes, weights, order, replicate, settings)
    surveyed = state.surveyed.sum(axis=1) > 0
    sample = whole.take(np.flatnonzero(surveyed))
    drawn, expected = _iterate(sample)
    values, known, scales, far = state.values.copy(), state.values.copy(), {}, 0
    known[surveyed] = drawn if settings.draw else expected
    for j in order:
        rows = np.flatnonzero(np.isnan(state.values[:, j]))
        (low, high), predicted = whole.intervals(values, rows, j), np.zeros(len(rows))
        equation = sample.fit(drawn, j, columns := sample.predictors(j, False), final=True)
        logged = isinstance(equation, Logged)
        for in_survey in (True, False):
            chosen, wanted = surveyed[rows] == in_survey, sample.predictors(j, in_survey)
            ends = low[chosen], high[chosen]
            if logged and not settings.draw and not in_survey:
                # A curve of other expectations is no expectation, so only the register predicts.
                wanted, ends = [], whole.intervals(state.values, rows[chosen], j)
            if chosen.any():
                fitted = equation if wanted == columns else sample.fit(drawn, j, wanted, final=True)
                key, uniforms = state.key[rows[chosen]], None
                if settings.draw:
                    uniforms = streams.uniforms(settings.seed, key, 2, "mass", j)
                units = whole.units(known, rows[chosen], wanted, ends)
                predicted[chosen], beyond = fitted.predict(units, uniforms)
                far += beyond
        if totals is not None:
            group, shortfall = _shortfalls(totals, values, rows, j)
            predicted = shift_to_totals(predicted, (low, high), group, shortfall, multiply=logged)
        values[rows, j] = known[rows, j] = np.clip(predicted, low, high)
        scales[schema.variables[j]] = "log" if logged else "raw"
    return values, scales, far
