"""A job's rules, read and sorted by the part that they play."""

import contextlib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tieout.errors import InputError, RuleError, TieoutError, suggestion
from tieout.job import code_lists
from tieout.job.code_lists import CodeList, Labels, in_codes, rule_in_codes
from tieout.job.input import CORRECTIONS, JobInput
from tieout.notes import About, Note
from tieout.rules.evaluation.confront import confront
from tieout.rules.language.corrections import Correction, read_correction
from tieout.rules.language.files import RuleFiles
from tieout.rules.language.loading import load_rules, unify_case, with_distinct_names
from tieout.rules.routing import Routing, find_routing
from tieout.rules.rule import Role, Rule
from tieout.rules.shapes import looks_across
from tieout.rules.syntax import PREVIOUS
from tieout.rules.tolerance import Tolerance
from tieout.rules.usage import usage


@dataclass(frozen=True)
class Rulebook:
    """All rules of a job, with their tolerance and the files that they came from."""

    all: tuple[Rule, ...]
    corrections: tuple[Correction, ...]
    tolerance: Tolerance
    files: tuple[Path, ...] = field(compare=False)
    code_lists: Mapping[str, CodeList]
    routing: Routing
    conditions: tuple[Rule, ...] = ()  # the steps' `fit_where`, each named by its text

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
        return list(dict.fromkeys(name for rule in self.with_corrections for name in rule.columns))

    @property
    def with_corrections(self) -> list[Rule]:
        """All rules, then the corrections' conditions and assignments, then `fit_where`."""
        corrections = (rule for one in self.corrections for rule in one.as_rules)
        return [*self.all, *corrections, *self.conditions]

    @property
    def previous(self) -> list[str]:
        """The hidden columns that `previous()` reads in any rule or correction."""
        names = (name for rule in self.with_corrections for name in rule.variables)
        return sorted({name for name in names if name.startswith(PREVIOUS)})

    @property
    def corrects_across_records(self) -> bool:
        """Does a correction use other records, as through a group's mean?"""
        trees = (rule.tree for correction in self.corrections for rule in correction.as_rules)
        return any(looks_across(node) for tree in trees for node in tree.walk())

    def confront(self, view: pd.DataFrame, rules: Sequence[Rule], finished: bool) -> np.ndarray:
        """Return the verdicts of some of the rules, on raw or on `finished` records."""
        return confront(view, rules, self.tolerance, self.routing, finished)


def read_rulebook(
    job: JobInput, notes: list[Note], columns: Collection[str] = (), labels: Labels | None = None
) -> Rulebook:
    """Read a job's hard, soft and check-only rules and its corrections.

    `columns` are those of the data that are named like one of R's constants; `labels` are those
    that its file gives to codes.
    """
    files = RuleFiles(job.rules_format, job.read.encoding, notes=notes)
    load = partial(load_rules, columns=columns)
    rules = load(job.rules, files, accept_negative=job.accept_negative)
    if not rules and isinstance(job.rules, Path):
        raise RuleError(f"{job.rules}: the file holds no rules. Write `rules: []` to have none.")
    if job.soft_rules is not None:
        soft = load(job.soft_rules, files, key="soft_rules", prefix="Q", accept_negative=True)
        costs = job.soft_costs
        costs = costs if isinstance(costs, dict) else {rule.name: costs for rule in soft}
        index = _index(soft)
        cost = {r.name: costs[name] for name in costs for r in _look_up(index, name, "soft_costs")}
        rules += [replace(rule, role=Role.SOFT, cost=cost.get(rule.name, 1.0)) for rule in soft]
    lists = code_lists.read_code_lists(job, files, labels or {})
    rules = with_distinct_names(rules + code_lists.code_rules(job, lists), notes)
    index = _index(rules) if job.check_only else {}
    reported = {r.name for name in job.check_only for r in _look_up(index, name, "check_only")}
    rules = [replace(r, role=Role.CHECK_ONLY) if r.name in reported else r for r in rules]
    spelling = [name for names in job.uses.named.values() for name in names]
    corrections = [
        read_correction(text, number, columns, partial(in_codes, lists=lists))
        for number, text in enumerate(job.corrections, 1)
        if text not in CORRECTIONS
    ]
    rules = [rule_in_codes(rule, lists) for rule in unify_case(rules, spelling)]
    tolerance = _tolerance(job, files, rules, notes)
    routing = find_routing([rule for rule in rules if rule.role == Role.HARD])
    conditions = tuple(
        rule_in_codes(_condition(text, columns), lists)
        for text in dict.fromkeys(job.uses.conditions)
    )
    paths = tuple(files.paths)
    return Rulebook(tuple(rules), tuple(corrections), tolerance, paths, lists, routing, conditions)


def _condition(text: str, columns: Collection[str]) -> Rule:
    rules = load_rules([text], RuleFiles("validate"), key="fit_where", columns=columns)
    if len(rules) != 1:
        raise RuleError(f"fit_where: write one condition, with & between its parts: {text}")
    return replace(rules[0], name=text, role=Role.CHECK_ONLY)


def _tolerance(job: JobInput, files: RuleFiles, rules: list[Rule], notes: list[Note]) -> Tolerance:
    if job.tolerance is None:
        tolerance = Tolerance(**dict[str, Any](files.tolerances))
        for kind, value in files.tolerances.items():
            notes.append(Note.of(About.TOLERANCE_FROM_FILE, kind=kind, value=f"{value:g}"))
    else:
        tolerance = Tolerance(job.tolerance, job.tolerance)
    # A column holds codes if the rules never compute with it, and list or name its values.
    uses = [(name, use) for name, use in usage(rules).items() if not use.arithmetic]
    return tolerance.with_codes(name for name, use in uses if use.listed or not use.partners)


def names_in_job(job: JobInput) -> set[str]:
    """Return the names that the job itself spells out. Other text from data is confidential."""
    names = {name for names in job.uses.named.values() for name in names}
    names |= {survey.sampling_weight or "" for survey in job.surveys} | {job.read.sheet or ""}
    names |= set(job.columns)
    if job.benchmark and isinstance(job.benchmark.totals, Mapping):
        names |= set(job.benchmark.totals)
    with contextlib.suppress(TieoutError, OSError):  # the rules may be what is wrong
        names |= set(read_rulebook(job, []).columns)
    return names


def _index(rules: list[Rule]) -> dict[str, list[Rule]]:
    """Return rules by their name and their text; a name covers the rules of its group."""
    index: dict[str, list[Rule]] = {}
    for rule in rules:
        group = re.sub(r"\.\d+$", "", rule.name)
        for name in {rule.name, group, "".join(str(rule).split())}:
            index.setdefault(name, []).append(rule)
    return index


def _look_up(index: dict[str, list[Rule]], name: str, key: str) -> list[Rule]:
    if matches := index.get(name) or index.get("".join(name.split())):
        return matches
    names = {rule.name for rules in index.values() for rule in rules}
    advice = suggestion(name, names) or " Unnamed rules are V1, V2, ..."
    raise InputError(f"{key}: there is no rule named '{name}'.{advice}")
