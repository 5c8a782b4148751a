"""A job's rules, read and sorted by the part that they play."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tieout.errors import InputError, RuleError, TieoutError, suggestion
from tieout.job.model import CORRECTIONS, Job
from tieout.rules.files import RuleFiles
from tieout.rules.loading import check_names, load_rules, unify_case
from tieout.rules.parser import parse
from tieout.rules.rule import Role, Rule, located, usage
from tieout.rules.syntax import Node
from tieout.rules.tolerance import Tolerance


@dataclass(frozen=True)
class Correction:
    """A user's rule `if (condition) name = value`; a value of None empties the cell."""

    condition: Rule
    assignments: tuple[tuple[str, Node | None], ...]

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that it reads or assigns."""
        used = [name for _, value in self.assignments if value for name in value.names()]
        return (*self.condition.variables, *used, *(name for name, _ in self.assignments))


@dataclass(frozen=True)
class Rulebook:
    """All rules of a job, with their tolerance and the files that they came from."""

    all: tuple[Rule, ...]
    corrections: tuple[Correction, ...]
    tolerance: Tolerance
    files: tuple[Path, ...]

    @property
    def hard(self) -> list[Rule]:
        """The rules that every published record passes."""
        return [rule for rule in self.all if rule.role == Role.HARD]

    @property
    def soft(self) -> list[Rule]:
        """The rules that only guide localization."""
        return [rule for rule in self.all if rule.role == Role.SOFT]

    @property
    def columns(self) -> list[str]:
        """The columns that any rule or correction names."""
        named = [name for rule in self.all for name in rule.variables]
        named += [name for correction in self.corrections for name in correction.variables]
        return list(dict.fromkeys(named))


def read_rulebook(job: Job, notes: list[str]) -> Rulebook:
    """Read a job's hard, soft and check-only rules and its corrections."""
    files = RuleFiles(job.rules_format, job.read.encoding, notes=notes)
    rules = load_rules(job.rules, files, accept_negative=job.accept_negative)
    if not rules and isinstance(job.rules, Path):
        raise RuleError(f"{job.rules}: the file holds no rules. Write `rules: []` to have none.")
    if job.soft_rules is not None:
        soft = load_rules(job.soft_rules, files, key="soft_rules", prefix="Q", accept_negative=True)
        costs = job.soft_costs
        costs = costs if isinstance(costs, dict) else {rule.name: costs for rule in soft}
        index = _index(soft)
        cost = {r.name: costs[name] for name in costs for r in _named(index, name, "soft_costs")}
        rules += [replace(rule, role=Role.SOFT, cost=cost.get(rule.name, 1.0)) for rule in soft]
    check_names(rules)
    index = _index(rules) if job.check_only else {}
    reported = {rule.name for name in job.check_only for rule in _named(index, name, "check_only")}
    rules = [replace(r, role=Role.CHECK_ONLY) if r.name in reported else r for r in rules]
    spelling = [name for names in job.named_columns().values() for name in names]
    corrections = [
        _correction(text, number)
        for number, text in enumerate(job.corrections, 1)
        if text not in CORRECTIONS
    ]
    rules = unify_case(rules, spelling)
    tolerance = _tolerance(job, files, rules, notes)
    return Rulebook(tuple(rules), tuple(corrections), tolerance, tuple(files.paths))


def _tolerance(job: Job, files: RuleFiles, rules: list[Rule], notes: list[str]) -> Tolerance:
    if job.tolerance is None:
        tolerance = Tolerance(**dict[str, Any](files.tolerances))
        notes += [
            f"The rule file's options set the tolerance of {kind} to {value:g}."
            for kind, value in files.tolerances.items()
        ]
    else:
        tolerance = Tolerance(job.tolerance, job.tolerance)
    # A column holds codes if the rules never compute with it, and list or name its values.
    uses = [(name, use) for name, use in usage(rules).items() if not use.arithmetic]
    return tolerance.with_codes(name for name, use in uses if use.listed or not use.partners)


def names_in_job(job: Job) -> set[str]:
    """Return the names that the job itself spells out. Other text from data is confidential."""
    names = {name for names in job.named_columns().values() for name in names}
    names |= {survey.sampling_weight or "" for survey in job.surveys} | {job.read.sheet or ""}
    if job.benchmark and isinstance(job.benchmark.totals, Mapping):
        names |= set(job.benchmark.totals)
    with contextlib.suppress(TieoutError, OSError):  # the rules may be what is wrong
        names |= set(read_rulebook(job, []).columns)
    return names


def _index(rules: list[Rule]) -> dict[str, list[Rule]]:
    """Return rules by their name and their text; a name covers the rules of its group."""
    found: dict[str, list[Rule]] = {}
    for rule in rules:
        group = re.sub(r"\.\d+$", "", rule.name)
        for name in {rule.name, group, "".join(str(rule).split())}:
            found.setdefault(name, []).append(rule)
    return found


def _named(index: dict[str, list[Rule]], name: str, key: str) -> list[Rule]:
    found = index.get(name) or index.get("".join(name.split()))
    if not found:
        names = {rule.name for rules in index.values() for rule in rules}
        advice = suggestion(name, names) or " Unnamed rules are V1, V2, ..."
        raise InputError(f"{key}: there is no rule named '{name}'.{advice}")
    return found


def _correction(text: str, number: int) -> Correction:
    place = f"corrections, entry {number}"
    with located(place, text):
        # R's arrow, but not the `x<-1` of a condition that is still open.
        plain = re.sub(
            "<-",
            lambda at: (
                at[0] if text.count("(", 0, at.end()) > text.count(")", 0, at.end()) else "="
            ),
            text,
        )
        tree = parse(plain)
        conditional = tree.kind == "if" and len(tree.operands) == 2
        condition, action = tree.operands if conditional else (Node("logical", value=True), tree)
        steps = action.operands if action.kind == "&" else (action,)
        if any(step.kind != "==" or step.operands[0].kind != "name" for step in steps):
            raise RuleError("write it as `if (condition) name = value`, and join several with &")
    empty = Node("name", value="NA")
    assignments = [
        (name.value, None if to == empty else to) for s in steps for name, to in [s.operands]
    ]
    return Correction(Rule(f"C{number}", condition, place), tuple(assignments))
