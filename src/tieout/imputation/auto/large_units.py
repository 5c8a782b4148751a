"""Telling a large unit from a wrong value, where its record has too few cells to tell."""

import numpy as np

from tieout.error_model.amounts import CONFIRMED_CUT, CUT, AmountModel

_GAP = np.log(3)  # between the largest value that is supported and those that are contradicted


def lenient_cuts(
    model: AmountModel, logs: np.ndarray, factors: np.ndarray, ceilings: np.ndarray
) -> np.ndarray:
    """Return the least cuts that keep a cell in use unless its record makes it more of a surprise.

    A large unit is far from the population's mean, and none the less right. That holds for an
    amount within the sample's unweighted spread, and for an auxiliary up to its ceiling.
    """
    joint, scales = model.joint, model.scales
    alone = np.abs(logs - joint.means(factors)) / np.sqrt(np.diag(joint.covariance))
    reach = np.where(np.arange(logs.shape[1]) < len(model.zero), CUT, CONFIRMED_CUT)
    credible = (np.abs(logs - scales.centre) < reach * scales.spread) & (logs <= ceilings)
    return np.where(credible, alone + 1, 0)


def fit_ceilings(
    model: AmountModel, cuts: np.ndarray, logs: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """Return each column's log beyond which respondents show an auxiliary to be wrong.

    It is infinite unless some are contradicted by their record, well above all that are supported.
    """
    amounts, ceilings = len(model.zero), np.full(logs.shape[1], np.inf)
    widened = np.maximum(cuts, lenient_cuts(model, logs, factors, ceilings))
    lenient = model.joint.given(logs, factors, widened)
    plain = model.joint.given(logs, factors, cuts)
    supported = ~lenient.unused & ~lenient.unused[:, :amounts].all(axis=1, keepdims=True)
    responded = ~np.isnan(logs[:, :amounts]).all(axis=1)
    for j in amounts + np.flatnonzero(supported[:, amounts:].any(axis=0)):
        largest = logs[supported[:, j], j].max()
        wrong = responded & plain.unused[:, j] & (logs[:, j] > largest + _GAP)
        ceilings[j] = (largest + logs[wrong, j].min(initial=np.inf)) / 2
    return ceilings
