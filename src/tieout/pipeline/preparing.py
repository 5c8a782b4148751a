"""Reading a job's input: the delivered records go out in chunks, and the Study comes back."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tieout.dataset.attachments import with_history, with_overrides
from tieout.dataset.column_types import column_types, wanted_columns, with_variables_typed
from tieout.dataset.consistency import RuleAnalysis
from tieout.dataset.kinds import Kind, content_of, rule_usage
from tieout.dataset.profile import Profile
from tieout.dataset.study import HIDDEN, Study, hidden
from tieout.dataset.view import ColumnType, typed_view
from tieout.errors import InputError
from tieout.job.model import Job
from tieout.job.periods import require_period
from tieout.job.rulebook import Rulebook, read_rulebook
from tieout.register.known_totals import read_known_totals
from tieout.register.linking import Linked, link
from tieout.rules.confront import confront
from tieout.rules.loading import check_columns
from tieout.solver.system import rule_clauses
from tieout.tables import columns as c
from tieout.tables.amounts import sampling_weights
from tieout.tables.matching import refuse_duplicates
from tieout.tables.reading import Delivery, in_one_part, open_table, read_table
from tieout.tables.table import Table

SAMPLE = 20_000  # records that models are fitted on
_LEAST_PART = 50_000  # records read from Parquet at once
_AUDIT_COLUMNS = (
    "variable",
    "before",
    "after",
    "reason",
    "method",
    "rules",
    "donor",
    "proven_optimal",
)


@dataclass(frozen=True)
class Prepared:
    """What reading leaves besides the records."""

    study: Study
    notes: list[str]
    linkage: pd.DataFrame | None = None
    details: dict[str, Any] = field(default_factory=dict)


def wanted_variables(job: Job, rules: Rulebook) -> list[str]:
    """Return what the job asks to have completed, apart from the surveys' own columns."""
    named = [name for rule in (*rules.hard, *rules.soft) for name in rule.variables]
    named += [name for correction in rules.corrections for name, _ in correction.assignments]
    named += [name for step in job.impute for name in step.variables]
    named += [n for part in (job.benchmark, job.estimates) if part for n in part.variables]
    return list(dict.fromkeys(named))


def _delivery(job: Job, rules: Rulebook, notes: list[str]) -> tuple[Delivery, Linked | None]:
    wanted = wanted_columns(job, rules)
    if job.register_ is not None:
        numeric = [n for n, use in rule_usage(rules).items() if use.arithmetic and n not in job.id]
        linked = link(job, numeric, wanted, notes)
        return in_one_part(linked.table), linked
    if job.history or job.overrides is not None or job.period in job.id:
        return in_one_part(read_table(job.data, job.read, notes, wanted)), None
    rows = max(job.execution.chunk_size, _LEAST_PART)
    return open_table(job.data, job.read, notes, wanted, rows), None


def _check_names(job: Job, rules: Rulebook, delivery: Delivery) -> None:
    if delivery.columns(delivery.names[:1]).frame.empty:
        raise InputError(f"{delivery.source}: the table is empty. It needs at least one record.")
    header = Table(pd.DataFrame(columns=delivery.names), delivery.source, str)
    for key, names in job.named_columns().items():
        c.require_columns(header, names, key)
    check_columns(rules.all, delivery.names, delivery.source)
    for correction in rules.corrections:
        c.require_columns(header, correction.variables, correction.condition.place)
    for name in job.id:
        if name in _AUDIT_COLUMNS:
            raise InputError(f"id: the audit table has a column '{name}' of its own. Rename yours.")
    if not job.surveys and any(name.startswith(HIDDEN) for name in delivery.names):
        raise InputError(f"{delivery.source}: a column's name starts with {HIDDEN} Rename it.")


def _record_keys(job: Job, delivery: Delivery) -> np.ndarray:
    """Return the hash of each record's id, after refusing ids that are empty or repeated."""
    ids = delivery.columns(job.id)
    with_total = any(c.ends_in_total(ids.frame, name) for name in job.id)
    c.require_ids(delivery.columns(delivery.names) if with_total else ids, job.id)
    keys = c.keys(ids.frame, job.id)
    if pd.Series(keys).duplicated().any():
        refuse_duplicates(ids, job.id)
    return keys


def _variables(
    job: Job, rules: Rulebook, delivery: Delivery, asked: Iterable[Iterable[str]], notes: list[str]
) -> list[str]:
    """Return the columns to be completed, in the table's order."""
    columns = [name for name in delivery.names if not name.startswith(HIDDEN)]
    wanted = {*wanted_variables(job, rules), *(name for names in asked for name in names)}
    if job.benchmark and not job.weighted_totals:
        wanted |= set(read_known_totals(job, columns, []).frame["variable"])
    if not wanted:
        given = {name for names in job.named_columns().values() for name in names}
        for name in (name for name in columns if name not in given):
            table = delivery.columns([name])
            if c.is_numeric(table.frame[name]) or content_of(table, name).numeric:
                wanted.add(name)
        notes.append("No rule or step names a variable, so all numeric columns were completed.")
    if not wanted:
        raise InputError("Nothing to do: there are no rules and no numeric columns.")
    return [name for name in columns if name in wanted]


