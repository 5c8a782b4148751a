"""The compiled search for one donor per recipient, among donors sorted by class and size."""

import math
from typing import NamedTuple

import numpy as np

from tieout.compiled import compiled, inner

RANDOM, PRECEDING, NEAREST = range(3)
WINDOW = 500  # suitable donors compared with a recipient: those nearest to it in size


class Donors(NamedTuple):
    """A row per donor, sorted by class and size."""

    has: np.ndarray  # the variables that it can give, as a bit set
    values: np.ndarray
    features: np.ndarray
    cumulative_weight: np.ndarray  # of the donors before it; one more entry gives the total
    uses: np.ndarray  # so far; the search adds to it
    most_uses: np.ndarray


class Recipients(NamedTuple):
    """A row per recipient, in the order in which they choose."""

    needs: np.ndarray  # a bit set of variables
    features: np.ndarray
    span: np.ndarray  # among the donors: the start and end of its class, and its own place
    uniform: np.ndarray  # random numbers
    ends: np.ndarray  # per variable, or for none: the least and the most that a donor may have
    refused: np.ndarray  # donors whose values broke one of its rules


@inner
def _suits(donors: Donors, donor: int, recipients: Recipients, i: int) -> bool:
    if donors.uses[donor] >= donors.most_uses[donor]:
        return False
    for word in range(recipients.needs.shape[1]):
        if recipients.needs[i, word] & ~donors.has[donor, word]:
            return False
    for j in range(recipients.ends.shape[1]):
        value = donors.values[donor, j]
        if value < recipients.ends[i, j, 0] or value > recipients.ends[i, j, 1]:
            return False
    for earlier in range(recipients.refused.shape[1]):
        if recipients.refused[i, earlier] == donor:
            return False
    return True


@inner
def _distance(one: np.ndarray, other: np.ndarray, importance: np.ndarray) -> float:
    """Return the weighted mean squared difference; a feature that the donor lacks counts 1."""
    total = count = 0.0
    for f in range(len(one)):
        if not math.isnan(one[f]):
            total += importance[f] * (1.0 if math.isnan(other[f]) else (one[f] - other[f]) ** 2)
            count += importance[f]
    return total / count if count > 0 else 0.0


@compiled
def find_donors(
    mode: int,
    donors: Donors,
    recipients: Recipients,
    importance: np.ndarray,
    best: np.ndarray,
    picks: np.ndarray,
) -> None:
    """Put each recipient's donor in `picks`, or -1. NEAREST draws among the `len(best)` nearest."""
    features, span, uniform = recipients.features, recipients.span, recipients.uniform
    cumulative = donors.cumulative_weight
    for i in range(len(span)):
        start, end, at = span[i, 0], span[i, 1], span[i, 2]
        picks[i], kept, seen = -1, 0, 0
        if start == end:
            continue
        for attempt in range(uniform.shape[1] if mode == RANDOM else 0):
            point = cumulative[start] + uniform[i, attempt] * (cumulative[end] - cumulative[start])
            low, high = start, end - 1
            while low < high:
                middle = (low + high + 1) // 2
                low, high = (middle, high) if cumulative[middle] <= point else (low, middle - 1)
            at = low + 1
            if _suits(donors, low, recipients, i):
                break
        for step in range(min(2 * (end - start), 100 * WINDOW)):
            donor = at + (step // 2 if step % 2 else -1 - step // 2)
            if mode != NEAREST:
                donor = start + (at - 1 - step - start) % (end - start)
            if not (start <= donor < end and _suits(donors, donor, recipients, i)):
                continue
            distance = 0.0
            if mode == NEAREST:
                distance = _distance(features[i], donors.features[donor], importance)
            place = kept
            while place > 0 and best[place - 1, 0] > distance:
                if place < len(best):
                    best[place, 0], best[place, 1] = best[place - 1, 0], best[place - 1, 1]
                place -= 1
            if place < len(best):
                best[place, 0], best[place, 1] = distance, donor
            kept, seen = min(kept + 1, len(best)), seen + 1
            if mode != NEAREST or seen == WINDOW:
                break
        if kept:
            picks[i] = int(best[int(uniform[i, 0] * kept), 1])
            donors.uses[picks[i]] += 1
