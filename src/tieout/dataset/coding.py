"""Between the typed view's columns and a state's matrices."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tieout.dataset.codes import METHODS, Flag, Reason
from tieout.dataset.state import State
from tieout.dataset.statuses import as_shown, with_statuses
from tieout.dataset.strata import classes_of
from tieout.dataset.study import Study
from tieout.rules.confront import evaluate
from tieout.rules.syntax import TERM, hidden
from tieout.tables.columns import floats, is_numeric, label, places_among
from tieout.tables.notation import emptied
from tieout.tables.patching import with_cells, with_numbers


def encoded(study: Study, name: str, column: pd.Series) -> np.ndarray:
    """Return a variable's cells as floats. An id that no rule names takes the last level."""
    if name not in study.levels:
        return floats(column if is_numeric(column) else pd.to_numeric(column))
    codes = {label(level): float(code) for code, level in enumerate(study.levels[name])}
    other = len(codes) - 1.0 if name in study.job.id else np.nan
    rows, distinct = pd.factorize(column)
    return np.array([*(codes.get(label(value), other) for value in distinct.tolist()), np.nan])[
        rows
    ]


def _matrix(columns: list[np.ndarray], records: int, dtype: Any = float) -> np.ndarray:
    return np.array(columns, dtype).reshape(len(columns), records).T.copy()


def hidden_matrix(study: Study, frame: pd.DataFrame, *prefix: object) -> np.ndarray:
    """Return the variables' hidden columns of one kind, with NaN for those that have none."""
    matrix = np.full((len(frame), len(study.variables)), np.nan)
    for position, name in enumerate(study.variables):
        if hidden(*prefix, name) in frame:
            matrix[:, position] = encoded(study, name, frame[hidden(*prefix, name)])
    return matrix


def term_values(study: Study, view: pd.DataFrame, name: str) -> np.ndarray:
    """Return a function of fixed columns as the solver's variable; NaN where it has no value."""
    values = evaluate(view, study.enforced.terms[name], study.rules.routing)
    if values.dtype == object:
        return encoded(study, name, pd.Series(values))
    return np.where(np.abs(values) <= 1e100, values, np.nan)


def _cells(study: Study, view: pd.DataFrame, name: str) -> np.ndarray:
    if name.startswith(TERM):
        return term_values(study, view, name)
    return encoded(study, name, view[name]) if name in view else np.zeros(len(view))


def solver_values(study: Study, view: pd.DataFrame) -> np.ndarray:
    """Return the records of a typed view as a matrix over all variables, the hidden ones too."""
    return with_statuses(
        study, _matrix([_cells(study, view, v) for v in study.variables], len(view))
    )


def column_amounts(study: Study, view: pd.DataFrame, name: str) -> np.ndarray:
    """Return a numeric column that is no variable, with NaN for its special codes."""
    cells, codes = floats(view[name]), study.rules.routing.special.get(name)
    return np.where(np.isin(cells, codes), np.nan, cells) if codes else cells


def _flags(study: Study, delivered: pd.DataFrame, view: pd.DataFrame) -> np.ndarray:
    flag = np.zeros((len(view), len(study.variables)), dtype=np.int8)
    for j, name in enumerate(study.completed):
        if hidden("blank", name) in view:
            flag[view[hidden("blank", name)].to_numpy(bool), j] = Flag.BLANK
        if name in study.rules.routing.skips:
            flag[(view[name].isna() & delivered[name].notna()).to_numpy(), j] = Flag.CODED
    return flag


def _weights(study: Study, view: pd.DataFrame) -> np.ndarray:
    if study.weights:
        return np.asarray(study.weights.final[view[hidden("row")].to_numpy(np.int64)])
    return floats(view[name]) if (name := study.job.sampling_weight) else np.ones(len(view))


