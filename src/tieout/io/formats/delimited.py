"""CSV and TSV as people save them, read a block at a time."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from tieout import limits
from tieout.errors import InputError
from tieout.io import exports
from tieout.io.cells.notation import Notation
from tieout.io.formats.fixed_width import aligned_spans, declared_spans, read_fixed
from tieout.io.formats.splitting import Dialect, split, unclosed
from tieout.io.formats.spool import Spool
from tieout.io.formats.unpacking import TextFile
from tieout.io.layout.grid import Grid
from tieout.io.layout.headers import TOP_ROWS, count_named, find_header, guessed_place, main_row
from tieout.io.options import ReadOptions
from tieout.notes import About, Note

_MOST_RAGGED = 1_000  # lines, beyond which they are no footnotes


def _top(head: str, dialect: Dialect, count: int = TOP_ROWS) -> list[tuple[int, int, list[str]]]:
    """Return the first rows that are not empty, each with its first and last line."""
    rows = replace(dialect, spaced=True).rows(dialect.lines(head))
    filled = ((start + 1, stop, row) for start, stop, row in rows if any(c.strip() for c in row))
    return list(islice(filled, count))


def _dialect(head: str, options: ReadOptions, wanted: Collection[str], hint: str | None) -> Dialect:
    head = head[: head.find("\n", 1_000_000) + 1 or None]

    def merit(dialect: Dialect) -> tuple[int, float, int]:
        rows = [row for _, _, row in _top(head, dialect)] or [[]]
        header = rows[main_row(rows, wanted)]
        alike = sum(len(row) == len(header) for row in rows) if len(header) > 1 else 0
        return count_named(header, wanted), round(alike / len(rows), 1), len(header)

    spaces = Dialect(" ", options.quotes, spaced=True)
    if given := options.separator or hint:
        runs = given == " " and "  " in head.partition("\n")[0]
        return spaces if runs else Dialect(given, options.quotes)
    best = max((Dialect(mark, options.quotes) for mark in ",;\t|"), key=merit)
    score, other = merit(best), merit(spaces)
    unsplit = not score[0] if wanted else score[2] == 1 or score[1] < 0.5
    return spaces if unsplit and other[:2] > score[:2] and (other[0] or other[1] > 0.5) else best


def _body(
    text: TextFile, start: int, dialect: Dialect, width: int, spool: Spool, notes: list[Note]
) -> tuple[np.ndarray, dict[int, str]]:
    """Fill the spool. Return the rows' lines, and those that have another number of fields."""
    numbers, ragged, rest, restored = [np.zeros(0, dtype=int)], dict[int, str](), "", False
    exported = dialect.separator == "," and exports.has_layout(text.path)
    for first, block in text.blocks(start):
        rows = split(rest + block, first - rest.count("\n"), dialect, width)
        for at, column in enumerate(rows.columns):
            cells = exports.restore_texts(column) if exported and "'" in block else column
            restored |= cells is not column and cells != column
            spool.add(at, cells)
        numbers.append(rows.numbers)
        ragged, rest = ragged | rows.ragged, rows.rest
        start = first + block.count("\n") - rest.count("\n")
        if len(ragged) > _MOST_RAGGED:
            raise InputError(f"line {min(ragged)}: {ragged[min(ragged)]}")
        if len(rest) > limits.LINE_CHARACTERS:
            break
    if rest:
        raise unclosed(start)
    if restored:
        notes.append(Note.of(About.FORMULA_GUARD, file=text.path.name))
    return np.concatenate(numbers), ragged


def read_delimited(
    text: TextFile, wanted: Collection[str], notes: list[Note], scratch: Path | None
) -> Grid:
    """Return the header and the text cells of a text file. A large one is kept in `scratch`."""
    path, options = text.path, text.options
    if options.widths:
        return read_fixed(text, declared_spans(options), wanted, notes, scratch)
    head = next(text.blocks(), (1, ""))[1]
    hint = re.match(r'"?sep=(.)"?\n', head)  # Excel's way to name the separator
    head = head[hint.end() - 1 :] if hint else head
    dialect = _dialect(head, options, wanted, hint[1] if hint else None)
    top = _top(head, dialect, TOP_ROWS + max(options.header_rows, default=0))
    if not top:
        raise InputError(f"{path}: the file is empty. It needs a header and at least one record.")
    if max(len(row) for _, _, row in top) > 2 * limits.COLUMNS:
        raise InputError(f"{path}: more columns than the limit of {limits.COLUMNS:,}.")
    header = find_header([(line, row) for line, _, row in top], wanted, options, str(path))
    line, names, below = top[header.first][0], header.names, top[header.last + 1 :]
    if dialect.spaced:
        notes.append(Note.of(About.SPACED_COLUMNS, file=path.name))
        if spans := aligned_spans(text, line, wanted):
            return read_fixed(text, spans, wanted, notes, scratch)
    if place := guessed_place(header, [line for line, _, _ in top], "line", options):
        notes.append(Note.of(About.HEADER_FOUND, file=path.name, place=place))
    while not names[-1].strip() and all(len(row) < len(names) for _, _, row in below[:1]):
        names.pop()
    if len(names) > limits.COLUMNS:
        raise InputError(f"{path}: more columns than the limit of {limits.COLUMNS:,}.")
    spool = Spool(scratch)
    try:
        numbers, ragged = _body(text, top[header.last][1] + 1, dialect, len(names), spool, notes)
    except InputError as error:
        if not error.marked.startswith("line "):
            raise
        raise InputError(f"{path}, {error.marked}") from None
    written = next(dialect.rows(dialect.lines(head)[line - 1 :]))[2]
    return Grid(
        exports.restore_names(names) if exports.has_layout(path) else names,
        spool.pieces,
        [Notation(untyped=True)] * len(names),
        f"{path}, line",
        numbers,
        streamed=True,
        comma_separated=dialect.separator == ",",
        padded=any(name != name.strip() for name in written),
        ragged=ragged,
    )
