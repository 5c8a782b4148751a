"""A chunk of records on disk: its input as delivered, and the cells that stages have touched."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tieout.data.coding import encode, in_sample
from tieout.data.schema import Schema
from tieout.data.state import State, joined
from tieout.engine.folder.checkpoints import Stored
from tieout.io.arrow import to_arrow, to_frame
from tieout.rules.syntax import HIDDEN
from tieout.threads import in_threads

_PER_CELL = ("values", "reason", "method", "donor", "flag")
_QUICK = {"compression": "lz4", "write_statistics": False}  # every stage reads these files


@dataclass(frozen=True)
class Chunk:
    """The files of some records: their input, and the stages' work on them."""

    input: Stored
    cells: Stored | None = None

    @property
    def identity(self) -> tuple[str, str]:
        """The hashes of its files."""
        return self.input.digest, self.cells.digest if self.cells else ""


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame as Parquet, for a checkpoint."""
    pq.write_table(to_arrow(frame), path, **_QUICK)


def read_frame(path: Path, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Read a Parquet file, or those of `columns` that it has."""
    with pq.ParquetFile(path) as file:
        names = None if columns is None else [n for n in file.schema_arrow.names if n in columns]
        return to_frame(file.read(names, use_threads=False))


def write_cells(state: State, path: Path) -> None:
    """Store the cells that the stages have touched, with the notes and counts."""
    at = np.flatnonzero((state.reason != 0) | (state.flag != 0))
    arrays = {name: getattr(state, name).ravel()[at] for name in _PER_CELL}
    arrays |= {"at": at, "status": state.status, "review": state.review.ravel()}
    if state.outlying.any():
        arrays["outlying"] = np.argwhere(state.outlying).ravel()
    remarks = {"notes": state.notes, "counts": state.counts, "details": state.details}
    table = pa.table(
        {name: pa.LargeListArray.from_arrays([0, len(a)], a) for name, a in arrays.items()}
    )
    table = table.replace_schema_metadata({"tieout": json.dumps(remarks)})
    pq.write_table(table, path, use_dictionary=False, **_QUICK)


def counts_of(chunks: Sequence[Chunk]) -> Counter[str]:
    """Return what the stages have counted so far, without loading a cell."""
    stored = (pq.read_schema(chunk.cells.path).metadata for chunk in chunks if chunk.cells)
    return sum((Counter(json.loads(one[b"tieout"])["counts"]) for one in stored), Counter[str]())


def load(schema: Schema, chunk: Chunk) -> State:
    """Return a chunk's present state."""
    own = [name for name in pq.read_schema(chunk.input.path).names if name.startswith(HIDDEN)]
    return state_of(schema, chunk, read_frame(chunk.input.path, [*schema.types, *own]))


def state_of(schema: Schema, chunk: Chunk, delivered: pd.DataFrame) -> State:
    """The same, given the records of its input."""
    state = encode(schema, delivered)
    if chunk.cells is None:
        return state
    with pq.ParquetFile(chunk.cells.path) as file:
        table = file.read(use_threads=False)
    stored = {name: np.array(table[name].chunk(0).values) for name in table.column_names}
    matrices = {name: getattr(state, name).copy() for name in _PER_CELL}
    for name, matrix in matrices.items():
        np.put(matrix, stored["at"], stored[name])
    if "outlying" in stored:
        state.outlying[*stored["outlying"].reshape(-1, 2).T] = True
    remarks = json.loads(table.schema.metadata[b"tieout"])
    return replace(
        state,
        **matrices,
        status=stored["status"],
        review=stored["review"].reshape(-1, 3),
        notes=Counter(remarks["notes"]),
        counts=Counter(remarks["counts"]),
        details=remarks["details"],
    )


def load_all(schema: Schema, chunks: Sequence[Chunk]) -> State:
    """Return the state of all chunks, in key order."""
    return joined([load(schema, chunk) for chunk in chunks])


def load_sample(schema: Schema, chunks: Sequence[Chunk]) -> State:
    """Return the records that models are fitted on, without holding all chunks in memory."""

    def sample(chunk: Chunk) -> State:
        state = load(schema, chunk)
        return state.take(in_sample(schema, state))

    return joined(in_threads(sample, chunks))
