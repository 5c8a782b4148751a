"""The command that tells how a folder's runs and periods stand."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from tieout.cli.printing import print_table
from tieout.output.folder import journal
from tieout.output.folder.journal import RunRecord
from tieout.output.folder.published import Published
from tieout.output.folder.series import Staleness, place_in_time


def _error(run: RunRecord) -> str:
    return str(run.failure["message"] if run.failure else run.message)


def _standing(output: Published | None, staleness: Staleness) -> str:
    if output is None:
        return "not published"
    cause = staleness.cause(output)
    if cause is None:
        return "unknown: the job file cannot be read"
    return f"STALE: {cause}" if cause else "up to date"


def _print_runs(folder: Path) -> None:
    runs = journal.read_runs(folder)
    print(f"Runs in {folder}:")
    rows = [(f"{r.started:%Y-%m-%d %H:%M:%S}", r.outcome, r.folder.name) for r in runs[-20:]]
    print_table(["started (UTC)", "outcome", "run"], rows)
    if runs:
        last = runs[-1]
        print("Stages of the last run:")
        stages = [(s.name, s.state, s.tasks, f"{s.seconds:.1f}") for s in last.stages]
        print_table(["stage", "state", "tasks", "seconds"], stages)
        if last.outcome == "failed":
            print(_error(last))
    print(f"Output: {_standing(Published.at(folder), Staleness())}.")


def _print_periods(out: Path, folders: Sequence[Path]) -> None:
    staleness, rows, errors = Staleness(), [], []
    for folder in sorted(folders, key=lambda folder: place_in_time(folder.name)):
        runs, output = journal.read_runs(folder), Published.at(folder)
        last = (f"{runs[-1].started:%Y-%m-%d %H:%M}", runs[-1].outcome) if runs else ("", "")
        records = output.summary.records.published if output else ""
        rows.append((folder.name, *last, records, _standing(output, staleness)))
        errors += [f"{folder.name}: {_error(run)}" for run in runs[-1:] if run.outcome == "failed"]
    print(f"Periods in {out}:")
    print_table(["period", "last run (UTC)", "outcome", "records", "output"], rows)
    for error in errors:
        print(error)
    if any(row[-1].startswith("STALE") for row in rows):
        print(f"To redo the stale periods: tieout backfill JOB --stale --out {out}")


def status(arguments: Namespace) -> None:
    """Print a line for each period; or a folder's runs, and the stages of the last."""
    out, folders = arguments.out, journal.output_folders(arguments.out)
    if out in folders:
        _print_runs(out)
    below = [folder for folder in folders if folder != out]
    for parent in dict.fromkeys(folder.parent for folder in below):
        _print_periods(parent, [folder for folder in below if folder.parent == parent])
