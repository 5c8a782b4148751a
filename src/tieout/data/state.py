"""The state of some records: what they reported, what they hold now, and why."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tieout.data.codes import METHODS, MODELS, Flag, Reason, Status
from tieout.data.delivery import Delivery
from tieout.data.log import Log
from tieout.notes import Note, add_up


@dataclass(frozen=True)
class Inputs:
    """Some records as they came, which no stage changes. Arrays have a row per record."""

    delivery: Delivery
    frame: pd.DataFrame  # the typed view
    row: np.ndarray  # each record's position in the whole input
    key: np.ndarray  # hash of its id
    reported: np.ndarray  # a column per variable; categories by their position among the levels
    predictors: np.ndarray
    factors: np.ndarray  # a class per factor, or -1
    time: np.ndarray  # its period, on the series' timeline
    past: np.ndarray  # per variable: what the unit's other periods suggest
    past_is_real: np.ndarray  # where that rests on real values, and not on imputed ones
    weight: np.ndarray
    surveyed: np.ndarray  # record, survey
    # The positions of the variables that can lack an answer, and of their statuses.
    optional: tuple[tuple[int, ...], tuple[int, ...]]

    def __len__(self) -> int:
        return len(self.key)

    @property
    def asked(self) -> np.ndarray:
        """The records that were asked anything: with a register, the units in a survey."""
        return np.asarray(self.surveyed.any(axis=1) | (not self.surveyed.shape[1]))

    @property
    def trusted_past(self) -> np.ndarray:
        """The past where it rests on real values."""
        return np.where(self.past_is_real, self.past, np.nan)

    @property
    def doubt(self) -> np.ndarray:
        """Each record's `Doubt`, beside its unit's other periods."""
        series = self.delivery.series
        return series.doubt[series.place[self.row]] if series else np.zeros(len(self), np.int8)

    def sample_rows(self) -> np.ndarray:
        """Return the rows to fit on: all of a small file, a fixed share of a large one."""
        cuts = np.array(self.delivery.sample_keys, dtype=np.uint64)
        sampled = self.key <= np.where(self.asked, cuts[0], cuts[1])
        return np.flatnonzero(sampled & (self.weight > 0))


class Scores(NamedTuple):
    """What the score stage leaves for the review list and the table of outliers."""

    score: np.ndarray
    variable: np.ndarray  # that is behind the score
    expected: np.ndarray  # that variable's expected value
    outlying: np.ndarray  # record, tested column that is no variable


@dataclass(frozen=True)
class State(Inputs):
    """The inputs with their working cells. No matrix is changed in place."""

    values: np.ndarray  # NaN while a cell is open
    reason: np.ndarray
    method: np.ndarray
    donor: np.ndarray  # its row, or -1
    flag: np.ndarray
    status: np.ndarray  # per record
    scores: Scores | None = None
    log: Log = field(default_factory=Log)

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
    def imputed(self) -> np.ndarray:
        """The cells whose value was deduced or imputed."""
        return self.made_by("deduction", *MODELS)

    @property
    def withheld(self) -> np.ndarray:
        """The outliers, and all cells of a record with an outlier outside the variables."""
        elsewhere = self.scores.outlying.any(axis=1, keepdims=True) if self.scores else False
        return np.asarray(self.has(Flag.OUTLIER) | elsewhere)

    @property
    def trusted(self) -> np.ndarray:
        """The values that models may learn from: no outliers, and no model's own output."""
        doubtful = self.made_by(*MODELS) | self.withheld
        return np.where(doubtful | ~self.resolved[:, None], np.nan, self.answers())

    def made_by(self, *methods: str) -> np.ndarray:
        """Return the cells whose value came from one of some methods."""
        return np.array([method in methods for method in METHODS])[self.method]

    def has(self, flag: Flag) -> np.ndarray:
        """Return the cells on which a flag is set."""
        return np.asarray(self.flag & flag.value > 0)

    def answers(self, values: np.ndarray | None = None) -> np.ndarray:
        """Return the values with NaN for the zeros that stand for no answer."""
        values = self.values if values is None else values
        asked, status = map(list, self.optional)
        if not asked:
            return values
        answers = values.copy()
        answers[:, asked] = np.where(values[:, status] > 0, np.nan, values[:, asked])
        return answers

    def take(self, rows: np.ndarray) -> State:
        """Return the state of some records."""
        parts = {name: getattr(self, name)[rows] for name in _PER_RECORD}
        frame = self.frame.iloc[rows].reset_index(drop=True)
        scores = Scores(*(array[rows] for array in self.scores)) if self.scores else None
        return replace(self, frame=frame, scores=scores, **parts)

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
        cells, (asked, status) = cells.copy(), map(list, self.optional)
        cells[:, asked] = cells[:, status] = cells[:, asked] | cells[:, status]
        return self.changed(cells, np.nan, reason=reason)

    def flagged(self, cells: np.ndarray, flag: Flag) -> State:
        """Return the state with a flag set on some cells."""
        return replace(self, flag=self.flag | cells * np.int8(flag))

    def mark_unresolved(self, records: np.ndarray) -> State:
        """Set aside records for which no completion was answers."""
        status = np.where(records & self.resolved, np.int8(Status.NO_COMPLETION_FOUND), self.status)
        return replace(self, status=status)

    def sorted_by(self, order: np.ndarray) -> State:
        """Return the records in the order of their `key` or their `row`."""
        return self if (order[1:] >= order[:-1]).all() else self.take(order.argsort(kind="stable"))

    def with_log(self, **entries: Any) -> State:
        """Return the state with other entries in its log."""
        return replace(self, log=replace(self.log, **entries))

    def without_series(self) -> State:
        """Return the state without the other records' periods, for a model to keep."""
        return replace(self, delivery=replace(self.delivery, series=None))

    def without_log(self) -> State:
        """Return the state without what must be counted only once."""
        return replace(self, log=Log())

    def with_notes(self, *notes: Note) -> State:
        """Add notes for the summary, apart from those whose count is zero."""
        return self.with_log(notes=add_up((*self.log.notes, *notes)))

    def with_diagnostics(self, **details: Any) -> State:
        """Add plain data for the summary's diagnostics."""
        return self.with_log(diagnostics=self.log.diagnostics | details)

    def with_count(self, stage: str, changed: np.ndarray) -> State:
        """Log the cells that a stage changed."""
        cells, records = self.log.cells.copy(), self.log.records.copy()
        cells[stage], records[stage] = int(changed.sum()), int(changed.any(axis=1).sum())
        return self.with_log(cells=cells, records=records)


_PER_RECORD = [one.name for one in fields(State) if one.type == "np.ndarray"]


def joined(parts: Sequence[State]) -> State:
    """Stack states in the order of their keys, which no row order or chunk size affects."""
    if len(parts) == 1:
        return parts[0].sorted_by(parts[0].key)
    order = np.argsort(np.concatenate([part.key for part in parts]), kind="stable")
    arrays: Any = {
        n: np.concatenate([getattr(part, n) for part in parts])[order] for n in _PER_RECORD
    }
    frame = pd.concat([part.frame for part in parts], ignore_index=True).iloc[order]
    scored = [np.concatenate(a)[order] for a in zip(*(p.scores or () for p in parts), strict=True)]
    return replace(
        parts[0],
        frame=frame.reset_index(drop=True),
        scores=Scores(*scored) if scored else None,
        log=sum((part.log for part in parts), Log()),
        **arrays,
    )
