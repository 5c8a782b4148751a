"""Checkpoints: folders named after all that determines their content, verified before reuse."""

from __future__ import annotations

import pickle
import secrets
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import Any

from tieout.output.folder.files import digest, file_digest, make_folder, read_json, seal, write_json
from tieout.output.folder.run import Run
from tieout.version import FORMAT_VERSION

_MANIFEST = "manifest.json"


@dataclass(frozen=True)
class Stored:
    """A file in a checkpoint, with its hash."""

    path: Path
    digest: str

    def unpickled(self) -> Any:
        """Return the object that the file holds."""
        return pickle.loads(self.path.read_bytes())


@dataclass(frozen=True)
class Checkpoint:
    """A folder of verified files; index it by a file's name."""

    folder: Path
    digests: dict[str, str]
    reused: bool

    def __getitem__(self, name: str) -> Stored:
        return Stored(self.folder / name, self.digests[name])


@cache
def code_version() -> str:
    """Of the source itself and the numerical libraries, so that no edit can go unnoticed."""
    # In a checkout the suites lie apart from the package, in an installation inside it.
    suites = util.find_spec("tieout.expectations")
    assert suites and suites.origin
    folders = Path(__file__).parents[2], Path(suites.origin).parent
    sources = sorted({path for folder in folders for path in folder.rglob("*.py")})
    libraries = [
        metadata.version(name) for name in ("numpy", "pandas", "scipy", "pyarrow", "numba")
    ]
    return digest(FORMAT_VERSION, [file_digest(path) for path in sources], libraries)


def _verified(folder: Path) -> dict[str, str] | None:
    try:
        digests = dict(read_json(folder / _MANIFEST)["files"])
        return digests if all(file_digest(folder / n) == d for n, d in digests.items()) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def checkpointed(
    run: Run, stage: str, depends_on: Any, write: Callable[[Path], object]
) -> Checkpoint:
    """Return the valid checkpoint for these dependencies, or have `write` fill a new folder."""
    parent = make_folder(run.work / "checkpoints" / stage, run.private)
    folder = parent / digest(code_version(), stage, depends_on)[:24]
    if stage not in run.forced and (digests := _verified(folder)):
        return Checkpoint(folder, digests, reused=True)
    draft = make_folder(
        make_folder(run.work / "drafts", run.private) / secrets.token_hex(6), run.private
    )
    try:
        write(draft)
        for path in draft.iterdir():
            seal(path, run.private)
        digests = {path.name: file_digest(path) for path in sorted(draft.iterdir())}
        write_json(
            draft / _MANIFEST, {"format_version": FORMAT_VERSION, "files": digests}, run.private
        )
        shutil.rmtree(folder, ignore_errors=True)
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return Checkpoint(folder, digests, reused=False)
