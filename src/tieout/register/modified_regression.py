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
from tieout.register.equations import Equation, Logged, Units, fit_equation
from tieout.register.totals import Totals
from tieout.weighting.register import filled_numbers


def shifted(
    predicted: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    group: np.ndarray,
    total: np.ndarray,
    multiply: bool = False,
) -> np.ndarray:
    """Return clip(predicted + constant), with a constant per group that aims at its total.

    This solves the quadratic program of the paper's paragraph 12. With `multiply` the constant
    is added on the log scale, and taken off for negative values: zeros and signs stay.
    """

    def moved(shift: np.ndarray) -> np.ndarray:
        if multiply:
            return np.asarray(
                np.clip(predicted * np.exp(np.sign(predicted) * shift[group]), low, high)
            )
        return np.asarray(np.clip(predicted + shift[group], low, high))

    reach = np.abs(np.r_[predicted, low, high])
    widest = (
        10.0
        if multiply
        else 2 * reach[np.isfinite(reach)].max(initial=0) + np.abs(np.nan_to_num(total))
    )
    below, above = np.zeros(len(total)) - widest, np.zeros(len(total)) + widest
    shift = np.zeros(len(total))
    for _ in range(60):  # Newton's method, with bisection where it would leave the bracket
        values = moved(shift)
        excess = np.nan_to_num(np.bincount(group, values, len(total)) - total)
        done = (np.abs(excess) <= 1e-10 * np.abs(np.nan_to_num(total))) | (
            above - below < 1e-9 * widest
        )
        if done.all():
            break
        below, above = np.where(excess < 0, shift, below), np.where(excess > 0, shift, above)
        slope = np.bincount(
            group,
            ((values > low) & (values < high)) * (np.abs(values) if multiply else 1.0),
            len(total),
        )
        newton = shift - excess / np.maximum(slope, 1e-100)
        shift = np.where(
            done, shift, np.where((below < newton) & (newton < above), newton, (below + above) / 2)
        )
    return values


def _order(schema: Schema, state: State) -> list[int]:
    """Totals go before their parts, and the largest part last, since it takes what is left.

    A total of parts that some skip follows them, since its size depends on the route.
    """
    size = np.abs(np.nan_to_num(state.values)).sum(axis=0) / np.maximum(
        (~np.isnan(state.values)).sum(axis=0), 1
    )
    levels, signed = breakdowns(schema), (state.values < 0).sum(axis=0) > 0
    nested = [
        j
        for level in levels
        for j in (level.total, *sorted(level.parts, key=lambda part: size[part]))
    ]
    tops = [
        level.total for level in levels if not any(level.total in other.parts for other in levels)
    ]
    rest = sorted(range(len(size)), key=lambda j: (signed[j], size[j]))
    return [
        j
        for j in sorted(dict.fromkeys(tops + nested + rest), key=schema.routed_totals.__getitem__)
        if schema.amounts[j] and state.open[:, j].any()
    ]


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
        later = (
            [v for v in self.order[at + 1 :] if (asked[:, v] & ~asked[:, j]).any()]
            if surveyed
            else []
        )
        return self.order[:at] + later

    def units(
        self,
        values: np.ndarray,
        rows: np.ndarray,
        columns: list[int],
        ends: tuple[np.ndarray, np.ndarray],
    ) -> Units:
        return Units(self.features(values, rows, columns), self.factors[rows], *ends)

    def features(self, values: np.ndarray, rows: np.ndarray, columns: list[int]) -> np.ndarray:
        return np.hstack([self.register[rows], values[np.ix_(rows, np.array(columns, dtype=int))]])

    def fit(self, values: np.ndarray, j: int, columns: list[int], final: bool = False) -> Equation:
        """Fit j on some `columns`. Only the `final` fit is worth refining."""
        rows = np.flatnonzero(
            (self.weights[:, j] > 0)
            & ~self.state.withheld[:, j]
            & ~np.isnan(self.state.answers(values)[:, j])
        )

        def intervals() -> tuple[np.ndarray, np.ndarray]:
            given = [v for v in self.order[: self.order.index(j)] if v in columns]
            opened = values.copy()
            opened[:, [v for v in self.order if v not in given]] = np.nan
            return self.intervals(opened, rows, j)

        return fit_equation(
            self.features(values, rows, columns),
            self.factors[rows],
            self.classes,
            values[rows, j],
            self.weights[rows, j],
            self.settings.method.scale,
            intervals if final else None,
        )

    def intervals(
        self, values: np.ndarray, rows: np.ndarray, j: int
    ) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.schema.region.in_real_numbers.intervals(values[rows], [j])
        return np.fmax(low[:, 0], -np.inf), np.fmin(high[:, 0], np.inf)

    def take(self, rows: np.ndarray) -> _Sequence:
        return replace(
            self,
            state=self.state.take(rows),
            register=self.register[rows],
            factors=self.factors[rows],
            weights=self.weights[rows],
        )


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
    shortfall = np.append(
        (totals.target[:, [j]] - totals.sums(np.nan_to_num(values[:, [j]]), np.ones(len(values))))[
            :, 0
        ],
        np.nan,
    )
    margin = max(
        totals.membership.T, key=lambda groups: np.isfinite(shortfall[np.unique(groups)]).sum()
    )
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
    complete = [
        n
        for j, n in enumerate(schema.variables)
        if schema.amounts[j] and not (state.reason[:, j] == Reason.NOT_SAMPLED).any()
    ]
    register = [
        filled_numbers(schema, state, name)
        for name in dict.fromkeys([*schema.predictors, *complete])
    ]
    factors, classes = class_codes(schema, state, state.values)
    whole = _Sequence(
        schema,
        state,
        np.array(register).reshape(-1, len(state)).T,
        factors,
        classes,
        weights,
        order,
        replicate,
        settings,
    )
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
        for part in (True, False):
            own, wanted = surveyed[rows] == part, sample.predictors(j, part)
            ends = low[own], high[own]
            if logged and not settings.draw and not part:
                # A curve of other expectations is no expectation, so only the register predicts.
                wanted, ends = [], whole.intervals(state.values, rows[own], j)
            if own.any():
                fitted = equation if wanted == columns else sample.fit(drawn, j, wanted, final=True)
                uniforms = streams.uniforms(
                    settings.seed, state.key[rows[own]], 2 * settings.draw, "mass", j
                )
                predicted[own], beyond = fitted.predict(
                    whole.units(known, rows[own], wanted, ends), uniforms if settings.draw else None
                )
                far += beyond
        if totals is not None:
            predicted = shifted(
                predicted, low, high, *_shortfalls(totals, values, rows, j), multiply=logged
            )
        values[rows, j] = known[rows, j] = np.clip(predicted, low, high)
        scales[schema.variables[j]] = "log" if logged else "raw"
    return values, scales, far
