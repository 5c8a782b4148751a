"""The one way in for every table: data, registers, totals, history, overrides and rules."""

import contextlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tieout.errors import InputError
from tieout.io.arrow import ARROW, PARQUET, to_arrow, to_frame
from tieout.io.cells.text_types import type_columns
from tieout.io.formats.columnar import read_columnar
from tieout.io.formats.delimited import read_delimited
from tieout.io.formats.spool import Spool
from tieout.io.formats.spreadsheets import SPREADSHEETS, read_spreadsheet
from tieout.io.formats.statistical import STATISTICAL, read_statistical
from tieout.io.formats.unpacking import TextFile
from tieout.io.layout.grid import Grid, frame_grid
from tieout.io.layout.records import records_of
from tieout.io.options import ReadOptions
from tieout.io.table import Table, base_name, loose, match_names
from tieout.io.wanted import Wanted
from tieout.notes import About, Note
from tieout.text import require_file


@dataclass(frozen=True)
class Origin:
    """A file or a frame, and how to read it."""

    source: Path | pd.DataFrame
    options: ReadOptions = field(default_factory=ReadOptions)
    name: str = ""  # in messages, if not the file's path
    fallback: ReadOptions | None = None  # if `options` were written for another file
    completed: Collection[str] = ()  # by tieout, so that no value in them is a missing code

    def __str__(self) -> str:
        return self.name or str(self.source)


@dataclass(frozen=True)
class OpenTable:
    """A table that need not fit in memory: it is read by whole columns, or in parts."""

    source: str
    names: list[str]
    columns: Callable[[Sequence[str]], Table]  # all rows of at least these
    parts: Callable[[], Iterator[Table]]


def in_one_part(table: Table) -> OpenTable:
    """Return a table that is in memory already as an open one."""
    return OpenTable(table.source, list(table.frame), lambda _: table, lambda: iter([table]))


def _cells(origin: Origin, wanted: Wanted, notes: list[Note], scratch: Path | None) -> Grid:
    """Read a file by its extension."""
    source, options = origin.source, origin.options
    if isinstance(source, pd.DataFrame):
        ids = set(map(loose, wanted.ids)) - set(map(loose, source.columns))
        indexed = [name for name in source.index.names if name and loose(name) in ids]
        return frame_grid(source.reset_index(indexed) if indexed else source, str(origin))
    require_file(source, or_folder=True)
    if source.is_dir() or source.suffix.lower() in (*PARQUET, *ARROW):
        return read_columnar(source, str(origin), wanted.ids)
    if source.suffix.lower() in STATISTICAL:
        return read_statistical(source, options.encoding, notes)
    if options.long:  # the header has these in place of the variables
        wanted = replace(wanted, names=[*wanted.names, options.long.variable, *options.long.value])
    if source.suffix.lower() in SPREADSHEETS:
        return read_spreadsheet(source, options, wanted, notes)
    return read_delimited(TextFile(source, options, notes), wanted.names, notes, scratch)


def _without_blank_columns(grid: Grid) -> Grid:
    def is_used(at: int) -> bool:
        typed_or_named = grid.header[at].strip() or isinstance(grid.first_piece(at), pd.Series)
        return bool(typed_or_named or grid.matching(at, ".").any())

    return grid.select(list(filter(is_used, range(len(grid.header)))))


def _records(origin: Origin, wanted: Wanted, notes: list[Note], scratch: Path | None) -> Grid:
    """Return the records, under the job's names, and with what it declares about their cells."""
    grid, options = _without_blank_columns(_cells(origin, wanted, notes, scratch)), origin.options

    def declare(grid: Grid) -> Grid:
        notations = []
        for name, stated in zip(grid.header, grid.notations, strict=True):
            codes = stated.missing
            if name not in origin.completed:
                codes += (*options.missing, *wanted.missing.get(name, ()))
            decimal = stated.decimal or options.decimal
            notations.append(replace(stated, decimal=decimal, missing=tuple(dict.fromkeys(codes))))
        return replace(grid, notations=notations)

    grid = replace(grid, header=match_names(grid.header, wanted.names, str(origin), notes))
    return declare(records_of(declare(grid), options, wanted, notes))


def _grid(origin: Origin, wanted: Wanted, notes: list[Note], scratch: Path | None = None) -> Grid:
    """Return the records. A layout meant for another file is set aside if it hides these ids."""
    if origin.fallback is None:
        return _records(origin, wanted, notes, scratch)
    needed = wanted.ids if wanted.records else ()
    for options in (origin.options, origin.fallback):
        pending: list[Note] = []
        with contextlib.suppress(InputError):
            grid = _records(replace(origin, options=options), wanted, pending, scratch)
            named = set(grid.header) & set(wanted.names)
            if named and named >= set(needed):
                if options is origin.fallback:
                    notes.append(Note.of(About.OWN_LAYOUT, file=base_name(str(origin))))
                notes += pending
                return grid
    return _records(origin, wanted, notes, scratch)


def _whole(grid: Grid, source: str, wanted: Wanted) -> Table:
    columns: dict[str, pd.Series] = {}

    def keep(name: str, pieces: Iterable[pd.Series]) -> None:
        columns[name] = pd.concat(list(pieces), ignore_index=True)

    notations = type_columns(grid, wanted, keep)
    frame = pd.DataFrame({name: columns[name] for name in grid.header}, copy=False)
    return Table(frame, source, grid.places(), notations)


def read_table(origin: Origin, wanted: Wanted, notes: list[Note]) -> Table:
    """Read all records at once."""
    return _whole(_grid(origin, wanted, notes), str(origin), wanted)


def read_texts(
    path: Path, options: ReadOptions, notes: list[Note], headers: Collection[str] = ()
) -> Table:
    """Read a table whose text is to stay text, whatever it looks like."""
    grid = _without_blank_columns(_cells(Origin(path, options), Wanted(headers), notes, None))
    grid = records_of(grid, options, Wanted(records=False), notes)
    columns = [
        pc.utf8_trim_whitespace(cells).to_pandas() if isinstance(cells, pa.Array) else cells
        for cells in map(grid.column, range(len(grid.header)))
    ]
    names = match_names(grid.header, (), str(path), notes)
    return Table(pd.DataFrame(dict(zip(names, columns, strict=True))), str(path), grid.places())


def open_table(
    origin: Origin, wanted: Wanted, notes: list[Note], rows: int, scratch: Path | None
) -> OpenTable:
    """Open a text or Parquet file for reading in parts of `rows`. Other formats are read whole.

    Its columns get their types from all rows, and wait in a nameless file in `scratch`.
    """
    grid, source = _grid(origin, wanted, notes, scratch), str(origin)
    if not grid.streamed or len(grid) <= rows:
        return in_one_part(_whole(grid, source, wanted))
    spool, names, place, count = Spool(scratch), grid.header, grid.places(), len(grid)

    def keep(name: str, pieces: Iterable[pd.Series]) -> None:
        for piece in pieces:
            cells = to_arrow(piece.to_frame("cells"))[0]
            for start in range(0, len(cells), rows):
                spool.add(name, cells.slice(start, rows))

    notations = type_columns(grid, wanted, keep)

    def table(some: Sequence[str], start: int = 0, size: int = count) -> Table:
        frame = to_frame(pa.table({name: spool.rows(name, start, start + size) for name in some}))
        return Table(frame, source, lambda position: place(start + position), notations)

    starts = range(0, count, rows)
    return OpenTable(source, names, table, lambda: (table(names, n, rows) for n in starts))
