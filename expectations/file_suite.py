"""The gate's suite on the file as a whole. It validates one row of measures."""

from collections import Counter
from collections.abc import Iterator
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


def _measures(schema: Schema, facts: Facts) -> Iterator[tuple[str, float, float, str]]:
    """Yield each measure's column, value, limit and claim."""
    accounted = np.concatenate([facts.published, facts.unresolved])
    lost = int((~pd.Index(facts.read).isin(accounted)).sum())
    yield "records lost", lost, 0, "no record is lost"
    added = len(accounted) - len(facts.read) + lost
    yield "records added", added, 0, "no record is added or repeated"
    differ = int(facts.columns != list(schema.columns))
    yield "columns differ", differ, 0, "every column is there, in order"
    claim = "the input plus changes.parquet equals the output"
    if facts.unaudited:
        claim += f"; cells that differ: {describe(facts.unaudited)}"
    yield "cells not audited", facts.unaudited.total(), 0, claim
    claim = f"at most {facts.max_unresolved} records are unresolved (`max_unresolved`)"
    yield "records unresolved", len(facts.unresolved), facts.max_unresolved, claim
    if facts.failing_imputations is not None:
        claim = "every record of imputations.parquet passes every rule"
        yield "imputations failing", facts.failing_imputations, 0, claim
    for name, rows in facts.totals.groupby("variable") if facts.totals is not None else ():
        missed = int((~((rows["achieved"] - rows["target"]).abs() <= rows["tolerance"])).sum())
        claim = f"every total of {confidential(name)} meets its target"
        yield f"totals of {name} missed", missed, 0, claim
    for alarm in facts.alarms:
        claim = f"{alarm.name} is at most {alarm.limit:g}"
        yield revealed(alarm.name), alarm.value, alarm.limit, claim


def check_file(schema: Schema, facts: Facts) -> tuple[Suite, list[Finding]]:
    """Return the suite on the file as a whole, and what it finds."""
    measures = list(_measures(schema, facts))
    expectations = [
        gxe.ExpectColumnMaxToBeBetween(column=column, max_value=limit, meta={"claim": claim})
        for column, _, limit, claim in measures
    ]
    suite = Suite.of("tieout gate, whole file", expectations, _NOTES)
    row = pd.DataFrame({column: [value] for column, value, _, _ in measures})
    return suite, suite.validate(row)
