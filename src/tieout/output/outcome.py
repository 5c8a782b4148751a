"""What a finished chunk of records contributes to the output, and the sums over all chunks."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from tieout.data.codes import METHODS, Flag, Reason, Status
from tieout.data.log import Log
from tieout.data.previous import previous_table
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.statuses import as_shown
from tieout.data.strata import summing
from tieout.editing.suspects import asked_amounts, suspect_cells
from tieout.job.settings import OutputSettings
from tieout.notes import About, Note
from tieout.output import audit
from tieout.output.records import published_records
from tieout.rules.evaluation.confront import Verdict
from tieout.rules.syntax import PREVIOUS
from tieout.weighting.survey import weights_table


@dataclass(frozen=True)
class Tally:
    """Figures that add up over chunks. Amounts are weighted, and have an entry per variable."""

    statuses: np.ndarray
    weights: np.ndarray  # of the published records, and of the unresolved ones
    touched_records: int
    altered_records: int  # in which a reported value was changed
    surveyed: int  # with a register, the units in any survey; else all records
    passing_before: int  # of those, in the rules on what they were asked
    not_asked: np.ndarray  # per hard and soft rule: undecided, since a cell was not sampled
    verdicts: np.ndarray  # before and after, hard and soft rule, verdict
    reasons: np.ndarray  # variable, reason
    methods: np.ndarray
    outliers: np.ndarray  # of the variables, then of the other columns that are tested
    imputed_cells: np.ndarray
    not_applicable: np.ndarray
    reported_total: np.ndarray
    absolute_reported: np.ndarray
    edited_total: np.ndarray  # of the cells that were reported
    replacement: np.ndarray  # by which replacing reported values moved the total
    total: np.ndarray
    absolute_total: np.ndarray
    imputed_total: np.ndarray  # absolute
    suspect_cells: np.ndarray
    suspect_total: np.ndarray  # absolute, and by the surveys' own weights
    asked_total: np.ndarray  # likewise
    by_period: (
        np.ndarray
    )  # of a panel: the total, the absolute and the imputed one; period; variable
    log: Log

    def __add__(self, other: Tally) -> Tally:
        return Tally(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


@dataclass(frozen=True)
class Outcome:
    """The tables and figures of some finished records."""

    tables: dict[str, pd.DataFrame]  # by the names of their files
    review: pd.DataFrame | None
    tally: Tally


def verdict_counts(verdicts: np.ndarray) -> np.ndarray:
    """Count the records per rule (row) and verdict (column)."""
    return np.column_stack([(verdicts == verdict).sum(axis=0) for verdict in Verdict])


def _not_asked(schema: Schema, state: State) -> np.ndarray:
    """Return, for each record and rule, whether the rule names a cell that was not sampled."""
    rules = schema.rules.hard + schema.rules.soft
    if not schema.survey_variables or not rules:
        return np.zeros((len(state), len(rules)), dtype=bool)
    unasked = state.reason == Reason.NOT_SAMPLED
    return np.column_stack([unasked[:, schema.among(rule.variables)].any(axis=1) for rule in rules])


def answers(state: State) -> tuple[np.ndarray, np.ndarray]:
    """Return the reported cells as they came and after editing, with zero for all others."""
    gaps = np.isnan(state.reported)
    return np.where(gaps, 0.0, state.reported), np.where(gaps, 0.0, state.values)


def _reason_counts(reasons: np.ndarray, changed: np.ndarray) -> np.ndarray:
    codes, width = np.nonzero(changed)[1] * len(Reason) + reasons[changed], changed.shape[1]
    return np.bincount(codes, minlength=width * len(Reason)).reshape(width, len(Reason))


def _raised_to_previous(schema: Schema, state: State, verdicts: np.ndarray) -> Note:
    rules = schema.rules.hard + schema.rules.soft
    looking_back = [any(name.startswith(PREVIOUS) for name in rule.variables) for rule in rules]
    failed = state.take(np.flatnonzero((verdicts[:, looking_back] == Verdict.FAIL).any(axis=1)))
    raised = (np.abs(failed.values) > 5 * np.abs(failed.reported)) & (failed.reported != 0)
    return Note.of(
        About.RAISED_TO_PREVIOUS,
        (raised & schema.amounts & (failed.reason == Reason.ERRONEOUS)).sum(),
    )


def _by_period(state: State, imputed: np.ndarray) -> np.ndarray:
    series = state.delivery.series
    if not series or not series.is_panel:
        return np.zeros(0)
    times, sizes = series.record_times, np.abs(state.values)
    adding = summing(np.searchsorted(times, state.time), len(times)).multiply(state.weight).tocsr()
    return np.array([adding @ cells for cells in (state.values, sizes, sizes * imputed)])


def outcome(
    schema: Schema,
    state: State,
    delivered: pd.DataFrame,
    donor_ids: audit.DonorIds,
    settings: OutputSettings,
) -> Outcome:
    """Return the published records of a finished state, with their audit tables.

    `delivered` holds the same records in the same order.
    """
    rules = schema.rules.hard + schema.rules.soft
    kept = np.flatnonzero(state.resolved)
    published, records = state, delivered
    if len(kept) < len(state):
        published, records = state.take(kept), delivered.iloc[kept].reset_index(drop=True)
    changed, reasons = audit.changed_cells(schema, published), audit.reasons(schema, published)
    data = published_records(schema, records, published, changed)
    previous = previous_table(schema.rules, published.frame, data[schema.roles.id])
    before = schema.rules.confront(state.frame, rules, finished=False)
    after = schema.rules.confront(schema.view_of_published(data, previous), rules, finished=True)
    shown, had = as_shown(schema, published.values), ~np.isnan(as_shown(schema, published.reported))
    imputed = changed & published.imputed & ~np.isnan(shown)
    (reported, edited), values, weight = answers(published), published.values, published.weight
    altered = changed & had & (reasons != Reason.BLANK)
    asked = asked_amounts(schema, published)
    surveyed = state.asked
    not_asked = _not_asked(schema, state) & (before == Verdict.UNDECIDED)
    passed = (before == Verdict.PASS) | not_asked
    tally = Tally(
        statuses=np.bincount(state.status, minlength=len(Status)),
        weights=np.bincount(~state.resolved, state.weight, 2),
        touched_records=int(changed.any(axis=1).sum()),
        altered_records=int(altered.any(axis=1).sum()),
        surveyed=int(surveyed.sum()),
        passing_before=int((passed[:, : len(schema.rules.hard)].all(axis=1) & surveyed).sum()),
        not_asked=not_asked.sum(axis=0),
        verdicts=np.array([verdict_counts(before), verdict_counts(after)]),
        reasons=_reason_counts(reasons, changed),
        methods=np.bincount(published.method[changed], minlength=len(METHODS)),
        outliers=audit.outlier_cells(state).sum(axis=0),
        imputed_cells=imputed.sum(axis=0),
        not_applicable=np.isnan(shown).sum(axis=0),
        reported_total=weight @ reported,
        absolute_reported=weight @ np.abs(reported),
        edited_total=weight @ edited,
        replacement=weight @ np.where(altered, values - reported, 0),
        total=weight @ values,
        absolute_total=weight @ np.abs(values),
        imputed_total=weight @ np.abs(values * imputed),
        suspect_cells=published.has(Flag.SUSPECT).sum(axis=0),
        suspect_total=(asked * suspect_cells(published)).sum(axis=0),
        asked_total=asked.sum(axis=0),
        by_period=_by_period(published, imputed),
        log=state.with_notes(_raised_to_previous(schema, published, before[kept])).log,
    )
    tables = {
        "data": data,
        "changes": audit.changes(schema, published, (records, data), before[kept], donor_ids),
        "unresolved": audit.unresolved(schema, state, delivered, before),
    }
    if previous is not None:
        tables["previous"] = previous
    if settings.outliers:
        tables["outliers"] = audit.outliers(schema, state, delivered, settings.outliers)
    if (series := state.delivery.series) and series.doubt[series.place].any():
        tables["flagged"] = audit.flagged(schema, state, delivered)
    if weights := state.delivery.weights:
        tables["weights"] = weights_table(weights, data[schema.roles.id], published.row)
    listed = settings.review
    review = audit.review_list(schema, state, delivered, before, listed) if listed else None
    return Outcome(tables, review, tally)
