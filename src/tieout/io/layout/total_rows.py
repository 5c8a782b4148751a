"""Rows that add up other rows: known by their label, by their amounts, or by both."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tieout.io.cells.columns import floats, is_numeric
from tieout.io.cells.notation import Notation
from tieout.io.cells.numbers import inspect, matching
from tieout.io.layout.grid import Cells, Grid, trim
from tieout.io.layout.note_rows import has_words, unlike

_TOTAL = (
    r"(grand |sub[- ]?|sous[- ]|zwischen)?(tota+l(s|e|es|i|t|en)?|totaux|summe|summa)|(ins)?gesamt|"
    r"yhteensä|i alt|og[óo][łl]em|razem|celkem|összesen|skupaj|ukupno|toplam|итого|всего|合计|合計"
)
_MEAN = r"average|avg|mean|gemiddeld(e)?|moyenne|mittelwert|durchschnitt|promedio"
_SUMMARY = rf"{_TOTAL}|{_MEAN}|median|minimum|maximum|count|(number|no\.?) of \pL+"
_WORD = r"(?i)(^|[^\pL])({})($|[^\pL])".format
_LABEL, _STRONG = _WORD(f"{_SUMMARY}|sum|all|overall|ensemble|alle"), _WORD(_SUMMARY)
_ALONE = rf"(?i)^[^\pL]*({_SUMMARY})[^\pL]*$"
_COLUMNS = 4  # of amounts that are summed
_TRIED = 12  # columns among which those are sought
_WINDOW = 1 << 15  # rows that are summed at once, at most
_FEW_NAMES = 3  # among numbered ids; more are the office's way to name units
_LEAST = 20  # below which a sum without a label may be chance


def _numbers(cells: Cells, notation: Notation, preferred: str) -> tuple[np.ndarray, bool]:
    """Return numbers, with 0 for other cells; and whether they rest on the `preferred` mark."""
    if isinstance(cells, pd.Series) and is_numeric(cells):
        values, doubtful = np.where(notation.declared_gaps(cells), 0, floats(cells)), False
    else:
        numerals = inspect(trim(cells), notation)
        counts = {mark: numerals.valid[mark].sum() for mark in notation.decimal or preferred + ".,"}
        mark = max(counts, key=counts.__getitem__)
        digits = pc.if_else(numerals.valid[mark], numerals.digits(mark), "0").cast(pa.float64())
        values = np.append(np.asarray(digits), 0)[numerals.position]
        doubtful = counts.get(".") == counts.get(",") and bool(numerals.ambiguous.any())
    return np.where(np.isfinite(values), values, 0), doubtful


def _samples(grid: Grid, amounts: Sequence[int]) -> Iterator[np.ndarray]:
    """Yield a few columns of amounts, under each decimal mark that they may have."""
    for mark in ".,":
        x, used, again = np.empty((len(grid), _COLUMNS), order="F"), 0, False
        for at in (at for at in amounts[:_TRIED] if used < _COLUMNS):
            start = 0
            for piece in grid.pieces(at):
                values, doubtful = _numbers(piece, grid.notations[at], mark)
                x[start : start + len(piece), used] = values
                start, again = start + len(piece), again or doubtful
            used += int(np.count_nonzero(x[:, used]) > 1)
        if used:
            yield x[:, :used]
        if not again:
            return


def _equal(x: np.ndarray, sums: np.ndarray, terms: np.ndarray, rounding: float) -> np.ndarray:
    """Return the rows in which at least half the amounts equal the sums, rounding apart."""
    slack = np.minimum(terms / 2, rounding * np.abs(x)) + 1e-9 * np.abs(x)
    hits, given = ((np.abs(x - sums) <= slack) & (x != 0)).sum(axis=1), (x != 0).sum(axis=1)
    return np.asarray((hits >= min(2, x.shape[1])) & (2 * hits >= given))


def _terms(x: np.ndarray, labelled: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return how many rows each labelled one adds up: those above it, below it, or all others.

    Those of them that are called `means` are multiplied by that count first.
    """
    rows, terms = np.flatnonzero(labelled), np.zeros(labelled.sum(), dtype=int)
    parts = np.column_stack([x, x.any(axis=1)]) * ~labelled[:, None]
    blocks = np.add.reduceat(np.vstack([parts[:1] * 0, parts]), np.r_[0, rows + 1])
    every = np.broadcast_to(blocks.sum(axis=0), blocks[1:].shape)
    others = np.column_stack([x.sum(axis=0) - x[rows], every[:, -1]])
    for sums in (blocks[:-1], blocks[1:], every, others):
        scaled = x[rows] * np.where(means[:, None], sums[:, -1:], 1)
        hit = _equal(scaled, sums[:, :-1], sums[:, -1:], 0.01)
        terms = np.maximum(terms, hit * sums[:, -1].astype(int))
    return terms


