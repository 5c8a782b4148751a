"""Between the typed view's columns and a state's matrices."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tieout.dataset.codes import Reason
from tieout.dataset.state import State
from tieout.dataset.study import Study, hidden
from tieout.tables.columns import class_labels, floats, is_numeric, label, labels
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
    return np.column_stack(columns).astype(dtype) if columns else np.zeros((records, 0), dtype)


def hidden_matrix(study: Study, frame: pd.DataFrame, *prefix: object) -> np.ndarray:
    """Return the variables' hidden columns of one kind, with NaN for those that have none."""
    matrix = np.full((len(frame), len(study.variables)), np.nan)
    for position, name in enumerate(study.variables):
        if hidden(*prefix, name) in frame:
            matrix[:, position] = encoded(study, name, frame[hidden(*prefix, name)])
    return matrix


def encode(study: Study, delivered: pd.DataFrame) -> State:
    """Return the state of prepared records before any stage."""
    job, frame, n = study.job, study.view(delivered), len(delivered)
    reported = _matrix([encoded(study, name, frame[name]) for name in study.variables], n)
    surveys = range(len(study.survey_variables))
    surveyed = _matrix([frame[hidden("in", s)].to_numpy() for s in surveys], n, bool)
    reason = np.zeros(reported.shape, dtype=np.int8)
    gaps = np.where(study.among(job.auxiliary), Reason.MISSING_AUXILIARY, Reason.MISSING)
    for position, name in enumerate(study.variables):
        asking = [s for s in surveys if name in study.survey_variables[s]]
        asked = surveyed[:, asking].any(axis=1) if asking else True
        cause = np.where(asked, gaps[position], Reason.NOT_SAMPLED)
        reason[:, position] = np.where(np.isnan(reported[:, position]), cause, Reason.NONE)
    factors = [
        pd.Index(classes, dtype=object).get_indexer(
            pd.Index(class_labels(frame, names), dtype=object)
        )
        for names, classes in study.factors.items()
    ]
    earlier = np.empty((n, study.lags, len(study.variables)))
    for lag in range(study.lags):
        earlier[:, lag] = hidden_matrix(study, frame, "lag", lag)
    return State(
        frame=frame,
        row=frame[hidden("row")].to_numpy(np.int64),
        key=frame[hidden("key")].to_numpy(np.uint64),
        reported=reported,
        predictors=_matrix([floats(frame[name]) for name in study.predictors], n),
        factors=_matrix(factors, n, np.int64),
        earlier=earlier,
        weight=floats(frame[job.sampling_weight]) if job.sampling_weight else np.ones(n),
        surveyed=surveyed,
        values=reported,
        reason=reason,
        method=np.zeros(reported.shape, dtype=np.int8),
        donor=np.full(reported.shape, -1, dtype=np.int32),
        flag=np.zeros(reported.shape, dtype=np.int8),
        status=np.zeros(n, dtype=np.int8),
        review=np.zeros((n, 3)),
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
    columns = {name: state.frame[name] for name in study.types}
    for position, name in enumerate(study.variables):
        if name in study.job.id:
            continue
        values = state.values[:, position]
        amounts = name not in study.levels
        columns[name] = (
            pd.Series(values) if amounts else _decoded(study, name, values, columns[name])
        )
    return pd.DataFrame(columns, copy=False)


def current(study: Study, state: State, name: str) -> pd.Series:
    """Return one column with its present values."""
    if name not in study.variables or name in study.job.id:
        return state.frame[name]
    return _decoded(study, name, state.values[:, study.variables.index(name)], state.frame[name])


def domains(study: Study, state: State, names: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
    """Return each record's class under some columns, and a row per class in sorted order."""
    columns = pd.DataFrame({name: current(study, state, name) for name in names}, state.frame.index)
    code = np.zeros(len(state), dtype=np.int64)
    for name in names:
        sortable = columns[name] if is_numeric(columns[name]) else labels(columns[name])
        part, distinct = pd.factorize(sortable, sort=True, use_na_sentinel=False)
        code = np.unique(code * len(distinct) + part, return_inverse=True)[1]
    first = np.unique(code, return_index=True)[1]
    return code, columns.iloc[first].reset_index(drop=True)


def in_sample(study: Study, state: State) -> np.ndarray:
    """Return the rows that models are fitted on: all of a small file, a fixed share of a large."""
    surveyed = state.surveyed.any(axis=1) if study.survey_variables else np.ones(len(state), bool)
    cuts = np.array(study.sample_keys, dtype=np.uint64)
    return np.flatnonzero(state.key <= np.where(surveyed, cuts[0], cuts[1]))
