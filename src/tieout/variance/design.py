"""A stratified sample of units or clusters: the variance of its totals, and its resamples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from tieout.data import streams
from tieout.data.strata import classes_of, merged_classes, summing
from tieout.data.weights import SampleWeights
from tieout.weighting.survey import is_take_all


def _deviations(
    values: np.ndarray, group: np.ndarray, slack: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return deviations from the group's mean, and the factors of their squares (Deville 1999).

    `slack` is 1 less the chance of selection. If a group's are equal, the factor is the usual
    (1 - f) n / (n - 1). A lone unit deviates from zero, which overstates its variance.
    """
    share = slack / np.maximum(np.bincount(group, slack), 1e-300)[group]
    spread = 1 - np.bincount(group, share**2)[group]
    alone = spread < 1e-12
    means = summing(group, group.max(initial=-1) + 1) @ ((share * ~alone)[:, None] * values)
    return values - means[group], slack / np.where(alone, 1, spread)


@dataclass(frozen=True)
class Design:
    """A primary unit is a cluster, or else a record. Those taken with certainty share a stratum."""

    weight: np.ndarray
    chance: np.ndarray  # of each record's selection
    primary: np.ndarray  # each record's primary unit; -1 if it has no weight
    stratum: np.ndarray  # of each primary unit
    primary_chance: np.ndarray
    collapsed: int
    calibration: SampleWeights | None = None

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of primary units in each stratum."""
        return np.bincount(self.stratum)

    @cached_property
    def by_primary(self) -> sparse.csr_array:
        """Adds up records by primary unit."""
        return summing(self.primary, len(self.stratum))

    @cached_property
    def subsampled(self) -> np.ndarray:
        """The records that were drawn within their cluster, and not alone there."""
        rows = np.flatnonzero(self.primary >= 0)
        cluster = self.primary[rows]
        drawn = self.chance[rows] < (1 - 1e-6) * self.primary_chance[cluster]
        return np.asarray(rows[drawn & (np.bincount(cluster, drawn)[cluster] > 1)])

    @property
    def degrees(self) -> int:
        """Primary units less strata; in a census, its units less one."""
        sampled = self.stratum[self.primary_chance < 1]
        count = len(sampled) - len(np.unique(sampled)) if len(sampled) else len(self.weight) - 1
        return max(count, 1)

    def _weighted_residuals(self, values: np.ndarray) -> np.ndarray:
        residuals = values - self.calibration.fitted(values) if self.calibration else values
        return np.asarray(self.weight[:, None] * residuals)

    def contributions(self, values: np.ndarray) -> np.ndarray:
        """Return terms whose squares add up to the variance of each column's weighted total.

        There is a row for each primary unit, and then one for each record in `subsampled`.
        """
        weighted, rows = self._weighted_residuals(values), self.subsampled
        totals = self.by_primary @ weighted
        between, factor = _deviations(totals, self.stratum, 1 - self.primary_chance)
        cluster = self.primary[rows]
        first = self.primary_chance[cluster]
        within, inner = _deviations(weighted[rows], cluster, 1 - self.chance[rows] / first)
        terms = np.sqrt(factor)[:, None] * between, np.sqrt(first * inner)[:, None] * within
        return np.vstack(terms)

    def sampled_parts(self, values: np.ndarray) -> np.ndarray:
        """Return the part of each primary unit's deviation that stands for units not drawn."""
        slack = 1 - self.primary_chance
        totals = self.by_primary @ self._weighted_residuals(values)
        deviations, _ = _deviations(totals, self.stratum, slack)
        return np.asarray(slack[:, None] * deviations)

    def resampling_terms(self, totals: np.ndarray) -> np.ndarray:
        """Return terms whose products add up to the covariance of totals over all resamples."""
        deviations, factor = _deviations(totals, self.stratum, np.ones(len(totals)))
        return np.asarray(deviations * np.sqrt(factor * (self.sizes > 1)[self.stratum])[:, None])

    def bootstrap(self, seed: int, replicate: int) -> tuple[np.ndarray, np.ndarray]:
        """Draw n - 1 primary units in each stratum (Rao and Wu 1988).

        Return how often each was drawn, and the factor of its weight.
        """
        sizes, order = self.sizes, np.argsort(self.stratum, kind="stable")
        draws = np.maximum(sizes - 1, 1)
        stratum = np.repeat(np.arange(len(sizes)), draws)
        drawn = streams.generator(seed, "bootstrap", replicate).integers(sizes[stratum])
        counts = np.bincount(order[(np.cumsum(sizes) - sizes)[stratum] + drawn], None, len(order))
        return counts, counts * (sizes / draws)[self.stratum]

    def jackknife(self, groups: int, replicate: int) -> tuple[np.ndarray, np.ndarray]:
        """Delete one of `groups` groups, spread evenly over the strata. Return as `bootstrap`."""
        kept = np.ones(len(self.stratum), dtype=int)
        kept[np.argsort(self.stratum, kind="stable")[replicate::groups]] = 0
        kept[(self.sizes == 1)[self.stratum]] = 1
        return kept, kept * (self.sizes / np.bincount(self.stratum, kept))[self.stratum]

    def per_record(self, figures: np.ndarray) -> np.ndarray:
        """Return each record's count or factor from its primary unit's; 1 if it has none."""
        return np.asarray(np.append(figures, 1)[self.primary])


def design_from(
    strata: pd.DataFrame,
    clusters: pd.DataFrame,
    start: np.ndarray,
    population: np.ndarray | None = None,
    calibration: SampleWeights | None = None,
) -> Design:
    """Return the design of records with some weights before calibration.

    `population` is the number of primary units in each record's stratum. Where that is not known,
    a unit's chance is one over its weight, and a cluster's the largest of its units'.
    """
    rows, code = np.flatnonzero(start > 0), classes_of(strata)
    within = classes_of(clusters)[rows] * (code.max() + 1) + code[rows] if clusters.size else rows
    _, first, unit = np.unique(within, return_index=True, return_inverse=True)
    primary = np.full(len(start), -1)
    chance = np.where(is_take_all(start), 1, 1 / np.fmax(start, 1))
    primary[rows], first = unit, rows[first]
    primary_chance = pd.Series(chance[rows]).groupby(unit).max().to_numpy()
    if population is not None:
        certain, code = (primary_chance == 1) & (chance < 1).any(), code[first]
        held, drawn = (np.bincount(code, part)[code] for part in (certain, ~certain))
        share = np.minimum(drawn / np.maximum(population[first] - held, 1e-300), 1)
        primary_chance = np.where(certain | np.isnan(share), primary_chance, share)
        chance[rows] = np.minimum(chance[rows] if clusters.size else 1, primary_chance[unit])
    sampled, stratum, collapsed = primary_chance < 1, np.full(len(first), -1), 0
    if sampled.any():
        labels = strata.iloc[first[sampled]]
        stratum[sampled], collapsed = merged_classes(labels, np.ones(len(labels)), 2)
    weight = calibration.final if calibration else start
    stratum = np.unique(stratum, return_inverse=True)[1]
    return Design(weight, chance, primary, stratum, primary_chance, collapsed, calibration)
