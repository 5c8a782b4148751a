"""The summary of a run, which is stored as summary.json. It has figures, and no record's values.

A key that was not set is left out. One that format 1 may lack has a default.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field

from tieout.notes import Level, Note, add_up
from tieout.wording import counted


class Part(BaseModel):
    model_config = ConfigDict(frozen=True)

    def has(self, key: str) -> bool:
        """Is the key there, if only as null?"""
        return key in self.model_fields_set

    def with_keys(self, **keys: Any) -> Self:
        """Return a copy with some keys set."""
        return self.model_copy(update=keys)

    def as_data(self) -> dict[str, Any]:
        """Return it as JSON holds it, with null for what is not finite."""
        return dict(json.loads(self.model_dump_json(exclude_unset=True)))


class RecordCounts(Part):
    input: int
    surveyed: int | None = None  # with a register
    passing_before: int
    published: int
    changed: int
    with_reported_values_changed: int
    not_proven_optimal: int
    unresolved: int

    @property
    def passed_before(self) -> str:
        """Say how many passed as they came."""
        among = "" if self.surveyed is None else f" of the {self.surveyed:,} surveyed"
        return f"{self.passing_before:,}{among} did before"


class NoteEntry(Part):
    code: str
    level: Level
    count: int | None
    names: list[str]
    text: str
    marked: str = Field("", exclude=True)  # the text for shared logs, which is not stored


class StageEntry(Part):
    name: str
    title: str
    cells: int
    records: int
    seconds: float | None = None
    reused: bool = False


class RuleEntry(Part):
    name: str
    rule: str
    role: str
    not_asked: int = 0
    before: dict[str, int]  # records per verdict
    after: dict[str, int]


class Bias(Part):
    """The error in the imputed total of held-out respondents, as a share of it."""

    cells: int
    bias: float
    standard_error: float
    by_size: dict[str, Bias] = {}


class VariableEntry(Part):
    kind: str | None = None
    changes: dict[str, int]
    imputed_cells: int
    outliers: int = 0
    not_applicable: int = 0
    format: str | None = None  # of a date; null if it is stored as one
    labels: dict[str, str] = {}
    # An amount has these.
    reported_total: float | None = None
    answers_edited: float | None = None
    answers_change: float | None = None
    total: float | None = None
    imputed_share: float | None = None
    total_change: float | None = None
    surveyed_total: float | None = None
    suspect_cells: int = 0
    suspect_share: float | None = None
    held_out: Bias | None = None
    held_out_of_surveys: Bias | None = None


class RunEntry(Part):
    id: str = ""
    name: str = ""
    started: str = ""
    period: str | None = None
    job: str | None = None


class GateEntry(Part):
    passed: bool
    expectations: int
    failures: list[str]


class SeriesEntry(Part):
    """Each amount's weighted total in some periods; null where a period lacks it."""

    periods: list[str]
    totals: dict[str, list[float | None]]
    imputed_shares: dict[str, list[float | None]]


class Summary(Part):
    format_version: int
    tieout_version: str
    records: RecordCounts
    reasons: dict[str, int]
    methods: dict[str, int]
    warnings: list[str] = []
    notes: list[str] = []  # of all levels
    remarks: list[str] = []
    note_details: list[NoteEntry] = []
    stages: list[StageEntry]
    seconds: dict[str, float] = {}
    rules: list[RuleEntry]
    variables: dict[str, VariableEntry]
    routing: dict[str, Any] | None = None
    solver: dict[str, int] = {}
    diagnostics: dict[str, Any]
    settings: dict[str, Any]  # the job's keys
    last_period: dict[str, int] = {}  # its records, per source
    last_totals: dict[str, float | None] = {}
    series: SeriesEntry | None = None  # of a panel, or of the periods published up to this one
    # A published run has these.
    release: int | None = None  # with `keep_releases`
    revises: int | None = None  # the release that revisions.parquet compares it with
    inputs: dict[str, str] = {}
    run: RunEntry = RunEntry()
    gate: GateEntry | None = None
    files: dict[str, str] = {}

    @classmethod
    def read(cls, folder: Path) -> Summary:
        """Read a folder's summary, of any format. Raises OSError or ValueError."""
        return cls.model_validate_json((folder / "summary.json").read_bytes())

    def lines_on_changes(self) -> list[str]:
        """Say how many cells were changed, and how many records are unresolved."""
        records, lines = self.records, []
        if self.reasons:
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.reasons.items())
            lines.append(
                f"Filled or changed {counted(sum(self.reasons.values()), 'cell')}: {reasons}."
            )
        if records.unresolved:
            where = "unresolved.parquet" if self.gate else ".unresolved"
            lines.append(
                f"{counted(records.unresolved, 'record')} could not be repaired: see {where}."
            )
        return lines

    def with_notes(self, notes: Iterable[Note]) -> Summary:
        """Return the summary with more notes. Warnings come first."""
        entries = list(self.note_details)
        for note in add_up(notes):
            about, names = note.about, list(note.names)
            entry = NoteEntry(
                code=about.code, level=about.level, count=note.count, names=names,
                text=str(note), marked=note.marked,
            )  # fmt: skip
            entries += [] if entry in entries else [entry]
        entries.sort(key=lambda entry: entry.level != Level.WARNING)
        return self.with_keys(
            warnings=[entry.text for entry in entries if entry.level == Level.WARNING],
            notes=[entry.text for entry in entries],
            remarks=[entry.text for entry in entries if entry.level == Level.REMARK],
            note_details=entries,
        )
