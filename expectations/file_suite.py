"""The gate's suite on the file as a whole. It validates one row of measures."""

from collections import Counter
from dataclasses import dataclass

import great_expectations.expectations as gxe
import numpy as np
import pandas as pd

from tieout.data.schema import Schema
from tieout.errors import confidential, revealed
from tieout.expectations.validation import Finding, Suite
from tieout.output.alarms import Alarm
from tieout.output.replay import describe

_NOTES = "Validates one row of measures of the whole file. gate_results.json has their values."


@dataclass(frozen=True)
class Facts:
    """About the whole file. Records are known by the hashes of their ids."""

    read: np.ndarray
    published: np.ndarray
    unresolved: np.ndarray
    max_unresolved: int
    unaudited: Counter[str]  # per column: cells in which input plus changes is not the output
    columns: list[str]
    totals: pd.DataFrame | None
    alarms: list[Alarm]
    failing_imputations: int | None = None  # expectations on records, in imputations.parquet


def _measures(schema: Schema, facts: Facts) -> list[tuple[str, float, float, str]]:
    """Return each measure's column, value, limit and claim."""
    accounted = np.concatenate([facts.published, facts.unresolved])
    lost, allowed = int((~pd.Index(facts.read).isin(accounted)).sum()), facts.max_unresolved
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
            int(facts.columns != list(schema.columns)),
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
    if facts.failing_imputations is not None:
        claim = "every record of imputations.parquet passes every rule"
        measures.append(("imputations failing", facts.failing_imputations, 0, claim))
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


def check_file(schema: Schema, facts: Facts) -> tuple[Suite, list[Finding]]:
    """Return the suite on the file as a whole, and what it finds."""
    measures = _measures(schema, facts)
    expectations = [
        gxe.ExpectColumnMaxToBeBetween(column=column, max_value=limit, meta={"claim": claim})
        for column, _, limit, claim in measures
    ]
    suite = Suite.of("tieout gate, whole file", expectations, _NOTES)
    return suite, suite.validate(
        pd.DataFrame({column: [value] for column, value, _, _ in measures})
    )
