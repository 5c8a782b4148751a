"""The custom expectation for rules that no built-in one can state.

Great Expectations reads these classes with pydantic 1, so their annotations are not postponed.
"""

from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from great_expectations.execution_engine import PandasExecutionEngine
from great_expectations.expectations.expectation import BatchExpectation
from great_expectations.expectations.expectation_configuration import parse_result_format
from great_expectations.expectations.metrics.metric_provider import metric_value
from great_expectations.expectations.metrics.table_metric_provider import TableMetricProvider

from tieout.data.record_rules import RecordRules
from tieout.rules.language.parser import parse_printed
from tieout.rules.rule import Rule

_METRIC = "table.tieout_failing_records"


@lru_cache(maxsize=1_024)
def _parse_rule(text: str) -> Rule:
    return Rule("rule", parse_printed(text), "the expectation")


class FailingRecords(TableMetricProvider):
    """The index of the records that do not pass a rule. It reads only the rule's columns."""

    metric_name = _METRIC
    value_keys = ("rule", "columns", "tolerance")

    @metric_value(engine=PandasExecutionEngine)
    def _pandas(
        cls,
        execution_engine: PandasExecutionEngine,
        metric_domain_kwargs: dict[str, Any],
        metric_value_kwargs: dict[str, Any],
        metrics: dict[str, Any],
        runtime_configuration: dict[str, Any],
    ) -> Any:
        frame = execution_engine.get_domain_records(metric_domain_kwargs)
        given = metric_value_kwargs
        rule = _parse_rule(given["rule"])
        rules = RecordRules.described(rule, given["columns"] or (), given["tolerance"] or {})
        return frame.index[np.flatnonzero(~rules.passes(rule, frame.reset_index(drop=True)))]


class ExpectRecordsToPassRule(BatchExpectation):
    """Expect every record of a pandas batch to pass a rule in tieout's language.

    A record with a gap that leaves the rule undecided does not pass.

    Args:
        rule: Such as `wages + social == labour`.
        columns: Per column its `name`, and its `kind`, special codes and whether it may be skipped.
            A column that is not listed is taken as it is stored.
        tolerance: Of `equalities` and of `inequalities`; by default 1e-8.
        exceptions: How many records may fail.
    """

    rule: str
    columns: list[dict[str, Any]] = []
    tolerance: dict[str, float] = {}
    exceptions: int = 0

    metric_dependencies: ClassVar[tuple[str, ...]] = (_METRIC, "table.row_count")
    success_keys: ClassVar[tuple[str, ...]] = ("rule", "columns", "tolerance", "exceptions")
    args_keys: ClassVar[tuple[str, ...]] = ("rule",)

    def _validate(
        self,
        metrics: dict[str, Any],
        runtime_configuration: dict[str, Any] | None = None,
        execution_engine: Any = None,
    ) -> dict[str, Any]:
        failing, records = metrics[_METRIC], metrics["table.row_count"]
        wanted = parse_result_format((runtime_configuration or {}).get("result_format", "BASIC"))
        listed = failing[: wanted["partial_unexpected_count"]]
        result = {
            "element_count": records,
            "unexpected_count": len(failing),
            "unexpected_percent": 100 * len(failing) / max(records, 1),
            "partial_unexpected_index_list": listed.tolist(),
        }
        return {"success": len(failing) <= self.exceptions, "result": result}
