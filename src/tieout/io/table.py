"""A table as read, with a way to name the place of each row."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tieout import limits
from tieout.errors import InputError, confidential
from tieout.io.cells.notation import Notation
from tieout.notes import About, Note


@dataclass(frozen=True)
class Table:
    """Records as they were delivered. Missing codes and gaps among text are still in them."""

    frame: pd.DataFrame
    source: str
    place: Callable[[int], str] = field(compare=False)  # of the row at a position in `frame`
    notations: Mapping[str, Notation] = field(default_factory=dict)

    def notation(self, name: str) -> Notation:
        """Return how a column writes its numbers and its gaps."""
        return self.notations.get(name, Notation())

    def take(self, rows: np.ndarray) -> Table:
        """Return some rows, which keep their places."""
        frame = self.frame.iloc[rows].reset_index(drop=True)
        return replace(self, frame=frame, place=lambda position: self.place(int(rows[position])))


def numbered(source: str) -> Callable[[int], str]:
    """Return the places of rows that are known by their number alone."""
    return lambda position: f"{source}, row {position + 1}"


def loose(name: object) -> str:
    """Return a name without its case and punctuation, which SAS and Stata cannot keep."""
    return re.sub(r"\W", "_", unicodedata.normalize("NFC", str(name)).strip().casefold())


def match_names(
    names: Sequence[object], wanted: Iterable[str], source: str, notes: list[Note]
) -> list[str]:
    """Trim the header, and spell each wanted column as the job does if only one can be meant."""
    if len(names) > limits.COLUMNS:
        raise InputError(f"{source}: more columns than the limit of {limits.COLUMNS:,}.")
    wanted = list(wanted)
    header = [
        str(name) if name in wanted else unicodedata.normalize("NFC", str(name)).strip()
        for name in names
    ]
    header = [name or f"column_{position}" for position, name in enumerate(header, 1)]
    if repeated := [name for name, count in Counter(header).items() if count > 1]:
        raise InputError(
            f"{source}: two columns are named '{confidential(repeated[0])}'. Rename one, or add "
            "the header if the file has none."
        )
    renamed, forms = [], [loose(name) for name in header]
    for name in wanted:
        if name not in header and forms.count(loose(name)) == 1:
            position = forms.index(loose(name))
            if header[position] not in wanted:
                renamed.append(f"'{confidential(header[position])}' as '{name}'")
                header[position] = name
    if renamed:
        spellings = ", ".join(renamed)
        notes.append(Note.of(About.COLUMNS_RESPELLED, file=base_name(source), spellings=spellings))
    return header


def base_name(source: str) -> str:
    """Return a source's name without its folder."""
    return re.split(r"[/\\]", source)[-1]
