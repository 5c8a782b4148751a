"""Reading a job's input: checked and typed records go out in chunks, and the Study comes back."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tieout.dataset.attachments import with_history, with_overrides
from tieout.dataset.consistency import RuleAnalysis
from tieout.dataset.kinds import Kind, Profile, conform, copies_of, decide_kinds, rule_usage
from tieout.dataset.study import HIDDEN, Study, hidden
from tieout.errors import InputError
from tieout.job.model import Job
from tieout.job.periods import require_period
from tieout.job.rulebook import Rulebook, read_rulebook
from tieout.register.known_totals import read_known_totals
from tieout.register.linking import Linked, link
from tieout.rules.confront import confront
from tieout.rules.loading import check_columns
from tieout.rules.rule import Role, Usage, usage
from tieout.solver.system import rule_clauses
from tieout.tables import columns as c
from tieout.tables.matching import duplicate_id
from tieout.tables.reading import read_parts, read_table
from tieout.tables.table import Table

SAMPLE = 20_000  # records that models are fitted on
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


def _tables(job: Job, rules: Rulebook, notes: list[str]) -> tuple[Iterable[Table], Linked | None]:
    wanted = [*rules.columns, *(name for names in job.named_columns().values() for name in names)]
    wanted = list(dict.fromkeys(wanted))
    if job.register_ is not None:
        numeric = [n for n, use in rule_usage(rules).items() if use.arithmetic and n not in job.id]
        linked = link(job, numeric, wanted, notes)
        return [linked.table], linked
    if job.history or job.overrides is not None or job.period in job.id:
        return [read_table(job.data, job.read, notes, wanted=wanted, codes=job.id)], None
    rows = max(job.execution.chunk_size, 50_000)
    return read_parts(job.data, job.read, notes, rows, wanted=wanted, codes=job.id), None


def _check_names(job: Job, rules: Rulebook, table: Table) -> None:
    if table.frame.empty:
        raise InputError(f"{table.source}: the table is empty. It needs at least one record.")
    for key, names in job.named_columns().items():
        c.require_columns(table, names, key)
    check_columns(rules.all, list(table.frame.columns), table.source)
    for correction in rules.corrections:
        c.require_columns(table, correction.variables, correction.condition.place)
    for name in job.id:
        if name in _AUDIT_COLUMNS:
            raise InputError(f"id: the audit table has a column '{name}' of its own. Rename yours.")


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


def _refuse_duplicates(
    job: Job, keys: np.ndarray, parts: list[tuple[int, Callable[[int], str]]]
) -> None:
    again = pd.Series(keys).duplicated().to_numpy()
    if again.any():
        second = int(again.argmax())
        rows = (int((keys == keys[second]).argmax()), second)
        first, other = (
            next(place(row - start) for start, place in reversed(parts) if start <= row)
            for row in rows
        )
        # Only keys were kept while reading, so the id itself is looked up anew.
        ids = read_table(job.data, job.read, [], wanted=job.id, codes=job.id).frame[job.id]
        raise duplicate_id(first, other, job.id, c.class_labels(ids.iloc[[second]], job.id)[0])


def prepare(
    job: Job, store: Callable[[pd.DataFrame], None], chunk_size: int | None = None
) -> Prepared:
    """Read and check everything. `store` gets the records, in chunks if a size is given."""
    require_period(job)
    notes: list[str] = []
    rules = read_rulebook(job, notes)
    tables, linked = _tables(job, rules, notes)
    asked = linked.survey_variables if linked else ()
    uses, auxiliary = rule_usage(rules), list(dict.fromkeys(job.named_columns()["auxiliary"]))
    checked = usage(rule for rule in rules.all if rule.role == Role.CHECK_ONLY)
    profile, kinds, keys, surveyed, parts = Profile(), {}, [], [], []
    records, lags, periods = 0, 0, tuple[str, ...]()
    for table in tables:
        if not records:
            _check_names(job, rules, table)
            columns = tuple(name for name in table.frame if not name.startswith(HIDDEN))
            wanted = {*wanted_variables(job, rules), *(name for names in asked for name in names)}
            wanted |= _known_totals_columns(job, columns)
            if not wanted:
                given = {name for names in job.named_columns().values() for name in names}
                wanted = {n for n in columns if n not in given and c.is_numeric(table.frame[n])}
                notes.append(
                    "No rule or step names a variable, so all numeric columns were completed."
                )
            variables = [name for name in columns if name in wanted]
            kinds = decide_kinds(job, rules, table, variables + auxiliary)
            if not variables:
                raise InputError("Nothing to do: there are no rules and no numeric columns.")
            factors = [tuple(job.by[: depth + 1]) for depth in range(len(job.by))]
            factors += [
                (n,) for n in job.by[1:] + [a for a in auxiliary if kinds[a] != Kind.NUMBER]
            ]
            profile.classes = {names: set() for names in factors}
        c.require_ids(table, job.id)
        typed = {
            name: conform(table, name, kind, job, uses.get(name, Usage()).values)
            for name, kind in kinds.items()
        }
        for name in (n for n, use in checked.items() if use.arithmetic and n not in kinds):
            c.numbers(table, name, job.read.decimal)
        if job.sampling_weight:
            typed[job.sampling_weight] = c.sampling_weights(
                table, job.sampling_weight, job.read.decimal
            )
        # An id stays as written, even where the rules compute with it.
        editable = [name for name in variables if name not in job.id]
        typed = {name: column for name, column in typed.items() if name not in job.id}
        table = replace(table, frame=table.frame.assign(**typed))
        if job.history or job.period in job.id or job.period in table.frame:
            table, lags, periods = with_history(job, table, editable, notes)
        if job.overrides is not None:
            table = with_overrides(job, table, editable, notes)
        frame = table.frame
        for name in editable:
            for copy in copies_of(name, frame)[1:]:
                frame[copy] = conform(table, copy, kinds[name], job, uses.get(name, Usage()).values)
        keys.append(c.keys(frame, job.id))
        flags = [frame[hidden("in", survey)] for survey in range(len(asked))]
        surveyed.append(np.any(flags, axis=0) if asked else np.ones(len(frame), dtype=bool))
        added = {hidden("row"): records + np.arange(len(frame)), hidden("key"): keys[-1]}
        frame = pd.concat([frame, pd.DataFrame(added)], axis=1)
        profile.add(frame, {name: kinds[name] for name in variables})
        confront(frame.head(1), rules.all, rules.tolerance)  # refuses what cannot be evaluated
        parts.append((records, table.place))
        records += len(frame)
        for start in range(0, len(frame), chunk_size or len(frame)):
            store(frame.iloc[start : start + (chunk_size or len(frame))].reset_index(drop=True))

    every_key, in_survey = np.concatenate(keys), np.concatenate(surveyed)
    _refuse_duplicates(job, every_key, parts)
    levels = {
        name: profile.levels(name, kinds[name], uses, name in job.id)
        for name in variables
        if kinds[name] != Kind.NUMBER
    }
    never_seen = [n for n in variables if n not in levels and n not in profile.reported]
    if never_seen:
        notes.append(
            f"No record reports {', '.join(never_seen)}: only the rules guide these values."
        )
    study = Study(
        job=job,
        rules=rules,
        records=records,
        columns=columns,
        variables=tuple(variables),
        levels=levels,
        whole=tuple(
            name not in profile.fractional and (name not in never_seen or not profile.fractional)
            for name in variables
        ),
        predictors=tuple(name for name in auxiliary if kinds[name] == Kind.NUMBER),
        factors={names: tuple(sorted(found)) for names, found in profile.classes.items()},
        survey_variables=asked,
        lags=lags,
        periods=periods,
        sample_keys=(
            _largest_sampled(every_key[in_survey], SAMPLE),
            _largest_sampled(every_key[~in_survey], int(np.clip(in_survey.sum(), 200, 5_000))),
        ),
    )
    _check_keys(study)
    for rule in rules.soft:
        rule_clauses(rule, levels)
    RuleAnalysis(rules.hard, variables, levels, rules.tolerance).refuse_conflict()
    if linked:
        return Prepared(study, notes, linked.problems, {"linkage": linked.counts})
    return Prepared(study, notes)


def _known_totals_columns(job: Job, columns: tuple[str, ...]) -> set[str]:
    known = job.benchmark and not job.weighted_totals
    return set(read_known_totals(job, columns, []).frame["variable"]) if known else set()
