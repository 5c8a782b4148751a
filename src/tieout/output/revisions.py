"""How each total differs from that of the release before, and which units did it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tieout.data.codes import MODELS, Code
from tieout.io.arrow import concatenated, read_frame
from tieout.io.cells.columns import class_labels, labels
from tieout.io.matching import positions
from tieout.output.checks.summing import published_amounts
from tieout.output.folder.published import Published


class Cause(Code):
    """Why a cell counts otherwise than in the release before."""

    LATE_RETURN = 0
    REVISED_RETURN = 1
    IMPUTATION = 2
    WEIGHT = 3
    UNIT_ADDED_OR_REMOVED = 4


CAUSES = [cause.label for cause in Cause]


@dataclass(frozen=True)
class _Release:
    """The records of a release. A last row of zeros stands for those that it lacks."""

    ids: pd.DataFrame
    amounts: np.ndarray
    weight: np.ndarray
    imputed: np.ndarray

    @classmethod
    def read(cls, output: Published, ids: list[str], names: list[str]) -> "_Release":
        amounts, weights, _ = zip(*published_amounts(output, names, []), strict=True)
        records = read_frame(output.folder / "data.parquet", ids)
        changes = read_frame(output.folder / "changes.parquet", [*ids, "variable", "method"])
        changes = changes[changes["method"].isin(MODELS)]
        columns = pd.Index(names).get_indexer(labels(changes["variable"]))
        imputed = np.zeros((len(records) + 1, len(names) + 1), dtype=bool)
        imputed[positions(changes, records, ids), columns] = True
        cells = np.vstack([*(part.to_numpy() for part in amounts), np.zeros(len(names))])
        return cls(records, cells, np.r_[*weights, 0.0], imputed[:, :-1])


def _revised_cells(old: _Release, new: _Release, names: list[str]) -> pd.DataFrame:
    in_old = positions(new.ids, old.ids, list(new.ids))
    removed = np.setdiff1d(np.arange(len(old.ids)), in_old)
    was, now = np.r_[in_old, removed], np.r_[np.arange(len(in_old)), np.full(len(removed), -1)]
    effect = new.weight[now, None] * new.amounts[now] - old.weight[was, None] * old.amounts[was]
    rows, columns = np.nonzero(effect)
    was, now = was[rows], now[rows]
    before, after = old.amounts[was, columns], new.amounts[now, columns]
    signs = {
        Cause.UNIT_ADDED_OR_REMOVED: (was < 0) | (now < 0),
        Cause.WEIGHT: before == after,
        Cause.IMPUTATION: new.imputed[now, columns],
        Cause.LATE_RETURN: old.imputed[was, columns],
    }
    cause = np.select(list(signs.values()), list(signs), Cause.REVISED_RETURN)
    ids = concatenated([new.ids, old.ids.iloc[removed]]) if len(removed) else new.ids
    figures = pd.DataFrame(
        {
            "variable": pd.array(names, "string")[columns],
            "before": np.where(was < 0, np.nan, before),
            "after": np.where(now < 0, np.nan, after),
            "effect": effect[rows, columns],
            "cause": pd.array(CAUSES, "string")[cause],
        }
    )
    ids = ids.iloc[rows].reset_index(drop=True)
    return pd.concat(
        [ids.rename(columns={name: f"{name}_id" for name in figures}), figures], axis=1
    )


def _totals(release: _Release, names: list[str], periods: list[str]) -> pd.Series:
    weighted = pd.DataFrame(release.amounts[:-1] * release.weight[:-1, None], columns=names)
    return weighted.groupby(class_labels(release.ids, periods), sort=False).sum().stack()


def revision_tables(
    last: Published, present: Published, periods: list[str]
) -> dict[str, pd.DataFrame]:
    """Return `revisions`, with a row per total, and `revised_cells`, which add up to those.

    `periods` are a panel's columns, for a total in each. Releases with other ids have no tables.
    """
    ids, known = present.summary.settings["id"], last.summary.variables
    amounts = [name for name, one in present.summary.variables.items() if one.has("total")]
    names = [name for name in amounts if name in known and known[name].has("total")]
    if last.summary.settings["id"] != ids or not names:
        return {}
    old, new = (_Release.read(output, ids, names) for output in (last, present))
    cells = _revised_cells(old, new, names)
    totals = _totals(old, names, periods).to_frame("before")  # a new period is no revision
    totals["after"] = _totals(new, names, periods).reindex(totals.index, fill_value=0.0)
    cells = cells[np.isin(class_labels(cells, periods), totals.index.levels[0])].reset_index(
        drop=True
    )
    totals["revision"] = totals["after"] - totals["before"]
    totals["relative_revision"] = totals["revision"] / totals["before"].abs().replace(0, np.nan)
    for cause in CAUSES:
        some = cells[cells["cause"] == cause]
        sums = some["effect"].groupby([class_labels(some, periods), labels(some["variable"])]).sum()
        totals[cause.replace(" ", "_")] = sums.reindex(totals.index, fill_value=0.0)
    totals = totals.rename_axis(["period", "variable"]).reset_index()
    totals["period"] = totals["period"].str.replace("\x1f", " ")
    return {
        "revisions": totals if periods else totals.drop(columns="period"),
        "revised_cells": cells,
    }
