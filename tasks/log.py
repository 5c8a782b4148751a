"""The run's log in Prefect: a line of counts for each stage, and no text from a data file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq
from prefect import get_run_logger

from tieout.engine.folder.assembling import STATISTICS
from tieout.engine.folder.checkpoints import Checkpoint
from tieout.engine.folder.chunks import Chunk, counts_of
from tieout.engine.folder.estimating import FOUND
from tieout.engine.folder.reading import Input, open_prepared
from tieout.engine.own_step import OWN_STEP
from tieout.engine.stages import Stage
from tieout.errors import concealed
from tieout.expectations.checks import FINDINGS
from tieout.job.rulebook import names_in_job
from tieout.output.folder.run import Run
from tieout.wording import counted, with_singulars


def _line(title: str, text: str, stored: Sequence[Checkpoint] = (), seconds: float = 0) -> None:
    reused = bool(stored) and all(checkpoint.reused for checkpoint in stored)
    aside = " (reused)" if reused else f" ({seconds:.1f} s)" if seconds else ""
    get_run_logger().info("%s: %s%s.", title, with_singulars(text), aside)


def arrived(seconds: float) -> None:
    """Log how long the input took to arrive."""
    _line("Wait for the input", f"it was complete after {seconds:,.0f} s")


def snapshots(files: Mapping[str, Path]) -> None:
    """Log how many rows came from databases."""
    counts = [f"{pq.read_metadata(path).num_rows:,} rows of {key}" for key, path in files.items()]
    _line("Open the database", ", ".join(counts) or "the tables can be written")


def read(run: Run, title: str, source: Input, stored: Checkpoint) -> None:
    """Log the size of the job."""
    schema = open_prepared(run, source).schema
    sizes = f"{schema.records:,} records, {len(schema.completed):,} variables"
    _line(title, f"{sizes}, {len(schema.rules.hard):,} hard rules", [stored])


def input_checked(checked: Checkpoint) -> None:
    """Log that the input suite passed."""
    count = len(checked[FINDINGS].unpickled())
    _line("Check the input", f"all {count:,} expectations are met", [checked])


def stage(
    run: Run,
    source: Input,
    stage: Stage,
    chunks: Sequence[Chunk],
    stored: Sequence[Checkpoint],
    seconds: float,
) -> None:
    """Log what a stage changed in all chunks together."""
    counts = counts_of(chunks)
    text = stage.outcome.format(
        cells=counted(counts[f"{stage.name} cells"], "cell"),
        records=f"{counts[f'{stage.name} records']:,}",
        all=f"{open_prepared(run, source).schema.records:,}",
    )
    _line(stage.title, text, stored, seconds)


def own_step(name: str, chunks: Sequence[Chunk]) -> None:
    """Log what a user's step changed."""
    cells, records = (counts_of(chunks)[f"{OWN_STEP} {key}"] for key in ("cells", "records"))
    _line(name, f"changed {counted(cells, 'cell')} in {records:,} of the records")


def estimated(stored: Checkpoint, replicates: int) -> None:
    """Log how many estimates there are."""
    count = len(stored[FOUND].unpickled()[0]["estimates"])
    text = f"{count:,} estimates" + f" from {replicates:,} replicates" * bool(replicates)
    _line("Estimate variances", text, [stored])


def assembled(offered: Checkpoint) -> None:
    """Log what is offered to the gate."""
    summary = offered[STATISTICS].unpickled()[0]
    records, cells = summary["records"], sum(summary["reasons"].values())
    text = f"{records['published']:,} records with {counted(cells, 'cell')} filled or changed"
    _line("Assemble the output", f"{text}; {records['unresolved']:,} unresolved", [offered])


def verdict(run: Run, summary: dict[str, Any]) -> None:
    """Log the notes, whose text from data is still marked, and how the gate ruled."""
    known, gate, logger = names_in_job(run.job), summary["gate"], get_run_logger()
    for note in summary["notes"]:
        if note in summary["warnings"]:
            logger.warning("%s", with_singulars(concealed(note, known)))
        else:
            logger.info("Note: %s", with_singulars(concealed(note, known)))
    met = gate["expectations"] - len(gate["failures"])
    _line("Gate", f"{met:,} of {gate['expectations']:,} expectations are met")


def published(run: Run) -> None:
    """Log where the output is."""
    tables = ", ".join(run.job.write_to.tables.values()) if run.job.write_to else ""
    get_run_logger().info("Published in %s%s", run.out, tables and f", and in the tables {tables}")
