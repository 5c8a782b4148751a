"""What the rules alone say: contradictions, redundancy, hidden equalities, dead branches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tieout.errors import RuleError
from tieout.rules.linear import Clause, Levels
from tieout.rules.rule import Rule
from tieout.rules.syntax import Node
from tieout.rules.tolerance import Tolerance
from tieout.solver.region import Region
from tieout.solver.system import build_system, code_ranges, rule_clauses


@dataclass(frozen=True)
class RuleAnalysis:
    """Rules over some variables, ready to be combined with other conditions."""

    rules: Sequence[Rule]
    variables: Sequence[str]
    levels: Levels
    tolerance: Tolerance

    def _region(self, found: list[Clause]) -> Region:
        ranges = code_ranges(self.variables, self.levels)
        return Region(build_system(found + ranges, self.variables, self.tolerance.exact.equalities))

    def _possible(self, found: list[Clause]) -> bool:
        return not self._region(found).refuted(np.full((1, len(self.variables)), np.nan))[0]

    def _clauses(self) -> dict[str, list[Clause]]:
        return {rule.name: rule_clauses(rule, self.levels) for rule in self.rules}

    def conflict(self) -> list[Rule]:
        """Return rules that no record can pass together, none of which can be spared; or none."""
        kept = self._clauses()
        if self._possible(_flat(kept)):
            return []
        for name in list(kept):
            if not self._possible(_flat(kept, without=name)):
                del kept[name]
        return [rule for rule in self.rules if rule.name in kept]

    def refuse_conflict(self) -> None:
        """Raise a RuleError that lists the conflict, if there is one."""
        if conflict := self.conflict():
            listing = "".join(f"\n    {rule.place}: {rule}" for rule in conflict)
            raise RuleError(
                "The rules are contradictory: no record can pass all of these, and each of them "
                f"is needed for the contradiction. Change or remove one.{listing}"
            )

    def redundant(self) -> list[Rule]:
        """Return rules that can all be removed without letting another record pass."""
        kept = self._clauses()
        for rule in reversed(self.rules):
            broken = rule_clauses(rule, self.levels, holds=False)
            if not self._possible(_flat(kept, without=rule.name) + broken):
                del kept[rule.name]
        return [rule for rule in self.rules if rule.name not in kept]

    def hidden_equalities(self) -> list[Rule]:
        """Return the inequalities that every passing record meets exactly."""
        everything = _flat(self._clauses())
        return [
            rule
            for rule in self.rules
            if rule.tree.kind in ("<=", ">=")
            for strict in [replace(rule, tree=Node(rule.tree.kind[0], rule.tree.operands))]
            if not self._possible(everything + rule_clauses(strict, self.levels))
        ]

    def dead_conditions(self) -> list[Rule]:
        """Return the if-then rules whose condition no passing record meets."""
        everything = _flat(self._clauses())
        return [
            rule
            for rule in self.rules
            if rule.tree.kind == "if"
            for condition in [replace(rule, tree=rule.tree.operands[0])]
            if not self._possible(everything + rule_clauses(condition, self.levels))
        ]


def _flat(clauses: dict[str, list[Clause]], without: str = "") -> list[Clause]:
    return [clause for name, found in clauses.items() if name != without for clause in found]
