"""The kinds of error, and how likely each makes a reported value.

For a value other than zero, "how likely" is a density of its log; for a zero it is a chance.
"""

from typing import NamedTuple

import numpy as np

from tieout.error_model.true_values import Deviation, normal, student

ROUNDING_UNITS = 2


class ErrorKind(NamedTuple):
    """A kind of error, by what it does to the log of a value."""

    name: str
    shift: float
    spread: float
    share: float  # of all errors, before any data


_TEN = float(np.log(10))
KINDS = (
    # The shares only start the learning. They are even between small and large errors, and favour
    # the thousandfold that units and thousands invite.
    ErrorKind("false zero", 0.0, 0.0, 0.08),
    ErrorKind("sign", 0.0, 0.0, 0.05),
    ErrorKind("rounding", 0.0, 0.0, 0.10),
    ErrorKind("keystroke", 0.0, 0.5, 0.12),
    ErrorKind("a little off", 0.0, 0.1, 0.10),
    ErrorKind("well off", 0.0, 0.8, 0.20),
    ErrorKind("unrelated value", 0.0, 3.0, 0.10),
    ErrorKind("times 10", _TEN, 0.0, 0.06),
    ErrorKind("times 100", 2 * _TEN, 0.0, 0.03),
    ErrorKind("times 1,000", 3 * _TEN, 0.0, 0.07),
    ErrorKind("over 10", -_TEN, 0.0, 0.06),
    ErrorKind("over 100", -2 * _TEN, 0.0, 0.01),
    ErrorKind("over 1,000", -3 * _TEN, 0.0, 0.02),
)
ZERO, SIGN, ROUNDING, KEYSTROKE, LITTLE, WELL, UNRELATED = range(7)
SHIFTS, SPREADS, SHARES = np.array([kind[1:] for kind in KINDS]).T
TIMES_THOUSAND = int(SHIFTS.argmax())
GROSS = np.maximum(SHIFTS, SPREADS) > 2.5  # the kinds that can swell a total
_KEYSTROKES_PER_DIGIT = 20  # nine other digits, ten to add, one to lose or transpose
STUDENT_SCALE = 0.8  # gives Student's t with 3 degrees about a normal's quartiles


def _digits(number: np.ndarray) -> np.ndarray:
    return np.searchsorted(10 ** np.arange(1, 19), number, side="right") + 1


