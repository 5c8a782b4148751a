"""A database's rows as files in the output folder, for checkpoints and `verify` to use."""

import secrets
from collections.abc import Collection
from pathlib import Path

from tieout.job.model import Job
from tieout.job.origins import Addresses, fetch
from tieout.job.tables import database_sources, with_snapshots
from tieout.output.folder.files import file_digest, make_folder, seal
from tieout.output.folder.published import Published
from tieout.output.folder.run import WORK, Run

_SNAPSHOTS = Path(WORK, "snapshots")


def _stem(key: str) -> str:
    return key.replace(" ", "-")


def take(run: Run, address: Addresses) -> dict[str, Path]:
    """Return a file for each source in a database. The same rows give the same file.

    Only these and those of the published output are kept.
    """
    folder, taken = make_folder(run.out / _SNAPSHOTS, run.private), {}
    for key, (role, source) in database_sources(run.job).items():
        draft = make_folder(run.work / "drafts", run.private) / secrets.token_hex(6)
        fetch(run.job, source, role, draft, address)
        seal(draft, run.private)
        taken[key] = draft.replace(folder / f"{_stem(key)}.{file_digest(draft)[:16]}.parquet")
    published = Published.at(run.out)
    for path in set(folder.iterdir()) - set(taken.values()):
        if not published or path.name not in published.summary.inputs:
            path.unlink()
    return taken


def as_it_was_read(job: Job, out: Path, inputs: Collection[str]) -> Job:
    """Return a job with the snapshots among a summary's `inputs` in place of its databases."""
    named = {name.partition(".")[0]: name for name in inputs if name.count(".") == 2}
    files = {key: out / _SNAPSHOTS / named.get(_stem(key), key) for key in database_sources(job)}
    return with_snapshots(job, files)
