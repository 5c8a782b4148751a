"""What a workbook's XML shows and calamine does not: its size, errors, and merges in ODS."""

import html
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from tieout import limits
from tieout.errors import InputError

Merged = list[tuple[tuple[int, int], tuple[int, int]]]  # the first and last row and column, from 0
_FILLED = rb'<(?:\w+:)?c\b(?=[^>]*\br="([A-Z]{1,3})(\d+)")%s[^>]*(?<!/)>%s'
_CELL = re.compile(_FILLED % (b"", rb"\s*<(?!/)"))
_ERROR = re.compile(_FILLED % (rb'(?=[^>]*\bt="e")', b""))
_FORMULA_ALONE = rb"<(?:\w+:)?f\b[^<]*(?:</(?:\w+:)?f>)?(?:<v ?/>|<v></v>)?</(?:\w+:)?c>"
_UNCOMPUTED = re.compile(_FILLED % (rb'(?![^>]*\bt="str")', _FORMULA_ALONE))
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*|/?)>")


@dataclass(frozen=True)
class SheetExtras:
    """One sheet's error cells and merged ranges."""

    errors: list[tuple[int, int]] = field(default_factory=list)  # by row and column, from 0
    merged: Merged = field(default_factory=list)


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: the workbook passes the limit of {limits.SPREADSHEET_CELLS:,} cells a sheet or "
        f"{limits.SPREADSHEET_BYTES:,} bytes unpacked. Remove stray cells, or save it as CSV."
    )


def _attribute(tag: bytes, name: bytes) -> str:
    match = re.search(rb"\b" + name + rb'="([^"]*)"', tag)
    return html.unescape(match[1].decode(errors="replace")) if match else ""


def _blocks(archive: zipfile.ZipFile, name: str, last: bytes) -> Iterator[bytes]:
    """Yield a part in blocks that end with the tag `last`, so that no cell is cut."""
    with archive.open(name) as part:
        rest = b""
        while piece := part.read(1 << 22):
            block, end, rest = (rest + piece).rpartition(last)
            block, rest = (rest, b"") if len(rest) > 1 << 24 else (block + end, rest)
            yield block
        yield rest


def _column(letters: bytes) -> int:
    return sum((code - 64) * 26**at for at, code in enumerate(reversed(letters)))


def _excel_sheet(path: Path, archive: zipfile.ZipFile, name: str) -> SheetExtras:
    """Return a sheet's errors. Refuse a far value: the reader would fill gigabytes up to it."""
    rows, columns, errors = 0, 0, []
    for block in _blocks(archive, name, b"row>"):
        cells = _CELL.findall(block)
        rows = max([rows, *(int(row) for _, row in cells)])
        columns = max([columns, *map(_column, {letters for letters, _ in cells})])
        if rows * columns > limits.SPREADSHEET_CELLS:
            raise _too_large(path)
        errors += _ERROR.findall(block) if b't="e"' in block else []
        errors += _UNCOMPUTED.findall(block) if re.search(rb"[<:]f[ >]", block) else []
    return SheetExtras(sorted((int(row) - 1, _column(letters) - 1) for letters, row in errors))


def _excel(path: Path, archive: zipfile.ZipFile) -> dict[str, SheetExtras]:
    parts = [name for name in archive.namelist() if re.search(r"worksheets/[^/]*\.xml$", name)]
    extras = {name.rpartition("/")[2]: _excel_sheet(path, archive, name) for name in parts}
    try:
        book, links = archive.read("xl/workbook.xml"), archive.read("xl/_rels/workbook.xml.rels")
    except KeyError:
        return {}
    files = {
        _attribute(tag, b"Id"): _attribute(tag, b"Target").rpartition("/")[2]
        for tag in re.findall(rb"<(?:\w+:)?Relationship [^>]*>", links)
    }
    return {
        _attribute(tag, b"name"): extras.get(files.get(_attribute(tag, b"id"), ""), SheetExtras())
        for tag in re.findall(rb"<(?:\w+:)?sheet [^>]*>", book)
    }


def _open_document(path: Path, archive: zipfile.ZipFile) -> dict[str, SheetExtras]:
    sheets, sheet = dict[str, SheetExtras](), SheetExtras()
    row = below = column = width = 0

    def count(tag: bytes, name: bytes) -> int:
        text = _attribute(tag, name) if name in tag else ""
        return int(text) if text.isdigit() else 1

    for block in _blocks(archive, "content.xml", b"table-row>"):
        for kind, tag in _ODS_TAG.findall(block):
            if kind == b"table":
                sheet = sheets.setdefault(_attribute(tag, b"name"), SheetExtras())
                below = width = 0
            elif kind == b"table-row":
                row, below, column = below, below + count(tag, b"rows-repeated"), 0
            else:
                at, column = column, column + count(tag, b"columns-repeated")
                if b"value-type=" in tag:
                    width = max(width, column)
                    if below * width > limits.SPREADSHEET_CELLS:
                        raise _too_large(path)
                if b'value-type="error"' in tag:
                    sheet.errors.append((row, at))
                high, wide = count(tag, b"rows-spanned"), count(tag, b"columns-spanned")
                if high * wide > 1:
                    sheet.merged.append(((row, at), (row + high - 1, at + wide - 1)))
    return sheets


def scan(path: Path) -> dict[str, SheetExtras]:
    """Refuse a workbook that is too large; else return what each sheet hides. XLS tells nothing."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.SPREADSHEET_BYTES:
            raise _too_large(path)
        return (_open_document if "content.xml" in archive.namelist() else _excel)(path, archive)
