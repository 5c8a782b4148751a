"""A step of the user's own: the records as a table, and its changes taken back with their audit."""

import secrets
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tieout.data.codes import Flag, Reason
from tieout.data.coding import decode, encoded
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.statuses import as_shown, with_statuses
from tieout.engine.batch import Batch
from tieout.errors import InputError, confidential
from tieout.io.cells.columns import class_labels, exact_texts, floats
from tieout.io.cells.dates import as_timestamps, days_from_texts
from tieout.io.matching import positions
from tieout.notes import About, Note
from tieout.rules.routing import EMPTY
from tieout.wording import counted

OWN_STEP = "own-step"  # its name among the stages
OwnStep = Callable[[pd.DataFrame], pd.DataFrame | None]


@dataclass(frozen=True)
class OwnCall:
    """One call of a user's function. What that depends on is not known, so it is never reused."""

    step: OwnStep = field(compare=False)
    name: str
    behind: Collection[str]  # the stages that lie behind, whose work it may not undo
    token: str = field(default_factory=secrets.token_hex)


def present_table(batch: Batch) -> tuple[State, pd.DataFrame]:
    """Return the state in the input's order, and the resolved records with their present values."""
    schema, state = batch.schema, batch.state()
    state, delivered = state.sorted_by(state.row), batch.delivered(schema.columns)
    view, names = decode(schema, state), [n for n in schema.completed if n not in schema.roles.id]
    dates = schema.rules.routing.dates
    columns = {n: as_timestamps(floats(view[n])) if n in dates else view[n] for n in names}
    return state, delivered.assign(**columns)[state.resolved].reset_index(drop=True)


def _in_given_order(
    schema: Schema, given: pd.DataFrame, returned: object, step: str
) -> pd.DataFrame:
    ids = schema.roles.id
    if not isinstance(returned, pd.DataFrame):
        raise InputError(f"{step}: return the table, or None if the step changes nothing.")
    if odd := set(given) ^ set(returned):
        fate = "dropped" if (name := odd.pop()) in given else "added"
        raise InputError(f"{step}: it {fate} the column '{confidential(name)}'. Keep the columns.")
    distinct = len(returned) == len(given) == len(set(class_labels(returned, ids)))
    if not distinct or ((rows := positions(given, returned, ids)) < 0).any():
        raise InputError(f"{step}: it dropped or added records, or changed an id. Keep them all.")
    return returned.iloc[rows].reset_index(drop=True)


def _values(schema: Schema, name: str, column: pd.Series, step: str) -> np.ndarray:
    dated = name in schema.rules.routing.dates
    try:
        values = days_from_texts(column) if dated else encoded(schema, name, column)
    except (ValueError, TypeError):
        values = np.full(len(column), np.nan)
    if (~(np.abs(values) <= 1e100) & column.notna().to_numpy()).any():
        kind = (
            "a date" if dated else "one of its categories" if name in schema.levels else "a number"
        )
        raise InputError(f"{step}: it gave '{confidential(name)}' a value that is not {kind}.")
    return values


def _returned_values(
    schema: Schema, state: State, given: pd.DataFrame, returned: pd.DataFrame, step: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells that the step changed, and a matrix with their new values."""
    shown, rows = as_shown(schema, state.values).copy(), np.flatnonzero(state.resolved)
    cells = np.zeros(shown.shape, dtype=bool)
    for name in schema.columns:
        if given[name].equals(returned[name]):
            continue
        if name in schema.completed and name not in schema.roles.id:
            j = schema.variables.index(name)
            old, new = (_values(schema, name, table[name], step) for table in (given, returned))
            moved = (old != new) & ~(np.isnan(old) & np.isnan(new))
            cells[rows[moved], j], shown[rows[moved], j] = True, new[moved]
            fixed = np.isinf(schema.reliability[j]) & ~np.isnan(state.reported[:, j])
            forbidden = (cells[:, j] & (fixed | state.has(Flag.LOCKED)[:, j])).any()
        else:
            forbidden = not exact_texts(given[name]).equals(exact_texts(returned[name]))
        if forbidden:
            raise InputError(
                f"{step}: it changed '{confidential(name)}'. A step may change the variables that "
                "the job completes, but no locked cell, override or reported auxiliary."
            )
    return cells, shown


def _with_new_cells(
    schema: Schema, state: State, cells: np.ndarray, shown: np.ndarray, behind: Collection[str]
) -> np.ndarray:
    """Return the values with the new cells, and with statuses as the stages leave them."""
    coded, touched = with_statuses(schema, shown), cells.copy()
    for j, status in zip(*schema.optional, strict=True):
        touched[:, status] = cells[:, j]
        statuses = schema.rules.routing.statuses(schema.variables[j])
        if "impute" in behind and EMPTY in statuses:
            coded[np.isnan(shown[:, j]), status] = statuses.index(EMPTY)
        if "localize" in behind:
            coded[~np.isnan(coded[:, j]), status] = 0
            coded[coded[:, status] > 0, j] = 0
    return np.where(touched, coded, state.values)


def apply(batch: Batch, call: OwnCall) -> State:
    """Return the state with a step's changes. No stage runs twice, so none may be undone."""
    schema, step, behind = batch.schema, call.name, call.behind
    state, given = present_table(batch)
    returned = call.step(given.copy())
    returned = _in_given_order(schema, given, given if returned is None else returned, step)
    cells, shown = _returned_values(schema, state, given, returned, step)
    values, rows = _with_new_cells(schema, state, cells, shown, behind), cells.any(axis=1)
    if "impute" in behind and (gaps := int((cells & np.isnan(values)).sum())):
        raise InputError(
            f"{step}: it emptied {counted(gaps, 'cell')}. Put such a step before `impute`."
        )
    if "localize" in behind and (stuck := int((~schema.region.feasible(values[rows])).sum())):
        raise InputError(
            f"{step}: its values break the rules in {counted(stuck, 'record')}. Keep them within "
            "the rules, or put the step before `localize`."
        )
    imputing = cells & (np.isnan(state.values) | state.imputed)
    after = state.changed(cells & ~imputing, values, "own step", Reason.OWN_STEP)
    after = after.changed(imputing, values, "own imputation")
    after = after.changed(cells & np.isnan(values), np.nan)
    after = replace(after, values=values, donor=np.where(cells, -1, state.donor))
    note = Note.of(About.OWN_STEP, cells.sum(), step=step)
    return after.with_count(OWN_STEP, cells).with_notes(note)
