"""The number of records beside the last period's, which shows a delivery that is cut short."""

from __future__ import annotations

from typing import Any

from tieout.job.model import Job

ALL = "the input"
_NOTEWORTHY = 0.2


def _counts(summary: dict[str, Any]) -> dict[str, int]:
    """A short survey does not shorten a register's output, so each source is counted."""
    sources = summary["diagnostics"].get("linkage", [])
    return {ALL: summary["records"]["input"]} | {
        one["source"]: one["records"] for one in sources if one["source"] != "register"
    }


def record_changes(summary: dict[str, Any]) -> dict[str, float]:
    """Return, per source, by what share its number of records differs from the last period's."""
    last = summary["last_period"]
    return {name: now / last[name] - 1 for name, now in _counts(summary).items() if last.get(name)}


def with_last_period(
    job: Job, summary: dict[str, Any], last: dict[str, Any] | None
) -> dict[str, Any]:
    """Add the counts of the `last` summary, or else of the latest `history`, with any note."""
    history = summary["diagnostics"].get("history")
    counts = _counts(last) if last else {ALL: history["records"]} if history else {}
    summary = summary | {"last_period": counts}
    if last and job.run_period:
        totals = {name: one["total"] for name, one in last["variables"].items() if "total" in one}
        summary |= {"last_totals": totals}
    notes = [
        f"There are {_counts(summary)[name]:,} records in {name}, against {counts[name]:,} the "
        "last time. The alarm `record_change` can stop such a run."
        for name, change in record_changes(summary).items()
        if abs(change) > _NOTEWORTHY
    ]
    if job.alarms.record_change is not None and not counts:
        notes.append(
            "The alarm `record_change` had no earlier period or `history` to compare with."
        )
    return summary | {"notes": [*summary["notes"], *notes]}
