"""The gate: what the file about to be published must meet.

Great Expectations cannot state a linear or an if-then rule, and its column checks skip nulls. So
each rule becomes a column of verdicts without nulls, worked out from the rule's text and the
file's own columns, and every verdict must be a pass. Facts about the whole file form one row.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import great_expectations.expectations as gxe
import numpy as np
import pandas as pd

from tieout.dataset.study import Study
from tieout.errors import confidential, revealed
from tieout.expectations.validation import Finding, at_most, no_gaps, validate
from tieout.pipeline.alarms import Alarm
from tieout.pipeline.gaps import gaps_left
from tieout.pipeline.replay import describe
from tieout.rules.confront import Verdict


def on_records(study: Study) -> list[Any]:
    """Return the expectations that each record must meet."""
    rules = [
        gxe.ExpectColumnValuesToBeInSet(
            column=f"verdict of {rule.name}",
            value_set=[int(Verdict.PASS)],
            meta={"claim": f"every record passes {rule.name}: {rule}", "rule": str(rule)},
        )
        for rule in study.rules.hard
    ]
    skips = study.rules.routing.skips
    routed = [
        gxe.ExpectColumnValuesToBeInSet(
            column=f"gaps in {name}",
            value_set=[0],
            meta={"claim": f"{confidential(name)} is empty only where it does not apply"},
        )
        for name in skips
    ]
    return [*rules, *routed, *(no_gaps(name) for name in study.completed if name not in skips)]


def check_records(
    study: Study, frame: pd.DataFrame, previous: pd.DataFrame | None
) -> list[Finding]:
    """Validate some published records against the rules."""
    frame = study.view_of_published(frame, previous)
    verdicts = study.rules.confront(frame, study.rules.hard, finished=True)
    columns = pd.DataFrame(
        verdicts, frame.index, [f"verdict of {rule.name}" for rule in study.rules.hard]
    )
    gaps = {f"gaps in {n}": 1 * gaps_left(study, frame, n) for n in study.rules.routing.skips}
    parts = [frame[list(study.completed)], columns, pd.DataFrame(gaps, frame.index)]
    return validate(pd.concat(parts, axis=1), on_records(study))


@dataclass(frozen=True)
class Facts:
    """About the whole file. Records are known by the hashes of their ids."""

    read: np.ndarray
    published: np.ndarray
    unresolved: np.ndarray
    unaudited: Counter[str]  # per column: cells in which input plus changes is not the output
    columns: list[str]
    totals: pd.DataFrame | None
    alarms: list[Alarm]


def _measures(study: Study, facts: Facts) -> list[tuple[str, float, float, str]]:
    """Return each measure's column, value, limit and claim."""
    accounted = np.concatenate([facts.published, facts.unresolved])
    lost, allowed = int((~np.isin(facts.read, accounted)).sum()), study.job.max_unresolved
    measures: list[tuple[str, float, float, str]] = [
        ("records lost", lost, 0, "no record is lost"),
        (
            "records added",
            len(accounted) - len(facts.read) + lost,
            0,
            "no record is added or repeated",
        ),
        (
            "columns differ",
            int(facts.columns != list(study.columns)),
            0,
            "every column is there, in order",
        ),
        (
            "cells not audited",
            facts.unaudited.total(),
            0,
            "the input plus changes.parquet equals the output"
            + f"; cells that differ: {describe(facts.unaudited)}" * bool(facts.unaudited),
        ),
        (
            "records unresolved",
            len(facts.unresolved),
            allowed,
            f"at most {allowed} records are unresolved (`max_unresolved`)",
        ),
    ]
    for name, rows in facts.totals.groupby("variable") if facts.totals is not None else ():
        missed = int((~((rows["achieved"] - rows["target"]).abs() <= rows["tolerance"])).sum())
        measures.append(
            (
                f"totals of {name} missed",
                missed,
                0,
                f"every total of {confidential(name)} meets its target",
            )
        )
    return measures + [
        (revealed(a.name), a.value, a.limit, f"{a.name} is at most {a.limit:g}")
        for a in facts.alarms
    ]


def on_file(study: Study, facts: Facts) -> list[Any]:
    """Return the expectations about the file as a whole."""
    return [at_most(column, limit, claim) for column, _, limit, claim in _measures(study, facts)]


def check_file(study: Study, facts: Facts) -> list[Finding]:
    """Validate the facts about the file as a whole."""
    row = {column: [value] for column, value, _, _ in _measures(study, facts)}
    return validate(pd.DataFrame(row), on_file(study, facts))
