"""What tieout tells its user of a run: each guess, fallback and doubt is a `Note`."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from string import Template

from tieout.errors import confidential, confidential_list, revealed
from tieout.notes.catalogue import About, Level
from tieout.wording import first_few

__all__ = ["About", "Level", "Note", "add_up"]

_ONE_OR_MANY = re.compile(r"\[([^\[\]|]*)\|([^\[\]|]*)\]")


@dataclass(frozen=True)
class Note:
    """One entry of the catalogue, with what fills its wording."""

    about: About
    count: int | None = None  # of cells, records or the like; it adds up over chunks
    names: tuple[str, ...] = ()  # of the columns concerned
    facts: dict[str, str] = field(default_factory=dict)
    of_fitted_table: bool = False  # and not of the records that were edited

    @classmethod
    def of(
        cls, about: About, count: int | None = None, names: Iterable[str] = (), **facts: object
    ) -> Note:
        """Return a note. Text from a data file among its `facts` must be marked confidential."""
        texts = {key: str(value) for key, value in facts.items()}
        return cls(about, None if count is None else int(count), tuple(map(str, names)), texts)

    @property
    def marked(self) -> str:
        """Its text, with what comes from a data file marked."""
        wording = _ONE_OR_MANY.sub(r"\1" if self.count == 1 else r"\2", self.about.wording)
        filling = {"count": f"{self.count or 0:,}", "names": confidential_list(self.names)}
        filling["few"] = first_few([*map(confidential, self.names)], 3)
        text = Template(wording).substitute(filling | self.facts)
        return f"In the table that was fitted on: {text}" if self.of_fitted_table else text

    def __str__(self) -> str:
        return revealed(self.marked)


def add_up(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Merge the notes that differ in their count alone, and drop those that count nothing."""
    merged: dict[object, Note] = {}
    for note in notes:
        key = note.about, note.names, *note.facts.items()
        if key in merged and note.count is not None:
            note = replace(note, count=note.count + (merged[key].count or 0))
        if note.count != 0:
            merged[key] = note
    return tuple(merged.values())
