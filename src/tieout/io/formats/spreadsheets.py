"""Excel and OpenDocument workbooks, through calamine."""

import zipfile
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from tieout.errors import InputError, confidential, suggestion
from tieout.io.cells.columns import whole_if_possible
from tieout.io.cells.notation import GAP_TEXTS, Notation
from tieout.io.cells.numbers import inspect
from tieout.io.formats.workbook_xml import Merged, SheetExtras, scan
from tieout.io.layout.grid import Cells, Grid
from tieout.io.layout.headers import TOP_ROWS, count_named, find_header, guessed_place
from tieout.io.options import ReadOptions
from tieout.io.table import loose
from tieout.io.wanted import Wanted
from tieout.notes import About, Note

Sheet = list[list[Any]]  # the cells, by row
SPREADSHEETS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def _text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _uniform_column(cells: Sequence[Any], gaps: Collection[str]) -> pd.Series | None:
    """Return a column whose cells Excel stores under one type, apart from its gaps."""
    kinds = {type(cell) for cell in cells if not (isinstance(cell, str) and cell.strip() in gaps)}
    if not kinds or str in kinds:
        return None
    kept = pd.Series([None if isinstance(cell, str) else cell for cell in cells])
    if kinds <= {int, float}:
        return whole_if_possible(kept.astype(float))
    if len(kinds) > 1:
        return None
    return kept.astype("boolean") if kinds == {bool} else kept


def _columns(
    rows: Sheet, width: int, options: ReadOptions
) -> tuple[list[Cells], list[Notation], frozenset[str]]:
    """Stored numbers keep their value; a column with typed-in text is read as in a CSV file.

    Also returns the texts that mark gaps among stored values.
    """
    notation = Notation(missing=tuple(options.missing))
    gaps = {"", *GAP_TEXTS, *options.missing} - set(notation.missing_numbers)
    columns, notations, seen = [], [], set[str]()
    for j in range(width):
        cells, decimal = [row[j] for row in rows], None
        typed_in = [cell for cell in cells if isinstance(cell, str)]
        column, marks = _uniform_column(cells, gaps), {cell.strip() for cell in typed_in}
        # Among numbers, a blank may mean something else than NA does.
        two_kinds_of_gap = "" in marks and len(marks) > 1
        if column is not None and not (two_kinds_of_gap and column.dtype.kind in "if"):
            seen |= marks
        else:
            marks = inspect(pa.array(typed_in, pa.string()), notation).marks
            mark = options.decimal or max(marks or {"."})
            if any(isinstance(cell, float) and not cell.is_integer() for cell in cells):
                decimal = mark  # so that a stored 1.234 is not taken for an ambiguous text
            texts = [_text(c).replace(".", mark) if type(c) is float else _text(c) for c in cells]
            column = pa.array(texts, pa.string())
        columns.append(column)
        notations.append(Notation(decimal, untyped=True))
    return columns, notations, frozenset(seen)


def _filled_rows(cells: Sheet, first: int) -> Iterator[tuple[int, list[Any]]]:
    """Yield the rows that are not empty, with their numbers, from number `first` on."""
    for number, row in enumerate(cells, 1):
        if number >= first and any(str(cell).strip() for cell in row):
            yield number, row


def _top(cells: Sheet, options: ReadOptions) -> list[tuple[int, list[str]]]:
    rows = _filled_rows(cells, min(options.header_rows, default=0))
    return [(n, list(map(_text, row))) for n, row in islice(rows, TOP_ROWS)]


def _unmerge(
    cells: Sheet, merged: Merged, first: int, header: list[str], wanted: Wanted, where: str
) -> int:
    """Give each row from `first` on the class that is merged over it. Return how many got one."""
    amounts, filled = set(map(loose, wanted.amounts)), 0
    for (top, left), (bottom, right) in merged:
        value = cells[top][left] if first <= top < len(cells) and left < len(header) else ""
        if isinstance(value, int | float) and amounts & set(map(loose, header[left : right + 1])):
            raise InputError(
                f"{where} {top + 1}: one amount is merged over several cells. Unmerge them, and "
                "give each its own value or leave it empty."
            )
        for row in cells[top + 1 : bottom + 1] if value != "" and left == right else ():
            row[left], filled = value, filled + 1
    return filled


