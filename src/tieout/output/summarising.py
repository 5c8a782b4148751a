"""From the sums over all chunks to the summary."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.codes import METHODS, Reason, Status
from tieout.data.schema import Schema
from tieout.data.series import Series
from tieout.editing.outliers import other_tested
from tieout.intake.preparing import Prepared
from tieout.job.model import Job
from tieout.notes import About, Note
from tieout.output.alarms import CHECKS, biased_totals, suspect_totals
from tieout.output.outcome import Tally, verdict_counts
from tieout.output.summary import (
    RecordCounts,
    RuleEntry,
    SeriesEntry,
    StageEntry,
    Summary,
    VariableEntry,
)
from tieout.rules.evaluation.confront import Verdict
from tieout.rules.rule import Role, Rule
from tieout.solver.events import TO_HIGHS, UNPROVEN
from tieout.version import FORMAT_VERSION, VERSION


def check_only_rules(schema: Schema) -> list[Rule]:
    """Return the rules that are only reported."""
    return [rule for rule in schema.rules.all if rule.role == Role.CHECK_ONLY]


def rule_entries(
    schema: Schema, tally: Tally, before: pd.DataFrame, after: pd.DataFrame
) -> list[RuleEntry]:
    """Check-only rules may look across records, so they are confronted here, with whole columns."""
    checked, confront = check_only_rules(schema), schema.rules.confront
    added = [verdict_counts(confront(x, checked, finished=x is after)) for x in (before, after)]
    counts = np.concatenate([tally.verdicts, np.array(added)], axis=1)
    not_asked = np.r_[tally.not_asked, np.zeros(len(checked), dtype=int)]
    counts[0, :, Verdict.UNDECIDED] -= not_asked
    entries = {}
    for at, rule in enumerate(schema.rules.hard + schema.rules.soft + checked):
        old, new = ({v.name.lower(): int(one[at, v]) for v in Verdict} for one in counts)
        entry = RuleEntry(
            name=rule.name, rule=str(rule.tree), role=rule.role, before=old, after=new
        )
        linked = bool(schema.survey_variables)
        entries[rule.name] = entry.with_keys(not_asked=int(not_asked[at])) if linked else entry
    return [entries[rule.name] for rule in schema.rules.all]


def _variable(schema: Schema, tally: Tally, name: str) -> VariableEntry:
    j, checks = schema.variables.index(name), tally.log.diagnostics
    keys: dict[str, Any] = {
        "kind": schema.types[name].kind,
        "changes": {r.label: tally.reasons[j, r] for r in Reason if tally.reasons[j, r]},
        "imputed_cells": tally.imputed_cells[j],
        "outliers": tally.outliers[j],
    }
    if name in schema.rules.routing.skips:
        keys["not_applicable"] = tally.not_applicable[j]
    if schema.dates[j]:
        keys["format"] = schema.types[name].date_format
    if name in schema.rules.code_lists and (labels := schema.rules.code_lists[name].labels):
        keys["labels"] = labels
    if schema.amounts[j]:
        size, reported = tally.absolute_total[j] or 1.0, tally.reported_total[j]
        edited, asked = tally.edited_total[j], tally.asked_total[j]
        keys |= {
            "reported_total": reported,
            "answers_edited": edited,
            "answers_change": (edited - reported) / (tally.absolute_reported[j] or math.nan),
            "total": tally.total[j],
            "imputed_share": tally.imputed_total[j] / size,
            "total_change": tally.replacement[j] / size,
            "surveyed_total": asked,
            "suspect_cells": tally.suspect_cells[j],
            "suspect_share": tally.suspect_total[j] / (asked or 1.0),
        }
    keys |= {key: checks[key][name] for key in CHECKS if name in checks.get(key, {})}
    return VariableEntry.model_validate(plain(keys))


def plain(value: Any) -> Any:
    """Return what JSON can hold: no numpy types, and null for what is not finite."""
    text = json.dumps(value, default=lambda item: item.tolist())
    return json.loads(text, parse_constant=lambda _: None)


def _panel_totals(schema: Schema, series: Series, tally: Tally) -> SeriesEntry:
    (totals, sizes, imputed), names = tally.by_period, schema.in_table_order(schema.amount_names)
    shares, columns = imputed / np.where(sizes > 0, sizes, 1), schema.positions(names)
    return SeriesEntry(
        periods=[series.timeline.label(time) for time in series.record_times.tolist()],
        totals=dict(zip(names, totals.T[columns].tolist(), strict=True)),
        imputed_shares=dict(zip(names, shares.T[columns].tolist(), strict=True)),
    )


def _notes(job: Job, schema: Schema, tally: Tally, summary: Summary) -> list[Note]:
    notes = [
        *tally.log.notes,
        Note.of(About.SENT_TO_HIGHS, summary.solver[TO_HIGHS]),
        Note.of(About.UNPROVEN, summary.solver[UNPROVEN]),
        *suspect_totals(job, summary.variables),
        *biased_totals(summary.variables),
    ]
    if tally.weights[1] and (job.estimates or job.weighting):
        share = tally.weights[1] / tally.weights.sum()
        notes.append(Note.of(About.UNRESOLVED_WEIGHT, share=f"{share:.2%}"))
    counts = tally.outliers[len(schema.variables) :]
    for name, count in zip(other_tested(schema, job.outliers), counts, strict=True):
        notes.append(Note.of(About.OUTLIERS_WITHHELD, count, [name]))
    return notes


def summarise(
    job: Job, prepared: Prepared, tally: Tally, rules: list[RuleEntry], stages: Mapping[str, str]
) -> Summary:
    """Return the summary of the records. `stages` are the titles of those that ran, by name."""
    schema, log, reasons = prepared.schema, tally.log, tally.reasons.sum(axis=0)
    unresolved = int(tally.statuses[Status.NOT_PROVEN_OPTIMAL + 1 :].sum())
    records = RecordCounts(
        input=prepared.delivery.records,
        passing_before=tally.passing_before,
        published=prepared.delivery.records - unresolved,
        changed=tally.touched_records,
        with_reported_values_changed=tally.altered_records,
        not_proven_optimal=int(tally.statuses[Status.NOT_PROVEN_OPTIMAL]),
        unresolved=unresolved,
    )
    tolerances, names = asdict(schema.rules.tolerance), set(schema.completed) - set(job.id)
    widest = max(tolerances["equalities"], tolerances["inequalities"])
    diagnostics = {key: value for key, value in log.diagnostics.items() if key not in CHECKS}
    summary = Summary(
        format_version=FORMAT_VERSION,
        tieout_version=VERSION,
        records=records.with_keys(surveyed=tally.surveyed) if job.surveys else records,
        reasons={reason.label: int(reasons[reason]) for reason in Reason if reasons[reason]},
        methods={name: int(n) for name, n in zip(METHODS, tally.methods, strict=True) if n},
        stages=[
            StageEntry(name=name, title=title, cells=log.cells[name], records=log.records[name])
            for name, title in stages.items()
        ],
        rules=rules,
        variables={name: _variable(schema, tally, name) for name in schema.in_table_order(names)},
        routing=plain(schema.rules.routing.as_data()),
        solver={name: log.solver[name] for name in (TO_HIGHS, UNPROVEN)},
        diagnostics=plain(prepared.diagnostics | diagnostics),
        settings=plain(job.settings() | {"tolerance": widest, "tolerances": tolerances}),
    )
    if (series := prepared.delivery.series) and len(series.record_times) > 1:
        summary = summary.with_keys(series=_panel_totals(schema, series, tally))
    return summary.with_notes([*prepared.notes, *_notes(job, schema, tally, summary)])


def with_seconds(summary: Summary, seconds: Mapping[str, float]) -> Summary:
    """Return the summary with the time that each stage took."""
    spent = {str(name): round(figure, 3) for name, figure in seconds.items()}
    stages = [stage.with_keys(seconds=spent[stage.name]) for stage in summary.stages]
    return summary.with_keys(seconds=spent, stages=stages)
