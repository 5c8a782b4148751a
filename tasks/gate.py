"""The tasks that validate, and the one that publishes if they allow it."""

from __future__ import annotations

from collections.abc import Sequence

from prefect.artifacts import create_markdown_artifact

from tieout.errors import InputError, RunError, revealed
from tieout.expectations import checks
from tieout.expectations.validation import failures
from tieout.job.rulebook import names_in_job
from tieout.report.artifacts import artifacts
from tieout.storage import publication
from tieout.storage.assembling import STATISTICS
from tieout.storage.checkpoints import Checkpoint
from tieout.storage.files import read_json
from tieout.storage.reading import Input
from tieout.storage.reporting import write_report
from tieout.storage.run import Run
from tieout.tasks.guard import stage_task

gate_records = stage_task(checks.gate_records)


@stage_task
def check_input(run: Run, source: Input) -> Checkpoint:
    """Stop the run if the input suite fails."""
    checked = checks.check_input(run, source)
    if failed := failures(checked[checks.FINDINGS].unpickled()):
        raise InputError("The input suite failed. " + ". ".join(failed))
    return checked


@stage_task
def decide(
    run: Run, source: Input, offered: Checkpoint, parts: Sequence[Checkpoint]
) -> tuple[Checkpoint, Checkpoint]:
    """Rule on all findings and report. A refusal keeps its evidence and stops the flow."""
    whole = checks.gate_file(run, source, offered)
    findings = [
        finding for part in (*parts, whole) for finding in part[checks.FINDINGS].unpickled()
    ]
    failed = failures(findings)
    gate = {
        "passed": not failed,
        "expectations": len({finding.claim for finding in findings}),
        "failures": list(map(revealed, failed)),
    }
    report = write_report(run, source, offered, gate)
    summary = read_json(report["summary.json"].path)
    for name, text in artifacts(summary, failed, names_in_job(run.job)).items():
        create_markdown_artifact(text, key=f"{run.key}-{name}", description=f"{run.key}: {name}")
    if failed:
        evidence = {name: report[name] for name in report.digests} | {
            "gate_suite.json": whole[checks.SUITE]
        }
        evidence |= {
            name: offered[name] for name in offered.digests if name.startswith("unresolved.")
        }
        folder = publication.set_aside(run, evidence)
        listing = "".join(f"\n  {failure}" for failure in failed[:10])
        raise RunError(
            f"The gate failed, so nothing was published.{listing}\nSee "
            f"{folder} for the report and any unresolved records."
        )
    return whole, report


@stage_task
def publish(
    run: Run, offered: Checkpoint, checked: Checkpoint, gate: Checkpoint, report: Checkpoint
) -> None:
    """Replace the folder's output with the files that the gate passed."""
    files = {
        name: part[name]
        for part in (offered, report)
        for name in part.digests
        if name != STATISTICS
    }
    publication.publish(
        run,
        files | {"input_suite.json": checked[checks.SUITE], "gate_suite.json": gate[checks.SUITE]},
    )
