"""What a reader must look at before trusting a run, the gravest first."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from tieout.errors import revealed
from tieout.io.cells.columns import label
from tieout.output.alarms import CHECKS, biased_totals
from tieout.output.report.output_tables import moved
from tieout.wording import counted, first_few, percent

_MOVED_TARGET, _MOVED_ANSWERS = 0.05, 0.25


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


def _moved_answers(variables: dict[str, dict[str, Any]]) -> Iterator[Point]:
    shares = {name: one.get("answers_change") or 0 for name, one in variables.items()}
    large = sorted(
        (n for n in shares if abs(shares[n]) > _MOVED_ANSWERS), key=lambda n: -abs(shares[n])
    )
    if named := [f"{name} ({percent(shares[name], True)})" for name in large]:
        yield Point(
            f"Editing changed the sum of the answers by over {_MOVED_ANSWERS:.0%} for "
            f"{first_few(named)}. A few records usually account for that.",
            "influential",
        )


def needs_attention(summary: dict[str, Any], totals: pd.DataFrame | None) -> list[Point]:
    """Return the warnings, the biases, the large changes, and then every fallback."""
    variables = summary["variables"]
    gate = summary["gate"]
    unresolved = summary["records"]["unresolved"]
    points = [
        Point(text, "suspects" if "suspect cell" in text else None) for text in summary["warnings"]
    ]
    if unresolved:
        where = "unresolved.parquet" if gate else "the result's `unresolved`"
        points.append(Point(f"{counted(unresolved, 'record')} could not be repaired: see {where}."))
    for key in CHECKS:
        checked = {name: {key: one.get(key)} for name, one in variables.items()}
        points += [Point(revealed(text), key) for text in biased_totals(checked)]
    told = {*summary["remarks"], *(point.text for point in points)}
    points += _moved_targets(totals) if totals is not None else ()
    points += _moved_answers(variables)
    return points + [Point(note) for note in summary["notes"] if note not in told]
