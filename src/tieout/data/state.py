"""The state of some records: what they reported, what they hold now, and why."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.codes import FIRST_IMPUTED, METHODS, Flag, Reason, Status


@dataclass(frozen=True)
class State:
    """Matrices have a row per record and a column per variable. None is changed in place."""

    frame: pd.DataFrame  # the typed view of the input
    row: np.ndarray  # each record's position in the whole input
    key: np.ndarray  # hash of its id
    reported: np.ndarray  # categories by their position among the levels
    predictors: np.ndarray
    factors: np.ndarray  # a class per factor, or -1
    earlier: np.ndarray  # record, lag (latest first), variable
    weight: np.ndarray
    surveyed: np.ndarray  # record, survey

    values: np.ndarray  # NaN while a cell is open
    reason: np.ndarray
    method: np.ndarray
    donor: np.ndarray  # its row, or -1
    flag: np.ndarray
    status: np.ndarray
    review: np.ndarray  # per record: score, the variable behind it, that variable's expected value
    outlying: np.ndarray  # record, column that is tested for outliers and is no variable
    # The positions of the variables that can lack an answer, and of their statuses.
    optional: tuple[tuple[int, ...], tuple[int, ...]] = ((), ())
    notes: Counter[str] = field(default_factory=Counter)  # with a count where they have {count}
    counts: Counter[str] = field(default_factory=Counter)  # of what each stage changed
    details: dict[str, Any] = field(default_factory=dict)  # plain data, for the summary

    def __len__(self) -> int:
        return len(self.key)

    @property
    def open(self) -> np.ndarray:
        """The cells that still need a value."""
        return np.isnan(self.values) & self.resolved[:, None]

    @property
    def incomplete(self) -> np.ndarray:
        """The records with an open cell."""
        return np.asarray(self.open.any(axis=1))

    @property
    def resolved(self) -> np.ndarray:
        """The records that have not been set aside."""
        return self.status <= Status.NOT_PROVEN_OPTIMAL

    @property
    def asked(self) -> np.ndarray:
        """The records that were asked anything: with a register, the units in a survey."""
        return np.asarray(self.surveyed.any(axis=1) | (not self.surveyed.shape[1]))

    @property
    def imputed(self) -> np.ndarray:
        """The cells whose value was deduced or imputed."""
        return self.method >= FIRST_IMPUTED

    @property
    def withheld(self) -> np.ndarray:
        """The outliers, and all cells of a record with an outlier outside the variables."""
        return self.has(Flag.OUTLIER) | self.outlying.any(axis=1, keepdims=True)

    @property
    def trusted(self) -> np.ndarray:
        """The values that models may learn from: no outliers, and no model's own output."""
        doubtful = (self.method > FIRST_IMPUTED) | self.withheld
        return np.where(doubtful | ~self.resolved[:, None], np.nan, self.answers())

    def has(self, flag: Flag) -> np.ndarray:
        """Return the cells on which a flag is set."""
        return np.asarray(self.flag & flag.value > 0)

    def answers(self, values: np.ndarray | None = None) -> np.ndarray:
        """Return the values with NaN for the zeros that stand for no answer."""
        values, (own, status) = self.values if values is None else values, map(list, self.optional)
        if not own:
            return values
        found = values.copy()
        found[:, own] = np.where(values[:, status] > 0, np.nan, values[:, own])
        return found

    def take(self, rows: np.ndarray) -> State:
        """Return the state of some records."""
        parts = {name: getattr(self, name)[rows] for name in _PER_RECORD}
        return replace(self, frame=self.frame.iloc[rows].reset_index(drop=True), **parts)

    def changed(
        self, cells: np.ndarray, values: Any, method: str = "", reason: Reason | None = None
    ) -> State:
        """Give some cells new values (NaN opens them), and say where these came from."""
        reasons = self.reason if reason is None else np.where(cells, np.int8(reason), self.reason)
        return replace(
            self,
            values=np.where(cells, values, self.values),
            method=np.where(cells, np.int8(METHODS.index(method)), self.method),
            reason=reasons,
        )

    def opened(self, cells: np.ndarray, reason: Reason) -> State:
        """Empty some cells. A variable that can lack an answer goes together with its status."""
        cells, (own, status) = cells.copy(), map(list, self.optional)
        cells[:, own] = cells[:, status] = cells[:, own] | cells[:, status]
        return self.changed(cells, np.nan, reason=reason)

    def flagged(self, cells: np.ndarray, flag: Flag) -> State:
        """Return the state with a flag set on some cells."""
        return replace(self, flag=self.flag | cells * np.int8(flag))

    def mark_unresolved(self, records: np.ndarray) -> State:
        """Set aside records for which no completion was found."""
        status = np.where(records & self.resolved, np.int8(Status.NO_COMPLETION_FOUND), self.status)
        return replace(self, status=status)

    def without_notes_and_counts(self) -> State:
        """Return the state without what must be counted only once."""
        return replace(self, notes=Counter(), counts=Counter())

    def with_note(self, text: str, count: Any = 1) -> State:
        """Add a note for the summary, unless `count` is zero."""
        return replace(self, notes=self.notes + Counter({text: int(count)})) if count else self

    def with_diagnostics(self, **details: Any) -> State:
        """Add plain data for the summary's diagnostics."""
        return replace(self, details=self.details | details)


_PER_RECORD = [
    f.name
    for f in fields(State)
    if f.name not in ("frame", "optional", "notes", "counts", "details")
]


def joined(parts: Sequence[State]) -> State:
    """Stack states in the order of their keys, which no row order or chunk size affects."""
    order = np.argsort(np.concatenate([part.key for part in parts]), kind="stable")
    if len(parts) == 1:
        return parts[0].take(order)
    arrays = {
        name: np.concatenate([getattr(p, name) for p in parts])[order] for name in _PER_RECORD
    }
    frame = pd.concat([part.frame for part in parts], ignore_index=True).iloc[order]
    notes, counts = (
        sum((getattr(p, name) for p in parts), Counter[str]()) for name in ("notes", "counts")
    )
    return State(
        frame.reset_index(drop=True),
        **arrays,
        optional=parts[0].optional,
        notes=notes,
        counts=counts,
        details=parts[0].details,
    )
