"""Replacing a folder's output files all at once.

No rename swaps several files. So each name is first turned into a link through one pointer that
leads to the old files; one rename turns the pointer to the new files; then the links become
plain files again. Killed at any moment, the folder shows one whole output. Where links cannot be
made, as on most of Windows, the files are renamed one by one, and the next run ends what a
killed one began.
"""

import contextlib
import os
import shutil
from pathlib import Path

from tieout.output.folder import ownership, releases
from tieout.output.folder.files import Stored, file_digest, make_folder, read_json, seal, write_json
from tieout.output.folder.run import WORK, Run
from tieout.output.summary import Summary
from tieout.version import FORMAT_VERSION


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
        digests = switch.get("digests", {}).get(side, {})
        ownership.write_record(out, "published", {name: digests.get(name) for name in switch[side]})
        (work / "switch.json").unlink()
    for folder in (work, out / WORK / "drafts"):
        shutil.rmtree(folder, ignore_errors=True)


def _copy(run: Run, files: dict[str, Stored], folder: Path) -> None:
    for name, stored in files.items():
        shutil.copyfile(stored.path, make_folder(folder, run.private) / name)
        seal(folder / name, run.private)
        if file_digest(folder / name) != stored.digest:
            raise OSError(f"{name} changed after the gate saw it")


def copy_name(run: Run, name: str) -> str:
    """Return the name under which a run keeps a published file that someone has edited."""
    return f"{Path(name).stem}.edited-{run.id}{Path(name).suffix}"


def publish(run: Run, files: dict[str, Stored]) -> None:
    """Replace the folder's output by `files`, and remove the evidence of an earlier failure."""
    out, work = run.out, run.work / "publication"
    recover(out)
    ownership.refuse_foreign_files(out, files)
    try:
        if run.job.keep_releases:
            releases.keep_inputs(run)
            releases.keep_present(run, Summary.read(files["summary.json"].path.parent))
        _copy(run, files, work / "new")
        for name in ownership.edited(out):
            _put(work / "scratch", out / copy_name(run, name), copy_of=out / name)
        digests: dict[str, ownership.Written] = {
            "old": ownership.published(out),
            "new": {name: stored.digest for name, stored in files.items()},
        }
        old = [name for name in sorted(digests["old"]) if (out / name).is_file()]
        linking = _can_link(work / "scratch")
        if linking:
            for name in old:
                kept = make_folder(work / "old", run.private) / name
                _put(work / "scratch", kept, copy_of=out / name)
            _put(work / "scratch", work / "current", link_to="old")
        switch = {"old": old, "new": list(files), "digests": digests}
        write_json(work / "switch.json", {"format_version": FORMAT_VERSION} | switch)
        if linking:
            for name in {*old, *files}:
                _put(work / "scratch", out / name, link_to=f"{WORK}/publication/current/{name}")
            _put(work / "scratch", work / "current", link_to="new")
    finally:
        recover(out)
    _clear_failure(out)
    if run.job.keep_releases:
        releases.remove_old(run)


def _clear_failure(out: Path) -> None:
    folder, names = ownership.failed_run(out)
    for name in names:
        (folder / name).unlink()
    if names:
        with contextlib.suppress(OSError):  # it stays if it holds anything else
            folder.rmdir()
    ownership.write_record(out, ownership.FAILED, {}, folder=ownership.FAILED)


def set_aside(run: Run, files: dict[str, Stored]) -> Path:
    """Keep what explains a refusal beside the previous output, and return its folder."""
    out, draft = run.out, run.work / "publication" / "failed"
    _clear_failure(out)
    _copy(run, files, draft)
    folder = ownership.folder_for_failure(out, files)
    digests = {name: stored.digest for name, stored in files.items()}
    ownership.write_record(out, ownership.FAILED, digests, folder=folder.name)
    for name in files:
        (draft / name).replace(make_folder(folder, run.private) / name)
    name, written = "unresolved.parquet", ownership.published(out)
    replaceable = name in written and name not in ownership.edited(out)
    free = replaceable or not os.path.lexists(out / name)
    if name in files and "data.parquet" not in written and free:
        _copy(run, {name: files[name]}, draft)
        ownership.write_record(out, "published", {name: digests[name]})
        (draft / name).replace(out / name)
    recover(out)
    return folder
