"""The job's alarm thresholds, beside the figures that they watch."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from tieout.errors import confidential
from tieout.job.model import Job


@dataclass(frozen=True)
class Alarm:
    """A figure of the run, and the limit that the job sets on it."""

    name: str
    value: float
    limit: float


def alarms(job: Job, summary: dict[str, Any]) -> list[Alarm]:
    """Return each of the job's alarms with its figure, whether passed or not."""
    found = []
    if job.alarms.changed_records is not None:
        share = summary["records"]["with_reported_values_changed"] / summary["records"]["input"]
        found.append(Alarm("changed_records", share, job.alarms.changed_records))
    for key in ("imputed_share", "total_change"):
        limits = getattr(job.alarms, key)
        for name, figures in summary["variables"].items():
            limit = limits.get(name) if isinstance(limits, dict) else limits
            if limit is not None and key in figures:
                found.append(Alarm(f"{key} of {confidential(name)}", abs(figures[key]), limit))
    return found
