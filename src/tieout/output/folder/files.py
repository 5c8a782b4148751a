"""Hashing files, and writing them so that a crash leaves the old one or the new one."""

import hashlib
import json
import os
import pickle
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


def files_in(folder: Path) -> list[Path]:
    """Return a Parquet folder's files, without markers such as _SUCCESS."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return [p for p in files if not any(part[0] in "._" for part in p.relative_to(folder).parts)]


def file_digest(path: Path) -> str:
    """Return a file's SHA-256; of a folder, that of its files' names and hashes."""
    if path.is_dir():
        digests = {one.relative_to(path).as_posix(): file_digest(one) for one in files_in(path)}
        return digest(digests)
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(*parts: Any) -> str:
    """Return the SHA-256 of some plain values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()


def make_folder(path: Path, private: bool) -> Path:
    """Create a folder. One that exists keeps its permissions: it may be the user's own."""
    if not path.is_dir():
        make_folder(path.parent, private)
        path.mkdir(0o700 if private else 0o777, exist_ok=True)
    return path


def seal(path: Path, private: bool) -> None:
    """Flush a finished file to disk, and close it to others."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())
    if private:
        path.chmod(0o600)


def write_json(path: Path, content: Any, private: bool = True) -> None:
    """Replace a JSON file in one step."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    draft.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    seal(draft, private)
    draft.replace(path)


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Stored:
    """A file in a checkpoint, known by its hash."""

    path: Path = field(compare=False)
    digest: str

    def load(self) -> Any:
        """Return the object that `dump` wrote."""
        return pickle.loads(self.path.read_bytes())


def dump(value: object, path: Path) -> None:
    """Write an object for a checkpoint."""
    path.write_bytes(pickle.dumps(value))
