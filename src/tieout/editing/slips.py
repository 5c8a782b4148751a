"""Slips of the pen that the balances reveal: signs, swapped pairs, typing and rounding errors.

A cell whose repair looks like a slip is made cheap, and the record is localized. If the cell is
then chosen and the rules force that very value, the slip is the likeliest explanation.
"""

from __future__ import annotations

import itertools

import numpy as np

from tieout.dataset.codes import Reason
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.editing.deduction import forced_values
from tieout.editing.localization import reliabilities
from tieout.editing.plausibility import Assessment, Plausibility
from tieout.editing.units import holding_balances
from tieout.models.kernels import rowwise

ROUNDING_UNITS = 2
_TYPO_ODDS = 0.9  # of a keystroke against other errors of about its size
# By how much a swap must lower a record's squared Mahalanobis distance. Mending a balance by
# chance is unlikely, so the fit may even worsen by one standard deviation; but where a wrong sign
# explains the balance too, it must improve by more than two.
_SWAP_GAIN, _SWAP_GAIN_OVER_RIVAL = -1.0, 5.0


def _digits(number: np.ndarray) -> np.ndarray:
    return np.searchsorted(10 ** np.arange(1, 19), number, side="right") + 1


def one_keystroke_apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Do whole numbers differ by one digit added, lost or changed, or by two transposed?"""
    long, short = np.maximum(first, second), np.minimum(first, second)
    surplus, found = _digits(long) - _digits(short), np.zeros(len(long), dtype=bool)
    for place in 10 ** np.arange(int(_digits(long).max(initial=1))):
        low_same = long % place == short % place
        rest, other = long // place, short // place
        found |= low_same & (surplus == 0) & (rest // 10 == other // 10)
        found |= low_same & (surplus == 1) & (rest // 10 == other)
        swapped = rest // 100 * 100 + rest % 10 * 10 + rest // 10 % 10
        found |= low_same & (rest >= 10) & (swapped == other)
    return found & (long != short)


def _kinds(
    study: Study, reported: np.ndarray, repair: np.ndarray, steps: np.ndarray
) -> dict[str, np.ndarray]:
    """Return, for each kind of slip that the job corrects, the cells whose repair is one."""
    differs = np.abs(repair - reported) > 1e-6 * steps
    first, second = np.abs(reported / steps), np.abs(repair / steps)
    typable = differs & (reported * repair >= 0) & (np.maximum(first, second) < 1e15)
    typable &= (np.abs(second - np.rint(second)) < 1e-4) & (np.abs(first - np.rint(first)) < 1e-4)
    typable &= (np.maximum(first, second) >= 10) & (np.minimum(first, second) > 0)
    typo = typable.copy()
    typo[typable] = one_keystroke_apart(
        *(np.rint(x[typable]).astype(np.int64) for x in (first, second))
    )
    kinds = {
        "rounding": differs & (np.abs(repair - reported) <= (ROUNDING_UNITS + 1e-4) * steps),
        "sign": differs & (np.abs(repair + reported) <= 1e-6 * steps),
        "typo": typo,
    }
    return {kind: cells for kind, cells in kinds.items() if kind in study.job.corrections}


def last_digit_steps(sample: State) -> np.ndarray:
    """Return what the last digit of each variable is worth: 1, or 0.01 for cents."""
    steps = np.full(sample.values.shape[1], 1e-6)
    for decimals in range(5, -1, -1):
        shifted = np.nan_to_num(sample.reported) * 10**decimals
        steps[(np.abs(shifted - np.rint(shifted)) < 1e-3).mean(axis=0) > 0.99] = 10.0**-decimals
    return steps


def rounding_is_common(study: Study, sample: State, steps: np.ndarray) -> bool:
    """Are balances off by a unit or two clearly more often than by three or four?"""
    matrix, limit = study.region.system.plain(equalities=True)
    units = np.abs(rowwise(np.nan_to_num(sample.values), matrix.T) - limit)
    units = (units / (np.abs(matrix) * steps).max(axis=1, initial=0))[
        holding_balances(study, sample.values)[1]
    ]
    near = int((units <= ROUNDING_UNITS + 0.01).sum())
    return near < 10 or near > 3 * ((units <= 2 * ROUNDING_UNITS + 0.01).sum() - near)


def _costs(
    study: Study, values: np.ndarray, found: Assessment, steps: np.ndarray, common: bool
) -> np.ndarray:
    cost = np.where(found.gross, 0.0, found.cost)
    for repair in np.moveaxis(found.balances.repair, 2, 0):
        kinds = _kinds(study, values, repair, steps)
        size = np.maximum(np.abs(np.nan_to_num(values)) / steps, 1)
        if "typo" in kinds:
            # One of some 20 keystrokes a digit, against any of about `size` wrong values.
            bonus = np.log1p(_TYPO_ODDS * size / (20 * (np.log10(size) + 1)))
            cost = np.where(
                kinds["typo"], np.minimum(cost, found.cost - np.minimum(bonus, 7)), cost
            )
        if "rounding" in kinds and common:  # the largest amount feels a unit least
            cost = np.where(kinds["rounding"], 1.5 / (1 + 0.3 * np.log(size)) + (values == 0), cost)
    return np.maximum(cost, 0.05)


def correct_slips(
    study: Study, state: State, model: Plausibility, steps: np.ndarray, common: bool
) -> State:
    """Undo the sign, typing and rounding errors that best explain a failing record."""
    rows = np.flatnonzero(~study.region.feasible(state.values))
    part = state.take(rows)
    values, found = part.values, model.assess(study, part)
    weights = reliabilities(study, part) * _costs(study, values, found, steps, common)
    wrong, _ = study.region.cheapest_changes(values, weights, min(study.job.work_limit, 2_000))
    opened = np.where(wrong, np.nan, values)
    repair = forced_values(study, opened)
    # No balance forces a negative cell whose total is missing, but its mirror image may fit.
    mirrored = np.isnan(repair) & (values < study.bounds[0])
    for j in np.flatnonzero(mirrored.any(axis=0)):
        trials = opened[mirrored[:, j]]
        trials[:, j] = -values[mirrored[:, j], j]
        mirrored[mirrored[:, j], j] = study.region.feasible(trials)
    mirrored &= (-values < 20 * found.expected) & (-values > found.expected / 20)
    repair = np.where(mirrored, -values, repair)
    reasons = {"rounding": Reason.ROUNDING_ERROR, "sign": Reason.SIGN_ERROR, "typo": Reason.TYPO}
    wrong &= study.amounts
    corrected = state.values.copy()
    corrected[rows] = repair
    for kind, slips in _kinds(study, values, repair, steps).items():
        cells = np.zeros(state.values.shape, dtype=bool)
        cells[rows], wrong = wrong & slips, wrong & ~slips
        rescaled = state.reason == Reason.UNIT_ERROR  # that remains the cause of most of the change
        state = state.changed(cells & ~rescaled, corrected, kind, reasons[kind])
        state = state.changed(cells & rescaled, corrected, "unit")
    return state


def correct_swaps(study: Study, state: State, editable: np.ndarray, model: Plausibility) -> State:
    """Swap two cells from opposite sides of a balance if that mends it and fits the model."""
    matrix, limit = study.region.system.plain(equalities=True)
    values, failing = state.values.copy(), holding_balances(study, state.values)[1]
    for number, balance in enumerate(matrix):
        suspects = np.flatnonzero(failing[:, number])
        residual = rowwise(np.nan_to_num(values[suspects]), balance) - limit[number]
        # With three cells, flipping the third one's sign may mend the balance just as well.
        rival = np.count_nonzero(balance) == 3 and (study.bounds[0][balance != 0] < 0).any()
        least_gain = _SWAP_GAIN_OVER_RIVAL if rival else _SWAP_GAIN
        for a, b in itertools.product(np.flatnonzero(balance > 0), np.flatnonzero(balance < 0)):
            change = (balance[a] - balance[b]) * (values[suspects, b] - values[suspects, a])
            rows = suspects[np.isclose(change, -residual, rtol=1e-9)]
            rows = rows[editable[rows, a] & editable[rows, b] & failing[rows, number]]
            if not len(rows):
                continue
            part, swapped = state.take(rows), values[rows]
            swapped[:, [a, b]] = swapped[:, [b, a]]
            doubt, still = np.zeros(swapped.shape, bool), holding_balances(study, swapped)[1]
            before, after = (
                model.amounts.conditional(study, part, x, doubt).distance
                for x in (values[rows], swapped)
            )
            accepted = (still <= failing[rows]).all(axis=1) & (before - after > least_gain)
            values[rows[accepted]], failing[rows[accepted]] = swapped[accepted], still[accepted]
    swaps = (values != state.values) & ~np.isnan(values)
    return state.changed(swaps, values, "swap", Reason.SIGN_ERROR)
