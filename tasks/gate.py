"""The tasks that validate, and the one that publishes if they allow it."""

from collections.abc import Sequence

from prefect.artifacts import create_markdown_artifact

from tieout.engine.batch import Batch
from tieout.engine.driver import Progress
from tieout.engine.folder import database_tables
from tieout.engine.folder.checkpoints import Checkpoint
from tieout.engine.folder.output_files import FIGURES
from tieout.engine.folder.reporting import run_summary, with_revisions, write_report
from tieout.errors import InputError, RunError, revealed
from tieout.expectations import checks
from tieout.expectations.validation import failures
from tieout.job.rulebook import names_in_job
from tieout.job.tables import delivered_files
from tieout.output.alarms import alarms
from tieout.output.folder import publication
from tieout.output.folder.files import Stored, file_digest
from tieout.output.folder.names import INPUT_SUITE
from tieout.output.folder.run import Run
from tieout.output.report.artifacts import artifacts
from tieout.output.summary import GateEntry, Summary
from tieout.tasks import log
from tieout.tasks.databases import address

Files = dict[str, Stored]


def check_input(run: Run, batch: Batch) -> Checkpoint:
    """Stop the run if the input suite fails."""
    checked = checks.check_input(run, batch)
    if failed := failures(checked[checks.FINDINGS].load()):
        raise InputError("The input suite failed. " + ". ".join(failed))
    return checked


def _show(run: Run, summary: Summary, failed: Sequence[str]) -> None:
    log.verdict(run, summary)
    for name, text in artifacts(summary, failed, names_in_job(run.job)).items():
        create_markdown_artifact(text, key=f"{run.key}-{name}", description=f"{run.key}: {name}")


def decide(
    run: Run,
    progress: Progress,
    checked: Checkpoint,
    offered: Checkpoint,
    suites: Checkpoint,
    parts: Sequence[Checkpoint],
) -> tuple[Checkpoint, Files]:
    """Rule on all findings, and return the files to publish.

    A refusal keeps its evidence and stops the flow.
    """
    summary = run_summary(run, progress, offered)
    log.assembled(summary, offered)
    ruled = checks.gate_file(
        run, progress.records, offered, suites, parts, alarms(run.job, summary)
    )
    findings = ruled[checks.FINDINGS].load()
    failed = failures(findings)
    gate = GateEntry(
        passed=not failed, expectations=len(findings), failures=[*map(revealed, failed)]
    )
    summary = summary.with_keys(gate=gate)
    files = {n: one[n] for one in (suites, ruled) for n in one.digests if n.endswith(".json")}
    tables = [name for name in offered.digests if name != FIGURES]
    files |= {
        name: offered[name] for name in tables if name.startswith("unresolved.") or not failed
    }
    files |= {} if failed else {INPUT_SUITE: checked[INPUT_SUITE]}
    if run.job.keep_releases and not failed:
        summary, revisions = with_revisions(run, offered, summary)
        files |= revisions
    report = write_report(run, progress.records.schema, offered, summary, files)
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


def publish(run: Run, batch: Batch, files: Files) -> None:
    """Replace the folder's output, and any tables', with the files that the gate passed."""
    for path in delivered_files(run.job) if run.scheduled else ():
        if path.exists() and file_digest(path) != run.digest(path):
            raise RunError(
                f"{path} changed after it was read, so nothing was published. Retry the run when "
                "the delivery is complete, and give the schedule a `marker`."
            )
    with database_tables.written(run, files, batch.schema.amount_names, address):
        publication.publish(run, files)
