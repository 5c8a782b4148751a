"""Settling the schema, or extending a fitted one, once all records have been seen."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.consistency import RuleAnalysis
from tieout.data.enforcement import NO_LEVELS, Enforced, enforced, waiver_of
from tieout.data.kinds import QUANTITIES, Kind, rule_usage
from tieout.data.schema import Levels, Roles, Schema
from tieout.data.typical import Typical
from tieout.data.view import ColumnType
from tieout.errors import InputError, confidential
from tieout.intake.profile import Profile
from tieout.intake.refusals import check_keys
from tieout.intake.rule_types import NestedRoutes
from tieout.intake.stacking import Stack
from tieout.io.cells.columns import label
from tieout.job.input import JobInput
from tieout.job.rulebook import Rulebook
from tieout.notes import About, Note
from tieout.rules.evaluation.functions import CONDITION, NUMBER
from tieout.rules.routing import Routing, status_of
from tieout.rules.shapes import result_of
from tieout.rules.syntax import Node, column_behind, lagged, quote
from tieout.rules.usage import usage
from tieout.wording import figure, first_few


@dataclass
class SchemaDraft:
    """What is known of a schema while its records are being read."""

    job: JobInput
    rules: Rulebook
    columns: tuple[str, ...]
    types: dict[str, ColumnType]
    variables: list[str]
    survey_variables: tuple[tuple[str, ...], ...]
    is_fitted: bool = False  # on other records
    stack: Stack | None = None  # if the job has a series
    typical: dict[str, Typical] = field(default_factory=dict)  # of columns that models use

    @cached_property
    def profile(self) -> Profile:
        """What the records show. The classes are those of `by`, nested, then each other alone."""
        by, auxiliary = self.job.by, self.job.uses.named["auxiliary"]
        alone = by[1:] + [name for name in auxiliary if self.types[name].kind not in QUANTITIES]
        nested = [tuple(by[: depth + 1]) for depth in range(len(by))]
        return Profile({names: set() for names in (*nested, *zip(alone, strict=True))})

    @cached_property
    def routes(self) -> NestedRoutes:
        """What the records show of the routing."""
        return NestedRoutes(self.rules)

    def add(self, delivered: pd.DataFrame, view: pd.DataFrame, terms: dict[str, Node]) -> None:
        """Take in some records. `terms` are the rules' functions of fixed columns."""
        self.profile.add(delivered, view, self.kinds)
        self.profile.add_terms(view, terms, self.rules.routing)
        self.profile.add_assigned(view, self.rules)
        self.routes.add(view)
        used = [*self.editable, *self.job.by, *self.job.uses.named["auxiliary"]]
        self._add_typical(view[list(dict.fromkeys(used))])

    def _add_typical(self, columns: pd.DataFrame) -> None:
        for name, cells in columns.items():
            is_amount = self.types[column_behind(name)].kind == Kind.NUMBER
            self.typical[name] = self.typical.get(name, Typical()).including(cells, is_amount)

    def add_stack(self, stack: Stack) -> None:
        """Take in the records' other periods, after the records."""
        self.stack = stack
        self.profile.add_history(stack.frame, self.kinds)
        if stack.has_past and not self.job.is_panel:
            self._add_typical(stack.lagged(map(lagged, self.editable), stack.place))

    @property
    def has_past(self) -> bool:
        """Have the records other periods?"""
        return bool(self.stack and self.stack.has_past)

    @property
    def editable(self) -> dict[str, ColumnType]:
        """The types of the variables that are no ids."""
        return {name: self.types[name] for name in self.variables if name not in self.job.id}

    @property
    def recalled(self) -> list[str]:
        """The columns whose previous value a rule names."""
        return [column_behind(name) for name in self.rules.previous]

    @property
    def kinds(self) -> dict[str, Kind]:
        """The kinds of the variables and of the recalled columns."""
        return {name: self.types[name].kind for name in (*self.variables, *self.recalled)}

    def enforced(self, rules: Rulebook) -> Enforced:
        """Return some rules as the solver gets them."""
        categories = [name for name, kind in self.kinds.items() if kind not in QUANTITIES]
        categories += [name for name in rules.previous if column_behind(name) in categories]
        return enforced(rules, self.job.fixed_columns, categories)

    def spellings(self, levels: Levels, notes: list[Note]) -> dict[str, tuple[Any, ...] | None]:
        """Return how the table writes each level."""
        names = [n for n in self.editable if n in levels and self.kinds[n] != Kind.NUMERIC_CODE]
        spellings = {name: self.profile.spellings(name, levels[name]) for name in names}
        if as_text := [name for name, cells in spellings.items() if cells is None]:
            notes.append(Note.of(About.PUBLISHED_AS_TEXT, names=as_text))
        return spellings


