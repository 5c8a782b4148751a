"""Reading a job's input: the delivered records go out in chunks, and their schema comes back."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.delivery import Delivery
from tieout.data.kinds import content_of
from tieout.data.schema import Schema
from tieout.data.view import typed_view
from tieout.errors import InputError
from tieout.intake import attachments
from tieout.intake.column_types import column_kinds, column_types, with_variables_typed
from tieout.intake.expected import absent_units, left_empty
from tieout.intake.opening import load_rules_and_data, open_data
from tieout.intake.other_periods import (
    read_histories,
    with_other_periods,
    without_unforeseen_open_ends,
)
from tieout.intake.refusals import check_names, record_keys
from tieout.intake.rule_types import with_types
from tieout.intake.settling import SchemaDraft, in_own_layout, settle_schema
from tieout.intake.stacking import series_of
from tieout.io.cells import columns as c
from tieout.io.cells.amounts import require_some_weight, sampling_weights
from tieout.io.reading import OpenTable
from tieout.io.table import Table
from tieout.job.columns import NUMBERS
from tieout.job.input import JobInput
from tieout.job.placeholders import require_period
from tieout.job.rulebook import Rulebook
from tieout.notes import About, Note
from tieout.register.known_totals import read_known_totals
from tieout.register.linking import Linked
from tieout.rules.syntax import HIDDEN, NO_RETURN, PREVIOUS, hidden
from tieout.weighting.survey import sample_weights, weights_summary

SAMPLE = 20_000  # records that models are fitted on


@dataclass(frozen=True)
class Prepared:
    """What reading leaves besides the records."""

    schema: Schema
    delivery: Delivery
    notes: list[Note] = field(default_factory=list)
    known_totals: Table | None = None
    linkage: pd.DataFrame | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)


def _variables(
    job: JobInput, rules: Rulebook, opened: OpenTable, asked: Iterable[str], notes: list[Note]
) -> list[str]:
    """Return the columns to be completed: in the job's order, then by name.

    Their order breaks ties, so it must not be the table's, which a long table does not have.
    """
    columns = [name for name in opened.names if not name.startswith(HIDDEN)]
    named = [name for rule in (*rules.hard, *rules.soft) for name in rule.variables]
    named += [name for correction in rules.corrections for name in correction.assigned]
    named = [name for name in (*named, *job.uses.completed) if not name.startswith(PREVIOUS)]
    wanted = {*named, *asked}
    if not wanted:
        given = {name for names in job.uses.named.values() for name in names}
        for name in (name for name in columns if name not in given):
            table, declared = opened.columns([name]), job.column(name).declared_kind
            guessed = c.is_numeric(table.frame[name]) or content_of(table, name).numeric
            if declared in NUMBERS or (guessed and not declared):
                wanted.add(name)
        notes.append(Note.of(About.ALL_NUMERIC))
    if not wanted:
        raise InputError("Nothing to do: there are no rules and no numeric columns.")
    return [name for name in dict.fromkeys([*named, *sorted(wanted)]) if name in columns]


def _sample_keys(keys: np.ndarray, linked: Linked | None) -> tuple[int, int]:
    def largest(some: np.ndarray, count: int) -> int:
        return int(np.partition(some, count - 1)[count - 1]) if len(some) > count else 2**64 - 1

    surveyed = np.ones(len(keys), dtype=bool)
    if linked:
        flags = [hidden("in", survey) for survey in range(len(linked.survey_variables))]
        surveyed = linked.table.frame[flags].to_numpy(bool).any(axis=1)
    others = int(np.clip(surveyed.sum(), 200, 5_000))
    return largest(keys[surveyed], SAMPLE), largest(keys[~surveyed], others)


def _read_records(
    draft: SchemaDraft, opened: OpenTable, notes: list[Note]
) -> Iterator[pd.DataFrame]:
    """Yield the records as delivered, with hidden columns, and note what they show in the draft."""
    job, rules, types, editable = draft.job, draft.rules, draft.types, draft.editable
    terms, weight, coded = draft.enforced(rules).terms, 0.0, set[str]()
    for table in opened.parts():
        if job.sampling_weight:
            weight += float(sampling_weights(table, job.sampling_weight).sum())
        passing = [name for name in table.frame if name not in (*draft.variables, *job.id)]
        coded |= {n for n in passing if table.notation(n).declared_gaps(table.frame[n]).any()}
        if NO_RETURN in table.frame:
            notes += left_empty(table.frame, passing)
        delivered = with_variables_typed(table, types, list(editable))
        view = Table(typed_view(delivered, types, table.place), table.source, table.place)
        blanks = table.frame, list(editable), draft.survey_variables
        view = attachments.with_blanks_as_zero(job, rules.routing, view, *blanks)
        frame, stack = view.frame, None
        if job.has_series or rules.previous:
            frame, stack = with_other_periods(
                draft, frame, read_histories(draft, frame, notes), notes
            )
        view = replace(view, frame=without_unforeseen_open_ends(draft, frame))
        if job.overrides is not None:
            view = attachments.with_overrides(job, view, editable, notes)
        rules.confront(view.frame.head(1), rules.all, True)  # refuses what it cannot evaluate
        draft.add(delivered, view.frame, terms)
        if stack and job.has_series:  # its table is then in one part
            draft.add_stack(stack)
        added = view.frame[[name for name in view.frame if name.startswith(HIDDEN)]]
        yield pd.concat([delivered, added], axis=1)
    if job.sampling_weight:
        require_some_weight(weight, job.sampling_weight)
    if coded:
        notes.append(Note.of(About.CODES_STAY, names=sorted(coded)))


def prepare(
    job: JobInput,
    store: Callable[[pd.DataFrame], None],
    chunk_size: int = 0,
    scratch: Path | None = None,
    role: str = "data",
    fitted: Schema | None = None,
) -> Prepared:
    """Read and check everything. The schema is settled on these records, unless one is `fitted`.

    `store` gets the records as delivered, with hidden columns added; in chunks if a size is given.
    A large file's columns wait in the folder `scratch`, or else in memory.
    """
    require_period(job)
    notes: list[Note] = []
    if fitted:
        rules = fitted.rules
        opened, linked = open_data(job, rules, role, chunk_size, scratch, notes)
    else:
        rules, opened, linked = load_rules_and_data(job, role, chunk_size, scratch, notes)
    check_names(job, rules, opened, fitted.completed if fitted else ())
    keys, asked = record_keys(job, opened), linked.survey_variables if linked else ()
    columns = tuple(name for name in opened.names if not name.startswith(HIDDEN))
    known = None
    if job.benchmark and not job.weighted_totals:
        known = read_known_totals(job, columns, notes)
    if fitted:
        variables, kinds = list(fitted.completed), {n: t.kind for n, t in fitted.types.items()}
        types = column_types(job, rules, opened, kinds, variables, notes, fitted.types)
    else:
        summed = set(known.frame["variable"]) if known else set()
        variables = _variables(job, rules, opened, summed.union(*asked), notes)
        kinds = column_kinds(job, rules, opened, variables, summed, notes)
        types = column_types(job, rules, opened, kinds, variables, notes, {})
        rules = with_types(job, rules, types, variables, notes)
    draft = SchemaDraft(job, rules, columns, types, variables, asked, bool(fitted))
    weights, diagnostics, records = None, dict[str, Any](), 0
    if job.weighting:
        edited = [name for name in draft.editable if name not in job.fixed_columns]
        weights = sample_weights(job, opened, edited, np.argsort(keys), notes)
        diagnostics["weights"] = [weights_summary(weights)]
    for frame in _read_records(draft, opened, notes):
        rows, size = records + np.arange(len(frame)), chunk_size or len(frame)
        numbering = pd.DataFrame({hidden("row"): rows, hidden("key"): keys[rows]})
        frame, records = pd.concat([frame, numbering], axis=1), records + len(frame)
        for start in range(0, len(frame), size):
            store(frame.iloc[start : start + size].reset_index(drop=True))
    schema = in_own_layout(fitted, draft, notes) if fitted else settle_schema(draft, notes)
    series = series_of(schema, draft.stack) if draft.stack else None
    if series and not fitted and not job.expected:
        notes += absent_units(schema, series)
    delivery = Delivery(records, series, _sample_keys(keys, linked), weights)
    if series and not series.is_panel and len(times := series.time[series.in_history]):
        diagnostics["history"] = {"records": int((times == times.max()).sum())}
    if linked:
        diagnostics["linkage"] = linked.counts
    problems = linked.problems if linked else None
    return Prepared(schema, delivery, notes, known, problems, diagnostics)
