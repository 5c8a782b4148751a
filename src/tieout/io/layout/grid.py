"""What each format's reader returns: cells under a header, to be fetched a column at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tieout.io.cells.notation import Notation
from tieout.io.cells.numbers import as_texts, matching

Cells: TypeAlias = pa.Array | pd.Series  # text that still needs a type, or a column that has one


@dataclass(frozen=True)
class Grid:
    """The rows below the header, whether or not they are records."""

    header: list[str]
    pieces: Callable[[int], Iterable[Cells]]  # of a column: at least one, and several only of text
    notations: Sequence[Notation]  # of each column
    where: str  # the words before a row's number
    numbers: np.ndarray  # of the rows, as the user's editor shows them
    streamed: bool = False  # are the columns fetched from a file?
    comma_separated: bool = False
    padded: bool = False  # has the header spaces around its names? Then those in cells are layout
    gaps: frozenset[str] = frozenset()  # the texts that marked gaps in the typed columns
    ragged: Mapping[int, str] = field(default_factory=dict)  # by row number: why it is no record

    def __len__(self) -> int:
        return len(self.numbers)

    def place(self, position: int) -> str:
        """Return the place of a row."""
        return self.places()(position)

    def places(self) -> Callable[[int], str]:
        """Return `place` as a function that does not keep the cells alive."""
        where, numbers = self.where, self.numbers
        return lambda position: f"{where} {numbers[position]}"

    def column(self, at: int) -> Cells:
        """Return a whole column."""
        first, *others = self.pieces(at)
        return pa.concat_arrays([first, *others]) if others else first

    def first_piece(self, at: int) -> Cells:
        """Return as much of a column as shows its type."""
        return next(iter(self.pieces(at)))

    def texts(self, at: int) -> pa.Array:
        """Return a column as trimmed text, which is empty for a gap."""
        return trim(self.column(at))

    def matching(self, at: int, pattern: str) -> np.ndarray:
        """Return which of a column's trimmed texts hold a regular expression."""
        return np.concatenate([matching(trim(piece), pattern) for piece in self.pieces(at)])

    def take(self, rows: np.ndarray) -> Grid:
        """Return some rows, given in their order."""

        def pieces(at: int) -> Iterator[Cells]:
            start = 0
            for piece in self.pieces(at):
                first, last = np.searchsorted(rows, [start, start + len(piece)])
                yield picked(piece, rows[first:last] - start)
                start += len(piece)

        return replace(self, pieces=pieces, numbers=self.numbers[rows])

    def select(self, columns: Sequence[int]) -> Grid:
        """Return some columns."""
        return replace(
            self,
            header=[self.header[at] for at in columns],
            pieces=lambda at: self.pieces(columns[at]),
            notations=[self.notations[at] for at in columns],
        )


def trim(cells: Cells) -> pa.Array:
    """Return any cells as trimmed text, which is empty for a gap."""
    texts = as_texts(cells) if isinstance(cells, pd.Series) else cells
    return pc.utf8_trim_whitespace(texts).fill_null("")


def picked(cells: Cells, rows: np.ndarray) -> Cells:
    """Return the cells in some rows, and a gap for the row -1."""
    if not isinstance(cells, pd.Series):
        return cells.take(pa.array(rows, mask=rows < 0)).fill_null("")
    if (rows < 0).any() and cells.dtype.kind in "iub":
        cells = cells.convert_dtypes()
    return cells.reindex(rows).reset_index(drop=True)


def frame_grid(frame: pd.DataFrame, source: str, notations: Sequence[Notation] = ()) -> Grid:
    """Return a frame as a grid."""
    frame, header = frame.reset_index(drop=True), list(map(str, frame.columns))
    notations = notations or [Notation()] * len(header)
    numbers = np.arange(len(frame)) + 1
    return Grid(header, lambda at: [frame.iloc[:, at]], notations, f"{source}, row", numbers)
