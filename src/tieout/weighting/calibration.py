"""Calibration of weights to known totals, within bounds (Deville and Särndal 1992)."""

import numpy as np
from scipy import sparse

from tieout.job.estimation import Calibration

_ITERATIONS, _HALVINGS = 200, 60


def _factor_bounds(start: np.ndarray, settings: Calibration) -> tuple[np.ndarray, np.ndarray]:
    low, high = settings.bounds or (-np.inf, np.inf)
    least, largest = settings.weight_bounds or (-np.inf, np.inf)
    return np.maximum(low, least / start), np.minimum(high, largest / start)


def calibrate(
    model: sparse.csr_array,
    start: np.ndarray,
    totals: np.ndarray,
    settings: Calibration,
    leverage: np.ndarray | None = None,
) -> np.ndarray | None:
    """Return the weights nearest to `start` under which the model's columns sum to `totals`.

    A weight is multiplied by exp(u) or by 1 + u, cut to its bounds, where u is its `leverage`
    times a linear function of its row. Newton's method minimises the dual. None if it cannot.
    """
    leverage = np.ones(len(start)) if leverage is None else leverage
    free, raking = (leverage > 0) & (start > 0), settings.distance == "raking"
    wanted, size = totals - (start * ~free) @ model, np.abs(totals) + start @ abs(model) + 1e-300
    x, d, q = model[free].multiply(1 / size).tocsr(), start[free], leverage[free]
    wanted, (low, high) = wanted / size, _factor_bounds(d, settings)
    if (low > high).any():
        return None
    lowest, highest = (np.log(np.clip(b, 1e-300, 1e100)) if raking else b - 1 for b in (low, high))

    def at(pull: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the dual, the factors and their slopes."""
        u = q * (x @ pull)
        cut = np.clip(u, lowest, highest)
        factor = np.exp(cut) if raking else 1 + cut
        integral = (factor if raking else cut + cut**2 / 2) + factor * (u - cut)
        slope = (factor if raking else 1) * (u == cut) + 1e-9
        return float((d / q) @ integral - pull @ wanted), factor, slope

    pull = np.zeros(len(totals))
    dual, factor, slope = at(pull)
    for _ in range(_ITERATIONS):
        gap = wanted - (d * factor) @ x
        if np.abs(gap).max() < 1e-11:
            weight = start.copy()
            weight[free] = d * factor
            return weight
        curvature = (x.T.multiply(d * q * slope) @ x).toarray()
        scale = np.sqrt(curvature.diagonal()) + 1e-150
        step = np.linalg.lstsq(curvature / np.outer(scale, scale), gap / scale, 1e-13)[0] / scale
        for _ in range(_HALVINGS):
            if (trial := at(pull + step))[0] <= dual + 1e-13 * (abs(dual) + (d / q).sum()):
                break
            step /= 2
        pull, (dual, factor, slope) = pull + step, trial
    return None
