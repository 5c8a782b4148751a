"""Validating a published folder again, with the suites that it holds."""

from tieout.errors import revealed
from tieout.expectations import gate_suite
from tieout.expectations.validation import Suite, failures
from tieout.output.checks.verifying import Failed
from tieout.output.folder.names import GATE_SUITE, PREVIOUS_SUITE
from tieout.output.folder.published import Published, parts_of


def check_suites(output: Published) -> str:
    """Do the records meet the saved suites? An earlier release's is made anew from its rules."""
    folder, summary, data = output.folder, output.summary, output.folder / "data.parquet"
    if summary.files:
        names = [GATE_SUITE, PREVIOUS_SUITE] if PREVIOUS_SUITE in summary.files else [GATE_SUITE]
        suites = {name: Suite((folder / name).read_text(encoding="utf-8")) for name in names}
        source = " and ".join(names)
    else:
        suites = gate_suite.record_suites(output.record_rules(), summary.settings["id"], data, {})
        source = "a suite made from the summary's rules"
    parts = [gate_suite.check_part(suites, folder, rows) for rows in parts_of(data)]
    findings = [one for _, totals in gate_suite.overall(suites, parts).values() for one in totals]
    if failed := failures(findings):
        raise Failed(*map(revealed, failed))
    return f"all {len(findings):,} expectations of {source} are met"
