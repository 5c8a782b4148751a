"""Columns that are written in pieces and read back one at a time."""

import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, pairwise
from pathlib import Path

import pyarrow as pa

_IN_MEMORY = 1 << 23  # bytes


class Spool:
    """A store of columns. Given a folder, a large one moves to a nameless temporary file there."""

    def __init__(self, folder: Path | None = None) -> None:
        largest, place = (_IN_MEMORY, str(folder)) if folder else (0, None)
        self._file = tempfile.SpooledTemporaryFile(largest, dir=place)  # noqa: SIM115
        self._pieces: dict[object, list[tuple[int, int, int]]] = defaultdict(list)
        weakref.finalize(self, self._file.close)

    def add(self, key: object, piece: pa.Array | pa.ChunkedArray) -> None:
        """Append to a column."""
        table, sink = pa.table({"": piece}).combine_chunks(), pa.BufferOutputStream()
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
            writer.write_table(table)
        start = self._file.seek(0, 2)
        self._pieces[key].append((start, self._file.write(sink.getvalue()), len(piece)))

    def piece(self, key: object, number: int) -> pa.ChunkedArray:
        """Return one of a column's pieces."""
        start, size, _ = self._pieces[key][number]
        self._file.seek(start)
        return pa.ipc.open_stream(self._file.read(size)).read_all().column(0)

    def count(self, key: object) -> int:
        """Return the number of a column's pieces."""
        return len(self._pieces[key])

    def pieces(self, key: object) -> Iterator[pa.Array]:
        """Yield a column's pieces; an empty one of text if it has none."""
        for number in range(self.count(key)):
            yield self.piece(key, number).combine_chunks()
        if not self.count(key):
            yield pa.array([], pa.large_string())

    def rows(self, key: object, start: int, stop: int) -> pa.ChunkedArray:
        """Return some rows of a column whose pieces are of one type."""
        spans = pairwise([0, *accumulate(length for _, _, length in self._pieces[key])])
        hits = [(n, first) for n, (first, end) in enumerate(spans) if first < stop and end > start]
        chunks = [chunk for number, _ in hits for chunk in self.piece(key, number).chunks]
        return pa.chunked_array(chunks).slice(start - hits[0][1], stop - start)
