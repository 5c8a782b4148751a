"""Checkpoints: folders named after all that their work was given, and verified before reuse."""

import secrets
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from tieout.engine.folder.fingerprint import fingerprint
from tieout.output.folder.files import Stored, file_digest, make_folder, read_json, seal, write_json
from tieout.output.folder.run import Run
from tieout.version import FORMAT_VERSION, code_version

_MANIFEST = "manifest.json"


@dataclass(frozen=True)
class Checkpoint:
    """A folder of verified files; index it by a file's name."""

    folder: Path = field(compare=False)
    digests: dict[str, str]
    reused: bool = field(compare=False)

    def __getitem__(self, name: str) -> Stored:
        return Stored(self.folder / name, self.digests[name])


def _verified(folder: Path) -> dict[str, str] | None:
    try:
        digests = dict(read_json(folder / _MANIFEST)["files"])
        return digests if all(file_digest(folder / n) == d for n, d in digests.items()) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def checkpointed(run: Run, stage: str, write: Callable[..., object], *given: object) -> Checkpoint:
    """Return the valid checkpoint of `write(folder, *given)`, or have it fill a new folder."""
    parent = make_folder(run.work / "checkpoints" / stage, run.private)
    folder = parent / fingerprint((code_version(), write, given), run.digest)[:24]
    if stage not in run.forced and (digests := _verified(folder)):
        return Checkpoint(folder, digests, reused=True)
    drafts = make_folder(run.work / "drafts", run.private)
    draft = make_folder(drafts / secrets.token_hex(6), run.private)
    try:
        write(draft, *given)
        for path in draft.iterdir():
            seal(path, run.private)
        digests = {path.name: file_digest(path) for path in sorted(draft.iterdir())}
        manifest = {"format_version": FORMAT_VERSION, "files": digests}
        write_json(draft / _MANIFEST, manifest, run.private)
        shutil.rmtree(folder, ignore_errors=True)
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return Checkpoint(folder, digests, reused=False)
