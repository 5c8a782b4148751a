"""One record at a time, as a reviewer or a web form needs it: no files, and no audit tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.codes import Flag, Reason
from tieout.data.coding import state_of_view
from tieout.data.delivery import Delivery
from tieout.data.kinds import Kind
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.statuses import as_shown
from tieout.data.view import viewed
from tieout.engine.stages import FittedStage
from tieout.errors import InputError, suggestion
from tieout.intake.attachments import with_blanks_as_zero
from tieout.intake.column_types import date_type
from tieout.intake.other_periods import with_other_periods, without_unforeseen_open_ends
from tieout.intake.settling import SchemaDraft, extend_schema
from tieout.intake.stacking import series_of
from tieout.io.cells.columns import keys
from tieout.io.cells.dates import as_timestamps
from tieout.io.table import Table
from tieout.job.input import JobInput
from tieout.job.model import Job
from tieout.notes import About, Note
from tieout.output.audit import changed_cells, reasons
from tieout.rules.evaluation.confront import Verdict
from tieout.rules.routing import status_of
from tieout.rules.syntax import hidden
from tieout.stage_names import StageName


@dataclass(frozen=True)
class Check:
    """What `editor.check` finds in one record."""

    failed: list[str]  # the names of the hard and soft rules that it fails as it is
    repair: dict[str, Any] | None  # the new value of each cell to fill or change; None if none fits
    reasons: dict[str, str]  # for each of those, as in the table of changes
    # Per variable: its least and largest value, or its categories, under which the record can pass
    # while the other values that the repair keeps stay as they are. None if there is none.
    intervals: dict[str, tuple[Any, ...] | None]
    notes: list[str]


def _column(job: JobInput, schema: Schema, name: str, value: Any, source: str) -> Any:
    """Return a cell as a column of the typed view. A plain number needs no reading."""
    type_ = schema.types[name]
    plain = type_.kind == Kind.NUMBER and not type_.notation.missing + type_.notation.missing_ranges
    if plain and type(value) in (int, float) and abs(value) < 1e15:
        return np.array([float(value)])
    if pd.api.types.is_list_like(value):
        raise InputError(f"{source}: '{name}' holds several values. Give one record.")
    if pd.isna(value) and type_.kind in (Kind.NUMBER, Kind.NUMERIC_CODE, Kind.DATE):
        return np.array([0.0 if type_.blank_is_zero else np.nan])
    cells = pd.DataFrame({name: pd.Series([value], dtype=object).convert_dtypes()})
    notation = replace(type_.notation, decimal=job.read.decimal or type_.notation.decimal)
    table = Table(cells, source, lambda _: source, {name: notation})
    if type_.kind == Kind.DATE:
        type_ = date_type(table, name, job.column(name).format, type_.date_format, [])
    return viewed(table, name, type_).array


def _state(
    job: JobInput, schema: Schema, record: Mapping[str, Any], previous: Mapping[str, Any]
) -> tuple[Schema, State]:
    """Return the record's state, under the schema extended to it."""
    if unknown := {*record, *previous} - {*schema.columns}:
        advice = suggestion(name := str(unknown.pop()), schema.columns) or " Leave it out."
        raise InputError(f"editor.check: the fitted records have no column '{name}'.{advice}")
    columns = {
        name: _column(job, schema, name, record.get(name), "the record") for name in schema.types
    }
    earlier = {
        name: _column(job, schema, name, previous.get(name), "the previous record")
        for name in schema.types
        if previous and name not in job.id
    }
    columns[hidden("row")] = np.zeros(1, dtype=np.int64)
    columns[hidden("key")] = keys(pd.DataFrame({n: columns[n] for n in job.id}), job.id)
    view = Table(pd.DataFrame(columns), "the record", str)
    zeros = [n for n in schema.completed if job.column(n).blank == "zero" and n not in job.id]
    given = pd.DataFrame({n: [record.get(n)] for n in {*zeros, *schema.rules.routing.skips}})
    frame = with_blanks_as_zero(job, schema.rules.routing, view, given, zeros, ()).frame
    draft = SchemaDraft(
        job, schema.rules, schema.columns, schema.types, [*schema.completed], (), True
    )
    notes: list[Note] = []
    stack = None
    if earlier or job.has_series or schema.rules.previous:
        history = [(1, pd.DataFrame(earlier | {n: columns[n] for n in job.id}))] if earlier else []
        frame, stack = with_other_periods(draft, frame, history, [])
    frame = without_unforeseen_open_ends(draft, frame)
    draft.add(frame, frame, schema.enforced.terms)
    if stack:
        draft.add_stack(stack)
    schema = extend_schema(schema, draft, notes)
    delivery = Delivery(1, series_of(schema, draft.stack) if draft.stack else None)
    state = state_of_view(schema, delivery, frame, given).with_notes(*notes)
    return schema, replace(state, weight=np.ones(1))  # one record makes no total


