"""Finding one table's units in another, across file formats."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tieout.errors import InputError
from tieout.io.cells.columns import class_labels, is_numeric, labels, places_among, readable
from tieout.io.table import Table, base_name
from tieout.notes import About, Note


def respelled(table: Table, like: pd.DataFrame, names: Sequence[str], notes: list[Note]) -> Table:
    """Spell codes as `like` does where one side stored them as numbers and lost leading zeros."""
    frame = table.frame
    for name in names:
        if is_numeric(frame[name]) == is_numeric(like[name]):
            continue
        known = pd.Series(pd.unique(labels(like[name])))
        short = known.str.replace(r"^0+(?=\d+$)", "", regex=True)
        codes = pd.Series(labels(frame[name]))
        codes_short = codes.str.replace(r"^0+(?=\d+$)", "", regex=True)
        if (short[short.duplicated()].isin(codes_short)).any():
            raise InputError(
                f"{table.source}: '{name}' is stored as numbers, but codes that differ only in "
                "leading zeros exist. Save the column as text."
            )
        spelling = pd.Series(known.to_numpy(), short.to_numpy())
        matched = codes_short.map(spelling[~spelling.index.duplicated()]).fillna(codes)
        if (matched != codes).any():
            notes.append(Note.of(About.LEADING_ZEROS, names=[name], file=base_name(table.source)))
        frame = frame.assign(**{name: matched.mask(matched == "")})
    return replace(table, frame=frame)


def positions(frame: pd.DataFrame, among: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Return the row of `among` with each record's id, or -1."""
    return places_among(frame, names, class_labels(among, names))


def refuse_duplicates(table: Table, names: Sequence[str]) -> None:
    """Refuse a table in which two rows have the same values of `names`."""
    ids = class_labels(table.frame, names)
    if (again := pd.Series(ids, dtype=object).duplicated().to_numpy()).any():
        second = int(again.argmax())
        first = int((ids == ids[second]).argmax())
        raise InputError(
            f"{table.place(second)}: duplicate id. The record at "
            f"{table.place(first).rpartition(', ')[2]} has the same "
            f"{' and '.join(repr(name) for name in names)}. Remove one of them, or add a "
            "column to `id`.",
            f"The id is '{readable(ids[second])}'.",
        )
