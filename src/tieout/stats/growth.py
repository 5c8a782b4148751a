"""The growth of units between two periods, which a few wild pairs do not move."""

from typing import NamedTuple

import numpy as np

_WILD = np.log(3)  # from the median growth


class Growth(NamedTuple):
    """A logarithm of growth, with its sampling variance."""

    log: float
    variance: float

    def toward(self, log: float) -> float:
        """Return it drawn to another growth, the more so the less its pairs tell them apart."""
        apart = self.log - log
        return log + apart**3 / (apart**2 + self.variance) if apart else log


def log_ratios(now: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return each pair's growth as a logarithm; NaN for a zero, a gap or a change of sign."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        logs = np.log(now / before)
    return np.where(np.isfinite(logs), logs, np.nan)


def growth(now: np.ndarray, before: np.ndarray, weight: np.ndarray | float = 1.0) -> Growth:
    """Return a ratio of means, without the pairs that lie a factor of 3 from the median.

    A unit counts by the root of its size, so that one large unit does not decide for all.
    """
    logs = log_ratios(now, before)
    usable = ~np.isnan(logs) & (weight > 0)
    if usable.sum() >= 2:
        usable &= np.abs(logs - np.median(logs[usable])) < _WILD
    if (count := int(usable.sum())) < 2:
        return Growth(0.0, np.inf)
    shares = (weight * np.sqrt(np.abs(before)))[usable]
    shares, ratios = shares / shares.sum(), np.exp(logs[usable])
    mean = shares @ ratios
    variance = (shares @ shares) * (ratios / mean).var(ddof=1) * (1 + 2 / count)
    return Growth(float(np.log(mean)), float(variance))
