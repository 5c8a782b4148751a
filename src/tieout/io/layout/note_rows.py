"""Rows that are text about a table: footnotes, headings, and further headers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tieout.io.cells.notation import GAPS_IN_AMOUNTS
from tieout.io.cells.numbers import matching
from tieout.io.layout.grid import Grid
from tieout.io.table import loose

FOOTNOTE, TEXT, HEADER = "a note", "a note or a heading", "a further header"
_NUMERAL = r"^[-+(−]?[\d.,]*\d[\d.,' ]*([eE][-+]?\d+)?[-)%]?$"
_MARKED = (
    r"(?i)^((foot)?not(e|es|a|as)|sources?|remarks?|n\.?b\.?|units?|bron|quelle|fuente|fonte|"
    r"källa|kilde|lähde|źródło|zdroj|anmerkung(en)?|stand|last updated?|date)\s*:"
    r"|^((foot)?notes|remarks)$"
    r"|^([(\[]?(\d\d?|[a-z])[)\]]|[*†‡©¹²³#]+|[.:x-]+ ?=)\s*\pL.{2}"
    r"|^\(?\d+ (rows?|records?)( \w+)?\)?\.?$"
)
_PROSE = r"(\s\p{Ll}+\b.*){3}"  # more words in lower case than most names have


def has_words(grid: Grid, at: int) -> bool:
    """Can a column hold text at all?"""
    cells = grid.first_piece(at)
    if not isinstance(cells, pd.Series):
        return True
    kinds = ("string", "categorical", "mixed", "mixed-integer")
    return pd.api.types.infer_dtype(cells) in kinds


def unlike(ids: pa.Array, usual: np.ndarray) -> np.ndarray:
    """Return the ids with a space where no usual id has one, or no digit where all of them do."""
    spaced, digits = matching(ids, r"\pL.*\s|\s.*\pL"), matching(ids, r"\d")
    if not usual.any():
        return np.zeros(len(ids), dtype=bool)
    return (spaced & ~spaced[usual].any()) | (~digits & digits[usual].all())


def _contents(grid: Grid, rows: np.ndarray, ids: Sequence[int]) -> tuple[np.ndarray, ...]:
    """Return those rows without a number beside the ids; their count of words; and any mark."""
    words, marked = np.zeros(len(rows), dtype=int), np.zeros(len(rows), dtype=bool)
    for at in range(len(grid.header)):
        if not len(rows):
            break
        texts = grid.take(rows).texts(at)
        gaps = pa.array([*GAPS_IN_AMOUNTS, *grid.notations[at].missing], texts.type)
        filled = ~np.asarray(pc.is_in(texts, gaps))
        kept = ~matching(texts, _NUMERAL) | (at in ids)
        rows, words = rows[kept], (words + filled)[kept]
        marked = (marked | matching(texts, _MARKED))[kept]
    return rows, words, marked


def _repeated_headers(grid: Grid, at: int) -> list[int]:
    other = next((j for j in range(len(grid.header)) if j != at), at)
    rows = np.flatnonzero(grid.matching(at, rf"(?i)^\Q{grid.header[at]}\E$"))
    beside = grid.take(rows).texts(other).to_pylist() if len(rows) else []
    name = loose(grid.header[other])
    return [row for row, text in zip(rows.tolist(), beside, strict=True) if loose(text) == name]


def note_rows(grid: Grid, ids: Sequence[int]) -> dict[int, str]:
    """Return what each row that is no record looks like. `ids` are the columns of the id.

    A unit that answered nothing also has a bare row, so the id must be empty, unlike the others,
    or worded as a note.
    """
    kinds: dict[int, str] = {}
    for at in (at for at in ids if len(grid) and has_words(grid, at)):
        worded = grid.matching(at, rf"\pL.*\s|\s.*\pL|^\D*$|{_MARKED}")
        rows, words, marked = _contents(grid, np.flatnonzero(worded), ids)
        kinds |= dict.fromkeys(_repeated_headers(grid, at), HEADER)
        if not len(rows):
            continue
        texts = grid.texts(at)
        empty = np.asarray(pc.equal(texts, ""))
        sparse = words <= 1 + (len(grid.header) > 3)
        usual = ~empty
        usual[rows[sparse | (rows == 0)]] = False
        odd, records = unlike(texts, usual)[rows], np.flatnonzero(usual)
        if not len(records):
            continue
        row_ids, numbered = texts.take(rows), matching(texts.filter(usual), r"\d").all()
        marked = matching(row_ids, _MARKED) | (marked & empty[rows])
        sentence = matching(row_ids, r"\pL+\s.*\pL+\s.*\pL") & odd & numbered
        longest = pc.max(pc.utf8_length(texts.filter(usual))).as_py()
        long = np.asarray(pc.utf8_length(row_ids)) > 20 + 2 * longest
        outside = (rows < records[0]) | (rows > records[-1])
        prose = matching(row_ids, _PROSE) & ~matching(texts.filter(usual), _PROSE).any()
        # The records follow each other line by line, and these come after an empty one.
        steps = np.diff(grid.numbers[records[0] : records[-1] + 2]) > 1
        apart = (rows > records[-1]) & steps[-1:].any() & ~steps[:-1].any()
        for kind, chosen in (
            (FOOTNOTE, sparse & outside & (marked | sentence)),
            (TEXT, sparse & (marked | odd | long | prose | apart) & (words > 0)),
            (HEADER, (rows == 0) & odd & ~sparse),
        ):
            kinds = dict.fromkeys(rows[chosen].tolist(), kind) | kinds
    return kinds
