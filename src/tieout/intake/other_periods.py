"""What the records take from their periods: the values of `previous()`, and their day factors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tieout.data.kinds import QUANTITIES, Kind
from tieout.errors import InputError, confidential
from tieout.intake import coverage
from tieout.intake.history import typed_history
from tieout.intake.settling import SchemaDraft
from tieout.intake.stacking import Stack, stack_of
from tieout.io.cells.columns import floats
from tieout.io.cells.dates import OPEN_END, is_open_end
from tieout.job.origins import changes_of
from tieout.notes import About, Note
from tieout.rules.syntax import DAY_FACTOR, PREVIOUS, lagged, literal, quote

Histories = Sequence[tuple[int, pd.DataFrame]]  # each with its age


def _stacked_columns(draft: SchemaDraft) -> list[str]:
    job = draft.job
    names = [*draft.variables, *draft.recalled, *job.uses.trends, *job.by]
    names += [name for name in job.uses.named["auxiliary"] if draft.types[name].kind in QUANTITIES]
    names += [name for rule in draft.rules.conditions for name in rule.columns]
    names += job.coverage.columns if job.coverage else []
    return [name for name in dict.fromkeys(names) if name not in job.id]


def read_histories(draft: SchemaDraft, view: pd.DataFrame, notes: list[Note]) -> Histories:
    """Return the job's earlier periods, in the columns that the series needs."""
    types = {name: draft.types[name] for name in _stacked_columns(draft)}
    compared = [*draft.editable, *draft.recalled, *draft.job.uses.trends]
    return list(typed_history(draft.job, view, types, compared, draft.rules.routing, notes))


def _match_notes(draft: SchemaDraft, stack: Stack, earlier: pd.DataFrame) -> list[Note]:
    notes = []
    if stack.has_past and (draft.job.is_panel or -1 in stack.time):
        later = int((stack.time[stack.place] > stack.time.min()).sum())
        matched = int((stack.rows_before() >= 0).sum())
        about = About.HISTORY_MATCHED if 2 * matched >= later else About.HISTORY_UNMATCHED
        notes.append(Note.of(about, later, matched=f"{matched:,}"))
    if lacking := [quote(name) for name in draft.rules.previous if earlier[name].isna().all()]:
        notes.append(Note.of(About.NO_PREVIOUS, terms=", ".join(lacking)))
    return notes


def with_other_periods(
    draft: SchemaDraft, view: pd.DataFrame, histories: Histories, notes: list[Note]
) -> tuple[pd.DataFrame, Stack]:
    """Return the view with those hidden columns, and the stack of all periods."""
    job = draft.job
    stack = stack_of(job, view[[*job.id, *_stacked_columns(draft)]], histories, notes)
    if job.coverage:
        factors = coverage.day_factors(job.coverage, draft.types, stack)
        if not draft.is_fitted:
            coverage.refuse_short_periods(stack, factors)
        if any(changes_of(source) is None for source in job.history):
            unscaled = np.abs(np.delete(factors, stack.place) - 1) > 1e-12
            notes.append(Note.of(About.HISTORY_NOT_SCALED, unscaled.sum()))
        amounts = [name for name, type_ in draft.editable.items() if type_.kind == Kind.NUMBER]
        stack = coverage.with_flows_scaled(
            stack, job.coverage.scaled(amounts, job.fixed_columns), factors
        )
        view = view.assign(**{DAY_FACTOR: factors[stack.place]})
    trends = [lagged(name) for name in job.uses.trends if name not in draft.editable]
    earlier = stack.lagged(dict.fromkeys([*draft.rules.previous, *trends]), stack.place)
    notes += _match_notes(draft, stack, earlier)
    return pd.concat([view, earlier], axis=1), stack


def without_unforeseen_open_ends(draft: SchemaDraft, view: pd.DataFrame) -> pd.DataFrame:
    """Keep an open end out of the sums in rules that were compiled for dates without one.

    In an earlier period it counts as unknown. In the records it is refused.
    """
    dates = draft.rules.routing.dates
    for rule in draft.rules.all if dates else ():
        guarded = literal(OPEN_END) in rule.tree.walk()
        for name in () if guarded else dates.intersection(rule.summed):
            if (unended := is_open_end(floats(view[name]))).any() and not name.startswith(PREVIOUS):
                raise InputError(
                    f"'{confidential(name)}' has an open end, such as 9999-12-31, and the fitted "
                    "records have none. Fit on records that have one, or list it as `missing`."
                )
            view = view.assign(**{name: view[name].mask(unended)})
    return view