def _check_keys(study: Study) -> None:
    """Refuse keys that name a column on which they could have no effect."""
    job, named = study.job, study.job.named_columns()
    amounts = [name for name, amount in zip(study.variables, study.amounts, strict=True) if amount]
    needs = {
        "reliability": (named["reliability"], study.variables, "is in no rule"),
        "decimals": (named["decimals"], amounts, "is not a numeric variable of the rules"),
        "alarms": (named["alarms"], amounts, "is not a numeric variable of the rules"),
        "benchmark": (job.benchmark.variables if job.benchmark else [], amounts, "is not numeric"),
        "estimates": (job.estimates.variables if job.estimates else [], amounts, "is not numeric"),
        "outliers": (named["outliers"], [*amounts, *study.predictors], "is not a numeric variable"),
        "impute": (
            [n for s in job.impute for n in s.auxiliary],
            study.predictors,
            "is not numeric",
        ),
    }
    for key, (names, allowed, cause) in needs.items():
        for name in names:
            if name not in allowed:
                raise InputError(f"{key}: '{name}' {cause}. Remove it there.")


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
    auxiliary = [n for n in job.named_columns()["auxiliary"] if types[n].kind != Kind.NUMBER]
    nested = [tuple(job.by[: depth + 1]) for depth in range(len(job.by))]
    return nested + [(name,) for name in job.by[1:] + auxiliary]


def _passing_codes(table: Table, variables: list[str], job: Job) -> set[str]:
    """Return the columns that are published with a declared missing code in them."""
    others = [name for name in table.frame if name not in variables and name not in job.id]
    return {name for name in others if table.notation(name).declared_gaps(table.frame[name]).any()}


def prepare(
    job: Job, store: Callable[[pd.DataFrame], None], chunk_size: int | None = None
) -> Prepared:
    """Read and check everything.

    `store` gets the records as delivered, with hidden columns added; in chunks if a size is given.
    """
    require_period(job)
    notes: list[str] = []
    rules = read_rulebook(job, notes)
    delivery, linked = _delivery(job, rules, notes)
    _check_names(job, rules, delivery)
    keys, asked = _record_keys(job, delivery), linked.survey_variables if linked else ()
    variables = _variables(job, rules, delivery, asked, notes)
    types = column_types(job, rules, delivery, variables, notes)
    kinds = {name: types[name].kind for name in variables}
    editable = {name: types[name] for name in variables if name not in job.id}
    codes = [name for name, kind in kinds.items() if kind != Kind.NUMBER]
    rules = replace(rules, tolerance=rules.tolerance.with_codes(codes))
    profile = Profile({names: set() for names in _factors(job, types)})
    records, lags, periods, coded = 0, 0, tuple[str, ...](), set[str]()
    for table in delivery.parts():
        if job.sampling_weight:
            sampling_weights(table, job.sampling_weight)
        coded |= _passing_codes(table, variables, job)
        delivered = with_variables_typed(table, types, list(editable))
        view = Table(typed_view(delivered, types, table.place), table.source, table.place)
        if job.history or job.period in view.frame:
            view, lags, periods = with_history(job, view, editable, notes)
        if job.overrides is not None:
            view = with_overrides(job, view, editable, notes)
        profile.add(delivered, view.frame, kinds)
        confront(view.frame.head(1), rules.all, rules.tolerance)  # refuses what it cannot evaluate
        rows = records + np.arange(len(delivered))
        added = view.frame[[name for name in view.frame if name.startswith(HIDDEN)]]
        numbering = pd.DataFrame({hidden("row"): rows, hidden("key"): keys[rows]})
        frame, size = pd.concat([delivered, added, numbering], axis=1), chunk_size or len(rows)
        for start in range(0, len(frame), size):
            store(frame.iloc[start : start + size].reset_index(drop=True))
        records += len(frame)

    uses = rule_usage(rules)
    levels = {
        name: profile.levels(name, kind, uses, name in job.id)
        for name, kind in kinds.items()
        if kind != Kind.NUMBER
    }
    spelled = [name for name in levels if name in editable and kinds[name] != Kind.NUMERIC_CODE]
    spellings = {name: profile.spellings(name, levels[name]) for name in spelled}
    never_seen = [n for n in variables if n not in levels and n not in profile.reported]
    remarks = {
        "No record reports {}: only the rules guide these values.": never_seen,
        "Published as text, since the rules name categories that their type cannot hold: {}.": [
            name for name, cells in spellings.items() if cells is None
        ],
        "Missing codes stay as delivered in columns that are not completed: {}.": sorted(coded),
    }
    notes += [text.format(", ".join(names)) for text, names in remarks.items() if names]
    auxiliary = dict.fromkeys(job.named_columns()["auxiliary"])
    study = Study(
        job=job,
        rules=rules,
        records=records,
        columns=tuple(name for name in delivery.names if not name.startswith(HIDDEN)),
        types=types,
        variables=tuple(variables),
        levels=levels,
        spellings=spellings,
        whole=tuple(
            name not in profile.fractional and (name not in never_seen or not profile.fractional)
            for name in variables
        ),
        predictors=tuple(name for name in auxiliary if types[name].kind == Kind.NUMBER),
        factors={names: tuple(sorted(found)) for names, found in profile.classes.items()},
        survey_variables=asked,
        lags=lags,
        periods=periods,
        sample_keys=_sample_keys(keys, linked),
    )
    _check_keys(study)
    for rule in rules.soft:
        rule_clauses(rule, levels, rules.tolerance)
    RuleAnalysis(rules.hard, variables, levels, rules.tolerance).refuse_conflict()
    if linked:
        return Prepared(study, notes, linked.problems, {"linkage": linked.counts})
    return Prepared(study, notes)
