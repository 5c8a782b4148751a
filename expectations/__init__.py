"""Great Expectations suites generated from a job's rules.

Importing this package registers `ExpectRecordsToPassRule`, which the saved suites need.
"""

from tieout.offline import switch_off_telemetry

switch_off_telemetry()

from tieout.expectations.rule_expectation import ExpectRecordsToPassRule  # noqa: E402

__all__ = ["ExpectRecordsToPassRule"]
