"""Replaying changes.parquet over a run's input, one chunk at a time."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tieout.data.schema import Schema
from tieout.io.arrow import read_frame, to_frame
from tieout.io.cells.columns import keys
from tieout.output.replay import NO_CELL, unaudited
from tieout.rules.syntax import hidden
from tieout.threads import in_threads


class _Rows:
    """The rows of a Parquet file, handed out from the top."""

    def __init__(self, file: pq.ParquetFile, columns: Sequence[str] | None = None) -> None:
        empty = file.schema_arrow.empty_table()
        self.held = empty if columns is None else empty.select(columns)
        groups = range(file.num_row_groups)
        self.groups: Iterator[pa.Table] = (file.read_row_group(at, columns) for at in groups)

    def _read_more(self) -> bool:
        group = next(self.groups, None)
        if group is not None:
            self.held = pa.concat_tables([self.held, group.select(self.held.column_names)])
        return group is not None

    def take(self, count: int) -> pd.DataFrame:
        """Return the next `count` rows, or all that are left."""
        while len(self.held) < count and self._read_more():
            pass
        count = min(count, len(self.held))
        taken, self.held = self.held.slice(0, count), self.held.slice(count)
        return to_frame(taken)

    def take_while(self, wanted: Callable[[pa.Table], np.ndarray]) -> pd.DataFrame:
        """Return the rows up to the first that is not wanted."""
        count = 0
        while True:
            count += int(np.append(wanted(self.held.slice(count)), False).argmin())
            if count < len(self.held) or not self._read_more():
                return self.take(count)

    def left(self) -> int:
        """Return how many rows were never taken."""
        return len(self.held) + sum(map(len, self.groups))


def record_keys(path: Path, ids: Sequence[str]) -> np.ndarray:
    """Return the keys of a file's records; none if there is no such file."""
    parts = [np.zeros(0, dtype=np.uint64)]
    if path.is_file():
        with pq.ParquetFile(path) as file:
            parts += [keys(to_frame(part), ids) for part in file.iter_batches(columns=ids)]
    return np.concatenate(parts)


def replay_files(
    schema: Schema, inputs: Sequence[Path], unresolved: np.ndarray, data: Path, changes: Path
) -> Counter[str]:
    """Count the cells of `data` that the input and `changes` do not account for, per column.

    `inputs` are the chunks as delivered; `unresolved` are the keys of the records set aside.
    """
    ids = schema.roles.id
    with pq.ParquetFile(data) as data_file, pq.ParquetFile(changes) as changes_file:
        published = _Rows(data_file)
        listed = _Rows(changes_file, [*ids, "variable", "before", "after"])

        def tables(path: Path) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
            delivered = read_frame(path)
            in_chunk = delivered[hidden("key")].to_numpy(np.uint64)
            kept = delivered[~np.isin(in_chunk, unresolved)].reset_index(drop=True)

            def of_this_chunk(rows: pa.Table) -> np.ndarray:
                return np.asarray(pd.Index(keys(to_frame(rows.select(ids)), ids)).isin(in_chunk))

            return kept, listed.take_while(of_this_chunk), published.take(len(kept))

        counts = in_threads(lambda three: unaudited(schema, *three), map(tables, inputs))
        return sum(counts, Counter({NO_CELL: listed.left(), ids[0]: published.left()}))
