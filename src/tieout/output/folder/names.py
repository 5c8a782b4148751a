"""The names of a job, for people and for Prefect, and of the gate's files."""

import re
from pathlib import Path

INPUT_SUITE, GATE_SUITE = "input_suite.json", "gate_suite.json"
PREVIOUS_SUITE, FILE_SUITE = "previous_suite.json", "file_suite.json"
IMPUTATIONS = "imputations.parquet"
GATE_RESULTS = "gate_results.json"
RELEASES = "releases"  # the folder of the earlier ones, each under its number
KEPT = ".kept.json"  # in such a folder: its files with their hashes


def job_name(path: Path, given: str | None = None) -> str:
    """Return the `given` name, or else the job file's, or its folder's if that is job.yaml."""
    return given or (path.resolve().parent.name if path.stem == "job" else path.stem)


def run_name(name: str, period: str | None) -> str:
    return f"{name}, {period}" if period else name


def slug(name: str) -> str:
    """Return a name in the characters that Prefect accepts for keys."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-") or "job"
