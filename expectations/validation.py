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
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)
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
        seen += " (a column is absent, or holds cells of another kind)" * self.raised
        return f"{'Met' if self.met else 'Not met'}: {self.claim}{seen}"


@cache
def _batches() -> Any:
    pandas_execution_engine.HASH_THRESHOLD = 0  # or it hashes each batch, for a mark nobody reads
    in_memory = DataContextConfig(store_backend_defaults=InMemoryStoreBackendDefaults())
    context = gx.get_context(in_memory, mode="ephemeral")  # without a folder for Data Docs
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("tieout").add_dataframe_asset("table")
    return asset.add_batch_definition_whole_dataframe("whole")


def _finding(claim: str, result: Any) -> Finding:
    if result is None:  # an expectation that was dropped on the way
        return Finding(claim, False)
    found = result.result or {}
    observed = found.get("observed_value")
    return Finding(
        claim,
        bool(result.success),
        found.get("unexpected_count"),
        float(observed) if isinstance(observed, Real) else None,
        found.get("element_count"),
        raised=not result.success and not found,
    )


@dataclass(frozen=True)
class Suite:
    """A suite as the text of its file. It is validated from that text and nothing else."""

    text: str
    marked: tuple[str, ...] = ()  # its claims with their confidential parts marked, if known

    @classmethod
    def of(cls, name: str, expectations: Sequence[Any], notes: str) -> Suite:
        """Each expectation carries its claim, in words, under `meta`."""
        meta = {"format_version": FORMAT_VERSION, "expectations": len(expectations)}
        with _ONE_AT_A_TIME:
            _batches()
            saved = gx.ExpectationSuite(name, expectations, meta=meta, notes=notes).to_json_dict()
        plain = json.loads(revealed(json.dumps(saved, ensure_ascii=False)))
        return cls(json.dumps(plain, indent=1), tuple(e.meta["claim"] for e in expectations))

    @cached_property
    def expectations(self) -> list[dict[str, Any]]:
        """As plain data."""
        return list(json.loads(self.text)["expectations"])

    @property
    def claims(self) -> tuple[str, ...]:
        """What its expectations say, in order."""
        return self.marked or tuple(one["meta"]["claim"] for one in self.expectations)

    @property
    def columns(self) -> set[str]:
        """The columns that its expectations read."""
        given = [one["kwargs"] for one in self.expectations]
        named = {column["name"] for own in given for column in own.get("columns", ())}
        return named | {own["column"] for own in given if "column" in own}

    def validate(self, frame: pd.DataFrame) -> list[Finding]:
        """Return a finding for each expectation, in order."""
        with _ONE_AT_A_TIME:
            batch = _batches().get_batch(batch_parameters={"dataframe": frame})
            results = batch.validate(
                gx.ExpectationSuite(**json.loads(self.text)),
                result_format={"result_format": "BASIC", "partial_unexpected_count": 0},
            )
        by_claim = {result.expectation_config.meta["claim"]: result for result in results.results}
        return [_finding(claim, by_claim.get(revealed(claim))) for claim in self.claims]

    def overall(self, findings: Iterable[Finding]) -> list[Finding]:
        """Add up the findings on a table's parts to one for each expectation."""
        by_claim: dict[str, list[Finding]] = defaultdict(list)
        for finding in findings:
            by_claim[finding.claim].append(finding)
        found = []
        for claim, expectation in zip(self.claims, self.expectations, strict=True):
            parts = by_claim[claim]
            with_counts = [part for part in parts if part.records is not None]
            records = sum(part.records or 0 for part in with_counts)
            met = all(part.met for part in parts) and bool(parts)
            found.append(
                Finding(
                    claim,
                    met and records <= expectation["kwargs"].get("exceptions", 0),
                    records if with_counts else None,
                    next((part.observed for part in parts), None),
                    sum(part.examined or 0 for part in with_counts) if with_counts else None,
                    any(part.raised for part in parts),
                )
            )
        return found

    def results(self, findings: Sequence[Finding]) -> dict[str, Any]:
        """Return `overall` findings in the form of Great Expectations' validation results."""
        passed, results = sum(finding.met for finding in findings), []
        for finding, expectation in zip(findings, self.expectations, strict=True):
            figures = {
                "element_count": finding.examined,
                "unexpected_count": finding.records,
                "observed_value": finding.observed,
            }
            results.append(
                {
                    "success": finding.met,
                    "expectation_config": expectation,
                    "result": {key: value for key, value in figures.items() if value is not None},
                    "exception_info": {
                        "raised_exception": finding.raised,
                        "exception_message": None,
                        "exception_traceback": None,
                    },
                }
            )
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
    return gx.expectations.ExpectColumnValuesToNotBeNull(
        column=column, meta={"claim": f"{confidential(column)} has no gaps"}
    )
