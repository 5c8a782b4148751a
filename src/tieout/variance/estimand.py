"""What every variance method starts from: the design, the statistics and their linearisation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.imputation.adjustment import chosen_by_model
from tieout.imputation.auto.masking import gaps
from tieout.job.estimation import Estimates
from tieout.job.input import JobInput
from tieout.job.settings import EstimateSettings
from tieout.notes import Note
from tieout.register.benchmarking import adjustable, find_totals
from tieout.register.totals import Totals
from tieout.variance import absorption
from tieout.variance.design import Design
from tieout.variance.sampling import design_of
from tieout.variance.tabulation import Tabulation, estimated_variables, linearise, tabulation_of
from tieout.variance.winsorising import winsorise


@dataclass(frozen=True)
class Errors:
    """Variances and the like, for each statistic."""

    estimate: np.ndarray
    sampling: np.ndarray
    nonresponse: np.ndarray
    degrees: np.ndarray
    model: np.ndarray | None = None  # the part of `sampling` that a register's model adds


def share_out(
    total: np.ndarray, sampling: np.ndarray, nonresponse: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return two variances that add up to `total`: their covariance is shared in proportion."""
    share = nonresponse / np.maximum(sampling + nonresponse, 1e-300)
    return total * (1 - share), total * share


def limits(schema: Schema, wanted: Estimates) -> dict[str, float | None]:
    """Return the variables that are winsorised, each with its limit if the job gives one."""
    if isinstance(wanted.winsorise, dict):
        return {name: None if limit is True else limit for name, limit in wanted.winsorise.items()}
    names = [*estimated_variables(schema, wanted), *wanted.named_variables]
    return dict.fromkeys(names) if wanted.winsorise else {}


@dataclass(frozen=True)
class Estimand:
    """The published records, in key order, with what is asked of them."""

    schema: Schema
    settings: EstimateSettings
    state: State
    design: Design
    table: Tabulation
    benchmark: Totals | None

    @property
    def wanted(self) -> Estimates:
        """The job's `estimates` section."""
        return self.settings.wanted

    @property
    def job(self) -> JobInput:
        """What the job says of its input."""
        return self.settings.input

    @cached_property
    def opened(self) -> State:
        """The records before imputation. Editing and deduction are taken as given."""
        return self.state.changed(chosen_by_model(self.state), np.nan)

    @cached_property
    def gap_rows(self) -> np.ndarray:
        """The records with an imputed gap that counts in some statistic."""
        lacking = gaps(self.opened)[:, self.table.amounts].any(axis=1)
        return np.flatnonzero(lacking & (self.state.weight > 0))

    @property
    def benchmarked(self) -> set[str]:
        """The variables with a benchmark total."""
        asked = ~np.isnan(self.benchmark.target).all(axis=0) if self.benchmark else []
        return {self.schema.variables[j] for j in np.flatnonzero(asked)}

    @cached_property
    def cut(self) -> np.ndarray:
        """What winsorising takes off each record's quantities."""
        cut = np.zeros((len(self.state), self.table.shape[1]))
        limit_of = limits(self.schema, self.wanted)
        for at, j in enumerate(self.table.amounts):
            if (name := self.schema.variables[j]) in set(limit_of) - self.benchmarked:
                values = self.state.values[:, j]
                cut[:, at] = values - winsorise(self.design, values, limit_of[name])
        return cut

    def quantities(self, values: np.ndarray | None = None) -> np.ndarray:
        """Return the quantities after winsorising, of the published values or of others."""
        return np.asarray(self.table.quantities(self.state, values) - self.cut)

    @cached_property
    def totals(self) -> np.ndarray:
        """The weighted totals by cell."""
        return self.table.totals(self.quantities(), self.state.weight)

    @property
    def estimate(self) -> np.ndarray:
        """The value of each statistic."""
        return self.table.values(self.totals)

    @cached_property
    def gradient(self) -> sparse.csc_array:
        """How the statistics move with the totals."""
        return self.table.gradient(self.totals)

    @cached_property
    def response(self) -> sparse.csr_array:
        """How the totals move when a benchmark pulls them."""
        free = adjustable(self.schema, self.state, self.settings.benchmark)
        return absorption.response(self.schema, self.state, self.table, free)

    @cached_property
    def net_gradient(self) -> sparse.csc_array:
        """The gradient, less what the benchmark takes back."""
        if self.benchmark is None:
            return self.gradient
        fixed = absorption.fixed_totals(self.table, self.benchmark)
        return absorption.net_of_benchmark(self.gradient, fixed, self.response)

    def by_formula(
        self, quantities: np.ndarray, gradient: sparse.csc_array
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the sampling variances if all values were true, and the variances of those."""
        variance, instability = np.zeros((2, gradient.shape[1]))
        for some, values in linearise(self.table.spread(quantities), gradient):
            squares = self.design.contributions(values) ** 2
            # What calibration fixes is left with rounding errors only.
            squares *= squares.sum(axis=0) > 1e-20 * (self.state.weight**2 @ values**2)
            variance[some] = squares.sum(axis=0)
            instability[some] = len(squares) * squares.var(axis=0)
        return variance, instability

    def degrees(self, variance: np.ndarray, instability: np.ndarray) -> np.ndarray:
        """Return Satterthwaite's degrees of freedom: few where a few large units decide.

        The `instability` of an estimated variance is the variance of that estimate.
        """
        degrees = np.full(len(instability), np.inf)
        np.divide(2 * variance**2, instability, out=degrees, where=instability > 0)
        return np.asarray(np.minimum(np.maximum(degrees, 2), self.design.degrees))


def estimand_of(
    schema: Schema, state: State, settings: EstimateSettings, notes: list[Note] | None = None
) -> Estimand:
    """Return the job's estimand, given all records in key order."""
    state = state.take(np.flatnonzero(state.resolved))
    benchmark = find_totals(schema, state, settings.benchmark) if settings.benchmark else None
    design = design_of(schema, state, settings, [] if notes is None else notes)
    table = tabulation_of(schema, state, settings.wanted, benchmark)
    return Estimand(schema, settings, state, design, table, benchmark)
