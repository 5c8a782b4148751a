"""What the rules alone say: contradictions, redundancy, hidden equalities, dead branches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tieout.data.enforcement import RuleSpace
from tieout.errors import RuleError
from tieout.rules.clauses.forms import Clause
from tieout.rules.rule import Rule
from tieout.rules.syntax import Node, call, denied
from tieout.solver.system import rule_clauses


@dataclass(frozen=True)
class RuleAnalysis:
    """Rules over some variables, ready to be combined with other conditions."""

    rules: Sequence[Rule]
    space: RuleSpace

    def _possible(self, clauses: list[Clause]) -> bool:
        unknown = np.full((1, len(self.space.variables)), np.nan)
        return not self.space.region(clauses).refuted(unknown)[0]

    def _possible_with(self, clauses: list[Clause], rule: Rule, condition: Node) -> bool:
        """Can a condition hold as well? If it is too large to work out, assume that it can."""
        try:
            surely = rule_clauses(replace(rule, tree=call("isTRUE", condition)), self.space.scope)
        except RuleError:
            return True
        return self._possible(clauses + surely)

    def _clauses(self) -> dict[str, list[Clause]]:
        return {rule.name: rule_clauses(rule, self.space.scope) for rule in self.rules}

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
            if rule.tree.kind == "%in%" and rule.variables[0] in self.space.scope.levels:
                continue  # other data may hold a code that it lacks
            if not self._possible_with(_flat(kept, without=rule.name), rule, denied(rule.tree)):
                del kept[rule.name]
        return [rule for rule in self.rules if rule.name not in kept]

    def hidden_equalities(self) -> list[Rule]:
        """Return the inequalities that every passing record meets exactly."""
        everything = _flat(self._clauses())
        inequalities = [rule for rule in self.rules if rule.tree.kind in ("<=", ">=")]
        strict = [(rule, Node(rule.tree.kind[0], rule.tree.operands)) for rule in inequalities]
        return [rule for rule, tree in strict if not self._possible_with(everything, rule, tree)]

    def dead_conditions(self) -> list[Rule]:
        """Return the if-then rules whose condition no passing record meets."""
        everything = _flat(self._clauses())
        conditions = [(r, r.tree.operands[0]) for r in self.rules if r.tree.kind == "if"]
        return [r for r, tree in conditions if not self._possible_with(everything, r, tree)]


def _flat(clauses: dict[str, list[Clause]], without: str = "") -> list[Clause]:
    return [clause for name, of_rule in clauses.items() if name != without for clause in of_rule]
