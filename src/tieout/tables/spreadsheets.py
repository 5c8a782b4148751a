"""Excel and OpenDocument workbooks, through calamine."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from tieout import limits
from tieout.errors import InputError, confidential, suggestion
from tieout.tables.notation import GAP_TEXTS, Notation
from tieout.tables.numbers import inspect
from tieout.tables.options import ReadOptions
from tieout.tables.table import Grid, find_header, loose

SPREADSHEETS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_CELL = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]{1,3})(\d+)"')


def _check_size(path: Path) -> None:
    """The reader fills the whole rectangle in use, so one far cell can cost gigabytes."""
    if not zipfile.is_zipfile(path):
        return
    too_large = InputError(
        f"{path}: the workbook passes the limit of {limits.SPREADSHEET_CELLS:,} cells a sheet or "
        f"{limits.SPREADSHEET_BYTES:,} bytes unpacked. Remove stray cells, or save it as CSV."
    )
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.SPREADSHEET_BYTES:
            raise too_large
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            rows, columns, tail = 0, 0, b""
            with archive.open(name) as sheet:
                while block := sheet.read(1 << 22):
                    cells = _CELL.findall(tail + block)
                    tail = block[-200:]
                    rows = max([rows, *(int(row) for _, row in cells)])
                    for letters in {letters for letters, _ in cells}:
                        digits = enumerate(reversed(letters))
                        columns = max(columns, sum((c - 64) * 26**at for at, c in digits))
                    if rows * columns > limits.SPREADSHEET_CELLS:
                        raise too_large


def _text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _stored(cells: Sequence[Any], gaps: Collection[str]) -> pd.Series | None:
    """Return a column whose cells Excel stores under one type, apart from its gaps."""
    kinds = {type(cell) for cell in cells if not (isinstance(cell, str) and cell.strip() in gaps)}
    if not kinds or str in kinds:
        return None
    kept = pd.Series([None if isinstance(cell, str) else cell for cell in cells])
    if kinds <= {int, float}:
        whole = bool(((kept.dropna() % 1 == 0) & (kept.dropna().abs() < 2**53)).all())
        return kept.astype("Int64" if whole else float)
    if len(kinds) > 1:
        return None
    return kept.astype("boolean") if kinds == {bool} else kept


def _grid(
    header: Sequence[Any],
    rows: Sequence[Sequence[Any]],
    place: Callable[[int], str],
    options: ReadOptions,
) -> Grid:
    """Stored numbers keep their value; a column with typed-in text is read as in a CSV file."""
    notation = Notation(missing=tuple(options.missing))
    gaps = {"", *GAP_TEXTS, *options.missing} - set(notation.missing_numbers)
    columns: list[Any] = []
    seen, decimals = set(), {}
    for j in range(len(header)):
        cells = [row[j] for row in rows]
        typed_in = [cell for cell in cells if isinstance(cell, str)]
        column, marks = _stored(cells, gaps), {cell.strip() for cell in typed_in}
        # Among numbers, a blank may mean something else than NA does.
        if column is not None and not (
            "" in marks and len(marks) > 1 and column.dtype.kind in "if"
        ):
            seen |= {cell.strip() for cell in typed_in}
        else:
            marks = inspect(pa.array(typed_in, pa.string()), notation).marks
            mark = options.decimal or max(marks or {"."})
            if any(isinstance(cell, float) and not cell.is_integer() for cell in cells):
                decimals[j] = mark  # so that a stored 1.234 is not taken for an ambiguous text
            texts = [
                _text(c).replace(".", mark) if isinstance(c, float) else _text(c) for c in cells
            ]
            column = pa.array(texts, pa.string())
        columns.append(column)
    return Grid(list(map(_text, header)), columns, place, gaps=frozenset(seen), decimals=decimals)


def sheets_with(path: Path, headers: Collection[str]) -> list[str]:
    """Return the sheets with one of some headers near their top; none if it is no workbook."""
    if path.suffix.lower() not in SPREADSHEETS:
        return []
    try:
        _check_size(path)
        with CalamineWorkbook.from_path(path) as book:
            tops = {n: book.get_sheet_by_name(n).to_python(nrows=50) for n in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile, OSError):  # reading it will say what is wrong
        return []
    return [n for n, rows in tops.items() if any(loose(c) in headers for row in rows for c in row)]


def read_spreadsheet(
    path: Path, options: ReadOptions, wanted: Collection[str], notes: list[str]
) -> Grid:
    """Return the header and the cells of the sheet that is meant."""
    try:
        _check_size(path)
        with CalamineWorkbook.from_path(path) as book:
            names = book.sheet_names
            if options.sheet and options.sheet not in names and len(names) > 1:
                listed = confidential(", ".join(names))
                advice = suggestion(options.sheet, names) or f" It has: {listed}."
                raise InputError(f"{path}: there is no sheet '{options.sheet}'.{advice}")
            sheets = {
                name: [
                    (number, row)
                    for number, row in enumerate(cells, 1)
                    if number >= (options.header_row or 0) and any(str(c).strip() for c in row)
                ]
                for name in ([options.sheet] if options.sheet in names else names)
                for cells in [book.get_sheet_by_name(name).to_python(skip_empty_area=False)]
            }
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{path}: not a workbook that can be read.", f"({error})") from None
    forms = set(map(loose, wanted))
    named = {
        name: max(len(forms & set(map(loose, row))) for _, row in rows[:50])
        for name, rows in sheets.items()
        if rows
    }
    if not named:
        raise InputError(f"{path}: the workbook is empty.")
    best = [name for name, count in named.items() if count == max(named.values())]
    if len(best) > 1:
        raise InputError(
            f"{path}: the sheets {confidential(', '.join(best))} could each be meant. Choose one "
            "with `read: {sheet: ...}`."
        )
    rows = sheets[best[0]]
    at = 0 if options.header_row else find_header([row for _, row in rows[:50]], wanted)
    if at or len(names) > 1:
        notes.append(
            f"{path.name}: read the sheet '{confidential(best[0])}' from row {rows[at][0]}."
        )
    header, body = rows[at][1], rows[at + 1 :]
    return _grid(
        header,
        [row for _, row in body],
        lambda position: f"{path}, sheet '{confidential(best[0])}', row {body[position][0]}",
        options,
    )
