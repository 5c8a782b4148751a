"""From a block of delimited lines to columns of text."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from tieout.errors import InputError
from tieout.io.cells.numbers import matching

_END = "\ue002"  # a last line of our own, which only an open quote swallows
_LITERAL = "If quotes are plain characters in this file, set `read: {quotes: false}`."
csv.field_size_limit(2**31 - 1)


@dataclass(frozen=True)
class Dialect:
    """How a file separates and quotes its cells."""

    separator: str
    quotes: bool | None = None
    spaced: bool = False  # are there spaces outside the quotes, or runs of them as separators?

    def rows(
        self, lines: Sequence[str], strict: bool = False
    ) -> Iterator[tuple[int, int, list[str]]]:
        """Yield each row with the positions of its first line and of the line after it."""
        reader = csv.reader(
            (line + "\n" for line in lines),
            delimiter=self.separator,
            skipinitialspace=self.spaced,
            quoting=csv.QUOTE_NONE if self.quotes is False else csv.QUOTE_MINIMAL,
            strict=strict,
        )
        start = 0
        for row in reader:
            yield start, reader.line_num, row
            start = reader.line_num

    def lines(self, block: str) -> list[str]:
        """Return a block's lines, without the spaces that only lay them out."""
        if self.spaced and self.separator == " ":
            block = re.sub(r"(?m)^ +| +$", "", block)
        elif self.spaced:
            block = re.sub(rf'" +(?=[{re.escape(self.separator)}\n])', '"', block)
        return block.split("\n")[:-1]


@dataclass(frozen=True)
class Split:
    """A block's rows that are not empty."""

    columns: list[pa.Array]
    numbers: np.ndarray
    ragged: dict[int, str] = field(default_factory=dict)
    rest: str = ""  # the last lines, if a quote is still open in them


def unclosed(line: int) -> InputError:
    """Return the refusal of a quote that opens on a line."""
    return InputError(f"line {line}: a quote is not closed, or text follows it. {_LITERAL}")


def _refuse_stray_quotes(lines: Sequence[str], line: int, dialect: Dialect, width: int) -> None:
    """Refuse a quoted cell whose lines are whole records by themselves. Line ends are allowed."""
    try:
        list(dialect.rows(lines, strict=True))
    except csv.Error:
        raise unclosed(line) from None
    mark = re.escape(dialect.separator)
    quoted = re.compile(rf'(?<![^{mark}])"[^"]*[^"{mark}][^"]*"(?![^{mark}])')
    first, last = (quoted.sub("x", one).split(dialect.separator) for one in (lines[0], lines[-1]))
    gains_spaces = " " in last[0].strip() and " " not in first[0].strip()
    prose = gains_spaces or (first[0].isdigit() and not last[0].isdigit())
    if dialect.quotes is None and width > 1 and len(first) == len(last) == width and not prose:
        raise InputError(
            f"line {line}: a quote runs on to line {line + len(lines) - 1}, which makes one record "
            f"of lines that each look like one. {_LITERAL} If the cell does hold those lines, set "
            "`quotes: true`."
        )


def _split_by_row(block: str, first: int, dialect: Dialect, width: int) -> Split:
    """Read row by row, to know each one's line and to forgive what Arrow's parser will not."""
    lines, rows, numbers, ragged, rest = dialect.lines(block), [], [], {}, ""
    for start, stop, row in dialect.rows([*lines, _END]):
        if stop > len(lines):
            rest = "".join(line + "\n" for line in lines[start:])
        elif any(cell.strip() for cell in row):
            if stop > start + 1:
                _refuse_stray_quotes(lines[start:stop], first + start, dialect, width)
            if len(row) < width or any(cell.strip() for cell in row[width:]):
                ragged[first + start] = (
                    f"{len(row)} fields where the header has {width}. Complete or remove the line, "
                    "and put quotes around text that holds the separator."
                )
                row = [dialect.separator.join(row), *[""] * width]  # it may be a footnote
            rows.append(row)
            numbers.append(first + start)
    columns = [pa.array([row[j] for row in rows], pa.large_string()) for j in range(width)]
    return Split(columns, np.array(numbers, dtype=int), ragged, rest)


def _split_by_arrow(block: str, first: int, dialect: Dialect, width: int) -> Split | None:
    """Read a block in which each line is one whole row."""
    names, quote = list(map(str, range(width))), dialect.quotes is not False and '"'
    if dialect.spaced or not dialect.separator.isascii():
        return None
    try:
        table = arrow_csv.read_csv(
            io.BytesIO(content := block.encode()),
            arrow_csv.ReadOptions(column_names=names, block_size=len(content) + 1),
            arrow_csv.ParseOptions(
                delimiter=dialect.separator, quote_char=quote, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != block.count("\n") or "\n" in table[-1][-1].as_py():
        return None
    filled = np.zeros(len(table), dtype=bool)
    for column in table.columns:
        if not filled.all():
            filled |= np.asarray(pc.not_equal(pc.utf8_trim_whitespace(column), ""))
    columns = [column.combine_chunks() for column in table.filter(filled).columns]
    return Split(columns, first + np.flatnonzero(filled))


def split(block: str, first: int, dialect: Dialect, width: int) -> Split:
    """Read the cells as they stand, unless the block puts spaces outside its quotes."""
    doubtful = dialect.quotes is not False and f'{dialect.separator} "' in block
    try:
        rows = _split_by_arrow(block, first, dialect, width)
        rows = rows or _split_by_row(block, first, dialect, width)
        spaced_quote = (matching(column, '^ +"').any() for column in rows.columns)
        if not (doubtful and (rows.ragged or any(spaced_quote))):
            return rows
    except InputError:
        if '" ' not in block and not doubtful:
            raise
    return _split_by_row(block, first, replace(dialect, spaced=True), width)
