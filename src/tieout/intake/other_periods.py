"""What the records take from their periods: the values of `previous()`, and their day factors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tieout.data.kinds import QUANTITIES, Kind
from tieout.errors import InputError, confidential
from tieout.intake import coverage
from tieout.intake.history import UNAUDITED, typed_history
from tieout.intake.settling import SchemaDraft
from tieout.intake.stacking import Stack, stack_of
from tieout.io.cells.columns import floats
from tieout.io.cells.dates import OPEN_END, is_open_end
from tieout.notes import About, Note
from tieout.rules.evaluation.confront import Verdict
from tieout.rules.syntax import (
    DAY_FACTOR,
    PREVIOUS,
    column_behind,
    hidden,
    lagged,
    literal,
    periods_back,
    quote,
)

Histories = Sequence[tuple[int, pd.DataFrame]]  # each with its age
_SPIKE = 5  # times the unit's neighbouring values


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


def _unsound_previous(draft: SchemaDraft, stack: Stack, name: str) -> np.ndarray:
    """Return where a `previous()` was imputed, or is far above the unit's values on both sides."""
    column, back = column_behind(name), periods_back(name)
    rows = stack.rows_before(back)
    unsound = np.zeros(len(stack.frame), dtype=bool)
    if hidden("imputed", column) in stack.frame:
        unsound |= stack.frame[hidden("imputed", column)].to_numpy(bool, na_value=False)
    if draft.types[column].kind == Kind.NUMBER:
        sizes = pd.Series(np.abs(floats(stack.frame[column]))).replace(0, np.nan).dropna()
        by_unit = sizes.groupby(stack.unit[sizes.index])
        after, before = by_unit.shift(-1), by_unit.shift(1).fillna(by_unit.shift(-2))
        spike = (sizes > _SPIKE * np.fmax(before, after)) & before.notna() & after.notna()
        unsound[sizes.index[spike]] = True
    return np.asarray(unsound[rows] & (rows >= 0))


def _trusting_returns(
    draft: SchemaDraft, view: pd.DataFrame, stack: Stack, notes: list[Note]
) -> pd.DataFrame:
    """Empty the unsound previous values by which a return fails a rule: none may replace it."""
    unsound = {name: _unsound_previous(draft, stack, name) for name in draft.rules.previous}
    returns, names = np.zeros(len(view), dtype=bool), []
    for rule in (*draft.rules.hard, *draft.rules.soft):
        if cells := {n: unsound[n] for n in rule.variables if n in unsound and unsound[n].any()}:
            fails = draft.rules.confront(view, [rule], finished=False)[:, 0] == Verdict.FAIL
            view = view.assign(**{name: view[name].mask(fails & cells[name]) for name in cells})
            if (spared := fails & np.any(list(cells.values()), axis=0)).any():
                returns |= spared
                names.append(rule.name)
    notes.append(Note.of(About.UNSOUND_PREVIOUS, returns.sum(), rules=", ".join(names)))
    return view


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
        if UNAUDITED in stack.frame:
            unscaled = (np.abs(factors - 1) > 1e-12) & stack.frame[UNAUDITED].to_numpy(
                bool, na_value=False
            )
            notes.append(Note.of(About.HISTORY_NOT_SCALED, unscaled.sum()))
        amounts = [name for name, type_ in draft.editable.items() if type_.kind == Kind.NUMBER]
        stack = coverage.with_flows_scaled(
            stack, job.coverage.scaled(amounts, job.fixed_columns), factors
        )
        view = view.assign(**{DAY_FACTOR: factors[stack.place]})
    trends = [lagged(name) for name in job.uses.trends if name not in draft.editable]
    earlier = stack.lagged(dict.fromkeys([*draft.rules.previous, *trends]), stack.place)
    notes += _match_notes(draft, stack, earlier)
    return _trusting_returns(draft, pd.concat([view, earlier], axis=1), stack, notes), stack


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
