"""Reading the journal of past runs, and pruning the checkpoints that they no longer need."""

import shutil
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from tieout.errors import InputError, RunError
from tieout.output.folder.files import read_json
from tieout.output.folder.run import WORK, locked


@dataclass(frozen=True)
class StageRecord:
    name: str
    state: str  # computed, reused, partly reused, failed or started
    tasks: int
    seconds: float


@dataclass(frozen=True)
class RunRecord:
    """What the journal says of one run."""

    folder: Path
    started: datetime
    outcome: str
    message: str
    tasks: list[dict[str, Any]]
    start: dict[str, Any]  # its job file, flow run, machine and process

    @property
    def stages(self) -> list[StageRecord]:
        """Its stages so far, in order."""
        stages = []
        for name in dict.fromkeys(task["stage"] for task in self.tasks):
            tasks = [task for task in self.tasks if task["stage"] == name]
            # A task that only waits or publishes has no checkpoint to reuse.
            states = {task["state"] for task in tasks if task.get("checkpoint", True)} or {
                "computed"
            }
            state = next((s for s in ("failed", "started") if s in states), None)
            state = state or (min(states) if len(states) == 1 else "partly reused")
            ends = [datetime.fromisoformat(task["at"]).timestamp() for task in tasks]
            starts = [end - task.get("seconds", 0) for end, task in zip(ends, tasks, strict=True)]
            stages.append(StageRecord(name, state, len(tasks), max(ends) - min(starts)))
        return stages

    @property
    def failure(self) -> dict[str, Any] | None:
        """The entry of the first task that failed."""
        return next((task for task in self.tasks if task["state"] == "failed"), None)


def read_run(folder: Path, unfinished: str = "running") -> RunRecord:
    """Read one run's journal; `unfinished` is its outcome if it has no end."""
    entries = {path.stem: read_json(path) for path in sorted(folder.glob("[!.]*.json"))}
    end = entries.get("end", {})
    tasks = [entry for entry in entries.values() if "stage" in entry]
    tasks.sort(key=lambda task: task["at"])
    started = datetime.fromisoformat(entries["start"]["at"])
    outcome, message = end.get("outcome", unfinished), end.get("message", "")
    return RunRecord(folder, started, outcome, message, tasks, entries["start"])


def journals(out: Path) -> list[Path]:
    """Return the folders of the journals, oldest first."""
    return [path.parent for path in sorted((out / WORK).glob("runs/*/start.json"))]


def output_folders(out: Path) -> list[Path]:
    """Return the folder, or those of its jobs and periods, that runs have worked in."""
    below = sorted([*out.glob(f"*/{WORK}"), *out.glob(f"*/*/{WORK}")])
    folders = [work.parent for work in (out / WORK, *below) if work.is_dir()]
    if not folders:
        raise InputError(f"{out}: no run has used this folder. Name the one given to --out.")
    return folders


def read_runs(out: Path) -> list[RunRecord]:
    """Return the runs, oldest first. One with no end has crashed, unless the folder is locked."""
    if not (out / WORK).is_dir():
        return []
    try:
        with locked(out):
            last = "crashed"
    except RunError:
        last = "running"
    folders = journals(out)
    return [read_run(folder, last if folder == folders[-1] else "crashed") for folder in folders]


def prune(out: Path, keep: int) -> tuple[int, int]:
    """Remove the checkpoints that the last `keep` runs did not use; return count and bytes."""
    with locked(out):
        runs = read_runs(out)[::-1][:keep]
        used = {task.get("checkpoint") for run in runs for task in run.tasks}
        stale = [path for path in (out / WORK).glob("checkpoints/*/*") if path.name not in used]
        size = sum(file.stat().st_size for folder in stale for file in folder.iterdir())
        for folder in stale:
            shutil.rmtree(folder)
    return len(stale), size
