"""From one row for each unit and question to one row for each unit."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tieout.errors import InputError, confidential, suggestion
from tieout.io.cells.columns import is_numeric, whole_if_possible
from tieout.io.cells.numbers import as_texts
from tieout.io.layout.grid import Cells, Grid, picked
from tieout.io.options import Long
from tieout.io.table import base_name, loose, match_names
from tieout.io.wanted import Wanted
from tieout.notes import About, Note

_VALUE = re.compile(r"(obs_)?val(ue|eur|or|ore)?|answer|response|amount|wert|waarde")
_VARIABLE = re.compile(r"(var(iable)?|question|item|indicator|measure|field)(_?(name|code|id))?")
_KEY = "`read: {long: {variable: ..., value: ...}}`"


def long_by_names(header: Sequence[str]) -> Long | None:
    """Return the columns of a long table, if a header has one usual name for each."""
    variable = [name for name in header if _VARIABLE.fullmatch(loose(name))]
    value = [name for name in header if _VALUE.fullmatch(loose(name))]
    return Long(variable=variable[0], value=value) if len(variable) == len(value) == 1 else None


def _codes(grid: Grid, at: int) -> tuple[np.ndarray, pa.Array]:
    """Number a column's texts in order of appearance."""
    encoded = grid.texts(at).dictionary_encode()
    return np.asarray(encoded.indices), encoded.dictionary


def _units(grid: Grid, ids: Sequence[int]) -> np.ndarray:
    units = np.zeros(len(grid), dtype=np.int64)
    for at in ids:
        codes, texts = _codes(grid, at)
        units = pd.factorize(units * len(texts) + codes)[0]
    return units


def _unit_rows(grid: Grid, at: int, units: np.ndarray, count: int) -> np.ndarray | None:
    """Return the row with each unit's value of a column, unless a unit has several values."""
    codes, texts = _codes(grid, at)
    filled, rows = np.flatnonzero(codes != texts.index("").as_py()), np.full(count, -1)
    rows[units[filled[::-1]]] = filled[::-1]
    return rows if (codes[filled] == codes[rows[units[filled]]]).all() else None


def _guess_long(grid: Grid, units: np.ndarray, wanted: Wanted, source: str) -> Long | None:
    """Return the long form's columns, if ids repeat and some cells name columns that it lacks."""
    lacking, count = {loose(n) for n in wanted.names if n not in grid.header}, units.max() + 1
    others = [at for at, name in enumerate(grid.header) if name not in wanted.ids]
    varying = [at for at in others if _unit_rows(grid, at, units, count) is None]
    texts = {at: _codes(grid, at)[1][:10_000].to_pylist() for at in varying}
    named = {at: len(lacking & set(map(loose, texts[at]))) for at in varying}
    if not any(named.values()):
        return None
    variable = grid.header[max(named, key=named.__getitem__)]
    values = [grid.header[at] for at in varying if grid.header[at] != variable]
    if len(values) != 1:
        values = [grid.header[at] for at in others if _VALUE.fullmatch(loose(grid.header[at]))]
    if len(values) != 1:
        raise InputError(
            f"{source}: the data look long, with a row for each unit and "
            f"'{confidential(variable)}'. Name that column and the answers' with {_KEY}."
        )
    return Long(variable=variable, value=values)


def _position(grid: Grid, name: str, source: str) -> int:
    alike = [at for at, header in enumerate(grid.header) if loose(header) == loose(name)]
    if not alike:
        raise InputError(f"long: {source} has no column '{name}'.{suggestion(name, grid.header)}")
    return grid.header.index(name) if name in grid.header else alike[0]