def one_keystroke_apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Do whole numbers differ by one digit added, lost or changed, or by two transposed?"""
    long, short = np.maximum(first, second), np.minimum(first, second)
    surplus, apart = _digits(long) - _digits(short), np.zeros(len(long), dtype=bool)
    for place in 10 ** np.arange(int(_digits(long).max(initial=1))):
        low_same = long % place == short % place
        rest, other = long // place, short // place
        apart |= low_same & (surplus == 0) & (rest // 10 == other // 10)
        apart |= low_same & (surplus == 1) & (rest // 10 == other)
        swapped = rest // 100 * 100 + rest % 10 * 10 + rest // 10 % 10
        apart |= low_same & (rest >= 10) & (swapped == other)
    return apart & (long != short)


def last_digit_steps(reported: np.ndarray) -> np.ndarray:
    """Return what the last digit of each variable is worth: 1, or 0.01 for cents."""
    steps = np.full(reported.shape[1], 1e-6)
    for decimals in range(5, -1, -1):
        shifted = np.nan_to_num(reported) * 10**decimals
        uneven = (np.abs(shifted - np.rint(shifted)) >= 1e-3).sum(axis=0)
        steps[uneven <= 0.01 * len(reported)] = 10.0**-decimals
    return steps


def slips(reported: np.ndarray, truth: np.ndarray, steps: np.ndarray) -> dict[int, np.ndarray]:
    """Return the cells whose true value is a rounding, a sign or a keystroke away."""
    differs = np.abs(truth - reported) > 1e-6 * steps
    first, second = np.abs(reported / steps), np.abs(truth / steps)
    typable = differs & (reported * truth >= 0) & (np.maximum(first, second) < 1e15)
    typable &= (np.abs(second - np.rint(second)) < 1e-4) & (np.abs(first - np.rint(first)) < 1e-4)
    typable &= (np.maximum(first, second) >= 10) & (np.minimum(first, second) > 0)
    typo = typable.copy()
    digits = (np.rint(number[typable]).astype(np.int64) for number in (first, second))
    typo[typable] = one_keystroke_apart(*digits)
    return {
        ROUNDING: differs & (np.abs(truth - reported) <= (ROUNDING_UNITS + 1e-4) * steps),
        SIGN: differs & (np.abs(truth + reported) <= 1e-6 * steps),
        KEYSTROKE: typo,
    }


def given_prediction(
    reported: np.ndarray, deviation: Deviation, zero: np.ndarray, same_sign: np.ndarray
) -> np.ndarray:
    """Return how likely each kind makes each report, when the true value is only predicted.

    `zero` and `same_sign` are the chances that the true value is zero, and has the report's sign.
    """
    scale = np.sqrt((STUDENT_SCALE * deviation.sd) ** 2 + (STUDENT_SCALE * SPREADS[:, None]) ** 2)
    likely = student(deviation.residual - SHIFTS[:, None], scale).T
    wrong_sign = likely[:, SIGN] * (1 - zero) * (1 - same_sign)
    likely *= ((1 - zero) * same_sign)[:, None]
    likely[:, UNRELATED] = _if_unrelated(reported, deviation)
    likely[:, ZERO], likely[:, SIGN] = 0.0, wrong_sign
    likely[reported == 0] = 0.0
    likely[:, ZERO] = (reported == 0) * (1 - zero)
    return likely


def _if_unrelated(reported: np.ndarray, deviation: Deviation) -> np.ndarray:
    """Return the density of a value from another box. It may replace a zero; few are negative."""
    scale = STUDENT_SCALE * np.hypot(deviation.sd, SPREADS[UNRELATED])
    return np.asarray(student(deviation.residual, scale) * np.where(reported < 0, 0.1, 0.9))


def given_truth(
    reported: np.ndarray, deviation: Deviation, truth: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Return how likely each kind makes each report, when a balance gives the true value."""
    likely, size = np.zeros((len(KINDS), len(reported))).T, np.abs(reported) / steps
    per_value = np.where(reported == 0, 1.0, size)  # turns a chance into a density of the log
    slipped = slips(reported, truth, steps)
    keystrokes = _KEYSTROKES_PER_DIGIT * (np.log10(np.maximum(size, 1)) + 1)
    likely[:, ZERO] = reported == 0
    likely[:, SIGN] = slipped[SIGN] * per_value
    likely[:, ROUNDING] = slipped[ROUNDING] * per_value / (2 * ROUNDING_UNITS)
    likely[:, KEYSTROKE] = slipped[KEYSTROKE] * per_value / keystrokes
    alike = reported * truth > 0
    ratio = np.log(np.divide(reported, truth, out=np.ones(len(truth)), where=alike))
    for kind in (LITTLE, WELL):
        likely[:, kind] = alike * normal(ratio, SPREADS[kind])
    likely[:, UNRELATED] = (reported != 0) * _if_unrelated(reported, deviation)
    for kind in np.flatnonzero(SHIFTS).tolist():
        # The decimal point has moved, and the smaller number has lost the digits behind it.
        factor = np.rint(np.exp(abs(SHIFTS[kind])))
        large, small = (reported, truth) if SHIFTS[kind] > 0 else (truth, reported)
        fits = (np.abs(large / factor - small) < steps) & (truth != 0)
        chance = 0.5 * (large == small * factor) + 0.25 / factor if SHIFTS[kind] > 0 else 0.5
        likely[:, kind] = fits * chance * per_value
    return likely
