"""From a grid's rows to its records: without notes and totals, and one row for each unit."""

from collections.abc import Collection, Mapping

import numpy as np

from tieout.errors import InputError
from tieout.io.layout.grid import Grid
from tieout.io.layout.long_form import widen
from tieout.io.layout.note_rows import FOOTNOTE, note_rows
from tieout.io.layout.total_rows import doubtful_row, total_rows
from tieout.io.options import ReadOptions
from tieout.io.table import base_name
from tieout.io.wanted import Wanted
from tieout.notes import About, Note

_TOTALS = "a row of totals"


def _row_numbers(grid: Grid, rows: Collection[int]) -> str:
    numbers = [str(grid.numbers[row]) for row in sorted(rows)[:10]]
    return ", ".join(numbers) + (f" and {len(rows) - 10:,} more" if len(rows) > 10 else "")


def _without(grid: Grid, rows: Collection[int], kind: str, notes: list[Note]) -> Grid:
    if not len(rows):
        return grid
    source, _, unit = grid.where.rpartition(", ")
    about = About.ROWS_LEFT_OUT if kind else About.ROWS_SKIPPED
    listed = f"{unit} {_row_numbers(grid, rows)}"
    notes.append(Note.of(about, len(rows), file=base_name(source), rows=listed, kind=kind))
    return grid.take(np.delete(np.arange(len(grid)), list(rows)))


def _skip_rows(grid: Grid, options: ReadOptions, notes: list[Note]) -> Grid:
    rows = np.isin(grid.numbers, options.skip_rows)
    rows[[number for number in options.skip_rows if -len(grid) <= number < 0]] = True
    return _without(grid, np.flatnonzero(rows).tolist(), "", notes)


def _leave_out(grid: Grid, looks: Mapping[int, str], policy: str | None, notes: list[Note]) -> Grid:
    """Leave out the rows that the policy allows, and refuse the others."""
    allowed = {None: [FOOTNOTE], "leave_out": looks.values()}.get(policy, [])
    kinds = set(allowed)
    if refused := sorted(row for row, kind in looks.items() if kind not in kinds):
        more = f" The same goes for {_row_numbers(grid, refused[1:])}." if refused[1:] else ""
        raise InputError(
            f"{grid.place(refused[0])}: this is {looks[refused[0]]}, by its look, and no record."
            f"{more} Remove such rows, or set `read: {{notes_and_totals: leave_out}}`; set `keep` "
            "there if they are records."
        )
    return _without(grid, looks, "totals" if _TOTALS in looks.values() else "notes", notes)


def _positions(grid: Grid, names: Collection[str]) -> list[int]:
    return [at for at, name in enumerate(grid.header) if name in names]


def records_of(grid: Grid, options: ReadOptions, wanted: Wanted, notes: list[Note]) -> Grid:
    """Return the records of a grid whose header is spelled as the job does."""
    grid, policy = _skip_rows(grid, options, notes), options.notes_and_totals
    judged = (
        wanted.records and policy != "keep" and len(grid.header) > 1
    )  # a lone cell tells nothing
    if judged:
        ids = _positions(grid, wanted.ids)
        grid = _leave_out(grid, note_rows(grid, ids or [0]), policy, notes)
    if len(ragged := np.flatnonzero(np.isin(grid.numbers, list(grid.ragged)))):
        raise InputError(f"{grid.place(ragged[0])}: {grid.ragged[grid.numbers[ragged[0]]]}")
    grid = widen(grid, options.long, wanted, notes) if wanted.records else grid
    ids, amounts = _positions(grid, wanted.ids), _positions(grid, wanted.amounts)
    amounts = [at for at in amounts if at not in ids]
    while judged and (rows := total_rows(grid, ids, amounts)):  # subtotals may hide a grand total
        grid = _leave_out(grid, dict.fromkeys(rows, _TOTALS), policy, notes)
    if judged and (doubtful := doubtful_row(grid, ids)):
        place = base_name(grid.place(doubtful[0]))
        notes.append(Note.of(About.DOUBTFUL_ROW, place=place, look=doubtful[1]))
    return grid
