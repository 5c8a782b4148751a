"""Outliers by Hidiroglou and Berthelot (1986) and by sigma-gap, on levels, ratios and trends."""

from dataclasses import dataclass, replace

import numpy as np

from tieout.data.classes import ByClass, fit_by_class
from tieout.data.codes import Flag, Reason
from tieout.data.coding import column_amounts
from tieout.data.schema import Schema
from tieout.data.state import Scores, State
from tieout.editing.deduction import forced_values
from tieout.errors import InputError
from tieout.io.cells.columns import floats
from tieout.job.sections import Outliers
from tieout.notes import About, Note
from tieout.rules.syntax import lagged

_LEAST_CLASS = 10


@dataclass(frozen=True)
class Fences:
    low: float
    high: float
    median: float | None = None  # of the ratios, if the fences are on Hidiroglou-Berthelot effects
    exponent: float = 0.0

    def outside(self, values: np.ndarray, base: np.ndarray | None = None) -> np.ndarray:
        score = values if base is None else values / base
        if self.median is not None:
            score = _effects(values, base, self.median, self.exponent)
        return (score < self.low) | (score > self.high)


def _effects(
    values: np.ndarray, base: np.ndarray | None, median: float, exponent: float
) -> np.ndarray:
    ratio = values if base is None else values / base
    centred = np.where(ratio < median, 1 - median / ratio, ratio / median - 1)
    return centred if base is None else centred * np.maximum(values, base) ** exponent


def hidiroglou_berthelot(
    values: np.ndarray, base: np.ndarray | None = None, threshold: float = 10, exponent: float = 0.5
) -> Fences:
    """Fences at `threshold` quartile distances from the median effect, for positive values."""
    median = float(np.median(values if base is None else values / base))
    first, middle, third = np.quantile(_effects(values, base, median, exponent), [0.25, 0.5, 0.75])
    least = max(abs(0.05 * middle), 0.01)  # against fences that close when most ratios are equal
    below, above = max(middle - first, least), max(third - middle, least)
    return Fences(middle - threshold * below, middle + threshold * above, median, exponent)


def sigma_gap(values: np.ndarray, base: np.ndarray | None = None, threshold: float = 3) -> Fences:
    """Fences at the first gap of `threshold` sigmas, going outwards from the quartiles."""
    ordered = np.sort(values if base is None else values / base)
    sigma = 1.4826 * np.median(np.abs(ordered - np.median(ordered))) or ordered.std()
    gaps = np.flatnonzero(np.diff(ordered) > threshold * sigma)
    below, above = gaps[gaps < len(ordered) / 4], gaps[gaps + 1 >= 0.75 * len(ordered)]
    low = ordered[below[-1] + 1] if len(below) else ordered[0]
    high = ordered[above[0]] if len(above) else ordered[-1]
    return Fences(low - threshold * sigma, high + threshold * sigma)


def _column(schema: Schema, state: State, name: str) -> np.ndarray:
    if name in schema.variables:
        return state.values[:, schema.variables.index(name)]
    return column_amounts(schema, state.frame, name)


def _series(
    schema: Schema, state: State, test: Outliers, name: str
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """Return the values, what they are divided by, and the records that the test can judge."""
    values, base = _column(schema, state, name), None
    if test.of == "trend":
        base = floats(state.frame.reindex(columns=[lagged(name)]).iloc[:, 0])
        if name in schema.variables:
            base = state.trusted_past[:, schema.variables.index(name)]
    elif test.of == "ratio":
        denominator = test.denominator or next(iter(schema.predictors), None)
        if denominator is None:
            raise InputError("outliers: a ratio needs a `denominator`, or a numeric auxiliary.")
        base = _column(schema, state, denominator)
    usable = values > 0 if test.method == "hidiroglou_berthelot" else np.abs(values) > 0
    return values, base, usable if base is None else usable & (base > 0)


Tests = list[tuple[Outliers, str, ByClass[Fences]]]


def fit_tests(schema: Schema, sample: State, tests: list[Outliers]) -> Tests:
    """Fit the fences of the job's outlier tests, per column and class."""

    def fit_test(test: Outliers, name: str) -> ByClass[Fences]:
        values, base, usable = _series(schema, sample, test, name)

        def fences(rows: np.ndarray) -> Fences:
            series = values[rows], None if base is None else base[rows]
            if test.method == "sigma_gap":
                return sigma_gap(*series, test.threshold or 3)
            return hidiroglou_berthelot(*series, test.threshold or 10, test.exponent)

        return fit_by_class(schema, sample, usable, _LEAST_CLASS, fences, overall=_LEAST_CLASS)

    pairs = [(test, name) for test in tests for name in test.variables or schema.amount_names]
    return [(test, name, fit_test(test, name)) for test, name in pairs]


def other_tested(schema: Schema, tests: list[Outliers]) -> list[str]:
    """Return the columns that the tests name, and that are no variables."""
    named = dict.fromkeys(name for test in tests for name in test.variables)
    return [name for name in named if name not in schema.variables]


def flag_outliers(schema: Schema, state: State, tests: Tests) -> tuple[State, np.ndarray]:
    """Flag the cells outside their fences. Also returns those that are to be imputed."""
    names = [*schema.variables, *other_tested(schema, [test for test, _, _ in tests])]
    width = len(schema.variables)
    marks = {action: np.zeros((len(state), len(names)), bool) for action in ("exclude", "impute")}
    for test, name, by_class in tests:
        values, base, usable = _series(schema, state, test, name)
        for fences, rows in by_class.groups(state, usable):
            outside = fences.outside(values[rows], None if base is None else base[rows])
            marks[test.action][rows, names.index(name)] |= outside
        if by_class.overall is None and test.variables:
            note = Note.of(About.OUTLIERS_UNTESTED, names=[name], least=_LEAST_CLASS)
            state = state.with_notes(note)
    cells = marks["exclude"] | marks["impute"]
    zeros = np.zeros(len(state))
    scores = Scores(zeros, zeros.astype(int), zeros, cells[:, width:])
    state = replace(state.flagged(cells[:, :width], Flag.OUTLIER), scores=scores)
    return state, marks["impute"][:, :width]


def open_outliers(schema: Schema, state: State, cells: np.ndarray) -> State:
    """Empty outliers for imputation, unless the rules would give them the same value again."""
    if not cells.any():
        return state
    forced = forced_values(schema, state.opened(cells, Reason.OUTLIER).values)
    bound = cells & np.isclose(forced, state.values, rtol=1e-9)
    state = state.opened(cells & ~bound, Reason.OUTLIER)
    return state.with_notes(Note.of(About.OUTLIERS_FORCED, bound.sum()))
