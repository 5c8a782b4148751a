"""Between the typed view's columns and a state's matrices."""

from typing import Any

import numpy as np
import pandas as pd

from tieout.data.codes import METHODS, Flag, Reason
from tieout.data.delivery import Delivery
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.statuses import as_shown, with_statuses
from tieout.data.strata import classes_of
from tieout.io.cells.columns import floats, is_numeric, label, places_among
from tieout.io.cells.dates import is_open_end
from tieout.io.cells.notation import emptied
from tieout.io.cells.patching import with_cells, with_numbers
from tieout.rules.evaluation.confront import evaluate
from tieout.rules.syntax import TERM, hidden


def encoded(schema: Schema, name: str, column: pd.Series) -> np.ndarray:
    """Return a variable's cells as floats. An id that no rule names takes the last level."""
    if name not in schema.levels:
        return floats(column if is_numeric(column) else pd.to_numeric(column))
    codes = {label(level): float(code) for code, level in enumerate(schema.levels[name])}
    other = len(codes) - 1.0 if name in schema.roles.id else np.nan
    rows, distinct = pd.factorize(column)
    by_value = [codes.get(label(value), other) for value in distinct.tolist()]
    return np.array([*by_value, np.nan])[rows]


def _matrix(columns: list[np.ndarray], records: int, dtype: Any = float) -> np.ndarray:
    return np.array(columns, dtype).reshape(len(columns), records).T.copy()


def hidden_matrix(schema: Schema, frame: pd.DataFrame, *prefix: object) -> np.ndarray:
    """Return the variables' hidden columns of one kind, with NaN for those that have none."""
    matrix = np.full((len(frame), len(schema.variables)), np.nan)
    for position, name in enumerate(schema.variables):
        if hidden(*prefix, name) in frame:
            matrix[:, position] = encoded(schema, name, frame[hidden(*prefix, name)])
    return matrix


def term_values(schema: Schema, view: pd.DataFrame, name: str) -> np.ndarray:
    """Return a function of fixed columns as the solver's variable; NaN where it has no value."""
    values = evaluate(view, schema.enforced.terms[name], schema.rules.routing)
    if values.dtype == object:
        return encoded(schema, name, pd.Series(values))
    return np.where(np.abs(values) <= 1e100, values, np.nan)


def _cells(schema: Schema, view: pd.DataFrame, name: str) -> np.ndarray:
    if name.startswith(TERM):
        return term_values(schema, view, name)
    return encoded(schema, name, view[name]) if name in view else np.zeros(len(view))


def solver_values(schema: Schema, view: pd.DataFrame) -> np.ndarray:
    """Return the records of a typed view as a matrix over all variables, the hidden ones too."""
    columns = [_cells(schema, view, name) for name in schema.variables]
    return with_statuses(schema, _matrix(columns, len(view)))


def column_amounts(schema: Schema, view: pd.DataFrame, name: str) -> np.ndarray:
    """Return a numeric column that is no variable, with NaN for special codes and open ends."""
    cells, codes = floats(view[name]), schema.rules.routing.special.get(name)
    if name in schema.rules.routing.dates:
        return np.where(is_open_end(cells), np.nan, cells)
    return np.where(np.isin(cells, codes), np.nan, cells) if codes else cells


def _flags(schema: Schema, delivered: pd.DataFrame, view: pd.DataFrame) -> np.ndarray:
    flag = np.zeros((len(view), len(schema.variables)), dtype=np.int8)
    for j, name in enumerate(schema.completed):
        if hidden("blank", name) in view:
            flag[view[hidden("blank", name)].to_numpy(bool), j] = Flag.BLANK
        if name in schema.rules.routing.skips:
            flag[(view[name].isna() & delivered[name].notna()).to_numpy(), j] = Flag.CODED
    return flag


def _weights(schema: Schema, delivery: Delivery, view: pd.DataFrame) -> np.ndarray:
    if delivery.weights:
        return np.asarray(delivery.weights.final[view[hidden("row")].to_numpy(np.int64)])
    return floats(view[name]) if (name := schema.roles.sampling_weight) else np.ones(len(view))


def from_series(delivery: Delivery, rows: np.ndarray, width: int) -> dict[str, Any]:
    """Return the fields of some records' state that depend on the delivery's series."""
    if series := delivery.series:
        time = series.time[series.place[rows]]
        past = series.past[rows]
        real = series.past_is_real[rows]
    else:
        time = np.zeros(len(rows), dtype=np.int64)
        past, real = (np.broadcast_to(cell, (len(rows), width)) for cell in (np.nan, False))
    return {"delivery": delivery, "time": time, "past": past, "past_is_real": real}


def encode(schema: Schema, delivery: Delivery, delivered: pd.DataFrame) -> State:
    """Return the state of prepared records before any stage."""
    return state_of_view(schema, delivery, schema.view(delivered), delivered)


