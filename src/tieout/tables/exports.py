"""CSV and Excel output, in which text can never turn into a formula."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import xlsxwriter

from tieout.tables.columns import is_logical, is_numeric

EXCEL_ROWS = 1_048_575
_FORMULA = r"^(?![-+]?[\d.]+$)(?=\s*[=+\-@]|[\t\r])"


def _defused(column: pd.Series) -> pd.Series:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    text = column.astype(object).where(column.notna(), "").map(str).astype(object)
    return text.str.replace(_FORMULA, "'", regex=True)


def write_csv(parts: Iterable[pd.DataFrame], path: Path) -> None:
    """Write the parts of a table as one UTF-8 file."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for position, frame in enumerate(parts):
            texts = [n for n, c in frame.items() if not (is_numeric(c) or is_logical(c))]
            frame = frame.assign(**{str(name): _defused(frame[name]) for name in texts})
            header = list(_defused(pd.Series(frame.columns))) if position == 0 else False
            frame.to_csv(file, index=False, header=header, lineterminator="\r\n")


def write_excel(parts: Iterable[pd.DataFrame], path: Path, title: str) -> None:
    """Write one sheet, or as many as the rows need."""
    with (
        path.open("wb") as file,
        xlsxwriter.Workbook(file, {"constant_memory": True, "tmpdir": str(path.parent)}) as book,
    ):
        bold, sheet, row = book.add_format({"bold": True}), None, 0

        def new_sheet(names: Iterable[object]) -> xlsxwriter.worksheet.Worksheet:
            count = len(book.worksheets())
            added = book.add_worksheet(f"{title} {count + 1}" if count else title)
            added.freeze_panes(1, 0)
            for column, name in enumerate(names):
                added.set_column(column, column, max(12, len(str(name)) + 2))
                added.write_string(0, column, str(name), bold)
            return added

        for frame in parts:
            sheet = sheet or new_sheet(frame.columns)
            for cells in frame.astype(object).where(frame.notna(), None).itertuples(index=False):
                if row == EXCEL_ROWS:
                    sheet, row = new_sheet(frame.columns), 0
                row += 1
                for column, cell in enumerate(cells):
                    if isinstance(cell, bool):
                        sheet.write_boolean(row, column, cell)
                    elif (isinstance(cell, float) and math.isfinite(cell)) or (
                        isinstance(cell, int) and abs(cell) < 10**15  # Excel keeps 15 digits
                    ):
                        sheet.write_number(row, column, cell)
                    elif cell is not None:
                        sheet.write_string(row, column, str(cell))
