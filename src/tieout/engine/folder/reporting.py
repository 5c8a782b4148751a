"""The last two files of a run, summary.json and report.html, which tell how the gate ruled."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tieout.engine.folder.assembling import STATISTICS
from tieout.engine.folder.checkpoints import Checkpoint, Stored, checkpointed
from tieout.engine.folder.chunks import read_frame
from tieout.engine.folder.reading import Input, open_prepared
from tieout.job.periods import paths_in
from tieout.output.folder import ownership
from tieout.output.folder.files import file_digest, write_json
from tieout.output.folder.journal import read_run
from tieout.output.folder.publication import copy_name
from tieout.output.folder.published import relative_to_folder
from tieout.output.folder.run import Run
from tieout.output.folder.series import last_period
from tieout.output.last_period import with_last_period
from tieout.output.report.page import TABLES, render
from tieout.output.summary import for_the_user


def run_summary(run: Run, source: Input, offered: Checkpoint) -> dict[str, Any]:
    """Return the summary with what belongs to this run, and not to a checkpoint."""
    summary, last = offered[STATISTICS].unpickled()[0], last_period(run.out, run.period)
    summary["settings"] |= {k: value for k, value in run.job.settings().items() if k != "tolerance"}
    summary = with_last_period(run.job, summary, last)
    summary["notes"] += [
        f"{path.name} is, byte for byte, a file that the last period read."
        for path in paths_in([run.job.data, run.job.surveys])
        if last and run.period and path.exists() and file_digest(path) in last["inputs"].values()
    ]
    facts = {
        "id": run.id,
        "name": run.name,
        "started": run.started.strftime("%Y-%m-%d %H:%M UTC"),
        "period": run.period,
        "job": relative_to_folder(run.job_file, run.out),
    }
    return summary | {"inputs": source.hashes, "run": facts}


def write_report(
    run: Run,
    source: Input,
    offered: Checkpoint,
    ruled: dict[str, Any],
    beside: Mapping[str, Stored],
) -> Checkpoint:
    """Store report.html and summary.json, which has the hashes of the files `beside` it."""

    def write(folder: Path) -> None:
        summary, seen = for_the_user(ruled), offered[STATISTICS].unpickled()[1]
        stages = {
            stage.name: stage for stage in read_run(run.journal).stages if stage.name != "publish"
        }
        summary["seconds"] = {name: round(stage.seconds, 3) for name, stage in stages.items()}
        for entry in summary["stages"]:
            entry.update(
                seconds=summary["seconds"][entry["name"]],
                reused=stages[entry["name"]].state == "reused",
            )
        summary["notes"] += [
            f"{name} was edited after it was published, and is kept as {copy_name(run, name)}."
            for name in (ownership.edited(run.out) if summary["gate"]["passed"] else ())
        ]
        names = [name for name in TABLES if f"{name}.parquet" in offered.digests]
        tables = {name: read_frame(offered[f"{name}.parquet"].path) for name in names}
        page = folder / "report.html"
        page.write_text(render(open_prepared(run, source).schema, summary, seen, tables), "utf-8")
        files = {name: stored.digest for name, stored in sorted(beside.items())}
        summary["files"] = files | {page.name: file_digest(page)}
        write_json(folder / "summary.json", summary, run.private)

    return checkpointed(run, "publish", [run.id, [s.digest for s in beside.values()]], write)
