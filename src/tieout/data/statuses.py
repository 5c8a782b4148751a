"""Between cells as people see them, empty or with a special code, and a value with its status."""

from dataclasses import replace

import numpy as np

from tieout.data.codes import Reason
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.rules.routing import EMPTY, status_of


def with_statuses(schema: Schema, cells: np.ndarray) -> np.ndarray:
    """Return reported cells with their statuses, of which only those are set that add something.

    A value other than zero implies its status, and a special code implies the value zero. So one
    changed cell is all that it ever takes to empty an answer or to replace it.
    """
    values, routing = cells.copy() if schema.optional[0] else cells, schema.rules.routing
    for j, status in zip(*schema.optional, strict=True):
        statuses, cell = routing.statuses(schema.variables[j]), cells[:, j]
        values[:, status] = np.where(cell == 0, 0.0, np.nan)
        for code, special in enumerate(statuses):
            if isinstance(special, float):
                values[cell == special, j], values[cell == special, status] = np.nan, code
        if j >= len(schema.completed):  # it came with the record, and is not to be imputed
            values[np.isnan(cell), status] = statuses.index(EMPTY)
            values[:, [j, status]] = np.nan_to_num(values[:, [j, status]])
    return values


def as_shown(schema: Schema, values: np.ndarray) -> np.ndarray:
    """Return values with NaN where a cell is not applicable, and with its special codes."""
    cells = values.copy() if schema.optional[0] else values
    for j, status in zip(*schema.optional, strict=True):
        for code, shown in list(enumerate(schema.rules.routing.statuses(schema.variables[j])))[1:]:
            cells[values[:, status] == code, j] = np.nan if shown == EMPTY else shown
    return cells


def differing(schema: Schema, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return the cells of the data's own columns that people would see as changed."""
    one, other = as_shown(schema, before), as_shown(schema, after)
    cells = (one != other) & ~(np.isnan(one) & np.isnan(other))
    cells[:, len(schema.completed) :] = False
    return np.asarray(cells)


def replaced(
    schema: Schema, state: State, cells: np.ndarray, shown: np.ndarray, method: str, reason: Reason
) -> State:
    """Return the state, before localization, with some cells as if they were reported so."""
    values = with_statuses(schema, np.where(cells, shown, as_shown(schema, state.values)))
    return replace(state.changed(cells, values, method, reason), values=values)


def usual_status(schema: Schema, state: State, name: str) -> np.ndarray:
    """Return each record's status if the rules leave a choice; NaN where a model must choose.

    A gap is answered, unless its code list names NA.
    """
    routing, reason = schema.rules.routing, state.reason[:, schema.variables.index(name)]
    if name not in routing.listed:
        return np.zeros(len(state))
    empty = np.isin(reason, (Reason.MISSING, Reason.MISSING_AUXILIARY))
    usual = empty * routing.statuses(name).index(EMPTY)
    return np.where(reason == Reason.NOT_SAMPLED, np.nan, usual)


def follow_ups(schema: Schema, name: str) -> list[str]:
    """Return the variables whose being asked depends on one, directly or not."""
    return [other for other, causes in schema.routes.items() if other != name and name in causes]


def in_asking_order(schema: Schema) -> list[str]:
    """Return the variables and statuses: each after its status, and that after its filters."""
    filters, ordered, entered = schema.filters, [], set()

    def add(name: str) -> None:
        if name not in entered:
            entered.add(name)
            for other in filters.get(name, ()):
                add(other)
            ordered.extend([status_of(name), name] if name in filters else [name])

    for name in schema.completed:
        add(name)
    return ordered
