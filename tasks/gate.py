"""The tasks that validate, and the one that publishes if they allow it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from prefect.artifacts import create_markdown_artifact

from tieout.engine.folder import database_tables
from tieout.engine.folder.assembling import STATISTICS
from tieout.engine.folder.checkpoints import Checkpoint, Stored
from tieout.engine.folder.reading import Input, open_prepared
from tieout.engine.folder.reporting import run_summary, write_report
from tieout.errors import InputError, RunError, revealed
from tieout.expectations import checks
from tieout.expectations.validation import failures
from tieout.job.periods import delivered_files
from tieout.job.rulebook import names_in_job
from tieout.output.alarms import alarms
from tieout.output.folder import publication
from tieout.output.folder.files import file_digest
from tieout.output.folder.names import INPUT_SUITE
from tieout.output.folder.run import Run
from tieout.output.report.artifacts import artifacts
from tieout.tasks import log
from tieout.tasks.databases import address
from tieout.tasks.guard import stage_task

Files = dict[str, Stored]
write_suites = stage_task(checks.write_suites)
gate_records = stage_task(checks.gate_records)


@stage_task
def check_input(run: Run, source: Input) -> Checkpoint:
    """Stop the run if the input suite fails."""
    checked = checks.check_input(run, source)
    if failed := failures(checked[checks.FINDINGS].unpickled()):
        raise InputError("The input suite failed. " + ". ".join(failed))
    return checked


def _show(run: Run, summary: dict[str, Any], failed: Sequence[str]) -> None:
    log.verdict(run, summary)
    for name, text in artifacts(summary, failed, names_in_job(run.job)).items():
        create_markdown_artifact(text, key=f"{run.key}-{name}", description=f"{run.key}: {name}")


@stage_task
def decide(
    run: Run,
    source: Input,
    checked: Checkpoint,
    offered: Checkpoint,
    suites: Checkpoint,
    parts: Sequence[Checkpoint],
) -> tuple[Checkpoint, Files]:
    """Rule on all findings, and return the files to publish.

    A refusal keeps its evidence and stops the flow.
    """
    summary = run_summary(run, source, offered)
    ruled = checks.gate_file(run, source, offered, suites, parts, alarms(run.job, summary))
    findings = ruled[checks.FINDINGS].unpickled()
    failed = failures(findings)
    summary["gate"] = {
        "passed": not failed,
        "expectations": len(findings),
        "failures": list(map(revealed, failed)),
    }
    files = {n: one[n] for one in (suites, ruled) for n in one.digests if n.endswith(".json")}
    tables = [name for name in offered.digests if name != STATISTICS]
    files |= {
        name: offered[name] for name in tables if name.startswith("unresolved.") or not failed
    }
    files |= {} if failed else {INPUT_SUITE: checked[INPUT_SUITE]}
    report = write_report(run, source, offered, summary, files)
    files |= {name: report[name] for name in report.digests}
    _show(run, summary, failed)
    if failed:
        folder = publication.set_aside(run, files)
        listing = "".join(f"\n  {failure}" for failure in failed[:10])
        raise RunError(
            f"The gate failed, so nothing was published.{listing}\nSee "
            f"{folder} for the report and any unresolved records."
        )
    return ruled, files


@stage_task
def publish(run: Run, source: Input, files: Files) -> None:
    """Replace the folder's output, and any tables', with the files that the gate passed."""
    for path in delivered_files(run.job) if run.scheduled else ():
        if path.exists() and file_digest(path) not in source.hashes.values():
            raise RunError(
                f"{path} changed after it was read, so nothing was published. Retry the run when "
                "the delivery is complete, and give the schedule a `marker`."
            )
    schema = open_prepared(run, source).schema
    amounts = schema.amount_names
    with database_tables.written(run, files, amounts, address):
        publication.publish(run, files)
