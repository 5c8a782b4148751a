"""The tables that account for a finished state: changes, unresolved records, outliers, review."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from tieout.data.codes import GAPS, METHODS, Flag, Reason, Status
from tieout.data.coding import column_amounts
from tieout.data.schema import Schema
from tieout.data.series import Doubt
from tieout.data.state import State
from tieout.data.statuses import as_shown, differing
from tieout.editing.outliers import other_tested
from tieout.io.cells.columns import exact_texts, floats, keys
from tieout.job.sections import Outliers
from tieout.rules.evaluation.confront import Verdict
from tieout.rules.syntax import NO_RETURN

DonorIds = Callable[[np.ndarray], np.ndarray]  # from rows of the input to their ids, as text


def changed_cells(schema: Schema, state: State) -> np.ndarray:
    """Return the cells that get a row. An override does even if it confirms the reported value."""
    cells = differing(schema, state.reported, state.values) | (state.reason == Reason.OVERRIDE)
    cells |= state.has(Flag.CODED)
    blank = state.has(Flag.BLANK)
    cells[blank] = ~np.isnan(as_shown(schema, state.values)[blank])
    return np.asarray(cells & state.resolved[:, None])


def reasons(schema: Schema, state: State) -> np.ndarray:
    """Return each cell's reason. A missing code in a skipped question was no gap."""
    reason = state.reason
    if NO_RETURN in state.frame:
        absent = state.frame[NO_RETURN].to_numpy(bool)[:, None] & (reason == Reason.MISSING)
        reason = np.where(absent, np.int8(Reason.NO_RETURN), reason)
    if not schema.optional[0]:
        return reason
    skipped = np.isin(state.reason, GAPS) & np.isnan(as_shown(schema, state.values))
    return np.where(skipped, np.int8(Reason.NOT_APPLICABLE), reason)


def _texts(labels: list[str] | tuple[str, ...], codes: np.ndarray) -> pd.Series:
    return pd.Series(labels, dtype="string").take(codes).reset_index(drop=True)


