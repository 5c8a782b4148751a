"""The figures that call for attention: the job's alarms, and totals that are in doubt."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from tieout.errors import confidential
from tieout.job.model import Job

MUCH = 0.25  # of a total: if suspect cells make up more, the user is warned
_NAMED = 5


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
    for key in ("imputed_share", "total_change", "suspect_share"):
        limits = getattr(job.alarms, key)
        for name, figures in summary["variables"].items():
            limit = limits.get(name) if isinstance(limits, dict) else limits
            if limit is not None and key in figures:
                found.append(Alarm(f"{key} of {confidential(name)}", abs(figures[key]), limit))
    return found


def suspect_totals(job: Job, variables: dict[str, dict[str, Any]]) -> list[str]:
    """Return a warning if suspect cells make up much of any total."""
    shares = {name: found.get("suspect_share", 0) for name, found in variables.items()}
    names = sorted((n for n in shares if shares[n] > MUCH), key=lambda name: -shares[name])
    if not names:
        return []
    listed = ", ".join(f"{min(shares[name], 0.99):.0%} of {name}" for name in names[:_NAMED])
    listed += f", and much of {len(names) - _NAMED} more" * (len(names) > _NAMED)
    count = int(sum(found.get("suspect_cells", 0) for found in variables.values()))
    unused = " and ".join(f"`{kind}`" for kind in ("gross", "unit") if kind not in job.corrections)
    return [
        f"{count:,} suspect cell{'s' * (count != 1)}, with what was imputed beside "
        f"{'it, makes' if count == 1 else 'them, make'} up {listed}. A suspect cell breaks no "
        "rule, but is far too large for its unit. Correct or confirm such cells under `overrides`"
        + f", or add {unused} to `corrections`" * bool(unused)
        + ". The report lists the largest. The alarm `suspect_share` can stop such a run."
    ]
