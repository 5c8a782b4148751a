"""Slips of the pen that the balances reveal: signs, swapped pairs, typing and rounding errors.

A cell whose repair looks like a slip is made cheap, and the record is localized. If the cell is
then chosen and the rules force that very value, the slip is the likeliest explanation.
"""

import itertools

import numpy as np

from tieout.data.codes import Reason
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.editing.deduction import forced_values
from tieout.editing.localization import reliabilities
from tieout.editing.plausibility import Assessment, assess
from tieout.editing.units import holding_balances
from tieout.error_model import error_kinds as kinds
from tieout.error_model.balances import check_balances
from tieout.error_model.model import ErrorModel, within_bounds
from tieout.job.settings import CorrectSettings
from tieout.stats.kernels import rowwise

_SLIPS = {
    "rounding": (kinds.ROUNDING, Reason.ROUNDING_ERROR),
    "sign": (kinds.SIGN, Reason.SIGN_ERROR),
    "typo": (kinds.KEYSTROKE, Reason.TYPO),
}
# Rounding errors get their own cost only if they make up more than this share of all errors.
_ROUNDING_IS_COMMON = 0.05
# A mirror image is believed within this factor of the prediction; less if it breaks a balance.
_NEAR, _NEAR_IF_CONFIRMED = 20.0, 3.0
# By how much a swap must lower a record's squared Mahalanobis distance. Mending a balance by
# chance is unlikely, so the fit may even worsen by one standard deviation; but where a wrong sign
# explains the balance too, it must improve by more than two.
_SWAP_GAIN, _SWAP_GAIN_OVER_RIVAL = -1.0, 5.0


def _costs(
    schema: Schema, values: np.ndarray, judged: Assessment, model: ErrorModel, wanted: list[str]
) -> np.ndarray:
    """Return each cell's cost of change.

    Rounding has no one wrong cell, so by convention the largest amount takes the difference.
    """
    cost = judged.cost
    rounding = model.rates[0, kinds.ROUNDING] > _ROUNDING_IS_COMMON * model.rate
    if rounding and "rounding" in wanted:
        digits = np.log10(1 + np.abs(np.nan_to_num(values)) / model.steps)
        for repair in np.moveaxis(check_balances(schema.region.system, values).repair, 2, 0):
            rounded = kinds.slips(values, repair, model.steps)[kinds.ROUNDING]
            cost = np.where(rounded, 1 / (1 + digits), cost)
    return cost


def correct_slips(
    schema: Schema, state: State, model: ErrorModel, settings: CorrectSettings
) -> State:
    """Undo the sign, typing and rounding errors that best explain a failing record."""
    rows = np.flatnonzero(~schema.region.feasible(state.values))
    part = state.take(rows)
    values, judged = part.values, assess(schema, part, model)
    weights = reliabilities(schema, part) * _costs(schema, values, judged, model, settings.kinds)
    wrong, _ = schema.region.cheapest_changes(values, weights, min(settings.work_limit, 2_000))
    opened = np.where(wrong, np.nan, values)
    repair = forced_values(schema, opened)
    # No balance forces a negative cell whose total is missing, but its mirror image may fit.
    mirrored = np.isnan(repair) & (values < schema.bounds[0])
    for j in np.flatnonzero(mirrored.any(axis=0)):
        trials = opened[mirrored[:, j]]
        trials[:, j] = -values[mirrored[:, j], j]
        mirrored[mirrored[:, j], j] = schema.region.feasible(trials)
    near = np.where(judged.confirmed, _NEAR_IF_CONFIRMED, _NEAR)
    mirrored &= (-values < near * judged.expected) & (-values > judged.expected / near)
    repair = np.where(mirrored, -values, repair)
    wrong &= schema.amounts
    corrected, slipped = state.values.copy(), kinds.slips(values, repair, model.steps)
    corrected[rows] = repair
    for name in (name for name in _SLIPS if name in settings.kinds):
        slips, reason = slipped[_SLIPS[name][0]], _SLIPS[name][1]
        cells = np.zeros(state.values.shape, dtype=bool)
        cells[rows], wrong = wrong & slips, wrong & ~slips
        rescaled = state.reason == Reason.UNIT_ERROR  # that remains the cause of most of the change
        state = state.changed(cells & ~rescaled, corrected, name, reason)
        state = state.changed(cells & rescaled, corrected, "unit")
    return state


def correct_swaps(schema: Schema, state: State, editable: np.ndarray, model: ErrorModel) -> State:
    """Swap two cells from opposite sides of a balance if that mends it and fits the model."""
    matrix, limit = schema.region.system.plain(equalities=True)
    values, failing = state.values.copy(), holding_balances(schema, state.values)[1]
    for number, balance in enumerate(matrix):
        suspects, members = np.flatnonzero(failing[:, number]), np.flatnonzero(balance)
        residual = rowwise(np.nan_to_num(values[suspects]), balance) - limit[number]
        # With three cells, flipping the third one's sign may mend the balance just as well.
        rival = np.count_nonzero(balance) == 3 and (schema.bounds[0][balance != 0] < 0).any()
        least_gain = _SWAP_GAIN_OVER_RIVAL if rival else _SWAP_GAIN
        for a, b in itertools.product(np.flatnonzero(balance > 0), np.flatnonzero(balance < 0)):
            change = (balance[a] - balance[b]) * (values[suspects, b] - values[suspects, a])
            rows = suspects[np.isclose(change, -residual, rtol=1e-9)]
            rows = rows[editable[rows, a] & editable[rows, b] & failing[rows, number]]
            if not len(rows):
                continue
            part, swapped = state.take(rows), values[rows]
            swapped[:, [a, b]] = swapped[:, [b, a]]
            still = holding_balances(schema, swapped)[1]
            before = model.predictor.amounts.distance(schema, part, values[rows])
            after = model.predictor.amounts.distance(schema, part, swapped)
            accepted = (still <= failing[rows]).all(axis=1) & (before - after > least_gain)
            accepted &= within_bounds(schema, swapped[:, members], members).all(axis=1)
            values[rows[accepted]], failing[rows[accepted]] = swapped[accepted], still[accepted]
    swaps = (values != state.values) & ~np.isnan(values)
    return state.changed(swaps, values, "swap", Reason.SIGN_ERROR)