def _rules_involved(
    schema: Schema, verdicts: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> pd.Series:
    """Return the failed rules that name each cell's variable, or else all hard rules that do."""
    rules, codes = schema.rules.hard + schema.rules.soft, np.zeros(len(rows), dtype=int)
    texts: list[str] = []
    for j, name in enumerate(schema.completed):
        naming = [at for at, rule in enumerate(rules) if name in rule.variables]
        cells = np.flatnonzero(columns == j)
        failed = verdicts[np.ix_(rows[cells], np.array(naming, dtype=int))] == Verdict.FAIL
        some = failed.any(axis=1)
        patterns, pattern = np.unique(failed[some], axis=0, return_inverse=True)
        codes[cells], codes[cells[some]] = len(texts), len(texts) + 1 + pattern.ravel()
        texts.append(", ".join(rule.name for rule in schema.rules.hard if name in rule.variables))
        texts += [", ".join(rules[naming[at]].name for at in np.flatnonzero(p)) for p in patterns]
    return _texts(texts, codes)


def _fits_floats(schema: Schema, name: str) -> bool:
    exact = schema.types[name].exact
    return not (name in schema.spellings or name in schema.rules.routing.dates or exact)


def _cell_values(
    schema: Schema, records: pd.DataFrame, rows: np.ndarray, columns: np.ndarray, as_floats: bool
) -> pd.Series:
    """Return some cells of the variables: floats where those keep them, else as they stand."""
    cells = np.full(len(rows), np.nan if as_floats else None)
    for j, name in enumerate(schema.completed):
        at = np.flatnonzero(columns == j)
        column = records[name].iloc[rows[at]]
        known = column.notna().to_numpy()
        plain = _fits_floats(schema, name)
        cells[at[known]] = floats(column[known]) if plain else column[known].tolist()
    return pd.Series(cells, dtype=cells.dtype)


def changes(
    schema: Schema,
    state: State,
    tables: tuple[pd.DataFrame, pd.DataFrame],
    verdicts: np.ndarray,
    donor_ids: DonorIds,
) -> pd.DataFrame:
    """Return a row per changed cell of the published records.

    `tables` are those records as delivered and as published; `verdicts` are those of the hard and
    then the soft rules on the input.
    """
    order = np.argsort([schema.columns.index(name) for name in schema.completed])
    rows, columns = np.nonzero(changed_cells(schema, state)[:, order])
    columns = order[columns]
    as_floats = all(_fits_floats(schema, name) for name in schema.completed)
    before, after = (_cell_values(schema, table, rows, columns, as_floats) for table in tables)
    donors, donor = np.unique(state.donor[rows, columns], return_inverse=True)
    named = np.full(len(donors), None, dtype=object)
    if (donors >= 0).any():
        named[donors >= 0] = donor_ids(donors[donors >= 0])
    ids = tables[0][schema.roles.id].iloc[rows].reset_index(drop=True)
    return ids.assign(
        variable=_texts(schema.variables, columns),
        before=before,
        after=after,
        reason=_texts([reason.label for reason in Reason], reasons(schema, state)[rows, columns]),
        method=_texts(METHODS, state.method[rows, columns]),
        rules=_rules_involved(schema, verdicts, rows, columns),
        donor=_texts(list(named), donor),
        proven_optimal=state.status[rows] == Status.OPTIMAL,
    )


def storable(table: pd.DataFrame) -> pd.DataFrame:
    """Return the changes for Parquet, where numbers beside categories are exact text."""
    mixed = [name for name in ("before", "after") if table[name].dtype == object]
    return table.assign(**{name: exact_texts(table[name]) for name in mixed})


def _failed_rules(schema: Schema, verdicts: np.ndarray) -> pd.Series:
    names = np.array([rule.name for rule in schema.rules.hard + schema.rules.soft], dtype=object)
    return pd.Series([", ".join(names[row == Verdict.FAIL]) for row in verdicts], dtype="string")


def _beside(table: pd.DataFrame, record: pd.DataFrame) -> pd.DataFrame:
    """Put a record's own columns after ours; one that has the same name gets a suffix."""
    renamed = record.rename(columns={name: f"{name}_reported" for name in table})
    return pd.concat([table, renamed.reset_index(drop=True)], axis=1)


def unresolved(
    schema: Schema, state: State, delivered: pd.DataFrame, verdicts: np.ndarray
) -> pd.DataFrame:
    """Return the records that were set aside, as delivered, with the reason and failed rules."""
    rows = np.flatnonzero(~state.resolved)
    records = delivered.iloc[rows].reset_index(drop=True)
    reason = _texts([status.label for status in Status], state.status[rows])
    failed = _failed_rules(schema, verdicts[rows])
    table = records[schema.roles.id].assign(reason=reason, rules=failed)
    return _beside(table, records[[name for name in schema.columns if name not in schema.roles.id]])


def flagged(schema: Schema, state: State, delivered: pd.DataFrame) -> pd.DataFrame:
    """Return a row per return that seems to be a copy, or to add up its year."""
    doubt = state.doubt
    ids = delivered[schema.roles.id].iloc[np.flatnonzero(doubt)].reset_index(drop=True)
    flags = _texts([one.label for one in Doubt], doubt[doubt > 0])
    return pd.concat([ids, flags.rename("flag_value" if "flag" in ids else "flag")], axis=1)


def outlier_cells(state: State) -> np.ndarray:
    """Return the outliers among the variables, then among the other columns that are tested."""
    return np.hstack([state.has(Flag.OUTLIER), *([state.scores.outlying] if state.scores else [])])


def outliers(
    schema: Schema, state: State, delivered: pd.DataFrame, tests: list[Outliers]
) -> pd.DataFrame:
    """Return a row per outlier, with its value as reported and whether it was replaced."""
    rows, columns = np.nonzero(outlier_cells(state))
    tested = other_tested(schema, tests)
    others = [column_amounts(schema, state.frame, name) for name in tested]
    replaced = np.pad(changed_cells(schema, state) & state.imputed, ((0, 0), (0, len(tested))))
    table = pd.DataFrame({"variable": _texts([*schema.variables, *tested], columns)})
    table["reported"] = np.column_stack([state.reported, *others])[rows, columns]
    table["imputed"] = replaced[rows, columns]
    ids = delivered[schema.roles.id].iloc[rows].reset_index(drop=True)
    return pd.concat([ids, table.rename(columns={n: f"{n}_value" for n in ids})], axis=1)


def _highest(scores: np.ndarray, record_keys: np.ndarray, count: int) -> np.ndarray:
    """Return the rows of the review list. Ties go by key, in a chunk and over all chunks alike."""
    rows = np.lexsort((record_keys, -scores))[:count]
    return rows[scores[rows] > 0]


def review_list(
    schema: Schema, state: State, delivered: pd.DataFrame, verdicts: np.ndarray, count: int
) -> pd.DataFrame:
    """Return the records with the highest scores. With `value` filled in, they are `overrides`."""
    assert state.scores
    rows = _highest(state.scores.score, state.key, count)
    part, records = state.take(rows), delivered.iloc[rows].reset_index(drop=True)
    cell = np.arange(len(part)), state.scores.variable[rows]
    table = records[schema.roles.id].assign(
        score=state.scores.score[rows],
        variable=_texts(schema.variables, cell[1]),
        reported=part.reported[cell],
        expected=state.scores.expected[rows].round(2),
        published=as_shown(schema, part.values)[cell],
        value=np.nan,
        failed_rules=_failed_rules(schema, verdicts[rows]),
    )
    context = dict.fromkeys([*schema.roles.by, *schema.roles.auxiliary, *schema.completed])
    return _beside(table, records[[name for name in context if name not in schema.roles.id]])


def highest_scores(schema: Schema, lists: list[pd.DataFrame], count: int) -> pd.DataFrame:
    """Return the review list of the whole file, from those of its chunks."""
    merged = pd.concat(lists, ignore_index=True)
    rows = _highest(merged["score"].to_numpy(), keys(merged, schema.roles.id), count)
    return merged.iloc[rows].reset_index(drop=True)