def _shown(schema: Schema, j: int, value: float) -> Any:
    name = schema.variables[j]
    if np.isnan(value) or (schema.dates[j] and np.isinf(value)):
        return None
    if name in schema.levels:
        spelled = schema.spellings.get(name) or ()  # of the fitted levels
        return (*spelled, *schema.levels[name][len(spelled) :])[round(value)]
    return as_timestamps(np.array([value]))[0] if schema.dates[j] else float(value) + 0.0


def _intervals(schema: Schema, kept: np.ndarray) -> dict[str, tuple[Any, ...] | None]:
    """Open each variable in turn, with the questions and the rules' terms that it decides."""
    names = [name for name in schema.completed if name not in schema.roles.id]
    trials = np.repeat(kept, len(names), axis=0)
    for trial, name in zip(trials, names, strict=True):
        terms = [term for term, tree in schema.enforced.terms.items() if name in tree.names()]
        trial[schema.among([name, *terms])] = np.nan
        trial[schema.among([status_of(name)])] = 0.0
    ends = schema.region.intervals(trials, schema.positions(names))
    intervals: dict[str, tuple[Any, ...] | None] = {}
    for at, (name, j) in enumerate(zip(names, schema.positions(names), strict=True)):
        values = np.array([end[at, at] for end in ends])
        if name in schema.levels:
            each = np.repeat(trials[[at]], len(schema.levels[name]), axis=0)
            each[:, j] = np.arange(len(each))
            values = each[schema.region.feasible(each), j]
        empty = not len(values) or np.isnan(values).any()
        intervals[name] = None if empty else tuple(_shown(schema, j, value) for value in values)
    return intervals


def check_record(
    job: Job,
    schema: Schema,
    stages: Sequence[FittedStage],
    record: Mapping[str, Any],
    previous: Mapping[str, Any],
) -> Check:
    """Take one record through the fitted stages. It needs no score for review."""
    schema, state = _state(job, schema, record, previous)
    rules = schema.rules.hard + schema.rules.soft
    if schema.region.feasible(state.values)[0]:  # then no hard rule fails
        rules = schema.rules.soft
    verdicts = schema.rules.confront(state.frame, rules, finished=False)[0]
    failed = [rule.name for rule, one in zip(rules, verdicts, strict=True) if one == Verdict.FAIL]
    for stage in stages:
        if stage.name != StageName.SCORE or job.outliers:
            state = stage.apply(schema, state)
    changed = np.flatnonzero(changed_cells(schema, state)[0]).tolist()
    after, why = as_shown(schema, state.values)[0], reasons(schema, state)[0]
    repair = {schema.variables[j]: _shown(schema, j, after[j]) for j in changed}
    labels = {schema.variables[j]: Reason(why[j]).label for j in changed}
    intervals = _intervals(schema, np.where(state.imputed, np.nan, state.values))
    if suspects := list(compress(schema.variables, state.has(Flag.SUSPECT)[0])):
        state = state.with_notes(Note.of(About.SUSPECT_CELLS, names=suspects))
    notes = [*map(str, state.log.notes)]
    return Check(failed, repair if state.resolved[0] else None, labels, intervals, notes)
