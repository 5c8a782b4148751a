"""All that is fixed once the input has been read: the job, the rules and the variables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tieout.dataset.view import ColumnType, typed_view
from tieout.job.model import Job
from tieout.job.rulebook import Rulebook
from tieout.rules.linear import Clause
from tieout.solver.region import Region
from tieout.solver.system import build_system, code_ranges, rule_clauses

# Columns that preparation adds to the input for the stages. They are never published.
HIDDEN = "__tieout."


def hidden(*parts: object) -> str:
    """Return the name of a column that only the stages see."""
    return HIDDEN + ".".join(map(str, parts))


@dataclass(frozen=True)
class Study:
    """The job, its rules and its variables: all that no stage changes."""

    job: Job
    rules: Rulebook
    records: int
    columns: tuple[str, ...]  # that are published, in order
    types: dict[str, ColumnType]  # of the columns that the job uses
    variables: tuple[str, ...]  # that are completed: the columns of a state's matrices
    levels: dict[str, tuple[Any, ...]]  # of the categorical variables
    # Per level, its cell in a published column of text or logicals. None if the delivered type
    # cannot hold every level, so that the column is published as text.
    spellings: dict[str, tuple[Any, ...] | None]
    whole: tuple[bool, ...]  # per variable: reported in whole numbers only
    predictors: tuple[str, ...]  # numeric auxiliaries
    factors: dict[tuple[str, ...], tuple[str, ...]]  # the classes of `by`, then categorical ones
    survey_variables: tuple[tuple[str, ...], ...]
    lags: int  # earlier periods that came with each record
    periods: tuple[str, ...]  # of a panel in long form, in order
    sample_keys: tuple[int, int]  # the largest key that models are fitted on: surveyed, others

    def positions(self, names: list[str] | tuple[str, ...]) -> np.ndarray:
        """Return where some variables stand among all."""
        return np.array([self.variables.index(name) for name in names], dtype=int)

    def among(self, names: Any) -> np.ndarray:
        """Return, per variable, whether it is one of `names`."""
        return np.array([name in names for name in self.variables], dtype=bool)

    def view(self, delivered: pd.DataFrame) -> pd.DataFrame:
        """Return the typed view of delivered records, with their hidden columns."""
        own = delivered[[name for name in delivered if name.startswith(HIDDEN)]]
        return pd.concat([typed_view(delivered, self.types), own], axis=1)

    def view_of_published(self, published: pd.DataFrame) -> pd.DataFrame:
        """Return the typed view of finished records."""
        completed = {name: self.types[name].completed() for name in self.variables}
        return typed_view(published, self.types | completed)

    def linear_rules(self, equalities: bool, extra: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return (A, b) of the unconditional rules on amounts, with `extra` columns of zeros."""
        matrix, limit = self.region.system.plain(equalities)
        own = ~matrix[:, ~self.amounts].any(axis=1)
        return np.pad(matrix[own][:, self.amounts], ((0, 0), (0, extra))), limit[own]

    def with_settings(self, **keys: Any) -> Study:
        """Return the study under other keys of the job, without compiling the rules again."""
        other = replace(self, job=self.job.model_copy(update=keys))
        other.__dict__.update(region=self.region, bounds=self.bounds)
        return other

    @cached_property
    def numeric(self) -> np.ndarray:
        """Which variables are not categories."""
        return ~self.among(self.levels)

    @cached_property
    def amounts(self) -> np.ndarray:
        """Which variables are quantities that models describe: neither categories nor ids."""
        return self.numeric & ~self.among(self.job.id)

    @cached_property
    def reliability(self) -> np.ndarray:
        """The weight of each variable; infinite for ids and auxiliaries."""
        given = np.array([self.job.reliability.get(name, 1.0) for name in self.variables])
        fixed = self.among([*self.job.id, *self.job.named_columns()["auxiliary"]])
        return np.where(fixed, np.inf, given)

    @cached_property
    def grid(self) -> np.ndarray:
        """The step of each variable's imputed values; 0 where any value will do."""
        wanted = self.job.decimals
        wanted = wanted if isinstance(wanted, dict) else dict.fromkeys(self.variables, wanted)
        steps = [
            10.0 ** -wanted[name] if name in wanted and name not in self.levels else float(whole)
            for name, whole in zip(self.variables, self.whole, strict=True)
        ]
        return np.array(steps)

    @cached_property
    def region(self) -> Region:
        """The records that pass the hard rules."""
        return self._region(self._clauses)

    @cached_property
    def _clauses(self) -> list[Clause]:
        tolerance = self.rules.tolerance
        return [c for rule in self.rules.hard for c in rule_clauses(rule, self.levels, tolerance)]

    def _region(self, found: list[Clause]) -> Region:
        found, exact = found + code_ranges(self.variables, self.levels), self.rules.tolerance.exact
        return Region(build_system(found, self.variables, exact.equalities))

    def _partial(self, balances: bool) -> Region:
        kept = [clause for clause in self._clauses if len(clause) != 1 and not balances]
        kept += [
            ((condition,),)
            for clause in self._clauses
            if len(clause) == 1
            for condition in clause[0]
            if (condition.operator == "==") == balances
        ]
        return self._region(kept)

    @cached_property
    def balances(self) -> Region:
        """The records that pass the unconditional equalities, whatever the other rules say."""
        return self._partial(balances=True)

    @cached_property
    def apart_from_balances(self) -> Region:
        """The records that pass all hard rules but the unconditional equalities."""
        return self._partial(balances=False)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on each variable when nothing is known, which may be too wide."""
        low, high = self.region.outer_intervals(np.full((1, len(self.variables)), np.nan))
        return low[0], high[0]
