"""One run in an output folder: its lock, and the journal that `tieout status` reads."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from tieout.errors import InputError, RunError
from tieout.job.model import Job
from tieout.output.folder.files import file_digest, make_folder, write_json
from tieout.output.folder.names import job_name, run_name, slug
from tieout.stage_names import STAGE_NAMES
from tieout.version import FORMAT_VERSION

WORK = ".tieout"


class Run:
    """What tasks get, beside paths, in place of data. Prefect does not look into a plain class."""

    def __init__(
        self,
        job: Job,
        job_file: Path,
        out: Path,
        period: str | None = None,
        first_forced: str | None = None,
        scheduled: bool = False,
    ) -> None:
        self.job, self.job_file, self.out, self.period = job, job_file.absolute(), out, period
        self.private, self.scheduled = job.execution.private, scheduled
        self.started = datetime.now(UTC)
        self.id = f"{self.started:%Y%m%dT%H%M%S%f}-{secrets.token_hex(2)}"
        self.forced = STAGE_NAMES[STAGE_NAMES.index(first_forced) :] if first_forced else ()
        self.digests: dict[Path, str] = {}  # of the input files, as they were read
        self.inputs: list[Path] = []  # the files that the summary lists
        name = job_name(job_file, job.name)
        self.name, self.key = run_name(name, period), slug(name)  # the key is for artifacts

    @property
    def work(self) -> Path:
        """The folder of checkpoints and journals."""
        return self.out / WORK

    @property
    def journal(self) -> Path:
        """The folder of this run's journal."""
        return self.work / "runs" / self.id

    def digest(self, path: Path) -> str:
        """Return an input file's hash, which a run takes once."""
        if path not in self.digests:
            self.digests[path] = file_digest(path)
        return self.digests[path]

    def record(self, name: str, **facts: Any) -> None:
        """Write a journal entry. Each has its own file, so remote workers need no coordination."""
        entry = {"format_version": FORMAT_VERSION, "at": datetime.now(UTC).isoformat()} | facts
        write_json(make_folder(self.journal, self.private) / f"{name}.json", entry, self.private)


@contextmanager
def locked(out: Path, private: bool = True, wait_seconds: float = 0) -> Iterator[None]:
    """Hold the folder's lock. The operating system releases it if the process dies."""
    try:
        lock = FileLock(make_folder(out / WORK, private) / "lock", mode=0o600 if private else 0o666)
        lock.acquire(timeout=wait_seconds)
    except Timeout:
        raise RunError(f"Another run is working in {out}. Try again when it has ended.") from None
    except OSError as error:
        raise InputError(f"{out}: cannot be used as the output folder: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()
