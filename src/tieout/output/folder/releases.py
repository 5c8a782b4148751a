"""The earlier releases of an output, each kept whole with the files that its records came from."""

import contextlib
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from tieout.errors import InputError
from tieout.io.arrow import read_frame
from tieout.job.tables import record_files
from tieout.output.folder import ownership
from tieout.output.folder.files import file_digest, files_in, make_folder, seal, write_json
from tieout.output.folder.names import KEPT, RELEASES
from tieout.output.folder.published import Published
from tieout.output.folder.run import WORK, Run
from tieout.output.summary import Summary

_INPUTS = Path(WORK, "inputs")
# A run that changes none of these is no new release.
_FIGURES = ("data.parquet", "changes.parquet", "weights.parquet", "estimates.parquet")


def kept_releases(out: Path) -> list[Published]:
    """Return a folder's kept releases, oldest first."""
    folders = [
        path
        for path in (out / RELEASES).glob("*")
        if path.name.isdigit() and (path / KEPT).is_file()
    ]
    return list(filter(None, map(Published.at, sorted(folders, key=lambda path: int(path.name)))))


def is_intact(output: Published) -> bool:
    """Are a release's figures as they were published?"""
    files = {name: digest for name, digest in output.summary.files.items() if name in _FIGURES}
    paths = {output.folder / name: digest for name, digest in files.items()}
    return all(path.is_file() and file_digest(path) == digest for path, digest in paths.items())


def _content(path: Path) -> tuple[list[str], int] | None:
    """Return a table's columns, and a hash of its rows that their order does not change."""
    if not path.is_file():
        return None
    table = read_frame(path)
    texts = {name: table[name].astype(str) for name in table if table[name].dtype == object}
    return list(table), int(pd.util.hash_pandas_object(table.assign(**texts), index=False).sum())


def next_release(out: Path, offered: Path) -> tuple[int, Published | None]:
    """Return the number of the release in the folder `offered`, and the release before it."""
    present, kept = Published.at(out), kept_releases(out)
    if present is None:
        return (int(kept[-1].folder.name) + 1, kept[-1]) if kept else (1, None)
    number = release_number(present)
    if not is_intact(present) or any(_content(out / n) != _content(offered / n) for n in _FIGURES):
        return number + 1, present
    return number, next((one for one in kept[::-1] if int(one.folder.name) < number), None)


def release_number(output: Published) -> int:
    """Return an output's number. One published without `keep_releases` follows the kept."""
    if output.folder != output.live_folder:
        return int(output.folder.resolve().name)
    kept = kept_releases(output.folder)
    if kept and kept[-1].summary.run.id == output.summary.run.id:  # a publication was cut short
        return int(kept[-1].folder.name)
    return output.summary.release or (int(kept[-1].folder.name) + 1 if kept else 1)


def _draft_of(run: Run, files: Iterable[Path], within: Path) -> Path:
    """Copy some files of a folder into a new one, which the next run clears away if it is left."""
    draft = make_folder(run.work / "drafts" / secrets.token_hex(6), run.private)
    for source in files:
        copy = draft / source.relative_to(within)
        shutil.copyfile(source, make_folder(copy.parent, run.private) / copy.name)
        seal(copy, run.private)
    return draft


def keep_inputs(run: Run) -> None:
    """Copy the files of the run's records, unless they have changed since they were read."""
    folder = make_folder(run.out / _INPUTS, run.private)
    for path in filter(run.digests.get, record_files(run.job)):
        if path.exists() and not (folder / run.digests[path]).exists():
            draft = _draft_of(run, files_in(path) if path.is_dir() else [path], path.parent)
            if file_digest(draft / path.name) == run.digests[path]:
                draft.replace(folder / run.digests[path])


def kept_input(output: Published, digest: str) -> Path | None:
    """Return the copy of the input file with some hash, if one was kept."""
    return next((output.live_folder / _INPUTS / digest).glob("*"), None)


def keep_present(run: Run, next_summary: Summary) -> None:
    """Copy the folder's output among its releases, if a new release is about to replace it."""
    present = Published.at(run.out)
    if present is None or (number := release_number(present)) == next_summary.release:
        return
    target = run.out / RELEASES / str(number)
    if not target.exists():
        digests = ownership.published(run.out)
        draft = _draft_of(run, filter(Path.is_file, (run.out / name for name in digests)), run.out)
        write_json(draft / KEPT, ownership.record_of(digests), run.private)
        draft.replace(make_folder(target.parent, run.private) / target.name)
    elif not (target / KEPT).is_file():
        raise InputError(f"{target}: this is no release of tieout's, and is in the way. Move it.")


def remove_old(run: Run) -> None:
    """Remove the releases beyond the job's number, and the inputs that no release needs."""
    for old in kept_releases(run.out)[: -run.job.keep_releases]:
        unedited = set(ownership.published(old.folder)) - set(ownership.edited(old.folder))
        for name in [*(unedited - {"summary.json"}), *(unedited & {"summary.json"}), KEPT]:
            (old.folder / name).unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # it stays if it holds an edited file, or another's
            old.folder.rmdir()
    outputs = filter(None, [Published.at(run.out), *kept_releases(run.out)])
    needed = {digest for output in outputs for digest in output.summary.inputs.values()}
    for folder in (run.out / _INPUTS).glob("*"):
        if folder.name not in needed:
            shutil.rmtree(folder)
