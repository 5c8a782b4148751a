"""The rules as the solver gets them, over the variables and some hidden ones.

A variable that can lack an answer has a status, and holds zero unless that is "answered". Its
waiver is 0, and then it is empty exactly where the routing skips it. Localization sets the waiver
to 1 rather than change a reported value for what no rule demands.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from tieout.job.rulebook import Rulebook
from tieout.rules.clauses import forms
from tieout.rules.clauses.fixed_terms import with_fixed_terms
from tieout.rules.clauses.forms import Clauses
from tieout.rules.clauses.linear import Translator
from tieout.rules.clauses.pieces import Scope
from tieout.rules.routing import ANSWERED
from tieout.rules.rule import Role, Rule
from tieout.rules.syntax import PREVIOUS, Node, call, column, denied, hidden, joined, literal
from tieout.rules.tolerance import Tolerance
from tieout.solver.region import Region
from tieout.solver.system import build_system, code_ranges, rule_clauses

NO_LEVELS = ("",)  # of a category of which no value is known, and which can only be empty


def waiver_of(name: str) -> str:
    """Return the hidden variable that lifts a variable's routing, or a soft rule."""
    return hidden("waiver", name)


def waived(waiver: str, tree: Node) -> Node:
    """Return a rule that need not hold where its waiver is 1."""
    return Node("|", (Node(">=", (column(waiver), literal(1))), tree))


def _routing_rules(rules: Rulebook) -> list[Rule]:
    implied, routing = [], rules.routing
    for name in routing.skips:
        empty = call("is.na", column(name))
        trees = [Node("if", (empty, routing.skipped_when(name)))]
        for other in routing.follows.get(name, ()):
            trees.append(joined("|", [denied(call("is.na", column(other))), empty]))
        place = next(rule.place for rule in rules.hard if name in rule.variables)
        implied += [Rule(waiver_of(name), waived(waiver_of(name), tree), place) for tree in trees]
    return implied


@dataclass(frozen=True)
class Enforced:
    """The hard and soft rules, with a column in place of each function of fixed columns."""

    hard: list[Rule]
    soft: list[Rule]
    routing: list[Rule]
    terms: dict[str, Node]

    @property
    def given(self) -> list[str]:
        """The hidden variables that come with a record and never change."""
        names = (name for rule in (*self.hard, *self.soft) for name in rule.variables)
        return sorted({name for name in names if name.startswith(PREVIOUS)} | set(self.terms))


def enforced(rules: Rulebook, fixed: Collection[str], categories: Collection[str]) -> Enforced:
    """Return the rules for the solver, given the columns that never change."""
    stated = [rule for rule in rules.all if rule.role != Role.CHECK_ONLY]
    unchanging = {*fixed, *rules.previous}
    rewritten, terms = with_fixed_terms(stated + _routing_rules(rules), unchanging, categories)
    hard = [rule for rule in rewritten[: len(stated)] if rule.role == Role.HARD]
    soft = [rule for rule in rewritten[: len(stated)] if rule.role == Role.SOFT]
    return Enforced(hard, soft, rewritten[len(stated) :], terms)


@dataclass(frozen=True)
class RuleSpace:
    """Variables with all that is known of them, on which regions are built from clauses."""

    variables: Sequence[str]
    scope: Scope
    tolerance: Tolerance

    def clauses(self, rules: Sequence[Rule]) -> Clauses:
        return [one for rule in rules for one in rule_clauses(rule, self.scope, self.tolerance)]

    @cached_property
    def _definitions(self) -> Clauses:
        clauses, translator = code_ranges(self.variables, self.scope.levels), Translator(self.scope)
        for name in self.variables:
            if len(self.scope.routing.statuses(name)) > 1:
                unanswered = translator.status(name, [ANSWERED], False)
                zero = unanswered + forms.sign(forms.variable(name), "==")
                clauses += forms.any_of([translator.status(name, [ANSWERED]), zero])
            if self.scope.levels.get(name) == NO_LEVELS:
                clauses += translator.status(name, [ANSWERED], False)
            if name in self.scope.routing.dates and name in self.scope.whole:
                clauses += forms.sign(forms.variable(name), "whole")
        return clauses

    def region(self, clauses: Clauses) -> Region:
        """Return the records that meet some clauses."""
        clauses = clauses + forms.implied_by_whole_numbers(clauses) + self._definitions
        return Region(build_system(clauses, self.variables, self.tolerance.exact.equalities))
