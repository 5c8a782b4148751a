"""Reading a job's input: the delivered records go out in chunks, and the Schema comes back."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.consistency import RuleAnalysis
from tieout.data.enforcement import enforced
from tieout.data.kinds import QUANTITIES, Kind, content_of, rule_usage
from tieout.data.schema import Schema
from tieout.data.view import ColumnType, typed_view
from tieout.errors import InputError, confidential_list
from tieout.intake.attachments import (
    History,
    with_blanks_as_zero,
    with_history,
    with_overrides,
    with_unknown_previous,
)
from tieout.intake.column_types import column_types, wanted_columns, with_variables_typed
from tieout.intake.profile import Profile
from tieout.intake.refusals import check_keys, check_names, record_keys
from tieout.intake.settling import NestedRoutes, solver_variables, with_types
from tieout.io.cells import columns as c
from tieout.io.cells.amounts import require_some_weight, sampling_weights
from tieout.io.reading import Delivery, in_one_part, open_table, read_table
from tieout.io.table import Table
from tieout.job.code_lists import Labels
from tieout.job.columns import NUMBERS
from tieout.job.model import Job
from tieout.job.origins import origin_of
from tieout.job.periods import require_period
from tieout.job.rulebook import Rulebook, read_rulebook
from tieout.register.known_totals import read_known_totals
from tieout.register.linking import Linked, link
from tieout.rules.language.parser import CONSTANTS
from tieout.rules.syntax import HIDDEN, PREVIOUS, hidden, quote
from tieout.rules.usage import usage
from tieout.weighting.sample_weights import sample_weights, weights_summary

SAMPLE = 20_000  # records that models are fitted on
_LEAST_PART = 50_000  # records read at once


@dataclass(frozen=True)
class Prepared:
    """What reading leaves besides the records."""

    schema: Schema
    notes: list[str]
    linkage: pd.DataFrame | None = None
    details: dict[str, Any] = field(default_factory=dict)


def wanted_variables(job: Job, rules: Rulebook) -> list[str]:
    """Return what the job asks to have completed, apart from the surveys' own columns."""
    named = [name for rule in (*rules.hard, *rules.soft) for name in rule.variables]
    named += [name for correction in rules.corrections for name in correction.assigned]
    named += [name for step in job.impute for name in step.variables]
    named += [name for test in job.outliers if test.action == "impute" for name in test.variables]
    named += job.totalled_variables
    return [name for name in dict.fromkeys(named) if not name.startswith(PREVIOUS)]


def _delivery(
    job: Job, rules: Rulebook, notes: list[str], scratch: Path | None
) -> tuple[Delivery, Linked | None]:
    wanted = wanted_columns(job, rules)
    if job.register_ is not None:
        numeric = [n for n, use in rule_usage(rules).items() if use.arithmetic and n not in job.id]
        numeric = [n for n in numeric if job.column(n).declared_kind in (None, *NUMBERS)]
        linked = link(job, numeric, wanted, notes)
        return in_one_part(linked.table), linked
    origin = origin_of(job, job.data, "data", notes)
    if job.history or job.overrides is not None or job.period in job.id:
        return in_one_part(read_table(origin, wanted, notes)), None
    rows = max(job.execution.chunk_size, _LEAST_PART)
    return open_table(origin, wanted, notes, rows, scratch), None


def _variables(
    job: Job, rules: Rulebook, delivery: Delivery, asked: Iterable[Iterable[str]], notes: list[str]
) -> list[str]:
    """Return the columns to be completed: in the job's order, then by name.

    Their order breaks ties, so it must not be the table's, which a long table does not have.
    """
    columns = [name for name in delivery.names if not name.startswith(HIDDEN)]
    wanted = {*wanted_variables(job, rules), *(name for names in asked for name in names)}
    if not wanted:
        given = {name for names in job.named_columns().values() for name in names}
        for name in (name for name in columns if name not in given):
            table = delivery.columns([name])
            declared = job.column(name).declared_kind
            guessed = c.is_numeric(table.frame[name]) or content_of(table, name).numeric
            if declared in NUMBERS or (guessed and not declared):
                wanted.add(name)
        notes.append("No rule or step names a variable, so all numeric columns were completed.")
    if not wanted:
        raise InputError("Nothing to do: there are no rules and no numeric columns.")
    ordered = dict.fromkeys([*wanted_variables(job, rules), *sorted(wanted)])
    return [name for name in ordered if name in columns]


