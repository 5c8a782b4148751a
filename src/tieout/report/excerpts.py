"""The few records that the report needs: a sample to plot, the largest changes and suspects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tieout.dataset.codes import METHODS, Flag, Reason
from tieout.dataset.state import State
from tieout.dataset.statuses import as_shown
from tieout.dataset.study import Study
from tieout.editing.suspects import asked_amounts
from tieout.pipeline.audit import changed_cells
from tieout.tables.columns import readable_ids

_PLOTTED, INFLUENTIAL = 2_000, 20


@dataclass(frozen=True)
class Excerpt:
    """A sample of records before and after, and the largest changes."""

    key: np.ndarray
    reported: np.ndarray
    values: np.ndarray
    largest: pd.DataFrame  # changes with the largest weighted effect, for each variable
    suspects: pd.DataFrame  # the largest suspect cells, likewise


def _largest(study: Study, state: State, effect: np.ndarray) -> pd.DataFrame:
    """Return each variable's cells with the largest effect."""
    by_key = np.argsort(state.key)  # ties go by key, so that chunks do not matter
    by_key = by_key[effect[by_key].any(axis=1)]
    top = by_key[np.argsort(-np.abs(effect[by_key]), axis=0, kind="stable")[:INFLUENTIAL]]
    rows, columns = top.ravel(), np.tile(np.arange(top.shape[1]), len(top))
    rows, columns = (index[effect[rows, columns] != 0] for index in (rows, columns))
    return pd.DataFrame(
        {
            "id": readable_ids(state.frame.iloc[rows], study.job.id).tolist(),
            "key": state.key[rows],
            "variable": [study.variables[j] for j in columns],
            "before": as_shown(study, state.reported)[rows, columns],
            "after": as_shown(study, state.values)[rows, columns],
            "reason": [Reason(code).label for code in state.reason[rows, columns]],
            "method": [METHODS[code] for code in state.method[rows, columns]],
            "effect": effect[rows, columns],
        }
    )


def excerpt(study: Study, state: State) -> Excerpt:
    """Return one chunk's excerpt."""
    effect = changed_cells(study, state) * study.amounts * state.weight[:, None]
    effect = np.nan_to_num(effect * (state.values - np.nan_to_num(state.reported)))
    effect[state.reason == Reason.NOT_SAMPLED] = 0
    suspects = asked_amounts(study, state) * (state.flag & Flag.SUSPECT.value > 0)
    plotted = np.flatnonzero(state.resolved)[np.argsort(state.key[state.resolved])[:_PLOTTED]]
    return Excerpt(
        state.key[plotted],
        state.reported[plotted],
        state.answers()[plotted],
        _largest(study, state, effect),
        _largest(study, state, suspects),
    )


def merged_excerpts(parts: Sequence[Excerpt]) -> Excerpt:
    """Return the excerpt of all chunks together."""
    key, reported, values = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("key", "reported", "values")
    )
    kept = np.argsort(key)[:_PLOTTED]
    return Excerpt(
        key[kept],
        reported[kept],
        values[kept],
        pd.concat([part.largest for part in parts], ignore_index=True),
        pd.concat([part.suspects for part in parts], ignore_index=True),
    )
