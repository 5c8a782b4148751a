"""The change in each total since the previous period, which the two samples' overlap makes surer.

The covariance of two totals is the sum, over the primary units in both periods, of the products
of their contributions to the variances (after Berger and Priam 2016).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tieout.data.strata import summing
from tieout.io.cells.columns import class_labels
from tieout.job.settings import EstimateSettings
from tieout.variance.design import Design
from tieout.variance.sampling import strata_and_clusters
from tieout.variance.tabulation import blocks


@dataclass(frozen=True)
class Period:
    """A period's totals, with an entry for each of the present ones; NaN if it is not known."""

    total: np.ndarray
    variance: np.ndarray
    effect: np.ndarray  # of winsorising
    units: np.ndarray  # a label for each row of the contributions
    contributions: Callable[[slice], np.ndarray]


def unit_labels(settings: EstimateSettings, frame: pd.DataFrame, design: Design) -> np.ndarray:
    """Return labels for the rows of a design's contributions, which hold in any period."""
    first = np.unique(design.primary, return_index=True)[1][-len(design.stratum) :]
    job = settings.input
    clusters = [] if job.surveys else strata_and_clusters(settings)[1]
    primary = class_labels(frame.iloc[first], clusters or job.unit_columns)
    within = "\0" + class_labels(frame.iloc[design.subsampled], job.unit_columns)
    return np.concatenate([primary, within])


def _covariance(now: Period, before: Period) -> np.ndarray:
    code, labels = pd.factorize(np.concatenate([now.units, before.units]))
    parts = [summing(own, len(labels)) for own in np.split(code, [len(now.units)])]
    found = np.zeros(len(now.total))
    for some in blocks(len(found), len(code)):
        terms = []
        for period, part in zip((now, before), parts, strict=True):
            own = part @ period.contributions(some)
            # A benchmark may have left less variance than the contributions add up to.
            excess = (own**2).sum(axis=0) / np.maximum(period.variance[some], 1e-300)
            terms.append(own / np.sqrt(np.fmax(excess, 1)))
        found[some] = (terms[0] * terms[1]).sum(axis=0)
    return found


def changes(now: Period, before: Period) -> dict[str, tuple[np.ndarray, ...]]:
    """Return, for each kind of change: its estimate, its variance, and winsorising's effect."""
    covariance, base = _covariance(now, before), np.where(before.total == 0, np.nan, before.total)
    growth = now.total / base

    def variance(factor: np.ndarray | float) -> np.ndarray:
        both = now.variance + factor**2 * before.variance
        found = both - 2 * factor * covariance
        return np.asarray(found * (found > 1e-12 * both))

    return {
        "change": (now.total - before.total, variance(1), now.effect - before.effect),
        "relative_change": (
            (now.total - before.total) / np.abs(base),
            variance(growth) / base**2,
            (now.effect - growth * before.effect) / np.abs(base),
        ),
    }
