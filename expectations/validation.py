"""Suites as they are saved, and running them so that no cell value ends up in a result."""

from __future__ import annotations

import json
import threading
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from numbers import Real
from typing import Any

import great_expectations as gx
import pandas as pd
from great_expectations.data_context.types import base
from great_expectations.execution_engine import pandas_execution_engine

from tieout.errors import confidential, revealed
from tieout.version import FORMAT_VERSION
from tieout.wording import counted

# Great Expectations keeps its active context and batch in global state.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Finding:
    """What one expectation found: in how many records it failed, or the figure that it saw."""

    claim: str
    met: bool
    records: int | None = None
    observed: float | None = None
    examined: int | None = None
    raised: bool = False  # it could not be evaluated; the cause may quote a cell

    def __str__(self) -> str:
        seen = "" if self.observed is None else f" (found {self.observed:.4g})"
        seen += f" ({counted(self.records, 'record')})" if self.records else ""
        seen += " (a column is absent, or holds cells of another kind)" if self.raised else ""
        return f"{'Met' if self.met else 'Not met'}: {self.claim}{seen}"


@cache
def _batches() -> Any:
    pandas_execution_engine.HASH_THRESHOLD = 0  # or it hashes each batch, for a mark nobody reads
    in_memory = base.DataContextConfig(store_backend_defaults=base.InMemoryStoreBackendDefaults())
    context = gx.get_context(in_memory, mode="ephemeral")  # without a folder for Data Docs
    context.variables.progress_bars = base.ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("tieout").add_dataframe_asset("table")
    return asset.add_batch_definition_whole_dataframe("whole")


def _finding(claim: str, result: Any) -> Finding:
    if result is None:  # an expectation that was dropped on the way
        return Finding(claim, False)
    figures = result.result or {}
    records, examined = figures.get("unexpected_count"), figures.get("element_count")
    value = figures.get("observed_value")
    observed = float(value) if isinstance(value, Real) else None
    raised = not result.success and not figures
    return Finding(claim, bool(result.success), records, observed, examined, raised)


@dataclass(frozen=True)
class Suite:
    """A suite as the text of its file. It is validated from that text and nothing else."""

    text: str
    marked: tuple[str, ...] = ()  # its claims with their confidential parts marked, if known

    @classmethod
    def of(cls, name: str, expectations: Sequence[Any], notes: str) -> Suite:
        """Build a suite from expectations that each carry their claim, in words, under `meta`."""
        meta = {"format_version": FORMAT_VERSION, "expectations": len(expectations)}
        with _ONE_AT_A_TIME:
            _batches()
            saved = gx.ExpectationSuite(name, expectations, meta=meta, notes=notes).to_json_dict()
        plain = json.loads(revealed(json.dumps(saved, ensure_ascii=False)))
        return cls(json.dumps(plain, indent=1), tuple(e.meta["claim"] for e in expectations))

    @cached_property
    def expectations(self) -> list[dict[str, Any]]:
        """Its expectations as plain data."""
        return list(json.loads(self.text)["expectations"])

    @property
    def claims(self) -> tuple[str, ...]:
        """What its expectations say, in order."""
        return self.marked or tuple(one["meta"]["claim"] for one in self.expectations)

    @property
    def columns(self) -> set[str]:
        """The columns that its expectations read."""
        given = [one["kwargs"] for one in self.expectations]
        named = {column["name"] for kwargs in given for column in kwargs.get("columns", ())}
        return named | {kwargs["column"] for kwargs in given if "column" in kwargs}

    def validate(self, frame: pd.DataFrame) -> list[Finding]:
        """Return a finding for each expectation, in order."""
        counts_only = {"result_format": "BASIC", "partial_unexpected_count": 0}
        with _ONE_AT_A_TIME:
            batch = _batches().get_batch(batch_parameters={"dataframe": frame})
            suite = gx.ExpectationSuite(**json.loads(self.text))
            results = batch.validate(suite, result_format=counts_only)
        by_claim = {result.expectation_config.meta["claim"]: result for result in results.results}
        return [_finding(claim, by_claim.get(revealed(claim))) for claim in self.claims]

    def overall(self, findings: Iterable[Finding]) -> list[Finding]:
        """Add up the findings on a table's parts to one for each expectation."""
        by_claim: dict[str, list[Finding]] = defaultdict(list)
        for finding in findings:
            by_claim[finding.claim].append(finding)
        combined = []
        for claim, expectation in zip(self.claims, self.expectations, strict=True):
            parts = by_claim[claim]
            with_counts = [part for part in parts if part.records is not None]
            records = sum(part.records or 0 for part in with_counts) if with_counts else None
            examined = sum(part.examined or 0 for part in with_counts) if with_counts else None
            allowed = expectation["kwargs"].get("exceptions", 0)
            met = bool(parts) and all(part.met for part in parts) and (records or 0) <= allowed
            observed = parts[0].observed if parts else None
            raised = any(part.raised for part in parts)
            combined.append(Finding(claim, met, records, observed, examined, raised))
        return combined

    def results(self, findings: Sequence[Finding]) -> dict[str, Any]:
        """Return `overall` findings in the form of Great Expectations' validation results."""
        passed, results = sum(finding.met for finding in findings), []
        no_details = {"exception_message": None, "exception_traceback": None}
        for finding, expectation in zip(findings, self.expectations, strict=True):
            figures = {
                "element_count": finding.examined,
                "unexpected_count": finding.records,
                "observed_value": finding.observed,
            }
            result = {
                "success": finding.met,
                "expectation_config": expectation,
                "result": {key: value for key, value in figures.items() if value is not None},
                "exception_info": {"raised_exception": finding.raised, **no_details},
            }
            results.append(result)
        return {
            "success": passed == len(findings),
            "suite_name": json.loads(self.text)["name"],
            "statistics": {
                "evaluated_expectations": len(findings),
                "successful_expectations": passed,
                "unsuccessful_expectations": len(findings) - passed,
                "success_percent": 100 * passed / max(len(findings), 1),
            },
            "results": results,
            "meta": {"great_expectations_version": gx.__version__},
        }


def failures(findings: Iterable[Finding]) -> list[str]:
    """Describe what was not met."""
    return [str(finding) for finding in findings if not finding.met]


def no_gaps(column: str) -> Any:
    """Return the expectation that a column has no nulls."""
    meta = {"claim": f"{confidential(column)} has no gaps"}
    return gx.expectations.ExpectColumnValuesToNotBeNull(column=column, meta=meta)
