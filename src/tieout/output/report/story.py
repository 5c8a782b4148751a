"""One record's story: the rules that it failed, and why and how its cells changed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.kinds import Kind
from tieout.data.previous import with_previous
from tieout.data.view import ColumnType, typed_view
from tieout.io.cells.columns import is_numeric, label
from tieout.io.cells.notation import Notation
from tieout.output.summary import Summary
from tieout.rules.evaluation.confront import Verdict, confront
from tieout.rules.routing import Routing
from tieout.rules.rule import Role, Rule
from tieout.rules.syntax import column_behind, quote
from tieout.rules.tolerance import Tolerance

_WHY = {
    "missing": "it was not reported",
    "no return": "the unit was expected, and sent nothing",
    "other days": "the return covers other days than the period",
    "missing auxiliary": "a rule needs this auxiliary, and it had a gap",
    "not sampled": "the unit was not in the survey that asks it",
    "implausible": "it is very likely wrong, and a gap in its balance would take up the error",
    "gross error": "it is very likely wrong by a large factor, given the rest of its record",
    "outlier": "it failed an outlier test whose `action` is impute",
    "unit error": "it was reported in another unit, a factor of 1,000 away",
    "sign error": "its sign or its place was wrong",
    "typo": "the value that the balances call for is one keystroke away",
    "rounding error": "its balance was off by a unit or two",
    "correction rule": "one of the job's correction rules applies",
    "override": "a reviewer set it",
    "own step": "a step of the flow's own changed it",
    "blank": "the job says that a blank means zero",
    "not applicable": "the question was skipped, so its missing code was removed",
    "erroneous": "the rules cannot be met without changing it or something more reliable",
}
# The reasons for which `before` may hold a missing code.
_GAPS = ("missing", "missing auxiliary", "not sampled", "not applicable")
_OPTIMAL = "No set that repairs the record costs less"
_WHENCE = {
    "deduction": "the rules leave no other value",
    "zero": "the column's declaration",
    "override": "the overrides file",
    "rule": "the correction rule",
    "scaled": "times the period's days over those reported",
    **dict.fromkeys(("own step", "own imputation"), "a step of the flow's own"),
    **dict.fromkeys(("unit", "sign", "swap", "typo", "rounding"), "undoing that error"),
}


@dataclass(frozen=True)
class RunFacts:
    """What a story needs to know of the run."""

    summary: Summary
    rules: list[Rule]  # hard and soft
    routing: Routing
    tolerance: Tolerance


def shown(summary: Summary, name: str, value: Any) -> str:
    """Return a variable's value with all its digits, and with its label if it has one."""
    if pd.isna(value):
        return "(empty)"
    text = label(value).removesuffix(" 00:00:00")
    variable = summary.variables.get(column_behind(name))
    named = variable and variable.labels.get(text)
    return f"{text} ({named})" if named else text


def failed_rules(
    run: RunFacts, record: pd.DataFrame, previous: pd.DataFrame, delivered: bool = False
) -> list[str]:
    """Return the lines on each rule that a record fails. If `delivered`, it has missing codes."""
    rules, summary = run.rules, run.summary
    settings = summary.settings

    def notation(name: str) -> Notation:
        declared = (settings.get("columns", {}).get(name) or {}).get("missing", [])
        return Notation(missing=(*settings["read"]["missing"], *declared) if delivered else ())

    # The first release has no kinds in its summary, since it published the typed view itself.
    types = {
        name: ColumnType(Kind(entry.kind), notation(name), date_format=entry.format)
        for name, entry in summary.variables.items()
        if entry.kind
    }
    recalled = {name: np.nan for rule in rules for name in rule.variables if name not in record}
    view = record.assign(**typed_view(record, types), **recalled)
    cells = {name: record[name].iloc[0] for name in record} | recalled
    if len(previous):
        view = with_previous(view, previous)
        cells |= {name: previous[quote(name)].iloc[0] for name in recalled}
    verdicts = confront(view, rules, run.tolerance, run.routing)[0]

    def cell(name: str) -> str:
        return f"{quote(name) if name in recalled else name} = {shown(summary, name, cells[name])}"

    return [
        f"  {rule.name}{' (soft)' if rule.role == Role.SOFT else ''}: {rule}\n"
        f"      with {', '.join(map(cell, rule.variables))}"
        for rule, verdict in zip(rules, verdicts, strict=True)
        if verdict == Verdict.FAIL
    ]


def _choice(summary: Summary, chosen: pd.DataFrame) -> str:
    settings, names = summary.settings, list(chosen["variable"])
    weight = sum(float(settings["reliability"].get(name, 1)) for name in names)
    if not chosen["proven_optimal"].all():
        claim = (
            "They repair the record, but the search reached `work_limit` before proving that "
            "no set costs less."
        )
    elif settings["learn_reliability"]:
        claim = f"{_OPTIMAL}, once each cell's reliability is scaled by its plausibility."
    else:
        claim = f"{_OPTIMAL}; among equals, the least plausible values were taken."
    if settings["soft_rules"]:
        claim += " Soft rules left broken count towards the cost."
    return f"Chosen for replacement: {', '.join(names)} (total reliability {weight:g}).\n  {claim}"


def as_reported(summary: Summary, published: pd.DataFrame, changes: pd.DataFrame) -> pd.DataFrame:
    """Return a published record with its changes undone."""
    record = published.copy()
    for change in changes.itertuples():
        column, entry = record[change.variable], summary.variables[change.variable]
        before: Any = 0 if change.reason == "blank" else change.before
        if change.reason in _GAPS or pd.isna(before):
            before = np.nan
        elif entry.has("format") and entry.format is None:
            before = pd.Timestamp(before)
        else:
            before = before == "True" if column.dtype.kind == "b" else before
            before = float(before) if is_numeric(column) else before
        record[change.variable] = [before]
    return record


def story(
    run: RunFacts, record: pd.DataFrame, changes: pd.DataFrame, previous: pd.DataFrame
) -> list[str]:
    """Return a story's lines, given one record's rows of data.parquet and the files beside it."""
    summary = run.summary
    routed = [name for name, entry in summary.variables.items() if entry.has("not_applicable")]
    skipped = [name for name in record if name in routed and pd.isna(record[name].iloc[0])]
    failed = failed_rules(run, as_reported(summary, record, changes), previous)
    chosen = changes[changes["reason"] == "erroneous"]
    lines = ["As reported, it failed:" if failed else "As reported, it failed no single rule."]
    lines += failed
    if len(chosen):
        lines += [] if failed else ["But no values for its gaps could have met all rules together."]
        lines.append(_choice(summary, chosen))
    lines.append("Changes:" if len(changes) else "Nothing was changed.")
    for change in changes.itertuples():
        whence = _WHENCE.get(change.method, f"imputed by {change.method}, within the rules")
        whence += "" if pd.isna(change.donor) else f", from donor {change.donor}"
        whence = "the question does not apply" if change.variable in skipped else whence
        before, after = (shown(summary, change.variable, x) for x in (change.before, change.after))
        lines.append(f"  {change.variable}: {before} -> {after}")
        lines.append(f"      why: {change.reason} ({_WHY[change.reason]})")
        rules = f"; rules {change.rules}" if change.rules else ""
        lines.append(f"      from: {change.method} ({whence}){rules}")
    if skipped:
        lines.append(f"Not applicable, and so empty: {', '.join(skipped)}.")
    return lines
