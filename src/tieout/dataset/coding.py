"""Between a table's columns and a state's matrices."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tieout.dataset.codes import Reason
from tieout.dataset.state import State
from tieout.dataset.study import Study, hidden
from tieout.tables.columns import class_labels, floats, is_logical, is_numeric, label, labels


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


def encode(study: Study, frame: pd.DataFrame) -> State:
    """Return the state of prepared records before any stage."""
    job, n = study.job, len(frame)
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
    """Return a variable's values as a column, of the input's type if they fit it."""
    if name in study.levels:
        same = values == encoded(study, name, like)
        cells = pd.Series(np.where(same, like.astype(object), level_values(study, name, values)))
        if isinstance(like.dtype, pd.CategoricalDtype):
            new = [level for level in cells.dropna().unique() if level not in like.cat.categories]
            return cells.astype(pd.CategoricalDtype([*like.cat.categories, *new], like.cat.ordered))
        if not is_numeric(like):
            return cells.astype(
                "boolean" if is_logical(like) and like.dtype != bool else like.dtype
            )
        values = floats(cells.where(cells.notna(), np.nan))
    column = pd.Series(values)
    known = values[~np.isnan(values)]
    if like.dtype.kind in "iu" and (known == np.rint(known)).all() and (abs(known) < 2**53).all():
        limits = np.iinfo(getattr(like.dtype, "numpy_dtype", like.dtype))
        fits = ((known >= limits.min) & (known <= limits.max)).all() and len(known) == len(values)
        return column.astype(like.dtype if fits else "Int64")
    return column.astype(like.dtype) if isinstance(like.dtype, pd.Float64Dtype) else column


def decode(study: Study, state: State, values: np.ndarray | None = None) -> pd.DataFrame:
    """Return the records as they would be published now, or with other `values`."""
    values = state.values if values is None else values
    frame = state.frame
    columns = {name: frame[name] for name in study.columns if name in frame}
    for position, name in enumerate(study.variables):
        if name not in study.job.id:
            columns[name] = _decoded(study, name, values[:, position], frame[name])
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