def _mark_errors(cells: Sheet, errors: Sequence[tuple[int, int]]) -> None:
    """Write #N/A in error cells. The reader gives them as blanks, and a blank may mean zero."""
    for row, column in errors:
        if row < len(cells) and column < len(cells[row]) and cells[row][column] == "":
            cells[row][column] = "#N/A"


def sheets_with(path: Path, headers: Collection[str]) -> list[str]:
    """Return the sheets with one of some headers near their top; none if it is no workbook."""
    if path.suffix.lower() not in SPREADSHEETS:
        return []
    try:
        scan(path)
        with CalamineWorkbook.from_path(path) as book:
            tops = {n: book.get_sheet_by_name(n).to_python(nrows=50) for n in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile, OSError):  # reading it will say what is wrong
        return []
    return [n for n, rows in tops.items() if any(loose(c) in headers for row in rows for c in row)]


def _sheet(path: Path, options: ReadOptions, wanted: Wanted) -> tuple[str, Sheet, Merged, bool]:
    """Return the sheet that is meant, its cells, its merged ranges, and if there are others."""
    with CalamineWorkbook.from_path(path) as book:
        names = book.sheet_names
        if options.sheet and options.sheet not in names and len(names) > 1:
            listed = confidential(", ".join(names))
            advice = suggestion(options.sheet, names) or f" It has: {listed}."
            raise InputError(f"{path}: there is no sheet '{options.sheet}'.{advice}")
        candidates = [options.sheet] if options.sheet in names else names
        sheets = {name: book.get_sheet_by_name(name) for name in candidates}
    cells = {name: sheet.to_python(skip_empty_area=False) for name, sheet in sheets.items()}
    counts = {
        name: max(count_named(row, wanted.names) for _, row in top)
        for name in sheets
        if (top := _top(cells[name], options))
    }
    if not counts:
        raise InputError(f"{path}: the workbook is empty.")
    best = [name for name, count in counts.items() if count == max(counts.values())]
    if len(best) > 1:
        raise InputError(
            f"{path}: the sheets {confidential(', '.join(best))} could each be meant. Choose one "
            "with `read: {sheet: ...}`."
        )
    return best[0], cells[best[0]], sheets[best[0]].merged_cell_ranges or [], len(names) > 1


def read_spreadsheet(path: Path, options: ReadOptions, wanted: Wanted, notes: list[Note]) -> Grid:
    """Return the header and the cells of the sheet that is meant."""
    try:
        unseen = scan(path)
        name, cells, merged, chosen = _sheet(path, options, wanted)
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{path}: not a workbook that can be read.", f"({error})") from None
    sheet = f"sheet '{confidential(name)}'"
    top = _top(cells, options)
    extras = unseen.get(name, SheetExtras())
    header = find_header(top, wanted.names, options, str(path))
    first, where = top[header.last][0], f"{path}, {sheet}, row"
    if guessed_place(header, [n for n, _ in top], "row", options) or chosen:
        two = ", with two rows of header" if header.last > header.first else ""
        place = f"{top[header.first][0]}{two}"
        notes.append(Note.of(About.SHEET_CHOSEN, file=path.name, sheet=sheet, place=place))
    _mark_errors(cells, errors := [cell for cell in extras.errors if cell[0] >= first])
    if errors:
        notes.append(Note.of(About.ERROR_CELLS, len(errors), file=path.name, row=errors[0][0] + 1))
    if filled := _unmerge(cells, [*merged, *extras.merged], first, header.names, wanted, where):
        notes.append(Note.of(About.MERGED_CELLS, filled, file=path.name))
    body = list(_filled_rows(cells, first + 1))
    columns, notations, gaps = _columns([row for _, row in body], len(header.names), options)
    numbers = np.array([number for number, _ in body], dtype=int)
    return Grid(header.names, lambda at: [columns[at]], notations, where, numbers, gaps=gaps)
