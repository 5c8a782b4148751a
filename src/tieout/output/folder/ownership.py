"""Which files in an output folder tieout wrote. It removes or replaces no others."""

import itertools
import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from tieout.errors import InputError
from tieout.job.model import Job
from tieout.job.tables import paths_in
from tieout.output.folder.files import file_digest, read_json, write_json
from tieout.output.folder.names import FILE_SUITE, GATE_RESULTS, GATE_SUITE, INPUT_SUITE, KEPT
from tieout.output.folder.run import WORK
from tieout.output.summary import Summary
from tieout.version import FORMAT_VERSION

Written = dict[str, str | None]  # a hash per file name; None where the first release kept none
FAILED = "failed"
REVIEW = "review.xlsx"
_REPORTS = ("summary.json", "report.html", GATE_SUITE)
_EXPORTS = {"csv": "csv", "excel": "xlsx"}  # the suffix of each


def _record(out: Path, name: str) -> Path:
    return out / WORK / f"{name}.json"


def record_of(files: Mapping[str, str | None]) -> dict[str, Any]:
    """Return the stored form of some files' hashes."""
    return {"format_version": FORMAT_VERSION, "files": list(files), "digests": dict(files)}


def write_record(out: Path, name: str, files: Mapping[str, str | None], **more: str) -> None:
    """Record the files that tieout has written, or is about to."""
    write_json(_record(out, name), record_of(files) | more)


def _read_record(path: Path) -> Written:
    record = read_json(path)
    return {name: record.get("digests", {}).get(name) for name in record["files"]}


def _table_names(stems: Iterable[str], export: Collection[str]) -> list[str]:
    suffixes = ["parquet", *(end for key, end in _EXPORTS.items() if key in export)]
    return [f"{stem}.{suffix}" for stem in stems for suffix in suffixes]


def _output_names(settings: Mapping[str, Any], unresolved: bool) -> list[str]:
    """Return the files that every release publishes with these settings."""
    wanted = {"totals": "benchmark", "estimates": "estimates", "linkage": "register"}
    stems = ["data", "changes", *(stem for stem, key in wanted.items() if settings[key])]
    stems += ["unresolved"] if unresolved else []
    names = [*_table_names(stems, settings["export"]), *_REPORTS, INPUT_SUITE]
    names += [REVIEW] if settings["review"] else []
    return [*names, "status.csv"] if "banff_status" in settings["export"] else names


def _by_its_summary(folder: Path, passed: bool) -> Written:
    """Return the files that a run wrote by its own summary.json, for a folder without a record."""
    try:
        summary = Summary.read(folder)
    except (OSError, ValueError):
        return {}
    if not summary.gate or summary.gate.passed != passed:
        return {}
    if summary.files:
        return {**summary.files, "summary.json": None}
    settings, unresolved = summary.settings, bool(summary.records.unresolved)
    evidence = [*_REPORTS, *_table_names(["unresolved"] if unresolved else [], settings["export"])]
    return dict.fromkeys(_output_names(settings, unresolved) if passed else evidence)


def published(out: Path) -> Written:
    """Return the files of the folder's present output."""
    path = out / KEPT if (out / KEPT).is_file() else _record(out, "published")
    return _read_record(path) if path.is_file() else _by_its_summary(out, passed=True)


def failed_run(out: Path) -> tuple[Path, list[str]]:
    """Return the folder with the last failed gate's evidence, and tieout's own files in it."""
    path, folder = _record(out, FAILED), out / FAILED
    if path.is_file():
        folder, files = out / read_json(path)["folder"], _read_record(path)
    else:
        files = _by_its_summary(folder, passed=False)
    present = [name for name in files if (folder / name).is_file() and not folder.is_symlink()]
    return folder, [name for name in present if files[name] in (None, file_digest(folder / name))]


def folder_for_failure(out: Path, names: Collection[str]) -> Path:
    """Return `failed`, or `failed-2` and so on if files of these names would be in the way."""
    for number in itertools.count(1):
        folder = out / (FAILED if number == 1 else f"{FAILED}-{number}")
        plain = folder.is_dir() and not folder.is_symlink()
        obstacles = [folder / name for name in names] if plain else [folder]
        if not any(map(os.path.lexists, obstacles)):
            break
    return folder


def edited(out: Path) -> list[str]:
    """Return the published files that someone has changed since, such as a filled-in review."""
    changed = []
    for name, digest in published(out).items():
        if (out / name).is_file() and (digest or name == REVIEW):
            # Where no hash was recorded, the checkpoint that the file came from has one.
            manifests = () if digest else (out / WORK).glob("checkpoints/assemble/*/manifest.json")
            known = [digest, *(read_json(path)["files"].get(name) for path in manifests)]
            if file_digest(out / name) not in known:
                changed.append(name)
    return changed


def refuse_foreign_files(out: Path, names: Iterable[str]) -> None:
    """Refuse to publish under a name that is taken by something tieout did not write."""
    written = published(out)
    for name in names:
        if os.path.lexists(out / name) and (name not in written or (out / name).is_dir()):
            raise InputError(
                f"{out / name}: publishing would replace this, but tieout did not write it. "
                "Move it, or choose another --out."
            )


def refuse_overwriting(out: Path, job: Job) -> None:
    """Refuse, before any work, a run that would replace one of its inputs or a foreign file."""
    names = [*_output_names(job.settings(), unresolved=False), FILE_SUITE, GATE_RESULTS]
    others = {
        "outliers": job.outliers,
        "weights": job.weighting,
        "winsorised": job.estimates and job.estimates.winsorise,
        "imputations": "imputations" in job.export,
    }
    names += _table_names([stem for stem, wanted in others.items() if wanted], job.export)
    for path in paths_in(job):
        if path.parent.resolve() == out.resolve() and path.name in (*names, *published(out)):
            raise InputError(
                f"{path}: publishing would overwrite this input. Move it, or choose another --out."
            )
    refuse_foreign_files(out, names)