def _unseen(name: str, routing: Routing) -> tuple[str, ...]:
    if name in routing.skips:
        return NO_LEVELS
    raise InputError(
        f"No record has a value for the category '{confidential(name)}', and no rule names one. "
        "Give its `codes` under `columns`."
    )


def _seen_levels(draft: SchemaDraft, rules: Rulebook, solved: Enforced) -> Levels:
    """Return the levels that the records and the rules give each category; maybe none."""
    uses, profile, kinds = rule_usage(rules), draft.profile, draft.kinds
    for name, use in usage([*solved.hard, *solved.soft]).items():
        for term in set(use.partners) & set(solved.terms) if name in uses else ():
            uses[name].values += sorted(profile.seen.get(term, ()))
    levels: Levels = {}
    for name in (*draft.variables, *solved.given):
        column = column_behind(name)
        if name not in solved.terms:
            if kinds[column] not in QUANTITIES:
                levels[name] = profile.levels(column, kinds[column], uses, column in draft.job.id)
        elif (result := result_of(solved.terms[name])) != NUMBER:
            texts = tuple(sorted(profile.seen.get(name) or ["?"]))
            levels[name] = (False, True) if result == CONDITION else texts
    return levels


def _roles(job: JobInput) -> Roles:
    counts = [name for name, column in job.columns.items() if column.kind == "count"]
    return Roles(
        job.id, job.by, job.auxiliary, job.fixed_columns, counts, job.sampling_weight,
        job.period_columns, job.reliability, job.decimals,
    )  # fmt: skip


def settle_schema(draft: SchemaDraft, notes: list[Note]) -> Schema:
    """Return the schema that the records show, or refuse rules and keys that do not fit it."""
    job, profile, rules = draft.job, draft.profile, draft.routes.settle(notes)
    solved, routing = draft.enforced(rules), rules.routing
    seen = _seen_levels(draft, rules, solved)
    levels = {n: some or _unseen(column_behind(n), routing) for n, some in seen.items()}
    names = [*draft.variables, *solved.given]
    optional = [name for name in names if len(routing.statuses(name)) > 1]
    levels |= {status_of(name): routing.statuses(name) for name in optional}
    names += [*map(status_of, optional), *map(waiver_of, routing.skips)]
    if rules.previous and draft.stack and np.ptp(draft.stack.time[draft.stack.place]):
        terms = ", ".join(map(quote, rules.previous))
        notes.append(Note.of(About.PREVIOUS_AS_REPORTED, terms=terms))
    if unseen := [n for n in draft.variables if n not in levels and n not in profile.decimals]:
        notes.append(Note.of(About.NEVER_REPORTED, names=unseen))
    steps = {name: profile.step(name, draft.types[name].kind) for name in draft.variables}
    auxiliary = dict.fromkeys(job.uses.named["auxiliary"])
    schema = Schema(
        roles=_roles(job),
        rules=rules,
        columns=draft.columns,
        types=draft.types,
        variables=tuple(names),
        enforced=solved,
        levels=levels,
        spellings=draft.spellings(levels, notes),
        steps=tuple(steps.get(name, 0.0) for name in names),
        signed=frozenset(profile.negative),
        predictors=tuple(name for name in auxiliary if draft.types[name].kind in QUANTITIES),
        factors={columns: tuple(sorted(some)) for columns, some in profile.classes.items()},
        survey_variables=draft.survey_variables,
        has_past=draft.has_past,
        typical=draft.typical,
    )
    check_keys(job, schema)
    schema.space.clauses(solved.soft)  # refuses those that are not linear
    RuleAnalysis(solved.hard, schema.space).refuse_conflict()
    return schema


