"""Replacing a folder's output files all at once.

No rename swaps several files. So each name is first turned into a link through one pointer that
leads to the old files; one rename turns the pointer to the new files; then the links become
plain files again. Killed at any moment, the folder shows one whole output. Where links cannot be
made, as on most of Windows, the files are renamed one by one, and the next run ends what a
killed one began.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Collection, Iterable
from pathlib import Path

from tieout.errors import InputError
from tieout.storage.checkpoints import Stored
from tieout.storage.files import file_digest, make_folder, read_json, seal, write_json
from tieout.storage.run import WORK, Run
from tieout.version import FORMAT_VERSION

FAILED = "failed"


def _published(out: Path) -> list[str]:
    path = out / WORK / "published.json"
    return list(read_json(path)["files"]) if path.is_file() else []


def refuse_overwriting_input(out: Path, inputs: Iterable[Path], export: Collection[str]) -> None:
    stems = ("data", "changes", "totals", "estimates", "linkage", "unresolved")
    suffixes = ["parquet", *["csv"] * ("csv" in export), *["xlsx"] * ("excel" in export)]
    names = {f"{stem}.{suffix}" for stem in stems for suffix in suffixes}
    names |= {"review.xlsx", "status.csv", *_published(out)}
    for path in inputs:
        if path.parent.resolve() == out.resolve() and path.name in names:
            raise InputError(
                f"{path}: publishing would overwrite this input. Move it, or choose another --out."
            )


def _put(make: Path, target: Path, link_to: str | None = None, copy_of: Path | None = None) -> None:
    """Create a symbolic or a hard link at the scratch path `make`, and rename it to `target`."""
    make.unlink(missing_ok=True)
    if link_to:
        make.symlink_to(link_to, target_is_directory=target.name == "current")
    elif copy_of:
        try:
            os.link(copy_of, make)
        except OSError:
            shutil.copy2(copy_of, make)
    make.replace(target)


def _can_link(scratch: Path) -> bool:
    try:
        _put(scratch, scratch.with_name("probe"), link_to="new")
    except (OSError, NotImplementedError):
        return False
    return os.name != "nt"  # Windows cannot rename over a link to a folder


def recover(out: Path) -> None:
    """End an interrupted publication, one way or the other, and clear away a dead run's drafts."""
    work = out / WORK / "publication"
    if (work / "switch.json").is_file():
        switch, current = read_json(work / "switch.json"), work / "current"
        side = current.readlink().name if current.is_symlink() else "new"
        for name in {*switch["old"], *switch["new"]}:
            if (work / side / name).is_file():
                _put(work / "scratch", out / name, copy_of=work / side / name)
            else:
                (out / name).unlink(missing_ok=True)
        write_json(
            out / WORK / "published.json", {"format_version": FORMAT_VERSION, "files": switch[side]}
        )
        (work / "switch.json").unlink()
    for folder in (work, out / WORK / "drafts"):
        shutil.rmtree(folder, ignore_errors=True)


def _copy(run: Run, files: dict[str, Stored], folder: Path) -> None:
    for name, stored in files.items():
        shutil.copyfile(stored.path, make_folder(folder, run.private) / name)
        seal(folder / name, run.private)
        if file_digest(folder / name) != stored.digest:
            raise OSError(f"{name} changed after the gate saw it")


def publish(run: Run, files: dict[str, Stored]) -> None:
    out, work = run.out, run.work / "publication"
    recover(out)
    try:
        _copy(run, files, work / "new")
        old = [name for name in sorted({*_published(out), *files}) if (out / name).is_file()]
        linking = _can_link(work / "scratch")
        if linking:
            for name in old:
                _put(
                    work / "scratch",
                    make_folder(work / "old", run.private) / name,
                    copy_of=out / name,
                )
            _put(work / "scratch", work / "current", link_to="old")
        write_json(
            work / "switch.json", {"format_version": FORMAT_VERSION, "old": old, "new": list(files)}
        )
        if linking:
            for name in {*old, *files}:
                _put(work / "scratch", out / name, link_to=f"{WORK}/publication/current/{name}")
            _put(work / "scratch", work / "current", link_to="new")
    finally:
        recover(out)
    shutil.rmtree(out / FAILED, ignore_errors=True)


def set_aside(run: Run, files: dict[str, Stored]) -> None:
    """Keep what explains a refusal beside the previous output, which stays as it is."""
    shutil.rmtree(run.out / FAILED, ignore_errors=True)
    _copy(run, files, run.out / FAILED)
    if "unresolved.parquet" in files and "data.parquet" not in _published(run.out):
        _copy(run, {"unresolved.parquet": files["unresolved.parquet"]}, run.out)
        write_json(
            run.work / "published.json",
            {"format_version": FORMAT_VERSION, "files": ["unresolved.parquet"]},
        )