def _largest_sampled(keys: np.ndarray, count: int) -> int:
    return int(np.partition(keys, count - 1)[count - 1]) if len(keys) > count else 2**64 - 1


def _sample_keys(keys: np.ndarray, linked: Linked | None) -> tuple[int, int]:
    surveyed = np.ones(len(keys), dtype=bool)
    if linked:
        flags = [hidden("in", survey) for survey in range(len(linked.survey_variables))]
        surveyed = linked.table.frame[flags].to_numpy(bool).any(axis=1)
    return (
        _largest_sampled(keys[surveyed], SAMPLE),
        _largest_sampled(keys[~surveyed], int(np.clip(surveyed.sum(), 200, 5_000))),
    )


def _factors(job: Job, types: dict[str, ColumnType]) -> list[tuple[str, ...]]:
    """Return the nested classes of `by`, then each other categorical predictor alone."""
    auxiliary = [n for n in job.named_columns()["auxiliary"] if types[n].kind not in QUANTITIES]
    nested = [tuple(job.by[: depth + 1]) for depth in range(len(job.by))]
    return nested + [(name,) for name in job.by[1:] + auxiliary]


def _passing_codes(table: Table, variables: list[str], job: Job) -> set[str]:
    """Return the columns that are published with a declared missing code in them."""
    others = [name for name in table.frame if name not in variables and name not in job.id]
    return {name for name in others if table.notation(name).declared_gaps(table.frame[name]).any()}


def _stored_labels(rules: Rulebook, delivery: Delivery) -> Labels:
    """Return the file's labels for each column whose rules name one of them."""
    found = {}
    for name, use in usage(rules.with_corrections).items():
        if name in delivery.names and any(isinstance(value, str) for value in use.values):
            own = delivery.columns([name]).notation(name).labels
            if {text for _, text in own} & set(use.values):
                found[name] = own
    return found


def _opened(
    job: Job, notes: list[str], scratch: Path | None
) -> tuple[Rulebook, Delivery, Linked | None]:
    """Only the open table shows its labels, and if T or NA is a column and not R's constant."""
    own: list[str] = []
    rules = read_rulebook(job, own)
    delivery, linked = _delivery(job, rules, own, scratch)
    shadowing, labels = set(delivery.names) & set(CONSTANTS), _stored_labels(rules, delivery)
    if shadowing or labels:
        again: list[str] = []
        if (other := read_rulebook(job, again, shadowing, labels)) != rules:
            own, rules = again, other
            delivery, linked = _delivery(job, rules, own, scratch)
    if labels:
        own.append(
            f"The file's labels stand for codes in the rules on {confidential_list(labels)}."
        )
    notes += own
    return rules, delivery, linked


