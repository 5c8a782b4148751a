"""The model of skewed, zero-heavy amounts behind `auto` and behind learned reliability.

An amount is zero, negative or positive with chances from logistic regressions. The logarithms of
the non-zero magnitudes, the numeric auxiliaries and the previous period are jointly normal.
"""

from dataclasses import dataclass

import numpy as np

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.error_model.balances import check_balances
from tieout.stats.joint import Joint, fit_joint, robust_scale
from tieout.stats.kernels import Conditional
from tieout.stats.odds import Odds, fit_odds

CUT, CONFIRMED_CUT = 4.0, 12.0  # standard deviations beyond which a cell is not used to predict
_ENOUGH_CONFIRMED = 100


@dataclass(frozen=True)
class Forecast:
    """Per cell, given the record's other cells. Columns that are not amounts hold filler."""

    log_mean: np.ndarray
    log_sd: np.ndarray
    zero: np.ndarray  # chance
    negative: np.ndarray  # chance, if not zero
    noise: np.ndarray  # standard normals, correlated as the open cells are; empty unless asked


def class_codes(schema: Schema, state: State, values: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Return each record's classes: by the job's factors, then by its categorical variables."""
    names = [name for name in schema.completed if name not in schema.roles.id]
    extra = [name for name in names if name in schema.levels and (name,) not in schema.factors]
    answers = state.answers(values)[:, schema.positions(extra)]
    codes = np.nan_to_num(answers, nan=-1).astype(np.int64)
    known = [schema.known_levels.get(name, len(schema.levels[name])) for name in extra]
    codes = np.where(codes < np.array(known, dtype=np.int64), codes, -1)
    return np.hstack([state.factors, codes]), [*map(len, schema.factors.values()), *known]


def magnitudes(schema: Schema, state: State, values: np.ndarray) -> np.ndarray:
    """Return the amounts, then the auxiliaries that are not among them, then last period's."""
    dates = schema.rules.routing.dates
    outside = [name not in schema.variables or name in dates for name in schema.predictors]
    amounts = state.answers(values)[:, schema.amounts]
    previous = [state.past[:, schema.amounts]] if schema.has_past else []
    return np.hstack([amounts, state.predictors[:, outside], *previous])


@dataclass(frozen=True)
class Scales:
    """How each column is made roughly normal: by its logarithm, or, if signed, by asinh."""

    signed_unit: np.ndarray  # 0 for the logarithm
    centre: np.ndarray
    spread: np.ndarray
    zero_rate: np.ndarray

    def logs(self, cells: np.ndarray) -> np.ndarray:
        """Return the cells on their roughly normal scale; NaN for a zero."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(np.abs(np.where(cells == 0, np.nan, cells)))
            for j in np.flatnonzero(self.signed_unit):
                logs[:, j] = np.arcsinh(cells[:, j] / self.signed_unit[j])
        return logs

    def cells(self, logs: np.ndarray) -> np.ndarray:
        """Return the non-zero cells that have these logs, positive unless the scale is signed."""
        logs = np.clip(logs, -200, 200)
        return np.where(self.signed_unit > 0, self.signed_unit * np.sinh(logs), np.exp(logs))

    def features(self, cells: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """Centred predictors for the odds: each column's size, then whether it is zero."""
        sizes = np.clip(np.nan_to_num((logs - self.centre) / self.spread), -4, 4)
        return np.hstack([sizes, np.where(np.isnan(cells), 0.0, (cells == 0) - self.zero_rate)])


def fit_scales(cells: np.ndarray, amounts: int) -> Scales:
    """Choose each column's scale. The first `amounts` columns are always logged."""
    known = np.maximum((~np.isnan(cells)).sum(axis=0), 1)
    unit = np.zeros(cells.shape[1])
    for j in range(amounts, cells.shape[1]):  # a predictor's sign is information too
        if (cells[:, j] < 0).sum() > 0.2 * known[j]:
            unit[j] = np.median(np.abs(cells[np.abs(cells[:, j]) > 0, j]))
    rough = Scales(unit, unit, unit, unit)
    return Scales(unit, *robust_scale(rough.logs(cells)), (cells == 0).sum(axis=0) / known)


@dataclass(frozen=True)
class AmountModel:
    """The chances of a zero and of a negative value, and the joint law of the logs."""

    scales: Scales
    joint: Joint
    zero: tuple[Odds, ...]  # per amount
    negative: tuple[Odds, ...]
    seen: np.ndarray  # per variable: non-zero values in the fit

    def distance(self, schema: Schema, state: State, values: np.ndarray) -> np.ndarray:
        """Return each record's squared Mahalanobis distance, without its outlying cells."""
        logs = self.scales.logs(magnitudes(schema, state, values))
        factors, _ = class_codes(schema, state, values)
        return self.joint.given(logs, factors, CUT).distance

    def with_odds(
        self, schema: Schema, cells: np.ndarray, factors: np.ndarray, given: Conditional
    ) -> Forecast:
        """Add the chances of zeros and signs to the distribution of the logs."""
        features, amounts = self.scales.features(cells, given.mean), len(self.zero)

        def per_variable(matrix: np.ndarray, filler: float) -> np.ndarray:
            full = np.full((len(matrix), len(schema.variables)), filler)
            full[:, schema.amounts] = matrix[:, :amounts]
            return full

        def chances(models: tuple[Odds, ...]) -> np.ndarray:
            columns = [model.chance(features, factors) for model in models]
            return per_variable(np.column_stack([*columns, np.zeros(len(cells))]), 0.0)

        sd = np.sqrt(given.variance)
        return Forecast(
            per_variable(given.mean, 0.0), per_variable(sd, 1.0), chances(self.zero),
            chances(self.negative), per_variable(given.noise / sd[: len(given.noise)], 0.0),
        )  # fmt: skip


def outlier_cuts(schema: Schema, confirmed: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Return the standard deviations beyond which each log predicts nothing."""
    cuts = np.full(logs.shape, CUT)
    cuts[:, : schema.amounts.sum()] = np.where(confirmed[:, schema.amounts], CONFIRMED_CUT, CUT)
    return cuts


def sound_values(schema: Schema, state: State) -> tuple[np.ndarray, np.ndarray]:
    """Return the values to learn from, and which cells a balance confirms.

    Left out are those beyond their bounds, and those of a badly failed balance.
    """
    balances, (low, high) = check_balances(schema.region.system, state.values), schema.bounds
    far = np.abs(balances.repair[:, :, 0] - state.values) > 0.05 * np.abs(state.values)
    doubtful = (balances.in_failed_balance & far) | (state.values < low) | (state.values > high)
    return np.where(doubtful, np.nan, state.trusted), balances.confirmed


def fit_amounts(
    schema: Schema, state: State, records: int = 20_000, iterations: int = 40, raw: bool = False
) -> AmountModel:
    """Fit on the sound values of the first `records` of a sample.

    In `raw` data, zeros and signs are learned from cells that a balance confirms, if enough are.
    """
    state = state.take(np.arange(min(records, len(state))))
    values, confirmed_cells = sound_values(schema, state)
    cells, amounts = magnitudes(schema, state, values), int(schema.amounts.sum())
    scales = fit_scales(cells, amounts)
    logs, (factors, classes) = scales.logs(cells), class_codes(schema, state, values)
    cuts = outlier_cuts(schema, confirmed_cells, logs)
    joint = fit_joint(logs, factors, classes, state.weight, cuts, iterations)
    # The sizes are the predicted ones, in which a cell's own value has no part.
    features = scales.features(cells, joint.given(logs, factors, cuts).mean)
    width = cells.shape[1]

    def odds(j: int, rows: np.ndarray, event: np.ndarray) -> Odds:
        confirmed = rows & confirmed_cells[:, schema.amounts][:, j]
        if raw and confirmed.sum() >= max(_ENOUGH_CONFIRMED, rows.sum() / 4):
            rows = confirmed
        # Another cell's predicted size draws on this cell, so only its own prediction may serve.
        allowed = np.r_[np.arange(width) == j, np.arange(width) != j]
        rare = min(event[rows].sum(), (~event[rows]).sum()) < 3
        used = features[rows, :0] if rare else features[rows]
        return fit_odds(event[rows].astype(float), used, allowed, factors[rows], classes)

    zero = tuple(odds(j, ~np.isnan(cells[:, j]), cells[:, j] == 0) for j in range(amounts))
    negative = tuple(odds(j, np.abs(cells[:, j]) > 0, cells[:, j] < 0) for j in range(amounts))
    return AmountModel(scales, joint, zero, negative, (np.abs(values) > 0).sum(axis=0))
