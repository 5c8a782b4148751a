"""CSV and Excel output, in which text can never turn into a formula."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xlsxwriter

from tieout.io.cells.columns import is_logical, is_numeric
from tieout.version import FORMAT_VERSION

EXCEL_ROWS = 1_048_575
VERSION_KEY = "tieout_format_version"  # in the metadata of Parquet files and workbooks
_START = r"'*(?:\s*[=+\-@]|[\t\r])"  # of a formula, or of text that looks as if it had been defused
_FORMULA = rf"^(?!'?[-+]?[\d.]+$)(?={_START})"


def _defuse(column: pd.Series) -> pd.Series:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    text = column.astype(object).where(column.notna(), "").map(str).astype(object)
    return text.str.replace(_FORMULA, "'", regex=True)


def restore_texts(texts: pa.Array) -> pa.Array:
    """Return the cells of an export without the apostrophes that defused them."""
    number = pc.match_substring_regex(texts, r"^'[-+]?[\d.]+$")
    return pc.if_else(number, texts, pc.replace_substring_regex(texts, f"^'({_START})", r"\1"))


def restore_names(names: list[str]) -> list[str]:
    """Return an export's header without the apostrophes that defused it."""
    return list(restore_texts(pa.array(names, pa.string())).to_pylist())


def has_layout(path: Path) -> bool:
    """Does a file begin as `write_csv` writes: a header with commas, CRLF, and no decimal comma?"""
    with path.open("rb") as file:
        head = file.read(1 << 16)
    header = re.match(rb"(?!\xef\xbb\xbf)[^;\t\r\n\0]*,[^;\t\r\n\0]*\r\n", head)
    return bool(header) and not re.search(rb'(?m)(^|,)"-?[\d.]+,\d+"', head)


def write_csv(parts: Iterable[pd.DataFrame], path: Path) -> None:
    """Write the parts of a table as one UTF-8 file."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for position, frame in enumerate(parts):
            texts = [n for n, c in frame.items() if not (is_numeric(c) or is_logical(c))]
            frame = frame.assign(**{str(name): _defuse(frame[name]) for name in texts})
            header = list(_defuse(pd.Series(frame.columns))) if position == 0 else False
            frame.to_csv(file, index=False, header=header, lineterminator="\r\n")


def write_excel(parts: Iterable[pd.DataFrame], path: Path, title: str) -> None:
    """Write one sheet, or as many as the rows need."""
    options = {"constant_memory": True, "tmpdir": str(path.parent)}
    with path.open("wb") as file, xlsxwriter.Workbook(file, options) as book:
        book.set_custom_property(VERSION_KEY, FORMAT_VERSION)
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
                    exact = isinstance(cell, int) and abs(cell) < 10**15  # Excel keeps 15 digits
                    if isinstance(cell, bool):
                        sheet.write_boolean(row, column, cell)
                    elif exact or (isinstance(cell, float) and math.isfinite(cell)):
                        sheet.write_number(row, column, cell)
                    elif cell is not None:
                        sheet.write_string(row, column, str(cell))
