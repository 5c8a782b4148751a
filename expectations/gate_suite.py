"""The gate's suite on the records, over the published file's own columns.

Rules that look at the previous period make a second suite, since they need previous.parquet too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import great_expectations.expectations as gxe
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tieout.data.previous import PREVIOUS_FILE
from tieout.data.record_rules import RecordRules
from tieout.errors import confidential
from tieout.expectations.built_in import built_in, is_text
from tieout.expectations.rule_expectation import ExpectRecordsToPassRule
from tieout.expectations.validation import Finding, Suite, no_gaps
from tieout.output.folder.names import GATE_SUITE, IMPUTATIONS, PREVIOUS_SUITE
from tieout.output.folder.published import parts_of, read_part
from tieout.rules.syntax import PREVIOUS, Node, call, column

_IMPORT = "Import tieout.expectations before loading it, or the rules that need it are left out."
_NOTES = {
    GATE_SUITE: f"Validates data.parquet. {_IMPORT}",
    PREVIOUS_SUITE: f"Validates data.parquet merged with previous.parquet. {_IMPORT}",
}


def _custom(rules: RecordRules, tree: Node, meta: dict[str, str], exceptions: int = 0) -> Any:
    tolerance = rules.tolerance
    return ExpectRecordsToPassRule(
        rule=str(tree),
        columns=rules.describe(tree.names()),
        tolerance={"equalities": tolerance.equalities, "inequalities": tolerance.inequalities},
        exceptions=exceptions,
        meta=meta,
    )


def _complete(name: str, schema: pa.Schema) -> list[Any]:
    if name not in schema.names or not is_text(schema.field(name).type):
        return [no_gaps(name)]
    meta = {"claim": f"{confidential(name)} has no blank text"}
    blank = gxe.ExpectColumnValuesToNotMatchRegex(column=name, regex=r"^\s*$", meta=meta)
    return [no_gaps(name), blank]


def record_suites(
    rules: RecordRules, ids: Sequence[str], data: Path, left_empty: Mapping[str, int]
) -> dict[str, Suite]:
    """Return the suites by their files' names.

    `left_empty` counts, per variable, the cells that no rule skips but that no value would fit.
    """
    schema, by_file = pq.read_schema(data), dict[str, list[Any]]({GATE_SUITE: []})

    def distinct(name: str) -> list[Any]:
        with pq.ParquetFile(data) as file:
            cells = file.read([name]).column(name).cast(pa.large_string())
        return list(cells.unique().drop_null().to_pylist())

    def add(tree: Node, expectation: Any) -> None:
        recalls = any(name.startswith(PREVIOUS) for name in tree.names())
        by_file.setdefault(PREVIOUS_SUITE if recalls else GATE_SUITE, []).append(expectation)

    for rule in rules.rules:
        meta = {"claim": f"every record passes {rule.name}: {rule}", "rule": str(rule)}
        expectation = built_in(rules, rule, schema, distinct, meta)
        add(rule.tree, expectation or _custom(rules, rule.tree, meta))
    exact = replace(rules, tolerance=rules.tolerance.exact)
    for name in rules.routing.skips:
        tree = Node("if", (call("is.na", column(name)), rules.routing.skipped_when(name)))
        meta = {"claim": f"{confidential(name)} is empty only where it does not apply"}
        add(tree, _custom(exact, tree, meta, left_empty.get(name, 0)))
    for name in dict.fromkeys([*ids, *rules.types]):
        by_file[GATE_SUITE] += _complete(name, schema) if name not in rules.routing.skips else []
    names = {GATE_SUITE: "tieout gate", PREVIOUS_SUITE: "tieout gate, previous period"}
    return {file: Suite.of(names[file], listed, _NOTES[file]) for file, listed in by_file.items()}


def check_part(suites: Mapping[str, Suite], folder: Path, rows: range) -> dict[str, list[Finding]]:
    """Validate some rows of a folder's files. They are read as `pandas.read_parquet` reads them."""
    findings = {}
    for name, suite in suites.items():
        files = ["data.parquet", PREVIOUS_FILE] if name == PREVIOUS_SUITE else ["data.parquet"]
        frame = read_part([folder / file for file in files], rows, suite.columns)
        findings[name] = suite.validate(frame)
    return findings


def check_imputations(suites: Mapping[str, Suite], folder: Path) -> list[Finding]:
    """Validate a folder's completed data sets, each beside its records' previous values."""
    path, parts = folder / IMPUTATIONS, []
    for rows in parts_of(path):
        findings = {}
        for name, suite in suites.items():
            frame = read_part([path], rows, suite.columns)
            if name == PREVIOUS_SUITE:
                previous = pd.read_parquet(folder / PREVIOUS_FILE)
                beside = previous.iloc[np.array(rows) % len(previous)].reset_index(drop=True)
                frame = frame.join(beside.drop(columns=frame.columns, errors="ignore"))
            findings[name] = suite.validate(frame)
        parts.append(findings)
    return [finding for _, totals in overall(suites, parts).values() for finding in totals]


def overall(
    suites: Mapping[str, Suite], parts: Sequence[Mapping[str, list[Finding]]]
) -> dict[str, tuple[Suite, list[Finding]]]:
    """Return each suite with its findings on all parts together."""
    return {
        name: (suite, suite.overall(finding for part in parts for finding in part[name]))
        for name, suite in suites.items()
    }
