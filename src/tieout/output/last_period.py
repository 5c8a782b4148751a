"""A run beside the periods before it: its totals, and its number of records."""

from collections.abc import Mapping

from tieout.job.model import Job
from tieout.notes import About, Note
from tieout.output.summary import SeriesEntry, Summary

ALL = "the input"
_NOTEWORTHY = 0.2


def _counts(summary: Summary) -> dict[str, int]:
    """Count each source's records, since a short survey does not shorten a register's output."""
    sources = summary.diagnostics.get("linkage", [])
    surveys = {one["source"]: one["records"] for one in sources if one["source"] != "register"}
    return {ALL: summary.records.input} | surveys


def record_changes(summary: Summary) -> dict[str, float]:
    """Return, per source, by what share its number of records differs from the last period's."""
    last = summary.last_period
    return {name: now / last[name] - 1 for name, now in _counts(summary).items() if last.get(name)}


def with_last_period(job: Job, summary: Summary, last: Summary | None) -> Summary:
    """Add the counts of the `last` summary, or else of the latest `history`, with any note."""
    history = summary.diagnostics.get("history")
    counts = _counts(last) if last else {ALL: history["records"]} if history else {}
    summary = summary.with_keys(last_period=counts)
    if last and job.run_period:
        totals = {name: one.total for name, one in last.variables.items() if one.has("total")}
        summary = summary.with_keys(last_totals=totals)
    now = _counts(summary)
    notes = [
        Note.of(About.RECORDS_CHANGED, now[name], source=name, last=f"{counts[name]:,}")
        for name, change in record_changes(summary).items()
        if abs(change) > _NOTEWORTHY
    ]
    if job.alarms.record_change is not None and not counts:
        notes.append(Note.of(About.NO_LAST_PERIOD))
    return summary.with_notes(notes)


def series_of_summaries(summaries: Mapping[str, Summary]) -> SeriesEntry:
    """Return the totals of the last summary's amounts, over the periods of all."""
    *_, latest = summaries.values()
    entries = {
        name: [summary.variables.get(name) for summary in summaries.values()]
        for name, variable in latest.variables.items()
        if variable.has("total")
    }
    return SeriesEntry(
        periods=list(summaries),
        totals={n: [one.total if one else None for one in some] for n, some in entries.items()},
        imputed_shares={
            n: [one.imputed_share if one else None for one in some] for n, some in entries.items()
        },
    )
