"""Records on their way through the stages, wherever they are kept."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, Protocol, TypeVar

import pandas as pd

from tieout.data.log import Log
from tieout.data.schema import Schema
from tieout.data.state import State, joined
from tieout.editing.over_time import EditedSeries
from tieout.intake.preparing import Prepared
from tieout.io.arrow import concatenated
from tieout.threads import in_threads

Value = TypeVar("Value", covariant=True)


class Loadable(Protocol[Value]):
    """A value in memory or in a checkpoint."""

    def load(self) -> Value:
        """Return it."""


@dataclass(frozen=True)
class InMemory(Generic[Value]):
    """A value in memory."""

    value: Value

    def load(self) -> Value:
        """Return it."""
        return self.value


class Chunk(Protocol):
    """Some consecutive records of the input."""

    def delivered(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Return them as delivered, with hidden columns; or those of `columns` that they have."""

    def log(self) -> Log:
        """Return what the stages have logged, without loading a cell."""

    def state(self, prepared: Prepared) -> State:
        """Return their present state, in any order."""


@dataclass(frozen=True)
class _WithSeries:
    prepared: Loadable[Prepared]
    edited: Loadable[EditedSeries]

    def load(self) -> Prepared:
        prepared, (series, notes) = self.prepared.load(), self.edited.load()
        delivery = replace(prepared.delivery, series=series)
        return replace(prepared, delivery=delivery, notes=[*prepared.notes, *notes])


@dataclass(frozen=True)
class Batch:
    """Chunks of one delivery."""

    prepared: Loadable[Prepared] = field(compare=False)
    chunks: tuple[Chunk, ...]
    fingerprint: str = ""  # of the schema and the delivery, which is all that stages see of it
    series: Loadable[EditedSeries] | None = None  # which `prepared` then has in its delivery

    @property
    def schema(self) -> Schema:
        """The schema of its records."""
        return self.prepared.load().schema

    def with_series(self, series: Loadable[EditedSeries]) -> Batch:
        """Return the batch with its units' periods as editing has left them."""
        return replace(self, prepared=_WithSeries(self.prepared, series), series=series)

    def split(self) -> list[Batch]:
        """Return a batch for each chunk."""
        return [replace(self, chunks=(chunk,)) for chunk in self.chunks]

    def delivered(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Return all records as delivered."""
        frames = [chunk.delivered(columns) for chunk in self.chunks]
        return frames[0] if len(frames) == 1 else concatenated(frames)

    def state(self) -> State:
        """Return the state of all records, in key order."""
        return joined([chunk.state(self.prepared.load()) for chunk in self.chunks])

    def sample(self) -> State:
        """Return the records that models are fitted on, without holding all in memory."""

        def sample(chunk: Chunk) -> State:
            state = chunk.state(self.prepared.load())
            return state.take(state.sample_rows())

        return joined(in_threads(sample, self.chunks))


@dataclass(frozen=True)
class FittedIds:
    """The id columns of a batch, by which donors are named."""

    batch: Batch

    def load(self) -> pd.DataFrame:
        """Return them."""
        return self.batch.delivered(self.batch.schema.roles.id)
