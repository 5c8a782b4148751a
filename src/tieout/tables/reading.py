"""The one way in for every table: data, registers, totals, history, overrides and rules."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tieout.tables import typed
from tieout.tables.delimited import read_delimited
from tieout.tables.notation import Notation
from tieout.tables.options import ReadOptions
from tieout.tables.spreadsheets import SPREADSHEETS, read_spreadsheet
from tieout.tables.table import Grid, Table, match_names, numbered
from tieout.tables.text_types import type_columns
from tieout.text import require_file


@dataclass(frozen=True)
class Wanted:
    """The columns that a job looks for in a table."""

    names: Collection[str] = ()
    ids: Collection[str] = ()  # kept as they are written, unless all are whole numbers
    codes: Collection[str] = ()  # classes and categories, in which 47.10 is not 47.1
    missing: Mapping[str, Sequence[str]] = field(default_factory=dict)  # a column's own codes
    zeros: Collection[str] = ()  # in which a blank is zero, and so not the same as NA


@dataclass(frozen=True)
class Delivery:
    """A table that need not fit in memory: it is read by whole columns, or in parts."""

    source: str
    names: list[str]
    columns: Callable[[Sequence[str]], Table]  # all rows of at least these
    parts: Callable[[], Iterator[Table]]


def in_one_part(table: Table) -> Delivery:
    """Return a table that is in memory already as a delivery."""
    return Delivery(table.source, list(table.frame), lambda _: table, lambda: iter([table]))


def read_table(
    source: Path | pd.DataFrame,
    options: ReadOptions,
    notes: list[str],
    wanted: Wanted,
    label: str = "the data",
) -> Table:
    """Read a file by its extension, or take a frame, which messages then call `label`."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, {}, label, options, wanted, notes)
    if _is_typed(source):
        frame, ranges = typed.read_typed(source, options.encoding)
        return _from_frame(frame, ranges, str(source), options, wanted, notes)
    grid = _read_grid(source, options, wanted, notes)
    names = match_names(grid.header, wanted.names, str(source), notes)
    given = {n: replace(one, untyped=True) for n, one in _declared(names, options, wanted).items()}
    frame, notations = type_columns(grid, given, wanted.ids, wanted.codes, wanted.zeros)
    return Table(frame, str(source), grid.place, notations)


def read_texts(
    path: Path, options: ReadOptions, notes: list[str], headers: Collection[str] = ()
) -> Table:
    """Read a table whose text is to stay text, whatever it looks like."""
    if _is_typed(path):
        return read_table(path, options, notes, Wanted())
    grid = _read_grid(path, options, Wanted(headers), notes)
    columns = [
        pc.utf8_trim_whitespace(column).to_pandas() if isinstance(column, pa.Array) else column
        for column in grid.columns
    ]
    names = match_names(grid.header, (), str(path), notes)
    return Table(pd.DataFrame(dict(zip(names, columns, strict=True))), str(path), grid.place)


def open_table(
    source: Path | pd.DataFrame, options: ReadOptions, notes: list[str], wanted: Wanted, rows: int
) -> Delivery:
    """Open Parquet for reading in parts of `rows`. Other formats are read whole."""
    if not isinstance(source, Path) or source.suffix.lower() not in typed.PARQUET:
        return in_one_part(read_table(source, options, notes, wanted))
    require_file(source)
    stored = typed.parquet_names(source)
    names = match_names(stored, wanted.names, str(source), notes)

    def table(frame: pd.DataFrame, own: Sequence[str], skipped: int = 0) -> Table:
        place, notations = (
            numbered(str(source), skipped + 1),
            _declared(own, options, wanted),
        )
        return Table(frame.set_axis(own, axis="columns"), str(source), place, notations)

    def columns(own: Sequence[str]) -> Table:
        return table(typed.read_parquet_columns(source, [stored[names.index(n)] for n in own]), own)

    def parts() -> Iterator[Table]:
        done = 0
        for frame in typed.read_parquet_parts(source, rows):
            yield table(frame, names, done)
            done += len(frame)

    return Delivery(str(source), names, columns, parts)


def _is_typed(path: Path) -> bool:
    require_file(path)
    return path.suffix.lower() in (*typed.PARQUET, *typed.ARROW, *typed.STATISTICAL)


def _declared(names: Sequence[str], options: ReadOptions, wanted: Wanted) -> dict[str, Notation]:
    return {
        name: Notation(options.decimal, missing=(*options.missing, *wanted.missing.get(name, ())))
        for name in names
    }


def _from_frame(
    frame: pd.DataFrame,
    ranges: typed.MissingRanges,
    source: str,
    options: ReadOptions,
    wanted: Wanted,
    notes: list[str],
) -> Table:
    names = match_names(list(frame.columns), wanted.names, source, notes)
    notations = _declared(names, options, wanted)
    for stored, declared in ranges.items():
        name, texts = names[frame.columns.get_loc(stored)], [low for low, _ in declared]
        notations[name] = (
            replace(notations[name], missing=(*notations[name].missing, *texts))
            if all(isinstance(text, str) for text in texts)
            else replace(notations[name], missing_ranges=tuple(declared))
        )
    frame = frame.set_axis(names, axis="columns").reset_index(drop=True)
    return Table(frame, source, numbered(source), notations)


def _read_grid(path: Path, options: ReadOptions, wanted: Wanted, notes: list[str]) -> Grid:
    """Return the cells, without the columns that have neither a name nor a value."""
    reader = read_spreadsheet if path.suffix.lower() in SPREADSHEETS else read_delimited
    grid = reader(path, options, wanted.names, notes)
    used = [
        at
        for at, (name, column) in enumerate(zip(grid.header, grid.columns, strict=True))
        if str(name).strip()
        or isinstance(column, pd.Series)
        or pc.any(pc.not_equal(pc.utf8_trim_whitespace(column), "")).as_py()
    ]
    return replace(
        grid,
        header=[grid.header[at] for at in used],
        columns=[grid.columns[at] for at in used],
        decimals={used.index(at): mark for at, mark in grid.decimals.items()},
    )
