"""What a reader must look at before trusting a run, the gravest first."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from tieout.io.cells.columns import label
from tieout.notes import About, Level
from tieout.output.alarms import CHECKS
from tieout.output.report.output_tables import moved
from tieout.output.summary import Summary, VariableEntry
from tieout.wording import counted, first_few, percent

_MOVED_TARGET = 0.05
_MOVED_ANSWERS = 0.25
# The notes whose figures have a section of the report.
_SECTIONS = {About.SUSPECT_TOTALS.code: "suspects"} | {
    a.code: key for key, (_, a) in CHECKS.items()
}


class Point(NamedTuple):
    """A sentence or two, and the section that has the figures."""

    text: str
    section: str | None = None


def _moved_targets(totals: pd.DataFrame) -> Iterator[Point]:
    shares, by = moved(totals), list(totals.columns[: totals.columns.get_loc("variable")])
    shares = shares[shares.abs() > _MOVED_TARGET].sort_values(key=lambda own: -own.abs())

    def name(at: Any) -> str:
        domain = " / ".join(label(cell) for cell in totals.loc[at, by].dropna())
        return totals.loc[at, "variable"] + f" in {domain}" * bool(domain)

    if named := [f"{name(at)} ({percent(share, True)})" for at, share in shares.items()]:
        yield Point(
            f"Reconciling with the register and the rules moved {counted(len(named), 'total')} by "
            f"over {_MOVED_TARGET:.0%}: {first_few(named)}.",
            "totals",
        )


def _moved_answers(variables: dict[str, VariableEntry]) -> Iterator[Point]:
    shares = {name: one.answers_change or 0 for name, one in variables.items()}
    large = sorted(
        (n for n in shares if abs(shares[n]) > _MOVED_ANSWERS), key=lambda n: -abs(shares[n])
    )
    if named := [f"{name} ({percent(shares[name], True)})" for name in large]:
        yield Point(
            f"Editing changed the sum of the answers by over {_MOVED_ANSWERS:.0%} for "
            f"{first_few(named)}. A few records usually account for that.",
            "influential",
        )


def needs_attention(summary: Summary, totals: pd.DataFrame | None) -> list[Point]:
    """Return the warnings, the biases, the large changes, and then every other caution."""
    notes = [note for note in summary.note_details if note.level != Level.REMARK]
    grave = [note for note in notes if note.level == Level.WARNING or note.code in _SECTIONS]
    points = [Point(note.text, _SECTIONS.get(note.code)) for note in grave]
    if unresolved := summary.records.unresolved:
        where = "unresolved.parquet" if summary.gate else "the result's `unresolved`"
        points.append(Point(f"{counted(unresolved, 'record')} could not be repaired: see {where}."))
    points += _moved_targets(totals) if totals is not None else ()
    points += _moved_answers(summary.variables)
    return points + [Point(note.text) for note in notes if note not in grave]