def prepare(
    job: Job,
    store: Callable[[pd.DataFrame], None],
    chunk_size: int | None = None,
    scratch: Path | None = None,
) -> Prepared:
    """Read and check everything.

    `store` gets the records as delivered, with hidden columns added; in chunks if a size is given.
    A large file's columns wait in the folder `scratch`, or else in memory.
    """
    require_period(job)
    notes: list[str] = []
    rules, delivery, linked = _opened(job, notes, scratch)
    check_names(job, rules, delivery)
    keys, asked = record_keys(job, delivery), linked.survey_variables if linked else ()
    columns = [name for name in delivery.names if not name.startswith(HIDDEN)]
    known = job.benchmark and not job.weighted_totals
    summed = set(read_known_totals(job, columns, []).frame["variable"]) if known else set()
    variables = _variables(job, rules, delivery, [*asked, summed], notes)
    types = column_types(job, rules, delivery, variables, summed, notes)
    rules = with_types(job, rules, types, variables, notes)
    editable = {name: types[name] for name in variables if name not in job.id}
    weights = None
    if job.weighting:
        edited = [name for name in editable if name not in job.fixed_columns]
        weights = sample_weights(job, delivery, edited, np.argsort(keys), notes)
    recalled = {name: types[name] for name in (n.removeprefix(PREVIOUS) for n in rules.previous)}
    kinds = {name: types[name].kind for name in (*variables, *recalled)}
    categories = [name for name, kind in kinds.items() if kind not in QUANTITIES]
    categories += [PREVIOUS + name for name in categories]
    terms = enforced(rules, job.fixed_columns, categories).terms
    profile, routes = Profile({names: set() for names in _factors(job, types)}), NestedRoutes(rules)
    records, history, coded = 0, History(), set[str]()
    weight = 0.0
    for table in delivery.parts():
        if job.sampling_weight:
            weight += float(sampling_weights(table, job.sampling_weight).sum())
        coded |= _passing_codes(table, variables, job)
        delivered = with_variables_typed(table, types, list(editable))
        view = Table(typed_view(delivered, types, table.place), table.source, table.place)
        view = with_blanks_as_zero(job, rules.routing, view, table.frame, list(editable), asked)
        if job.history or job.period in view.frame:
            trends = {n: types[n] for t in job.outliers if t.of == "trend" for n in t.variables}
            earlier = editable | recalled | trends
            view, history = with_history(job, view, earlier, rules.routing, notes)
        view = with_unknown_previous(view, rules.previous, notes)
        if job.overrides is not None:
            view = with_overrides(job, view, editable, notes)
        profile.add(delivered, view.frame, kinds)
        rules.confront(view.frame.head(1), rules.all, True)  # refuses what it cannot evaluate
        profile.add_terms(view.frame, terms, rules.routing)
        profile.add_assigned(view.frame, rules)
        routes.add(view.frame)
        rows = records + np.arange(len(delivered))
        added = view.frame[[name for name in view.frame if name.startswith(HIDDEN)]]
        numbering = pd.DataFrame({hidden("row"): rows, hidden("key"): keys[rows]})
        frame = pd.concat([delivered, added, numbering], axis=1)
        size = chunk_size or len(rows)
        for start in range(0, len(frame), size):
            store(frame.iloc[start : start + size].reset_index(drop=True))
        records += len(frame)

    rules = routes.settled(notes)
    delivered_periods = set(c.labels(view.frame[job.period])) if history.periods else set()
    solved = enforced(rules, job.fixed_columns, categories)
    if job.sampling_weight:
        require_some_weight(weight, job.sampling_weight)
    everything, levels = solver_variables(job, rules, solved, variables, kinds, profile)
    spelled = [name for name in editable if name in levels and kinds[name] != Kind.NUMERIC_CODE]
    spellings = {name: profile.spellings(name, levels[name]) for name in spelled}
    never_seen = [n for n in variables if n not in levels and n not in profile.decimals]
    remarks = {
        "In a panel, the rules take {} as it was reported, and not as it was edited.": [
            quote(name) for name in rules.previous if len(delivered_periods) > 1
        ],
        "No record reports {}: only the rules guide these values.": never_seen,
        "Published as text, since the rules name categories that their type cannot hold: {}.": [
            name for name, cells in spellings.items() if cells is None
        ],
        "Missing codes stay as delivered in columns that are not completed: {}.": sorted(coded),
    }
    notes += [text.format(confidential_list(names)) for text, names in remarks.items() if names]
    auxiliary = dict.fromkeys(job.named_columns()["auxiliary"])
    steps = {name: profile.step(name, kinds[name]) for name in variables}
    schema = Schema(
        job=job,
        rules=rules,
        records=records,
        columns=tuple(columns),
        types=types,
        variables=everything,
        enforced=solved,
        levels=levels,
        spellings=spellings,
        steps=tuple(steps.get(name, 0.0) for name in everything),
        signed=frozenset(profile.negative),
        predictors=tuple(name for name in auxiliary if types[name].kind in QUANTITIES),
        factors={names: tuple(sorted(found)) for names, found in profile.classes.items()},
        survey_variables=asked,
        lags=history.lags,
        periods=history.periods,
        sample_keys=_sample_keys(keys, linked),
        weights=weights,
    )
    check_keys(schema)
    schema.space.clauses(solved.soft)  # refuses those that are not linear
    RuleAnalysis(solved.hard, schema.space).refuse_conflict()
    details: dict[str, Any] = {"history": {"records": history.records}} if history.records else {}
    details |= {"weights": [weights_summary(weights)]} if weights else {}
    if linked:
        return Prepared(schema, notes, linked.problems, details | {"linkage": linked.counts})
    return Prepared(schema, notes, None, details)
