"""Waiting until a period's input has arrived whole."""

import time
from collections.abc import Sequence
from pathlib import Path

from tieout.errors import InputError
from tieout.job.model import Job
from tieout.job.tables import delivered_files
from tieout.output.folder.files import files_in

SETTLE_SECONDS = 60  # without a marker
_POLL_SECONDS = 2
_CLOCK_STEP = 2  # seconds: some file systems keep times no finer


def _look(paths: Sequence[Path]) -> dict[Path, tuple[int, float, float]]:
    """Return each present file's size, its own date, and when it was last touched here.

    A copy can be given its source's date, but not its time of change.
    """
    sizes = {}
    for path in paths:
        try:
            seen = [one.stat() for one in (path, *files_in(path))]
        except FileNotFoundError:
            continue
        date = max(one.st_mtime for one in seen)
        touched = max(date, *(one.st_ctime for one in seen))
        sizes[path] = sum(one.st_size for one in seen), date, touched
    return sizes


def _lacking(paths: Sequence[Path], marker: Path | None) -> str:
    seen = _look([*paths, marker] if marker else paths)
    for path in paths:
        if path not in seen:
            return f"{path}: the input has not arrived"
    if marker and marker not in seen:
        return f"{marker}: the marker has not arrived"
    for path in paths:
        if marker and seen[path][1] > seen[marker][2] + _CLOCK_STEP:
            return f"{marker}: the marker is still older than {path.name}"
    return ""


def wait_for_input(job: Job) -> float:
    """Wait for the files, their marker and their settling time; return the seconds it took."""
    schedule, paths, start = job.schedule, delivered_files(job), time.monotonic()
    minutes, marker = (schedule.wait_minutes, schedule.marker) if schedule else (0, None)
    settle = schedule.settle_seconds if schedule else None
    settle = (0 if marker else SETTLE_SECONDS) if settle is None else settle
    before, changed = None, start
    while True:
        now, lacking, seen = time.monotonic(), _lacking(paths, marker), _look(paths)
        changed, late = changed if seen == before else now, now - start - 60 * minutes
        if lacking and late >= 0:
            raise InputError(
                f"{lacking} after {minutes:g} minutes. Retry the run when the delivery is "
                "complete, or raise `schedule: {wait_minutes}`."
            )
        if not lacking:
            # The files' own times count only if nothing was seen to change: clocks may differ.
            untouched = (
                min(time.time() - touched for _, _, touched in seen.values()) if seen else settle
            )
            quiet = max(now - changed, untouched if changed - start < _POLL_SECONDS / 2 else 0)
            if seen == before and quiet >= settle:
                return now - start
            if before is not None and seen != before and late >= settle:
                growing = next(path for path in paths if seen[path] != before.get(path))
                raise InputError(
                    f"{growing}: the input is still being written after {minutes:g} minutes. "
                    "Retry the run when it is complete, or raise `schedule: {wait_minutes}`."
                )
        before = seen
        time.sleep(_POLL_SECONDS)
