"""The tables that account for a finished state: changes, unresolved records and the review list."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from tieout.dataset.codes import METHODS, Reason, Status
from tieout.dataset.coding import decode, level_values
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.editing.scoring import EXPECTED, SCORE, VARIABLE
from tieout.job.sections import Review
from tieout.rules.confront import Verdict
from tieout.tables.columns import label

DonorIds = Callable[[np.ndarray], np.ndarray]  # from rows of the input to their ids, as text


def changed_cells(state: State) -> np.ndarray:
    """An override is listed even if it confirms the reported value."""
    differs = (state.values != state.reported) | (state.reason == Reason.OVERRIDE)
    return np.asarray(differs & state.resolved[:, None])


def _texts(labels: list[str] | tuple[str, ...], codes: np.ndarray) -> pd.Series:
    return pd.Series(labels, dtype="string").take(codes).reset_index(drop=True)


def _rules_involved(
    study: Study, verdicts: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> pd.Series:
    """The failed rules that name a cell's variable; if it was in none, all hard rules that do."""
    rules, codes = study.rules.hard + study.rules.soft, np.zeros(len(rows), dtype=int)
    texts: list[str] = []
    for j, name in enumerate(study.variables):
        naming = [at for at, rule in enumerate(rules) if name in rule.variables]
        cells = np.flatnonzero(columns == j)
        failed = verdicts[np.ix_(rows[cells], np.array(naming, dtype=int))] == Verdict.FAIL
        some = failed.any(axis=1)
        patterns, pattern = np.unique(failed[some], axis=0, return_inverse=True)
        codes[cells], codes[cells[some]] = len(texts), len(texts) + 1 + pattern.ravel()
        texts.append(", ".join(rule.name for rule in study.rules.hard if name in rule.variables))
        texts += [", ".join(rules[naming[at]].name for at in np.flatnonzero(p)) for p in patterns]
    return _texts(texts, codes)


def _cell_values(
    study: Study, state: State, rows: np.ndarray, columns: np.ndarray
) -> list[np.ndarray]:
    """Before and after: floats if every variable is a number, else the values as they are."""
    categories = {name: levels for name, levels in study.levels.items() if name not in study.job.id}
    numeric = all(isinstance(level, float) for levels in categories.values() for level in levels)
    found = []
    for matrix in (state.reported, state.values):
        codes = matrix[rows, columns]
        cells = codes.astype(object if categories else float)
        cells[np.isnan(codes)] = None
        for name in categories:
            own = columns == study.variables.index(name)
            cells[own] = level_values(study, name, codes[own])
        found.append(cells.astype(float) if numeric else cells)
    return found


def changes(study: Study, state: State, verdicts: np.ndarray, donor_ids: DonorIds) -> pd.DataFrame:
    """`verdicts` are those of the hard and then the soft rules on the input."""
    rows, columns = np.nonzero(changed_cells(state))
    before, after = _cell_values(study, state, rows, columns)
    donors, donor = np.unique(state.donor[rows, columns], return_inverse=True)
    named = np.full(len(donors), None, dtype=object)
    if (donors >= 0).any():
        named[donors >= 0] = donor_ids(donors[donors >= 0])
    return (
        state.frame[study.job.id]
        .iloc[rows]
        .reset_index(drop=True)
        .assign(
            variable=_texts(study.variables, columns),
            before=pd.Series(before, dtype=before.dtype),
            after=pd.Series(after, dtype=after.dtype),
            reason=_texts([reason.label for reason in Reason], state.reason[rows, columns]),
            method=_texts(METHODS, state.method[rows, columns]),
            rules=_rules_involved(study, verdicts, rows, columns),
            donor=_texts(list(named), donor),
            proven_optimal=state.status[rows] == Status.OPTIMAL,
        )
    )


def storable(table: pd.DataFrame) -> pd.DataFrame:
    """A Parquet column has one type, so numbers beside categories are written as exact text."""
    mixed = [name for name in ("before", "after") if table[name].dtype == object]
    return table.assign(
        **{n: table[n].map(label, na_action="ignore").astype("string") for n in mixed}
    )


def _failed_rules(study: Study, verdicts: np.ndarray) -> list[str]:
    names = np.array([rule.name for rule in study.rules.hard + study.rules.soft], dtype=object)
    return [", ".join(names[row == Verdict.FAIL]) for row in verdicts]


def _beside(table: pd.DataFrame, record: pd.DataFrame) -> pd.DataFrame:
    """Put a record's own columns after ours; one that has the same name gets a suffix."""
    renamed = record.rename(columns={name: f"{name}_reported" for name in table})
    return pd.concat([table, renamed.reset_index(drop=True)], axis=1)


def unresolved(study: Study, state: State, verdicts: np.ndarray) -> pd.DataFrame:
    rows = np.flatnonzero(~state.resolved)
    part = state.take(rows)
    table = part.frame[study.job.id].assign(
        reason=_texts([status.label for status in Status], part.status),
        rules=pd.Series(_failed_rules(study, verdicts[rows]), dtype="string"),
    )
    return _beside(table, part.frame[[name for name in study.columns if name not in study.job.id]])


def review_list(study: Study, state: State, verdicts: np.ndarray) -> pd.DataFrame:
    """The records with the highest scores. Filled in under `value`, it serves as `overrides`."""
    count = (study.job.review or Review()).records
    rows = np.lexsort((state.key, -state.review[:, SCORE]))[:count]
    rows = rows[state.review[rows, SCORE] > 0]
    part = state.take(rows)
    cell = np.arange(len(part)), part.review[:, VARIABLE].astype(int)
    table = part.frame[study.job.id].assign(
        score=part.review[:, SCORE],
        variable=_texts(study.variables, cell[1]),
        reported=part.reported[cell],
        expected=part.review[:, EXPECTED].round(2),
        published=part.values[cell],
        value=np.nan,
        failed_rules=pd.Series(_failed_rules(study, verdicts[rows]), dtype="string"),
    )
    context = dict.fromkeys([*study.job.by, *study.job.auxiliary, *study.variables])
    return _beside(
        table, decode(study, part, part.reported)[[n for n in context if n not in study.job.id]]
    )


def highest_scores(study: Study, lists: list[pd.DataFrame]) -> pd.DataFrame:
    merged = pd.concat(lists, ignore_index=True)
    merged = merged.sort_values(["score", *study.job.id], ascending=False, ignore_index=True)
    return merged.head((study.job.review or Review()).records)
