"""Running expectations on a frame, so that no cell value ends up in a result."""

from __future__ import annotations

import json
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any

import great_expectations as gx
import pandas as pd
from great_expectations.data_context.types.base import ProgressBarsConfig

from tieout.errors import confidential, revealed

# Great Expectations keeps its active context and batch in global state.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Finding:
    """What one expectation found: in how many records it failed, or the figure that it saw."""

    claim: str
    met: bool
    records: int | None = None
    observed: float | None = None


@cache
def _batches() -> Any:
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("tieout").add_dataframe_asset("table")
    return asset.add_batch_definition_whole_dataframe("whole")


def as_json(name: str, expectations: Sequence[Any]) -> str:
    """Return a suite that `ExpectationSuite(**json.loads(text))` loads again."""
    with _ONE_AT_A_TIME:
        _batches()
        suite = gx.ExpectationSuite(name=name, expectations=expectations).to_json_dict()
    return json.dumps(json.loads(revealed(json.dumps(suite, ensure_ascii=False))), indent=1)


def validate(frame: pd.DataFrame, expectations: Sequence[Any]) -> list[Finding]:
    """Each expectation carries its claim, in words, under `meta`."""
    with _ONE_AT_A_TIME:
        batch = _batches().get_batch(batch_parameters={"dataframe": frame})
        suite = gx.ExpectationSuite(name="part", expectations=expectations)
        results = batch.validate(
            suite, result_format={"result_format": "BASIC", "partial_unexpected_count": 0}
        )
    by_claim = {result.expectation_config.meta["claim"]: result for result in results.results}
    findings = []
    for expectation in expectations:
        claim = expectation.meta["claim"]
        result = by_claim.get(claim)  # one that was dropped on the way counts as failed
        found = result.result if result is not None else {}
        observed = found.get("observed_value")
        figure = float(observed) if isinstance(observed, Real) else None
        findings.append(
            Finding(
                claim,
                result is not None and bool(result.success),
                found.get("unexpected_count"),
                figure,
            )
        )
    return findings


def failures(findings: Sequence[Finding]) -> list[str]:
    """Describe what was not met, adding up the parts that one expectation was validated in."""
    counts: dict[str, int] = {}
    for finding in findings:
        if not finding.met:
            seen = "" if finding.observed is None else f" (found {finding.observed:.4g})"
            counts[finding.claim + seen] = counts.get(finding.claim + seen, 0) + (
                finding.records or 0
            )
    return [
        f"Not met: {claim}" + f" ({count:,} records)" * bool(count)
        for claim, count in counts.items()
    ]


def at_most(column: str, limit: float, claim: str) -> Any:
    """Return the expectation that a column does not exceed `limit`."""
    return gx.expectations.ExpectColumnMaxToBeBetween(
        column=column, max_value=limit, meta={"claim": claim}
    )


def no_gaps(column: str) -> Any:
    """Return the expectation that a column has no nulls."""
    return gx.expectations.ExpectColumnValuesToNotBeNull(
        column=column, meta={"claim": f"{confidential(column)} has no gaps"}
    )
