"""A survey's schema: the types and levels of its variables, and its compiled rules."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.enforcement import Enforced, RuleSpace, waiver_of
from tieout.data.kinds import Kind
from tieout.data.previous import with_previous
from tieout.data.typical import Typical
from tieout.data.view import ColumnType, typed_view
from tieout.job.rulebook import Rulebook
from tieout.rules.clauses.forms import Clauses
from tieout.rules.clauses.pieces import Scope
from tieout.rules.routing import reachable, status_of
from tieout.rules.syntax import HIDDEN, hidden
from tieout.solver.region import Region

Levels = dict[str, tuple[Any, ...]]
WAIVER_WEIGHT = 1e-5  # of the least reliability: above any tie-break, below any real difference


@dataclass(frozen=True)
class Roles:
    """What the job says of its columns, which every stage heeds."""

    id: list[str]
    by: list[str]
    auxiliary: list[str]
    fixed: list[str]  # whose reported values never change
    counts: list[str]
    sampling_weight: str | None
    period: list[str]  # of a panel
    reliability: dict[str, float]
    decimals: int | dict[str, int]


@dataclass(frozen=True)
class Schema:
    """The variables and the rules. It holds for any records of the survey, and has none."""

    roles: Roles
    rules: Rulebook
    columns: tuple[str, ...]  # that are published, in order
    types: dict[str, ColumnType]  # of the columns that the job uses
    variables: tuple[str, ...]  # the columns of a state's matrices: `completed`, then hidden ones
    enforced: Enforced
    levels: Levels  # of the categorical variables
    # Per level, its cell in a published column of text or logicals. None if the delivered type
    # cannot hold every level, so that the column is published as text.
    spellings: dict[str, tuple[Any, ...] | None]
    steps: tuple[float, ...]  # per variable: what its last reported digit is worth, or 0
    signed: frozenset[str]  # the variables with a reported negative value
    predictors: tuple[str, ...]  # numeric auxiliaries
    factors: dict[tuple[str, ...], tuple[str, ...]]  # the classes of `by`, then categorical ones
    survey_variables: tuple[tuple[str, ...], ...]
    has_past: bool  # do the models use other periods?
    typical: dict[str, Typical]  # of the columns that models use
    # Per category: how many of its levels the models know, if later records have added others.
    known_levels: dict[str, int] = field(default_factory=dict)

    @cached_property
    def completed(self) -> tuple[str, ...]:
        """The variables that are columns of the data."""
        return tuple(name for name in self.variables if not name.startswith(HIDDEN))

    @cached_property
    def optional(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The positions of the variables that can lack an answer, and of their statuses."""
        place = {name: j for j, name in enumerate(self.variables)}
        names = [name for name in place if status_of(name) in place]
        return tuple(place[name] for name in names), tuple(place[status_of(n)] for n in names)

    @cached_property
    def filters(self) -> dict[str, list[str]]:
        """Per variable that can lack an answer: those that decide whether it does."""
        routing, filters = self.rules.routing, {}
        for name in (self.variables[j] for j in self.optional[0] if j < len(self.completed)):
            trees = [routing.skipped_when(name)]
            if name in routing.special:
                trees += [
                    r.tree for r in self.rules.hard if r.tree.kind == "if" and name in r.variables
                ]
            named = {other for tree in trees for other in tree.names()} - {name}
            filters[name] = [other for other in self.completed if other in named]
        return filters

    @cached_property
    def routes(self) -> dict[str, list[str]]:
        """The same with the filters' own filters, and so on."""
        return {name: reachable(self.filters, name) for name in self.filters}

    @cached_property
    def routed_totals(self) -> np.ndarray:
        """Which amounts a balance makes the sum of parts that some records skip."""
        parts: dict[str, set[str]] = {}
        for tree in (rule.tree for rule in self.rules.hard if rule.tree.kind == "=="):
            for total, terms in (tree.operands, tree.operands[::-1]):
                if total.kind == "name" and terms.kind == "sum":
                    parts.setdefault(total.value, set()).update(terms.names())
        skipped = {name for name, skips in self.rules.routing.skips.items() if skips}
        totals = [name for name in parts if skipped.intersection(reachable(parts, name))]
        return self.among(totals) & self.amounts

    @cached_property
    def waivers(self) -> np.ndarray:
        """Which variables lift the routing of another."""
        return self.among(set(map(waiver_of, self.rules.routing.skips)))

    def positions(self, names: list[str] | tuple[str, ...]) -> np.ndarray:
        """Return where some variables stand among all."""
        return np.array([self.variables.index(name) for name in names], dtype=int)

    def in_table_order(self, names: Iterable[str]) -> list[str]:
        """Return some variables in the order of their columns, as people expect to read them."""
        wanted = set(names)
        return [name for name in self.columns if name in wanted]

    def among(self, names: Any) -> np.ndarray:
        """Return, per variable, whether it is one of `names`."""
        wanted = set(names)
        return np.array([name in wanted for name in self.variables], dtype=bool)

    def view(self, delivered: pd.DataFrame) -> pd.DataFrame:
        """Return the typed view of delivered records, with their hidden columns."""
        added = delivered[[name for name in delivered if name.startswith(HIDDEN)]]
        view = pd.concat([typed_view(delivered, self.types), added], axis=1)
        zeros = {n: added[hidden("blank", n)] for n in view if hidden("blank", n) in added}
        return view.assign(**{name: view[name].mask(cells, 0) for name, cells in zeros.items()})

    def view_of_published(
        self, published: pd.DataFrame, previous: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """Return the typed view of finished records, with the same rows of previous.parquet."""
        completed = {name: self.types[name].completed() for name in self.completed}
        view = typed_view(published, self.types | completed)
        return view if previous is None else with_previous(view, previous)

    def linear_rules(self, equalities: bool, extra: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return (A, b) of the unconditional rules on amounts, with `extra` columns of zeros."""
        matrix, limit = self.region.system.plain(equalities)
        rows = ~matrix[:, ~self.amounts].any(axis=1)
        return np.pad(matrix[rows][:, self.amounts], ((0, 0), (0, extra))), limit[rows]

    @cached_property
    def numeric(self) -> np.ndarray:
        """Which variables are not categories."""
        return ~self.among(self.levels)

    @cached_property
    def amounts(self) -> np.ndarray:
        """Which variables are quantities that models describe: no categories, dates or ids."""
        return self.numeric & self.among(set(self.completed) - set(self.roles.id)) & ~self.dates

    @cached_property
    def amount_names(self) -> list[str]:
        """Their names."""
        return [self.variables[j] for j in np.flatnonzero(self.amounts)]

    @cached_property
    def never_negative(self) -> np.ndarray:
        """Which amounts no record reports below zero."""
        return self.amounts & ~self.among(self.signed)

    @cached_property
    def dates(self) -> np.ndarray:
        """Which variables are dates."""
        return self.among({name for name in self.completed if self.types[name].kind == Kind.DATE})

    @cached_property
    def reliability(self) -> np.ndarray:
        """The weight of each variable; infinite for ids and auxiliaries."""
        given = np.array([self.roles.reliability.get(name, 1.0) for name in self.variables])
        weights = np.where(self.among(self.space.scope.fixed), np.inf, given)
        answers, status = map(list, self.optional)
        weights[status] = weights[answers]
        least = min(weights[: len(self.completed)].min(), 1e300)
        return np.where(self.waivers, WAIVER_WEIGHT * least, weights)

    @cached_property
    def grid(self) -> np.ndarray:
        """The step of each variable's imputed values; 0 where any value will do."""
        wanted, steps = self.roles.decimals, np.array(self.steps)
        wanted = wanted if isinstance(wanted, dict) else dict.fromkeys(self.variables, wanted)
        balances = self.region.system.plain(True)[0] != 0
        for terms in [*balances, *balances[::-1]]:  # fractions in one balance share their decimals
            steps[terms & (steps < 1)] = steps[terms].min(initial=1)
        for j, name in enumerate(self.variables):
            if name in wanted and name not in self.levels:
                steps[j] = 10.0 ** -wanted[name]
        return np.maximum(steps, self.region.system.always_whole)

    @cached_property
    def region(self) -> Region:
        """The records that pass the hard rules."""
        return self.space.region(self._clauses)

    @cached_property
    def space(self) -> RuleSpace:
        """The variables as the rules see them."""
        fixed = frozenset([*self.roles.fixed, *self.enforced.given])
        whole = frozenset(
            name for name, step in zip(self.variables, self.steps, strict=True) if step == 1
        )
        scope = Scope(self.levels, self.rules.routing, fixed, whole)
        return RuleSpace(self.variables, scope, self.rules.tolerance)

    @cached_property
    def _clauses(self) -> Clauses:
        return self.space.clauses(self.enforced.hard + self.enforced.routing)

    def _partial(self, balances: bool) -> Region:
        kept = [clause for clause in self._clauses if len(clause) != 1 and not balances]
        kept += [
            ((condition,),)
            for clause in self._clauses
            if len(clause) == 1
            for condition in clause[0]
            if (condition.operator == "==") == balances
        ]
        return self.space.region(kept).in_real_numbers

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