def _names_among_numbers(grid: Grid, at: int) -> np.ndarray:
    """Return the ids without a digit, if most have one."""
    named = grid.matching(at, r"^\D*\pL\D*$")
    return np.asarray(named & (2 * named.sum() < len(named)))


def _labelled_totals(grid: Grid, at: int, is_id: bool, samples: Sequence[np.ndarray]) -> np.ndarray:
    labelled = grid.matching(at, f"{_LABEL}|^$" if is_id else _LABEL)
    if is_id:
        labelled |= _names_among_numbers(grid, at)
    if not labelled.any() or labelled.all():
        return np.zeros(0, dtype=int)
    rows = np.flatnonzero(labelled)
    labels = grid.take(rows).texts(at)
    means, terms = matching(labels, _WORD(_MEAN)), np.zeros(len(rows), dtype=int)
    for x in samples:
        terms = np.maximum(terms, _terms(x, labelled, means))
    alone, strong = matching(labels, _ALONE), matching(labels, _STRONG)
    # A firm may be called Total, or have the amounts of its neighbour, but not both.
    shown = (terms > 1 + (not is_id and not strong.any())).any()
    odd = strong & unlike(grid.texts(at), ~labelled)[rows] if is_id else False
    return np.asarray(rows[odd | (shown & ((terms > 0) | alone))])


def _chain(x: np.ndarray) -> tuple[list[int], list[int]]:
    """From the top, find each row that adds up all since the last such; and its count of terms."""
    rows, terms, start, at, size = [], [], 0, 0, 64
    carried = np.zeros(x.shape[1])
    while at < len(x):
        window = x[at : at + size]
        sums = carried + np.cumsum(window, axis=0) - window
        counts = at - start + np.arange(len(window))
        if (hits := _equal(window, sums, counts[:, None], 1e-5)).any():
            rows.append(at + int(hits.argmax()))
            terms.append(int(x[start : rows[-1]].any(axis=1).sum()))
            start, at, size, carried = rows[-1] + 1, rows[-1] + 1, 64, carried * 0
            if len(rows) > 50 and max(terms) < 2:  # records that repeat each other
                break
        else:
            at, size, carried = at + size, min(2 * size, _WINDOW), sums[-1] + window[-1]
    return rows, terms


def _unlabelled_totals(x: np.ndarray) -> list[int]:
    """Return the sums without a label, if they cover the whole table and cannot be chance."""
    for row in (len(x) - 1, 0):
        total, terms = x[[row]], np.count_nonzero(x.any(axis=1)) - 1
        enough = terms >= (4 if x.shape[1] > 1 else 8) and np.abs(total).max() >= _LEAST
        if enough and _equal(total, x.sum(axis=0) - total, np.array(terms), 1e-5)[0]:
            return [row]
    for order, turned in ((x, False), (x[::-1], True)) if x.shape[1] > 1 else ():
        rows, counts = _chain(order)
        sums = {tuple(order[row]) for row, count in zip(rows, counts, strict=True) if count > 1}
        if sum(max(map(abs, total)) >= _LEAST for total in sums) > 1 and rows[-1] >= len(x) - 2:
            return [len(x) - 1 - row for row in rows] if turned else rows
    return []


def total_rows(grid: Grid, ids: Sequence[int], amounts: Sequence[int]) -> list[int]:
    """Return the rows of totals and subtotals. `ids` and `amounts` are columns."""
    others = [at for at in range(len(grid.header)) if at not in (*ids, *amounts)]
    samples = list(_samples(grid, amounts or others)) if len(grid) > 2 else []
    totals: set[int] = set()
    for at in (at for at in (*ids, *others) if len(grid) > 1 and has_words(grid, at)):
        totals.update(_labelled_totals(grid, at, at in ids, samples).tolist())
    return sorted(totals or {row for x in samples for row in _unlabelled_totals(x)})


def doubtful_row(grid: Grid, ids: Sequence[int]) -> tuple[int, str] | None:
    """Return the first record whose id would suit a row of totals, and why it would."""
    for at in (at for at in ids if has_words(grid, at)):
        if (alone := grid.matching(at, _ALONE)).any():
            return int(alone.argmax()), "is called a total"
        if 0 < (named := _names_among_numbers(grid, at)).sum() <= _FEW_NAMES:
            return int(named.argmax()), "has a name where the others have a number"
    return None