def _unlike_the_fitted(fitted: Schema, draft: SchemaDraft, levels: Levels) -> list[Note]:
    """Return a note for each way in which the records differ from those that were fitted on."""
    new = [name for name in draft.editable if levels.get(name) != fitted.levels.get(name)]
    for columns, classes in draft.profile.classes.items():  # an empty class is a gap
        if any(all(one.split("\x1f")) for one in classes - {*fitted.factors[columns]}):
            new.append(columns[-1])
    absent = Typical(max((t.cells for t in draft.typical.values()), default=0))
    gappy = []
    shifts = {}
    for name in (name for name in fitted.typical if draft.has_past or name in draft.typical):
        now, then = draft.typical.get(name, absent), fitted.typical[name]
        if now.lacks_values(then):
            gappy.append(quote(name))
        if factor := now.shift(then):
            shown = confidential(figure(float(f"{factor:.2g}")))
            shifts[quote(name)] = f"{confidential(quote(name))} (× {shown})"
    steps = zip(fitted.amount_names, fitted.grid[fitted.amounts], strict=True)
    decimals = {} if fitted.roles.decimals else draft.profile.decimals
    finer = [name for name, step in steps if 1.5 * 10.0 ** -decimals.get(name, -np.inf) < step]
    named = {About.NEW_CATEGORIES: new, About.MORE_GAPS: gappy, About.MORE_DECIMALS: finer}
    notes = [Note.of(about, names=dict.fromkeys(names)) for about, names in named.items() if names]
    if shifts:
        notes.append(
            Note.of(About.OTHER_SIZES, None, shifts, factors=first_few([*shifts.values()]))
        )
    if draft.has_past != fitted.has_past:
        notes.append(
            Note.of(About.HISTORY_NOT_GIVEN if fitted.has_past else About.HISTORY_NOT_FITTED)
        )
    return notes


def extend_schema(fitted: Schema, draft: SchemaDraft, notes: list[Note]) -> Schema:
    """Return a fitted schema under which other records' reported values are all values.

    New categories come after the fitted ones, whose codes stay; an id's are replaced. A date, or
    a number that a rule holds against a range of whole ones, may now have fractions.
    """
    levels, steps, uses = dict(fitted.levels), list(fitted.steps), rule_usage(fitted.rules)
    for name, seen in _seen_levels(draft, fitted.rules, fitted.enforced).items():
        kept = () if name in fitted.roles.id or levels[name] == NO_LEVELS else levels[name]
        known = set(map(label, kept))
        levels[name] = (*kept, *(x for x in seen if label(x) not in known)) or levels[name]
    for name in (name for name, decimals in draft.profile.decimals.items() if decimals):
        ranged = name in uses and uses[name].spans
        if name in fitted.completed and (ranged or draft.types[name].kind == Kind.DATE):
            j = fitted.variables.index(name)
            steps[j] = 0.0 if steps[j] == 1 else steps[j]
    notes += _unlike_the_fitted(fitted, draft, levels)
    if (levels, tuple(steps)) == (fitted.levels, fitted.steps):
        return fitted
    counts = {name: len(some) for name, some in fitted.levels.items()}
    return replace(fitted, levels=levels, steps=tuple(steps), known_levels=counts)


def in_own_layout(fitted: Schema, draft: SchemaDraft, notes: list[Note]) -> Schema:
    """Return the extended schema with the columns, types and spellings of the draft's table."""
    schema = copy.copy(extend_schema(fitted, draft, notes))  # which keeps the compiled rules
    for name, cells in fitted.spellings.items():
        draft.profile.add_spellings(name, zip(fitted.levels[name], cells or (), strict=False))
    spellings = draft.spellings(schema.levels, notes)
    vars(schema).update(columns=draft.columns, types=draft.types, spellings=spellings)
    return schema