def encode(study: Study, delivered: pd.DataFrame) -> State:
    """Return the state of prepared records before any stage."""
    job, frame, n = study.job, study.view(delivered), len(delivered)
    reported = solver_values(study, frame)
    surveys = range(len(study.survey_variables))
    surveyed = _matrix([frame[hidden("in", s)].to_numpy() for s in surveys], n, bool)
    gaps = np.where(study.among(job.auxiliary), Reason.MISSING_AUXILIARY, Reason.MISSING)
    reason = np.isnan(reported) * gaps.astype(np.int8)
    if surveys:
        asking = np.array([study.among(names) for names in study.survey_variables])
        reason[(reason > 0) & asking.any(axis=0) & ~(surveyed @ asking)] = Reason.NOT_SAMPLED
    flag, (own, status) = _flags(study, delivered, frame), map(list, study.optional)
    blank = flag == Flag.BLANK
    reason[blank] = Reason.BLANK
    reason[:, status] = np.where(
        reason[:, own] == Reason.NOT_SAMPLED, reason[:, own], Reason.MISSING
    )
    factors = [places_among(frame, names, classes) for names, classes in study.factors.items()]
    earlier = np.empty((n, study.lags, len(study.variables)))
    for lag in range(study.lags):
        earlier[:, lag] = with_statuses(study, hidden_matrix(study, frame, "lag", lag))
    return State(
        frame=frame,
        row=frame[hidden("row")].to_numpy(np.int64),
        key=frame[hidden("key")].to_numpy(np.uint64),
        reported=reported,
        predictors=_matrix([column_amounts(study, frame, name) for name in study.predictors], n),
        factors=_matrix(factors, n, np.int64),
        earlier=earlier,
        weight=_weights(study, frame),
        surveyed=surveyed,
        values=reported,
        reason=reason,
        method=blank * np.int8(METHODS.index("zero")),
        donor=np.full(reported.shape, -1, dtype=np.int32),
        flag=flag,
        status=np.zeros(n, dtype=np.int8),
        review=np.zeros((n, 3)),
        outlying=np.zeros((n, len(study.tested_only)), dtype=bool),
        optional=study.optional,
    )


def level_values(study: Study, name: str, codes: np.ndarray) -> np.ndarray:
    """Return the categories that codes stand for; None for NaN."""
    levels = np.array([*study.levels[name], None], dtype=object)
    return levels[np.where(np.isnan(codes), -1, np.rint(codes)).astype(int)]


def _decoded(study: Study, name: str, values: np.ndarray, like: pd.Series) -> pd.Series:
    """Return a variable's values as a column of the typed view."""
    rows = np.flatnonzero((values != encoded(study, name, like)) & ~np.isnan(values))
    if name in study.levels and not is_numeric(like):
        column = with_cells(like, rows, level_values(study, name, values[rows]))
    else:
        new = level_values(study, name, values[rows]) if name in study.levels else values[rows]
        column = with_numbers(like, rows, new.astype(float), None)
    return emptied(column, np.isnan(values))


def decode(study: Study, state: State) -> pd.DataFrame:
    """Return the typed view with the records' present values, for rules to be evaluated on."""
    columns = {name: state.frame[name] for name in (*study.types, *study.rules.previous)}
    shown = as_shown(study, state.values)
    for position, name in enumerate(study.completed):
        if name in study.job.id:
            continue
        values = shown[:, position]
        amounts = name not in study.levels
        columns[name] = (
            pd.Series(values) if amounts else _decoded(study, name, values, columns[name])
        )
    return pd.DataFrame(columns, copy=False)


def current(study: Study, state: State, name: str) -> pd.Series:
    """Return one column with its present values."""
    if name not in study.variables or name in study.job.id:
        return state.frame[name]
    values = as_shown(study, state.values)[:, study.variables.index(name)]
    return _decoded(study, name, values, state.frame[name])


def current_columns(study: Study, state: State, names: list[str]) -> pd.DataFrame:
    """Return some columns with their present values."""
    return pd.DataFrame({name: current(study, state, name) for name in names}, state.frame.index)


def domains(study: Study, state: State, names: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
    """Return each record's class under some columns, and a row per class in sorted order."""
    columns = current_columns(study, state, names)
    code = classes_of(columns)
    return code, columns.iloc[np.unique(code, return_index=True)[1]].reset_index(drop=True)


def in_sample(study: Study, state: State) -> np.ndarray:
    """Return the rows that models are fitted on: all of a small file, a fixed share of a large.

    A record of weight zero is left out.
    """
    cuts = np.array(study.sample_keys, dtype=np.uint64)
    return np.flatnonzero(
        (state.key <= np.where(state.asked, cuts[0], cuts[1])) & (state.weight > 0)
    )


def sampled_share(study: Study) -> float:
    """Return the share of the surveyed records that models are fitted on."""
    return min(1.0, (study.sample_keys[0] + 1) / 2**64)


def design_weights(study: Study, state: State) -> np.ndarray:
    """Return each cell's sampling weight: that of the survey which asked it, or else 1."""
    weights = np.tile(state.weight[:, None], len(study.variables))
    for survey, names in enumerate(study.survey_variables):
        if hidden("weight", survey) in state.frame:
            given = np.nan_to_num(floats(state.frame[hidden("weight", survey)]))
            weights = np.where(
                state.surveyed[:, [survey]] & study.among(names), given[:, None], weights
            )
    return weights