def _answers(grid: Grid, columns: Sequence[int]) -> Cells:
    """Return the value of each row. Text is typed by question, like a text file's columns."""
    cells = grid.column(columns[0])
    if len(columns) == 1 and not (isinstance(cells, pd.Series) and cells.dtype.kind == "O"):
        return cells
    if len(columns) == 1:
        return cells if is_numeric(cells) else as_texts(cells).fill_null("")
    answers = grid.texts(columns[0])
    for at in columns[1:]:
        texts, given = grid.texts(at), pc.not_equal(answers, "")
        if (both := np.asarray(pc.and_(given, pc.not_equal(texts, "")))).any():
            raise InputError(f"{grid.place(int(both.argmax()))}: two `value` columns are filled.")
        answers = pc.if_else(given, answers, texts)
    return answers


def _refuse_faults(grid: Grid, units: np.ndarray, questions: np.ndarray, blank: int) -> None:
    if blank >= 0:
        place = grid.place(int((questions == blank).argmax()))
        raise InputError(f"{place}: the row names no variable. Complete or remove it.")
    cells = units * (questions.max() + 1) + questions
    if (again := pd.Series(cells).duplicated().to_numpy()).any():
        second = int(again.argmax())
        raise InputError(
            f"{grid.place(second)}: this unit has a second row for one variable; the first is "
            f"number {grid.numbers[(cells == cells[second]).argmax()]}. Remove one of them, or add "
            "a column to `id`."
        )


def widen(grid: Grid, long: Long | None, wanted: Wanted, notes: list[Note]) -> Grid:
    """Return a grid with a column for each question, if it is declared or seen to be long."""
    source = grid.where.rpartition(", ")[0]
    ids = [at for at, name in enumerate(grid.header) if name in wanted.ids]
    complete = all(name in grid.header for name in wanted.names)
    if not len(grid) or not ids or len(ids) < len(wanted.ids) or (complete and not long):
        return grid
    units = _units(grid, ids)
    count = int(units.max()) + 1
    if not long:
        if count == len(grid) or not (long := _guess_long(grid, units, wanted, source)):
            return grid
        columns = {"variable": confidential(long.variable), "value": confidential(long.value[0])}
        notes.append(Note.of(About.READ_AS_LONG, None, (), file=base_name(source), **columns))
    variable = _position(grid, long.variable, source)
    values = [_position(grid, name, source) for name in long.value]
    questions, names = _codes(grid, variable)
    _refuse_faults(grid, units, questions, names.index("").as_py())
    # A unit that lacks some questions would upset their order.
    fullest = questions[units == np.bincount(units).argmax()]
    order = list(dict.fromkeys([*fullest.tolist(), *range(len(names))]))
    rest = [at for at in range(len(grid.header)) if at != variable and at not in values]
    sources = {at: _unit_rows(grid, at, units, count) for at in rest}
    kept = [(at, rows) for at, rows in sources.items() if rows is not None]
    if varying := [grid.header[at] for at, rows in sources.items() if rows is None]:
        notes.append(Note.of(About.VARYING_COLUMNS, names=varying, file=base_name(source)))
    answers = _answers(grid, values)

    def column(at: int) -> Cells:
        if at < len(kept):
            return picked(grid.column(kept[at][0]), kept[at][1])
        rows, asked = np.full(count, -1), np.flatnonzero(questions == order[at - len(kept)])
        rows[units[asked]] = asked
        cells = picked(answers, rows)
        return whole_if_possible(cells) if isinstance(cells, pd.Series) else cells

    header = [*(grid.header[at] for at, _ in kept), *names.take(order).to_pylist()]
    notation = replace(grid.notations[values[0]], labels=())
    if not isinstance(answers, pd.Series) and not notation.untyped:  # as a program wrote it
        notation = replace(notation, untyped=True, usual_decimal=".")
    return replace(
        grid,
        header=match_names(header, wanted.names, source, notes),
        pieces=lambda at: [column(at)],
        notations=[*(grid.notations[at] for at, _ in kept), *[notation] * len(order)],
        where=grid.where.replace(f"{source}, ", f"{source}, the unit from ", 1),
        numbers=grid.numbers[np.unique(units, return_index=True)[1]],
        ragged={},
    )
