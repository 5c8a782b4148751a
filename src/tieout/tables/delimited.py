"""CSV and TSV as people save them."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from tieout import limits
from tieout.errors import InputError
from tieout.tables.numbers import matching
from tieout.tables.options import ReadOptions
from tieout.tables.table import Grid, find_header, loose
from tieout.text import decode

_TOP_ROWS = 50
csv.field_size_limit(2**31 - 1)


def _rows(
    text: str, separator: str, strict: bool = False, skip_spaces: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """Yield each non-empty row with the line that it starts on."""
    lines = (found[0] for found in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=skip_spaces, strict=strict)
    line = 1
    try:
        for row in reader:
            if any(cell.strip() for cell in row):
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line}: a quote is not closed, or text follows it.") from None


def _separator(text: str, wanted: Collection[str]) -> str:
    forms = set(map(loose, wanted))

    def merit(separator: str) -> tuple[int, float, int]:
        rows = [row for _, row in itertools.islice(_rows(text, separator), _TOP_ROWS)] or [[]]
        width = len(rows[find_header(rows, wanted)])
        regular = sum(len(row) == width for row in rows) / len(rows) if width > 1 else 0
        return max(len(forms & set(map(loose, row))) for row in rows), round(regular, 1), width

    return max(",;\t|", key=merit)


def _careful(
    text: str, separator: str, header_line: int, width: int, spaced_quotes: bool
) -> list[pa.Array]:
    """Read row by row, to name a faulty line or to forgive what Arrow's parser will not."""
    if spaced_quotes:
        text = re.sub(rf'" +(?=[{re.escape(separator)}\n])', '"', text)
    rows = []
    for line, row in _rows(text, separator, strict=True, skip_spaces=spaced_quotes):
        if line <= header_line:
            continue
        if len(row) < width or any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"line {line}: {len(row)} fields where the header has {width}. Complete or remove "
                "the line, and put quotes around text that holds the separator."
            )
        rows.append(row[:width])
    return [pa.array([row[j] for row in rows], pa.string()) for j in range(width)]


def _quick(body: str, separator: str, width: int) -> list[pa.Array] | None:
    if body.count('"') % 2 or not body.strip():
        return None
    names = list(map(str, range(width)))
    try:
        table = arrow_csv.read_csv(
            io.BytesIO(body.encode()),
            arrow_csv.ReadOptions(column_names=names, block_size=1 << 24),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    filled = np.zeros(len(table), dtype=bool)
    for column in table.columns:
        if not filled.all():
            filled |= np.asarray(pc.not_equal(pc.utf8_trim_whitespace(column), ""))
    return [column.combine_chunks() for column in table.filter(filled).columns]


def _columns(text: str, body: str, separator: str, header_line: int, width: int) -> list[pa.Array]:
    """Read the cells as they stand, unless the file puts spaces outside its quotes."""
    with contextlib.suppress(InputError):
        columns = _quick(body, separator, width) or _careful(
            text, separator, header_line, width, spaced_quotes=False
        )
        if f'{separator} "' not in body or not any(matching(c, '^ +"').any() for c in columns):
            return columns
    return _careful(text, separator, header_line, width, spaced_quotes=True)


def read_delimited(
    path: Path, options: ReadOptions, wanted: Collection[str], notes: list[str]
) -> Grid:
    """Return the header and the text cells of a delimited file."""
    text = decode(path, options.encoding, notes)
    hint = re.match(r'"?sep=(.)"?\n', text)  # Excel's way to name the separator
    text = text[hint.end() - 1 :] if hint else text
    separator = options.separator or (hint[1] if hint else _separator(text[:1_000_000], wanted))
    top = list(itertools.islice(_rows(text, separator), _TOP_ROWS + (options.header_row or 0)))
    top = [(line, row) for line, row in top if line >= (options.header_row or 0)]
    if not top:
        raise InputError(f"{path}: the file is empty. It needs a header and at least one record.")
    at = 0 if options.header_row else find_header([row for _, row in top], wanted)
    line, header = top[at]
    if at:
        notes.append(f"{path.name}: the header is on line {line}; what is above it was skipped.")
    while not header[-1].strip() and all(len(row) < len(header) for _, row in top[at + 1 :][:1]):
        header.pop()
    if len(header) > limits.COLUMNS:
        raise InputError(f"{path}: more columns than the limit of {limits.COLUMNS:,}.")
    body = text.split("\n", top[at + 1][0] - 1)[-1] if at + 1 < len(top) else ""
    try:
        columns = _columns(text, body, separator, line, len(header))
    except InputError as error:
        raise InputError(f"{path}, {error}") from None

    def place(position: int) -> str:
        lines = (start for start, _ in _rows(text, separator) if start > line)
        return f"{path}, line {next(itertools.islice(lines, position, None), '?')}"

    written = next(row for at, row in _rows(text, separator, skip_spaces=False) if at >= line)
    padded = any(name != name.strip() for name in written)
    return Grid(list(header), columns, place, comma_separated=separator == ",", padded=padded)
