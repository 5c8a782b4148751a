"""The last two files of a run, summary.json and report.html, which tell how the gate ruled."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from tieout.report.page import render
from tieout.storage import ownership
from tieout.storage.assembling import STATISTICS
from tieout.storage.checkpoints import Checkpoint, checkpointed
from tieout.storage.chunks import read_frame
from tieout.storage.files import write_json
from tieout.storage.history import read_run
from tieout.storage.publication import copy_name
from tieout.storage.reading import Input, open_study
from tieout.storage.run import Run


def write_report(run: Run, source: Input, offered: Checkpoint, gate: dict[str, Any]) -> Checkpoint:
    """Store summary.json and report.html, with the gate's verdict."""

    def write(folder: Path) -> None:
        summary, seen = offered[STATISTICS].unpickled()
        stages = {
            stage.name: stage for stage in read_run(run.journal).stages if stage.name != "publish"
        }
        summary["seconds"] = {name: round(stage.seconds, 3) for name, stage in stages.items()}
        for entry in summary["stages"]:
            entry.update(
                seconds=summary["seconds"][entry["name"]],
                reused=stages[entry["name"]].state == "reused",
            )
        summary["settings"] |= {
            key: value for key, value in run.job.settings().items() if key != "tolerance"
        }
        summary["notes"] += [
            f"{name} was edited after it was published, and is kept as {copy_name(run, name)}."
            for name in (ownership.edited(run.out) if gate["passed"] else ())
        ]
        started = run.started.strftime("%Y-%m-%d %H:%M UTC")
        summary |= {
            "gate": gate,
            "inputs": source.hashes,
            "run": {"id": run.id, "name": run.name, "started": started},
        }
        write_json(folder / "summary.json", summary, run.private)
        names = [name for name in ("totals", "estimates") if f"{name}.parquet" in offered.digests]
        tables = {name: read_frame(offered[f"{name}.parquet"].path) for name in names}
        page = render(open_study(run, source).study, summary, seen, tables)
        (folder / "report.html").write_text(page, encoding="utf-8")

    return checkpointed(run, "publish", run.id, write)
