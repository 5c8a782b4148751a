"""summary.json: the run in figures, without a record's values."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.codes import METHODS, Reason, Status
from tieout.data.schema import Schema
from tieout.engine.stages import stages_for
from tieout.errors import revealed
from tieout.intake.preparing import Prepared
from tieout.output.alarms import CHECKS, biased_totals, suspect_totals
from tieout.output.outcome import Tally, verdict_counts
from tieout.register.benchmarking import RECONCILED
from tieout.rules.evaluation.confront import Verdict
from tieout.rules.rule import Role, Rule
from tieout.solver.events import EVENTS
from tieout.variance.estimates import NO_NAIVE_ERROR
from tieout.version import FORMAT_VERSION, VERSION
from tieout.wording import with_singulars

_ROUTINE = RECONCILED, NO_NAIVE_ERROR  # the notes of stages that tell of no fallback


def check_only_rules(schema: Schema) -> list[Rule]:
    """Return the rules that are only reported."""
    return [rule for rule in schema.rules.all if rule.role == Role.CHECK_ONLY]


def _rules(
    schema: Schema, tally: Tally, before: pd.DataFrame, after: pd.DataFrame
) -> list[dict[str, Any]]:
    """Check-only rules may look across records, so they are confronted here, with whole columns."""
    checked = check_only_rules(schema)
    counts = np.array(
        [
            verdict_counts(schema.rules.confront(frame, checked, finished))
            for frame, finished in ((before, False), (after, True))
        ]
    )
    counts = np.concatenate([tally.verdicts, counts], axis=1)
    not_asked = np.r_[tally.not_asked, np.zeros(len(checked), dtype=int)]
    counts[0, :, Verdict.UNDECIDED] -= not_asked
    position = {
        rule.name: at for at, rule in enumerate(schema.rules.hard + schema.rules.soft + checked)
    }
    return [
        {"name": rule.name, "rule": str(rule.tree), "role": str(rule.role)}
        | ({"not_asked": not_asked[position[rule.name]]} if schema.job.surveys else {})
        | {
            moment: {
                verdict.name.lower(): int(found[position[rule.name], verdict])
                for verdict in Verdict
            }
            for moment, found in zip(("before", "after"), counts, strict=True)
        }
        for rule in schema.rules.all
    ]


def _variables(schema: Schema, tally: Tally) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for j, name in enumerate(schema.completed):
        found[name] = {
            "kind": schema.types[name].kind,
            "changes": {
                reason.label: int(tally.reasons[j, reason])
                for reason in Reason
                if tally.reasons[j, reason]
            },
            "imputed_cells": int(tally.imputed_cells[j]),
            "outliers": int(tally.outliers[j]),
        }
        if name in schema.rules.routing.skips:
            found[name]["not_applicable"] = int(tally.not_applicable[j])
        if schema.dates[j]:
            found[name]["format"] = schema.types[name].date_format
        if name in schema.rules.code_lists and (labels := schema.rules.code_lists[name].labels):
            found[name]["labels"] = labels
        if schema.amounts[j]:
            size, reported = tally.absolute_total[j] or 1.0, tally.reported_total[j]
            found[name] |= {
                "reported_total": reported,
                "answers_edited": tally.edited_total[j],
                "answers_change": (tally.edited_total[j] - reported)
                / (tally.absolute_reported[j] or math.nan),
                "total": tally.total[j],
                "imputed_share": tally.imputed_total[j] / size,
                "total_change": tally.replacement[j] / size,
                "surveyed_total": tally.asked_total[j],
                "suspect_cells": tally.suspect_cells[j],
                "suspect_share": tally.suspect_total[j] / (tally.asked_total[j] or 1.0),
            }
    return {name: found[name] for name in schema.in_table_order(set(found) - set(schema.job.id))}


def plain(value: Any) -> Any:
    """Return what JSON can hold: no numpy types, and null for what is not finite."""
    return json.loads(
        json.dumps(value, default=lambda item: item.tolist()), parse_constant=lambda _: None
    )


def for_the_user(summary: dict[str, Any]) -> dict[str, Any]:
    """Return a summary as it is published."""
    texts = {key: map(with_singulars, summary[key]) for key in ("warnings", "notes", "remarks")}
    return summary | {key: list(map(revealed, own)) for key, own in texts.items()}


def summarise(
    prepared: Prepared,
    tally: Tally,
    details: Mapping[str, Any],
    before: pd.DataFrame,
    after: pd.DataFrame,
    seconds: Mapping[str, float],
    notes: list[str],
) -> dict[str, Any]:
    """Return the summary, with the text from data in its notes still marked.

    `before` and `after` are views with the check-only rules' columns.
    """
    schema, tolerance = prepared.schema, prepared.schema.rules.tolerance
    unresolved = int(tally.statuses[Status.NOT_PROVEN_OPTIMAL + 1 :].sum())
    told = [text.replace("{count}", f"{count:,}") for text, count in tally.notes.items()]
    reasons, variables = tally.reasons.sum(axis=0), _variables(schema, tally)
    for key in CHECKS:
        for name, check in details.get(key, {}).items():
            variables[name][key] = check
    doubts = suspect_totals(schema.job, variables)
    told += biased_totals(variables)
    if tally.weights[1] and (schema.job.estimates or schema.job.weighting):
        doubts.append(
            f"The unresolved records have {tally.weights[1] / tally.weights.sum():.2%} of the "
            "weight, and no total counts them. Settle them under `overrides`."
        )
    told += [
        f"{name} has {count:,} outliers. Their records were kept out of fits and donor pools."
        for name, count in zip(
            schema.tested_only, tally.outliers[len(schema.variables) :], strict=True
        )
        if count
    ]
    summary = {
        "format_version": FORMAT_VERSION,
        "tieout_version": VERSION,
        "records": {
            "input": schema.records,
            **({"surveyed": tally.surveyed} if schema.job.surveys else {}),
            "passing_before": tally.passing_before,
            "published": schema.records - unresolved,
            "changed": tally.touched_records,
            "with_reported_values_changed": tally.altered_records,
            "not_proven_optimal": tally.statuses[Status.NOT_PROVEN_OPTIMAL],
            "unresolved": unresolved,
        },
        "reasons": {reason.label: reasons[reason] for reason in Reason if reasons[reason]},
        "methods": {
            name: count for name, count in zip(METHODS, tally.methods, strict=True) if count
        },
        "warnings": doubts,
        "notes": list(dict.fromkeys([*doubts, *prepared.notes, *told, *notes])),
        "remarks": [
            *(n for n in prepared.notes if not n.startswith(("No record rep", "There is no hist"))),
            *(note for note in (*told, *notes) if note.endswith(_ROUTINE)),
        ],
        "stages": [
            {
                "name": stage.name,
                "title": stage.title,
                "cells": tally.counts[f"{stage.name} cells"],
                "records": tally.counts[f"{stage.name} records"],
                "seconds": round(seconds.get(stage.name, math.nan), 3),
            }
            for stage in stages_for(schema.job)
        ],
        "seconds": {name: round(spent, 3) for name, spent in seconds.items()},
        "rules": _rules(schema, tally, before, after),
        "variables": variables,
        "routing": schema.rules.routing.as_data(),
        "solver": {name: tally.counts[name] for name in EVENTS},
        "diagnostics": prepared.details
        | {key: value for key, value in details.items() if key not in ("totals", *CHECKS)},
        "settings": schema.job.settings()
        | {"tolerance": max(tolerance.equalities, tolerance.inequalities)}
        | {"tolerances": asdict(tolerance)},
    }
    return dict(plain(summary))
