"""Text whose columns stand at fixed positions, as declared or as its spaces show."""

from collections.abc import Collection, Sequence
from itertools import accumulate, islice, pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tieout.errors import InputError
from tieout.io.cells.notation import Notation
from tieout.io.cells.numbers import matching
from tieout.io.formats.spool import Spool
from tieout.io.formats.unpacking import TextFile
from tieout.io.layout.grid import Grid
from tieout.io.layout.headers import TOP_ROWS, count_named, find_header, guessed_place
from tieout.io.options import ReadOptions
from tieout.notes import About, Note

Spans = Sequence[tuple[int, int]]
_WIDEST = 5_000  # characters in a line whose columns are guessed


def aligned_spans(text: TextFile, line: int, wanted: Collection[str]) -> Spans | None:
    """Return the columns between the positions that are blank from the header's `line` on."""
    used, header = np.zeros(_WIDEST + 1, dtype=bool), ""
    for _, block in text.blocks(line):
        lines = block.split("\n")
        header, width = header or lines[0], max(map(len, lines))
        if width > _WIDEST:
            return None
        for start in range(0, len(lines), 1_000):
            characters = np.array(lines[start : start + 1_000], f"U{width + 1}").view(np.uint32)
            used[: width + 1] |= (characters.reshape(-1, width + 1) > ord(" ")).any(axis=0)
    edges = np.flatnonzero(np.diff(used, prepend=False)).reshape(-1, 2)
    starts = [int(start) for start, stop in edges if header[start:stop].strip()]
    spans = list(pairwise([0, *starts[1:], _WIDEST]))
    names, words = [header[start:stop] for start, stop in spans], header.split()
    keeps_names = count_named(names, wanted) >= count_named(words, wanted)
    apart = keeps_names if wanted else len(names) == len(words)
    return spans if apart and len(spans) > 1 and '"' not in header else None


def declared_spans(options: ReadOptions) -> Spans:
    """Return the positions that `widths` gives."""
    widths = options.widths
    if isinstance(widths, list):
        return list(pairwise([0, *accumulate(widths)]))
    spans: list[tuple[int, int]] = []
    for field in (widths or {}).values():
        end = spans[-1][1] if spans else 0
        first, _, last = str(field).partition("-")
        spans.append((int(first) - 1, int(last)) if last else (end, end + int(first)))
    return spans


def _names(
    text: TextFile, spans: Spans, wanted: Collection[str], notes: list[Note]
) -> tuple[list[str], int]:
    """Return the column names, and the line on which the records start."""
    options = text.options
    first, block = next(text.blocks(), (1, ""))
    lines = ((number, one) for number, one in enumerate(block.split("\n"), first) if one.strip())
    top = [
        (number, [one[start:stop].strip() for start, stop in spans])
        for number, one in islice(lines, TOP_ROWS + max(options.header_rows, default=0))
    ]
    if not top:
        raise InputError(f"{text.path}: the file is empty. It needs at least one record.")
    if isinstance(options.widths, dict):
        names = list(options.widths)
        headed = 2 * count_named(top[0][1], names) > len(names)
        return names, max(options.header_rows, default=top[0][0] if headed else 0) + 1
    header = find_header(top, wanted, options, str(text.path))
    if place := guessed_place(header, [number for number, _ in top], "line", options):
        notes.append(Note.of(About.HEADER_FOUND, file=text.path.name, place=place))
    return header.names, top[header.last][0] + 1


def read_fixed(
    text: TextFile, spans: Spans, wanted: Collection[str], notes: list[Note], scratch: Path | None
) -> Grid:
    """Return the cells at some positions of each line."""
    names, start = _names(text, spans, wanted, notes)
    spool, numbers = Spool(scratch), [np.zeros(0, dtype=int)]
    # Positions such as 6-12 choose some fields. Widths alone claim to cover the line.
    widths = text.options.widths
    chosen = isinstance(widths, dict) and "-" in "".join(map(str, widths.values()))
    for first, block in text.blocks(start):
        lines = pa.array(block.split("\n"), pa.large_string())
        filled = ~matching(lines, r"^[-=\s]*$")  # or a rule under the header
        lines = lines.filter(filled)
        numbers.append(first + np.flatnonzero(filled))
        beyond = matching(pc.utf8_slice_codeunits(lines, spans[-1][1]), r"\S")
        if beyond.any() and not chosen:
            raise InputError(
                f"{text.path}, line {numbers[-1][beyond.argmax()]}: there is text beyond the "
                f"{spans[-1][1]} characters that `widths` adds up to. Correct the widths."
            )
        for at, span in enumerate(spans):
            spool.add(at, pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(lines, *span)))
    notations, where = [Notation(untyped=True)] * len(names), f"{text.path}, line"
    return Grid(names, spool.pieces, notations, where, np.concatenate(numbers), streamed=True)
