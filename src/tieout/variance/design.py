"""A stratified sample: its domain totals, their variance, and its replicate weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tieout.dataset import streams
from tieout.dataset.coding import domains
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.register.weighting import strata


@dataclass(frozen=True)
class Design:
    """The strata and domains of a sample."""

    columns: np.ndarray  # the variables that are estimated
    domain: np.ndarray
    domains: pd.DataFrame
    rows: np.ndarray  # the sampled units
    stratum: np.ndarray  # of each of those
    fraction: np.ndarray  # sampled, per stratum
    collapsed: int

    @property
    def sizes(self) -> np.ndarray:
        """The number of sampled units in each stratum."""
        return np.bincount(self.stratum)

    def totals(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Return a row per domain and a column per estimated variable."""
        return np.column_stack(
            [
                np.bincount(self.domain, weight * values[:, j], len(self.domains))
                for j in self.columns
            ]
        )

    def variance(self, values: np.ndarray, weight: np.ndarray, finite: bool = True) -> np.ndarray:
        """Of the totals, were the values all true; `finite` applies the finite population
        correction.
        """
        cells, cell = np.unique(
            self.domain * len(self.fraction) + self.stratum, return_inverse=True
        )
        domain, stratum = np.divmod(cells, len(self.fraction))
        size = self.sizes[stratum]
        factor = (1 - finite * self.fraction[stratum]) * size / np.maximum(size - 1, 1)
        found = [
            np.bincount(
                domain,
                factor * (np.bincount(cell, z**2) - np.bincount(cell, z) ** 2 / size),
                len(self.domains),
            )
            for z in (weight * values[:, j] for j in self.columns)
        ]
        return np.asarray(np.maximum(np.column_stack(found), 0))

    def bootstrap(self, seed: int, replicate: int) -> tuple[np.ndarray, np.ndarray]:
        """Draw n - 1 units in each stratum (Rao and Wu 1988); return counts and weight factors."""
        sizes, order = self.sizes, np.argsort(self.stratum, kind="stable")
        draws = np.maximum(sizes - 1, 1)
        stratum = np.repeat(np.arange(len(sizes)), draws)
        picks = (np.cumsum(sizes) - sizes)[stratum] + streams.generator(
            seed, "bootstrap", replicate
        ).integers(sizes[stratum])
        counts = np.bincount(order[picks], minlength=len(order))
        return counts, counts * (sizes / draws)[self.stratum]

    def jackknife(self, groups: int, replicate: int) -> tuple[np.ndarray, np.ndarray]:
        """Delete one of `groups` groups, each spread evenly over the strata."""
        kept = np.ones(len(self.stratum), dtype=int)
        kept[np.argsort(self.stratum, kind="stable")[replicate::groups]] = 0
        return kept, kept * (self.sizes / np.maximum(np.bincount(self.stratum, kept), 1))[
            self.stratum
        ]


def design_of(study: Study, state: State) -> Design:
    """Return the job's design. Units that took part in different surveys are resampled apart."""
    settings = study.job.estimates
    assert settings
    asked = [name for names in study.survey_variables for name in names]
    columns = np.flatnonzero(
        study.amounts & study.among(settings.variables or asked or study.variables)
    )
    rows = np.flatnonzero(state.surveyed.any(axis=1)) if asked else np.arange(len(state))
    code, collapsed = strata(
        study, state, study.job.by if settings.strata is None else settings.strata, rows, 2
    )
    counted = np.bincount(code[rows], state.weight[rows] > 0, code.max() + 1)
    fraction = counted / np.maximum(np.bincount(code, state.weight), 1e-300)
    pattern = np.column_stack([code[rows], state.surveyed[rows]])
    patterns, stratum = np.unique(pattern, axis=0, return_inverse=True)
    if asked:  # a survey's sampling fraction is its own, not that of all surveys together
        each = (
            np.array([np.bincount(code, column) for column in state.surveyed.T]).T
            / np.bincount(code)[:, None]
        )
        share = np.where(patterns[:, 1:] > 0, each[patterns[:, 0]], 1).min(axis=1)
    else:
        share = fraction[patterns[:, 0]]
    return Design(
        columns,
        *domains(study, state, settings.by),
        rows,
        stratum.ravel(),
        np.minimum(share, 1),
        collapsed,
    )
