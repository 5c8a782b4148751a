"""Opening a job's table, with the rules that go with it."""

from pathlib import Path

from tieout.data.kinds import rule_usage
from tieout.intake.column_types import wanted_columns
from tieout.intake.expected import with_expected
from tieout.io.reading import OpenTable, in_one_part, open_table, read_table
from tieout.job.code_lists import Labels
from tieout.job.columns import NUMBERS
from tieout.job.input import JobInput
from tieout.job.origins import origin_of
from tieout.job.rulebook import Rulebook, read_rulebook
from tieout.notes import About, Note
from tieout.register.linking import Linked, link
from tieout.rules.language.parser import CONSTANTS
from tieout.rules.usage import usage

_LEAST_PART = 50_000  # records read at once


def open_data(
    job: JobInput, rules: Rulebook, role: str, rows: int, scratch: Path | None, notes: list[Note]
) -> tuple[OpenTable, Linked | None]:
    """Open the data, or link the register and its surveys. `role` names the data in messages."""
    wanted = wanted_columns(job, rules)
    if job.register_ is not None:
        numeric = [n for n, use in rule_usage(rules).items() if use.arithmetic and n not in job.id]
        numeric = [n for n in numeric if job.column(n).declared_kind in (None, *NUMBERS)]
        linked = link(job, numeric, wanted, notes)
        return in_one_part(linked.table), linked
    origin = origin_of(job, job.data, role, notes)
    if job.expected:
        table = read_table(origin, wanted, notes)
        return in_one_part(with_expected(job, rules, table, wanted, notes)), None
    if job.has_series or job.overrides is not None:
        return in_one_part(read_table(origin, wanted, notes)), None
    return open_table(origin, wanted, notes, max(rows, _LEAST_PART), scratch), None


def _stored_labels(rules: Rulebook, opened: OpenTable) -> Labels:
    """Return the file's labels for each column whose rules name one of them."""
    named = {}
    for name, use in usage(rules.with_corrections).items():
        if name in opened.names and any(isinstance(value, str) for value in use.values):
            labels = opened.columns([name]).notation(name).labels
            if {text for _, text in labels} & set(use.values):
                named[name] = labels
    return named


def load_rules_and_data(
    job: JobInput, role: str, rows: int, scratch: Path | None, notes: list[Note]
) -> tuple[Rulebook, OpenTable, Linked | None]:
    """Parse the rules again if the table has value labels, or a column named T or NA."""
    first: list[Note] = []
    rules = read_rulebook(job, first)
    opened, linked = open_data(job, rules, role, rows, scratch, first)
    shadowing, labels = set(opened.names) & set(CONSTANTS), _stored_labels(rules, opened)
    if shadowing or labels:
        again: list[Note] = []
        if (other := read_rulebook(job, again, shadowing, labels)) != rules:
            first, rules = again, other
            opened, linked = open_data(job, rules, role, rows, scratch, first)
    notes += first
    if labels:
        notes.append(Note.of(About.LABELS_IN_RULES, names=labels))
    return rules, opened, linked
