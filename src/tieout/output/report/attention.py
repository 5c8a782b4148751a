"""What a reader must look at before trusting a run, the gravest first."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tieout.io.cells.columns import label
from tieout.notes import About, Level
from tieout.output.alarms import CHECKS
from tieout.output.summary import Summary, VariableEntry
from tieout.wording import counted, first_few, percent

_MOVED_TARGET = 0.05
_MOVED_ANSWERS = 0.25
# The notes whose figures have a section of the report.
_SECTIONS = {about.code: key for key, (_, *notes) in CHECKS.items() for about in notes}
_SECTIONS[About.SUSPECT_TOTALS.code] = "suspects"
_SECTIONS |= {about.code: "flagged" for about in (About.COPIED_TOTAL, About.YEAR_TO_DATE_TOTAL)}
_SECTIONS |= {about.code: "series" for about in (About.PERIOD_SHIFTED, About.UNITS_ABSENT)}


class Point(NamedTuple):
    """A sentence or two, and the section that has the figures."""

    text: str
    section: str | None = None


def target_shifts(totals: pd.DataFrame) -> pd.Series:
    """Return by what share each target differs from the total that was requested."""
    requested, target = (totals[name].astype(float) for name in ("requested", "target"))
    return (target - requested) / requested.abs().replace(0, np.nan)


def _moved_targets(totals: pd.DataFrame) -> Iterator[Point]:
    shares, by = target_shifts(totals), list(totals.columns[: totals.columns.get_loc("variable")])
    shares = shares[shares.abs() > _MOVED_TARGET].sort_values(key=lambda share: -share.abs())

    def name(at: Any) -> str:
        domain = " / ".join(label(cell) for cell in totals.loc[at, by].dropna())
        return totals.loc[at, "variable"] + (f" in {domain}" if domain else "")

    if named := [f"{name(at)} ({percent(share, True)})" for at, share in shares.items()]:
        moved = f"{counted(len(named), 'total')} by over {_MOVED_TARGET:.0%}: {first_few(named)}"
        yield Point(f"Reconciling with the register and the rules moved {moved}.", "totals")


def _moved_answers(variables: dict[str, VariableEntry]) -> Iterator[Point]:
    shares = {name: one.answers_change or 0 for name, one in variables.items()}
    large = [name for name in shares if abs(shares[name]) > _MOVED_ANSWERS]
    large.sort(key=lambda name: -abs(shares[name]))
    if named := [f"{name} ({percent(shares[name], True)})" for name in large]:
        changed = f"Editing changed the sum of the answers by over {_MOVED_ANSWERS:.0%}"
        text = f"{changed} for {first_few(named)}. A few records usually account for that."
        yield Point(text, "influential")


def needs_attention(summary: Summary, totals: pd.DataFrame | None) -> list[Point]:
    """Return the warnings, the biases, the large changes, and then every other caution."""
    notes = [note for note in summary.note_details if note.level != Level.REMARK]
    grave = [note for note in notes if note.level == Level.WARNING]
    points = [Point(note.text, _SECTIONS.get(note.code)) for note in grave]
    if unresolved := summary.records.unresolved:
        where = "unresolved.parquet" if summary.gate else "the result's `unresolved`"
        points.append(Point(f"{counted(unresolved, 'record')} could not be repaired: see {where}."))
    points += _moved_targets(totals) if totals is not None else ()
    points += _moved_answers(summary.variables)
    return points + [Point(note.text) for note in notes if note not in grave]