def state_of_view(
    schema: Schema, delivery: Delivery, frame: pd.DataFrame, delivered: pd.DataFrame
) -> State:
    """Return `encode`'s state, from a typed view. `delivered` needs only skippable questions."""
    reported, n = solver_values(schema, frame), len(frame)
    surveys = range(len(schema.survey_variables))
    surveyed = _matrix([frame[hidden("in", s)].to_numpy() for s in surveys], n, bool)
    gaps = np.where(schema.among(schema.roles.auxiliary), Reason.MISSING_AUXILIARY, Reason.MISSING)
    reason = np.isnan(reported) * gaps.astype(np.int8)
    if surveys:
        asking = np.array([schema.among(names) for names in schema.survey_variables])
        reason[(reason > 0) & asking.any(axis=0) & ~(surveyed @ asking)] = Reason.NOT_SAMPLED
    flag = _flags(schema, delivered, frame)
    blank = flag == Flag.BLANK
    reason[blank] = Reason.BLANK
    optional, status = map(list, schema.optional)
    unasked = reason[:, optional] == Reason.NOT_SAMPLED
    reason[:, status] = np.where(unasked, Reason.NOT_SAMPLED, Reason.MISSING)
    factors = [places_among(frame, names, classes) for names, classes in schema.factors.items()]
    row = frame[hidden("row")].to_numpy(np.int64)
    return State(
        **from_series(delivery, row, reported.shape[1]),
        frame=frame,
        row=row,
        key=frame[hidden("key")].to_numpy(np.uint64),
        reported=reported,
        predictors=_matrix([column_amounts(schema, frame, name) for name in schema.predictors], n),
        factors=_matrix(factors, n, np.int64),
        weight=_weights(schema, delivery, frame),
        surveyed=surveyed,
        values=reported,
        reason=reason,
        method=blank * np.int8(METHODS.index("zero")),
        donor=np.full(reported.shape, -1, dtype=np.int32),
        flag=flag,
        status=np.zeros(n, dtype=np.int8),
        optional=schema.optional,
    )


def level_values(schema: Schema, name: str, codes: np.ndarray) -> np.ndarray:
    """Return the categories that codes stand for; None for NaN."""
    levels = np.array([*schema.levels[name], None], dtype=object)
    return levels[np.where(np.isnan(codes), -1, np.rint(codes)).astype(int)]


def _as_column(schema: Schema, name: str, values: np.ndarray, like: pd.Series) -> pd.Series:
    """Return a variable's values as a column of the typed view."""
    rows = np.flatnonzero((values != encoded(schema, name, like)) & ~np.isnan(values))
    if name in schema.levels and not is_numeric(like):
        column = with_cells(like, rows, level_values(schema, name, values[rows]))
    else:
        new = level_values(schema, name, values[rows]) if name in schema.levels else values[rows]
        column = with_numbers(like, rows, new.astype(float), None)
    return emptied(column, np.isnan(values))


def decode(schema: Schema, state: State) -> pd.DataFrame:
    """Return the typed view with the records' present values, for rules to be evaluated on."""
    columns = {name: state.frame[name] for name in (*schema.types, *schema.rules.previous)}
    shown = as_shown(schema, state.values)
    for position, name in enumerate(schema.completed):
        if name in schema.roles.id:
            continue
        if name in schema.levels:
            columns[name] = _as_column(schema, name, shown[:, position], columns[name])
        else:
            columns[name] = pd.Series(shown[:, position])
    return pd.DataFrame(columns, copy=False)


def current(schema: Schema, state: State, name: str) -> pd.Series:
    """Return one column with its present values."""
    if name not in schema.variables or name in schema.roles.id:
        return state.frame[name]
    values = as_shown(schema, state.values)[:, schema.variables.index(name)]
    return _as_column(schema, name, values, state.frame[name])


def current_columns(schema: Schema, state: State, names: list[str]) -> pd.DataFrame:
    """Return some columns with their present values."""
    return pd.DataFrame({name: current(schema, state, name) for name in names}, state.frame.index)


def domains(schema: Schema, state: State, names: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
    """Return each record's class under some columns, and a row per class in sorted order."""
    columns = current_columns(schema, state, names)
    code = classes_of(columns)
    return code, columns.iloc[np.unique(code, return_index=True)[1]].reset_index(drop=True)


def design_weights(schema: Schema, state: State) -> np.ndarray:
    """Return each cell's sampling weight: that of the survey which asked it, or else 1."""
    weights = np.tile(state.weight[:, None], len(schema.variables))
    for survey, names in enumerate(schema.survey_variables):
        if hidden("weight", survey) in state.frame:
            given = np.nan_to_num(floats(state.frame[hidden("weight", survey)]))
            asked = state.surveyed[:, [survey]] & schema.among(names)
            weights = np.where(asked, given[:, None], weights)
    return weights
