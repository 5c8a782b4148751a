"""What is estimated: totals by cell, and the statistics that are functions of them.

A cell is the part of a domain that lies in one domain of the benchmark. A quantity is an amount,
or the count of the records to which an amount applies. Totals are laid out cell after cell.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from tieout.data.coding import domains
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.strata import summing
from tieout.job.estimation import Estimates
from tieout.register.totals import Totals

_BLOCK = 5_000_000  # figures for records by statistics, that are in memory at once


@dataclass(frozen=True)
class Tabulation:
    """The domains and cells of some records, and the statistics that each domain gets."""

    domains: pd.DataFrame
    cell: np.ndarray  # of each record
    domain_of_cell: np.ndarray
    amounts: np.ndarray  # the variables behind the first quantities
    counted: np.ndarray  # and behind the others
    statistics: pd.DataFrame  # statistic, variable, numerator and denominator (-1 for none)

    @property
    def variables(self) -> np.ndarray:
        """The variable behind each quantity."""
        return np.concatenate([self.amounts, self.counted])

    @property
    def domain(self) -> np.ndarray:
        """The domain of each record."""
        return np.asarray(self.domain_of_cell[self.cell])

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of cells and of quantities."""
        return len(self.domain_of_cell), len(self.variables)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Each domain's number with each statistic. All results are in this order."""
        return pd.DataFrame({"domain": range(len(self.domains))}).merge(self.statistics, "cross")

    def quantities(self, state: State, values: np.ndarray | None = None) -> np.ndarray:
        """Return some records' quantities, from their own values or from others."""
        values = state.values if values is None else values
        applies = ~np.isnan(state.answers(values)[:, self.counted]) if len(self.counted) else None
        amounts = values[:, self.amounts]
        return amounts if applies is None else np.hstack([amounts, applies])

    def spread(self, quantities: np.ndarray, rows: np.ndarray | None = None) -> sparse.csr_array:
        """Return the quantities of all records, or of some `rows`, each under its cell's totals."""
        (cells, width), cell = self.shape, self.cell if rows is None else self.cell[rows]
        columns = (cell[:, None] * width + np.arange(width)).ravel()
        starts = np.arange(len(cell) + 1) * width
        return sparse.csr_array((quantities.ravel(), columns, starts), (len(cell), cells * width))

    def totals(
        self, quantities: np.ndarray, weight: np.ndarray, rows: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the weighted totals of all records, or of some `rows`."""
        return np.asarray(weight @ self.spread(quantities, rows))

    def largest_shares(self, sizes: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return, for each of some records, its largest share in a cell's sum of their `sizes`."""
        sums = summing(self.cell[rows], self.shape[0]) @ sizes
        return np.asarray((sizes / (sums[self.cell[rows]] + 1e-300)).max(axis=1, initial=0))

    def terms(self, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each statistic's numerator and denominator."""
        sums = summing(self.domain_of_cell, len(self.domains)) @ totals.reshape(self.shape)
        sums = np.column_stack([sums, np.ones(len(sums))])
        domain = self.rows["domain"]
        return sums[domain, self.rows["numerator"]], sums[domain, self.rows["denominator"]]

    def values(self, totals: np.ndarray) -> np.ndarray:
        """Return the statistics; NaN for a quotient by zero."""
        above, below = self.terms(totals)
        return np.asarray(above / np.where(below == 0, np.nan, below))

    def gradient(self, totals: np.ndarray) -> sparse.csc_array:
        """Return how each statistic (column) moves with each total (row)."""
        (above, below), rows, width = self.terms(totals), self.rows, self.shape[1]
        inverse, at = 1 / np.where(below == 0, np.inf, below), np.arange(len(rows))
        slopes = np.r_[inverse, -above * inverse**2 * (rows["denominator"] >= 0)]
        terms = rows["numerator"], rows["denominator"]
        places = np.concatenate([rows["domain"] * width + term.clip(lower=0) for term in terms])
        shape = len(self.domains) * width, len(rows)
        by_domain = sparse.csc_array((slopes, (places, np.r_[at, at])), shape)
        cells = summing(self.domain_of_cell, len(self.domains)).T
        return sparse.csc_array(sparse.kron(cells, sparse.eye_array(width)) @ by_domain)


def blocks(columns: int, rows: int) -> Iterator[slice]:
    """Yield as many columns at a time as fit in memory with some rows."""
    step = max(_BLOCK // max(rows, 1), 1)
    return (slice(start, min(start + step, columns)) for start in range(0, columns, step))


def linearise(
    spread: sparse.csr_array, gradient: sparse.csc_array
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield some statistics, and for each record the values whose totals vary as they do."""
    for some in blocks(gradient.shape[1], spread.shape[0]):
        yield some, (spread @ gradient[:, some]).toarray()


def estimated_variables(schema: Schema, wanted: Estimates) -> list[str]:
    """Return the job's choice, or else all amounts that its surveys ask."""
    asked = [name for names in schema.survey_variables for name in names]
    chosen = schema.amounts & schema.among(wanted.variables or asked or schema.variables)
    return schema.in_table_order(schema.variables[j] for j in np.flatnonzero(chosen))


def tabulation_of(
    schema: Schema, state: State, wanted: Estimates, benchmark: Totals | None
) -> Tabulation:
    """Return the job's tabulation, which includes the totals that any change needs."""
    names, (domain, listed) = estimated_variables(schema, wanted), domains(schema, state, wanted.by)
    used = schema.among([*names, *wanted.named_variables])
    used |= ~np.isnan(benchmark.target).all(axis=0) if benchmark else False
    amounts = np.flatnonzero(used)
    place = {schema.variables[j]: at for at, j in enumerate(amounts)}
    totalled = names if "total" in wanted.statistics or wanted.changes else []
    averaged = names if "mean" in wanted.statistics else []
    statistics = [("total", name, place[name], -1) for name in totalled]
    statistics += [("mean", n, place[n], len(amounts) + at) for at, n in enumerate(averaged)]
    statistics += [("ratio", n, place[a], place[b]) for n, (a, b) in wanted.ratios.items()]
    parts = domain * (benchmark.domain.max() + 1) + benchmark.domain if benchmark else domain
    _, first, cell = np.unique(parts, return_index=True, return_inverse=True)
    table = pd.DataFrame(statistics, columns=["statistic", "variable", "numerator", "denominator"])
    table = table.astype({"numerator": int, "denominator": int})
    return Tabulation(listed, cell, domain[first], amounts, schema.positions(averaged), table)
