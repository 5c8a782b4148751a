"""Finding the header among a file's top rows. It may take two of them."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from tieout.errors import InputError
from tieout.io.options import ReadOptions
from tieout.io.table import loose

TOP_ROWS = 50
Row = Sequence[str]
_NUMERAL = re.compile(r"[-+(]?[\d.,]*\d[\d., ]*\)?")


@dataclass(frozen=True)
class Header:
    """The column names, and the positions of their first and last row."""

    names: list[str]
    first: int
    last: int


def count_named(row: Row, wanted: Collection[str]) -> int:
    """Return how many of the wanted columns a row names."""
    return len(set(map(loose, wanted)) & set(map(loose, row)))


def main_row(rows: Sequence[Row], wanted: Collection[str]) -> int:
    """Return the first of the top rows that names most wanted columns, or else is full."""
    forms = set(map(loose, wanted))
    counts = [len(forms & set(map(loose, row))) for row in rows]
    if max(counts) > 0:
        return counts.index(max(counts))
    filled = [sum(1 for cell in row if cell.strip()) for row in rows]
    return next(i for i, count in enumerate(filled) if count > max(filled) / 2 or not max(filled))


def _join_rows(upper: Row, lower: Row, wanted: Collection[str]) -> list[str]:
    """Name each column by its lower cell, or by both if that repeats. A wanted name comes first."""
    forms, width, group, names = set(map(loose, wanted)), max(len(upper), len(lower)), "", []
    above, below = ([c.strip() for c in row] + [""] * (width - len(row)) for row in (upper, lower))
    counts = Counter(below), Counter(above)
    for top, low in zip(above, below, strict=True):
        group = top or (group if low else "")  # a name that spans columns stands over the first
        both = f"{group}_{low}" if group and low and group != low else low or top
        choices = [both, *(n for n, seen in zip((low, top), counts, strict=True) if seen[n] == 1)]
        plain = low if low and counts[0][low] == 1 else both
        names.append(next((name for name in choices if loose(name) in forms), plain))
    return names


def _interlock(upper: Row, lower: Row) -> bool:
    """Are both rows words, each with names where the other has none or the same?"""
    pairs = [(top.strip(), low.strip()) for top, low in zip(upper, lower, strict=False)]
    if any(_NUMERAL.fullmatch(cell) for pair in pairs for cell in pair):
        return False
    tall = any(top and low in ("", top) for top, low in pairs)
    wide = any(low and not top for top, low in pairs[1:])
    return tall and wide and sum(1 for top, _ in pairs if top) > 1


def _repeats(names: Row) -> bool:
    given = [name.strip() for name in names if name.strip()]
    return len(set(given)) < len(given)


def find_header(
    rows: Sequence[tuple[int, Row]], wanted: Collection[str], options: ReadOptions, source: str
) -> Header:
    """Return the header of some rows that are not empty, given with their numbers."""
    numbers, cells = [number for number, _ in rows], [row for _, row in rows]
    if given := options.header_rows:
        first = next((at for at, number in enumerate(numbers) if number >= given[0]), None)
        if first is None or first + len(given) > len(rows):
            raise InputError(f"{source}: the file is empty from `header_row` on.")
        names = _join_rows(cells[first], cells[first + 1], wanted) if given[1:] else cells[first]
        return Header(list(names), first, first + len(given) - 1)
    at = main_row(cells[:TOP_ROWS], wanted)
    best = Header(list(cells[at]), at, at)
    for upper in (one for one in (at - 1, at) if 0 <= one < len(cells) - 1):
        names = _join_rows(cells[upper], cells[upper + 1], wanted)
        gain = count_named(names, wanted) - count_named(best.names, wanted)
        unguided = not wanted or (upper < at and gain == 0)
        # A row with a cell under a column's whole name is a record.
        columns = zip(names, map(str.strip, cells[upper]), cells[upper + 1], strict=False)
        record = any(name == top and low.strip() not in ("", name) for name, top, low in columns)
        tells_apart = upper < at and _repeats(best.names) and not _repeats(names)
        interlocked = unguided and _interlock(cells[upper], cells[upper + 1])
        if (gain > 0 and not record) or interlocked or tells_apart:
            best = Header(names, upper, upper + 1)
    return best


def guessed_place(header: Header, numbers: Sequence[int], unit: str, options: ReadOptions) -> str:
    """Return where a header is, if that had to be guessed."""
    if options.header_rows or not header.last:
        return ""
    first, last = numbers[header.first], numbers[header.last]
    place = f"{unit} {first}" if first == last else f"{unit}s {first} and {last}"
    return f"{place}; what is above it was skipped" if header.first else place
