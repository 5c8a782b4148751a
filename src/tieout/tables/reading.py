"""The one way in for every table: data, registers, totals, history, overrides and rules."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tieout.errors import InputError
from tieout.tables import typed
from tieout.tables.delimited import read_delimited
from tieout.tables.numbers import type_columns
from tieout.tables.options import ReadOptions
from tieout.tables.spreadsheets import read_spreadsheet
from tieout.tables.table import Grid, Table, match_names, numbered
from tieout.text import require_file

_SPREADSHEETS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def read_table(
    source: Path | pd.DataFrame,
    options: ReadOptions,
    notes: list[str],
    *,
    wanted: Collection[str] = (),
    codes: Collection[str] = (),
    label: str = "the data",
    as_text: bool = False,
) -> Table:
    """Read a file by its extension, or take a frame, which messages then call `label`.

    `wanted` are the column names to look for; `codes` are identifiers, kept as they are written.
    """
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, label, options, wanted, codes, notes)
    require_file(source)
    suffix = source.suffix.lower()
    if suffix in (*typed.PARQUET, *typed.ARROW, *typed.STATISTICAL):
        frame = typed.read_typed(source, options.encoding)
        return _from_frame(frame, str(source), options, wanted, codes, notes)
    reader = read_spreadsheet if suffix in _SPREADSHEETS else read_delimited
    grid = reader(source, options, wanted, notes)
    return _from_grid(grid, str(source), options, wanted, codes, notes, as_text)


def read_parts(
    source: Path | pd.DataFrame,
    options: ReadOptions,
    notes: list[str],
    rows: int,
    *,
    wanted: Collection[str],
    codes: Collection[str],
) -> Iterator[Table]:
    """Read Parquet in parts of `rows`. Other formats come whole: their types need every row."""
    if not isinstance(source, Path) or source.suffix.lower() not in typed.PARQUET:
        yield read_table(source, options, notes, wanted=wanted, codes=codes)
        return
    require_file(source)
    done = 0
    for frame in typed.read_parquet_parts(source, rows):
        yield _from_frame(frame, str(source), options, wanted, codes, [] if done else notes, done)
        done += len(frame)


def _from_frame(
    frame: pd.DataFrame,
    source: str,
    options: ReadOptions,
    wanted: Collection[str],
    codes: Collection[str],
    notes: list[str],
    skipped: int = 0,
) -> Table:
    names = match_names(list(frame.columns), wanted, source, notes)
    frame = frame.set_axis(names, axis="columns").reset_index(drop=True)
    frame = _without_gap_codes(frame, options, codes)
    return Table(frame, source, numbered(source, skipped + 1))


def _without_gap_codes(
    frame: pd.DataFrame, options: ReadOptions, codes: Collection[str]
) -> pd.DataFrame:
    numbers = [float(code) for code in options.missing if re.fullmatch(r"-?\d+(\.\d+)?", code)]
    for name in frame if options.missing else ():
        column = frame[name]
        if name not in codes and column.dtype.kind in "iufO":
            gaps = column.isin(options.missing if column.dtype.kind == "O" else numbers)
            frame = frame.assign(**{name: column.mask(gaps)})
    return frame


def _from_grid(
    grid: Grid,
    source: str,
    options: ReadOptions,
    wanted: Collection[str],
    codes: Collection[str],
    notes: list[str],
    as_text: bool,
) -> Table:
    used = [
        (name, column)
        for name, column in zip(grid.header, grid.columns, strict=True)
        if str(name).strip()
        or isinstance(column, pd.Series)
        or pc.any(pc.not_equal(pc.utf8_trim_whitespace(column), "")).as_py()
    ]
    names = match_names([name for name, _ in used], wanted, source, notes)
    columns = {name: column for name, (_, column) in zip(names, used, strict=True)}
    texts = {name: column for name, column in columns.items() if isinstance(column, pa.Array)}
    doubts: dict[str, InputError] = {}
    if as_text:
        converted = {
            name: pc.utf8_trim_whitespace(text).to_pandas() for name, text in texts.items()
        }
    else:
        converted, doubts = type_columns(
            texts, grid.place, options.missing, options.decimal, codes, grid.comma_separated
        )
    frame = _without_gap_codes(pd.DataFrame(columns | converted), options, codes)
    return Table(frame, source, grid.place, doubts)
