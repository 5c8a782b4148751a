"""Excel and OpenDocument workbooks, through calamine."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from tieout import limits
from tieout.errors import InputError, suggestion
from tieout.tables.numbers import GAP_CODES, inspect
from tieout.tables.options import ReadOptions
from tieout.tables.table import Grid, find_header, loose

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


def _column(cells: Sequence[Any], options: ReadOptions) -> pa.Array | pd.Series:
    """Cells that Excel stores as numbers keep their value; typed-in text is read as in a CSV."""
    gaps = {*GAP_CODES, *options.missing}
    kinds = {type(cell) for cell in cells if not (isinstance(cell, str) and cell.strip() in gaps)}
    if kinds and str not in kinds:
        kept = pd.Series([None if isinstance(cell, str) else cell for cell in cells])
        if kinds <= {int, float}:
            whole = bool(((kept.dropna() % 1 == 0) & (kept.dropna().abs() < 2**53)).all())
            return kept.astype("Int64" if whole else float)
        if len(kinds) == 1:
            return kept.astype("boolean") if kinds == {bool} else kept
    typed_in = pa.array([cell for cell in cells if isinstance(cell, str)], pa.string())
    mark = options.decimal or max(inspect(typed_in, options.missing).marks or {"."})
    return pa.array(
        [
            # Exponent form, so that a stored 1.234 is not taken for an ambiguous text.
            np.format_float_scientific(cell).replace(".", mark)
            if isinstance(cell, float)
            and not cell.is_integer()
            and re.search(r"\.\d{3}$", str(cell))
            else _text(cell).replace(".", mark if isinstance(cell, float) else ".")
            for cell in cells
        ],
        pa.string(),
    )


def read_spreadsheet(
    path: Path, options: ReadOptions, wanted: Collection[str], notes: list[str]
) -> Grid:
    """Return the header and the cells of the sheet that is meant."""
    try:
        _check_size(path)
        with CalamineWorkbook.from_path(path) as book:
            names = book.sheet_names
            if options.sheet and options.sheet not in names and len(names) > 1:
                advice = suggestion(options.sheet, names) or f" It has: {', '.join(names)}."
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
            f"{path}: the sheets {', '.join(best)} could each be meant. Choose one with "
            "`read: {sheet: ...}`."
        )
    rows = sheets[best[0]]
    at = 0 if options.header_row else find_header([row for _, row in rows[:50]], wanted)
    if at or len(names) > 1:
        notes.append(f"{path.name}: read the sheet '{best[0]}' from row {rows[at][0]}.")
    header, body = rows[at][1], rows[at + 1 :]
    return Grid(
        [_text(name) for name in header],
        [_column([row[j] for _, row in body], options) for j in range(len(header))],
        lambda position: f"{path}, sheet '{best[0]}', row {body[position][0]}",
    )
