"""The run's log in Prefect: a line of counts for each stage, and no text from a data file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pyarrow.parquet as pq
from prefect import get_run_logger

from tieout.data.log import Log
from tieout.engine.batch import Batch
from tieout.engine.folder.checkpoints import Checkpoint
from tieout.errors import concealed
from tieout.expectations.checks import FINDINGS
from tieout.job.rulebook import names_in_job
from tieout.notes import Level
from tieout.output.folder.run import Run
from tieout.output.summary import Summary
from tieout.variance.estimates import Estimated
from tieout.wording import counted


def _line(title: str, text: str, stored: Sequence[Checkpoint] = (), seconds: float = 0) -> None:
    reused = bool(stored) and all(checkpoint.reused for checkpoint in stored)
    aside = " (reused)" if reused else f" ({seconds:.1f} s)" if seconds else ""
    get_run_logger().info("%s: %s%s.", title, text, aside)


def arrived(seconds: float) -> None:
    """Log how long the input took to arrive."""
    _line("Wait for the input", f"it was complete after {seconds:,.0f} s")


def snapshots(files: Mapping[str, Path]) -> None:
    """Log how many rows came from databases."""
    counts = [f"{pq.read_metadata(path).num_rows:,} rows of {key}" for key, path in files.items()]
    _line("Open the database", ", ".join(counts) or "the tables can be written")


def read(title: str, batch: Batch, stored: Sequence[Checkpoint]) -> None:
    """Log the size of the job."""
    schema, records = batch.schema, batch.prepared.load().delivery.records
    sizes = [counted(records, "record"), counted(len(schema.completed), "variable")]
    _line(title, ", ".join([*sizes, counted(len(schema.rules.hard), "hard rule")]), stored)


def input_checked(checked: Checkpoint) -> None:
    """Log that the input suite passed."""
    count = len(checked[FINDINGS].load())
    _line("Check the input", f"all {count:,} expectations are met", [checked])


def stage(
    name: str, title: str, outcome: str, batch: Batch, stored: Sequence[Checkpoint], seconds: float
) -> None:
    """Log what a stage changed in all chunks together."""
    log = sum((chunk.log() for chunk in batch.chunks), Log())
    cells, records = counted(log.cells[name], "cell"), f"{log.records[name]:,}"
    every = counted(batch.prepared.load().delivery.records, "record")
    _line(title, outcome.format(cells=cells, records=records, all=every), stored, seconds)


def estimated(estimates: Estimated, stored: Sequence[Checkpoint]) -> None:
    """Log how many estimates there are."""
    _line("Estimate variances", counted(len(estimates.tables["estimates"]), "estimate"), stored)


def assembled(summary: Summary, offered: Checkpoint) -> None:
    """Log what is offered to the gate."""
    records, cells = summary.records, counted(sum(summary.reasons.values()), "cell")
    text = f"{counted(records.published, 'record')} with {cells} filled or changed"
    _line("Assemble the output", f"{text}; {records.unresolved:,} unresolved", [offered])


def verdict(run: Run, summary: Summary) -> None:
    """Log the notes, without their text from data, and how the gate ruled."""
    known, gate, logger = names_in_job(run.job), summary.gate, get_run_logger()
    assert gate
    for note in summary.note_details:
        if note.level == Level.WARNING:
            logger.warning("%s", concealed(note.marked, known))
        else:
            logger.info("Note: %s", concealed(note.marked, known))
    met = gate.expectations - len(gate.failures)
    _line("Gate", f"{met:,} of {gate.expectations:,} expectations are met")


def published(run: Run) -> None:
    """Log where the output is."""
    tables = ", ".join(run.job.write_to.tables.values()) if run.job.write_to else ""
    get_run_logger().info("Published in %s%s", run.out, tables and f", and in the tables {tables}")
