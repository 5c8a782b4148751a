"""What the stages have to tell of some records, beside their values."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from tieout.notes import Note, add_up


@dataclass(frozen=True)
class Log:
    """Notes and counts add up over chunks. The rest is the same in each."""

    notes: tuple[Note, ...] = ()
    cells: Counter[str] = field(default_factory=Counter)  # that each stage changed
    records: Counter[str] = field(default_factory=Counter)  # likewise
    solver: Counter[str] = field(default_factory=Counter)  # its events
    diagnostics: dict[str, Any] = field(default_factory=dict)  # plain data, for the summary
    totals: list[dict[str, Any]] | None = None  # of the benchmark

    def __add__(self, other: Log) -> Log:
        return Log(
            add_up((*self.notes, *other.notes)),
            self.cells + other.cells,
            self.records + other.records,
            self.solver + other.solver,
            self.diagnostics or other.diagnostics,
            other.totals if self.totals is None else self.totals,
        )
