"""A job's name, for people and for Prefect."""

from __future__ import annotations

import re
from pathlib import Path


def job_name(path: Path, period: str | None = None) -> str:
    """A job file that is simply called job.yaml goes by the name of its folder."""
    name = path.resolve().parent.name if path.stem == "job" else path.stem
    return f"{name}, {period}" if period else name


def slug(name: str) -> str:
    """Return a name in the characters that Prefect accepts for keys."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-") or "job"
