"""One record's story, told from the published files alone."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from tieout.dataset.kinds import Kind
from tieout.dataset.previous import PREVIOUS_FILE, with_previous
from tieout.dataset.view import ColumnType, typed_view
from tieout.errors import InputError
from tieout.rules.confront import Verdict, confront
from tieout.rules.rule import Role
from tieout.rules.syntax import PREVIOUS, quote
from tieout.storage.files import read_json
from tieout.storage.ownership import failed_run
from tieout.storage.published import Published
from tieout.tables.columns import is_numeric, label, labels
from tieout.tables.notation import Notation
from tieout.tables.typed import to_frame

_WHY = {
    "missing": "it was not reported",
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
_GAPS = (
    "missing",
    "missing auxiliary",
    "not sampled",
    "not applicable",
)  # `before` may hold their missing code
_WHENCE = {
    "deduction": "the rules leave no other value",
    "zero": "the column's declaration",
    "override": "the overrides file",
    "rule": "the correction rule",
    **dict.fromkeys(("own step", "own imputation"), "a step of the flow's own"),
    **dict.fromkeys(("unit", "sign", "swap", "typo", "rounding"), "undoing that error"),
}


def _rows(path: Path, ids: dict[str, str]) -> pd.DataFrame:
    if not path.is_file():
        return pd.DataFrame()
    with pq.ParquetFile(path) as file:
        found = [to_frame(file.schema_arrow.empty_table())]
        for group in range(file.num_row_groups):
            keys = to_frame(file.read_row_group(group, list(ids)))
            if (
                own := np.all([labels(keys[name]) == value for name, value in ids.items()], axis=0)
            ).any():
                found.append(to_frame(file.read_row_group(group).filter(own)))
    return pd.concat(found[1:] or found, ignore_index=True)


def _shown(summary: dict[str, Any], name: str, value: Any) -> str:
    if pd.isna(value):
        return "(empty)"
    text = label(value).removesuffix(" 00:00:00")
    named = summary["variables"].get(name.removeprefix(PREVIOUS), {}).get("labels", {}).get(text)
    return f"{text} ({named})" if named else text


def _failed(
    output: Published, record: pd.DataFrame, previous: pd.DataFrame, delivered: bool = False
) -> list[str]:
    (rules, routing), summary = output.rules(), output.summary
    settings = summary["settings"]

    def missing(name: str) -> tuple[str, ...]:
        own = (settings.get("columns", {}).get(name) or {}).get("missing", [])
        return (*settings["read"]["missing"], *own) * delivered

    # The first release has no kinds in its summary, since it published the typed view itself.
    types = {
        name: ColumnType(
            Kind(found["kind"]), Notation(missing=missing(name)), date_format=found.get("format")
        )
        for name, found in summary["variables"].items()
        if "kind" in found
    }
    recalled = {name: np.nan for rule in rules for name in rule.variables if name not in record}
    view = record.assign(**typed_view(record, types), **recalled)
    cells = {name: record[name].iloc[0] for name in record} | recalled
    if len(previous):
        view = with_previous(view, previous)
        cells |= {name: previous[quote(name)].iloc[0] for name in recalled}
    verdicts = confront(view, rules, output.tolerance, routing)[0]
    return [
        f"  {rule.name}{' (soft)' * (rule.role == Role.SOFT)}: {rule}\n      with "
        + ", ".join(
            f"{quote(name) if name in recalled else name} = {_shown(summary, name, cells[name])}"
            for name in rule.variables
        )
        for rule, verdict in zip(rules, verdicts, strict=True)
        if verdict == Verdict.FAIL
    ]


def _choice(summary: dict[str, Any], chosen: pd.DataFrame) -> str:
    settings, names = summary["settings"], list(chosen["variable"])
    weight = sum(float(settings["reliability"].get(name, 1)) for name in names)
    if not chosen["proven_optimal"].all():
        claim = (
            "They repair the record, but the search reached `work_limit` before proving that "
            "no set costs less."
        )
    elif settings["learn_reliability"]:
        claim = (
            "No set that repairs the record costs less, once each cell's reliability is "
            "scaled by its plausibility."
        )
    else:
        claim = (
            "No set that repairs the record costs less; among equals, the least plausible "
            "values were taken."
        )
    soft = " Soft rules left broken count towards the cost." * bool(settings["soft_rules"])
    return (
        f"Chosen for replacement: {', '.join(names)} (total reliability {weight:g}).\n  "
        f"{claim}{soft}"
    )


def explain(out: Path, given: list[str]) -> str:
    """Tell which rules a record failed, and why and how its cells changed."""
    evidence, _ = failed_run(out)
    folder = out if (out / "summary.json").is_file() else evidence
    if not (folder / "summary.json").is_file():
        raise InputError(
            f"{out}: there is no summary.json here. Name a run's output folder, with its "
            "period if it has one."
        )
    summary = read_json(folder / "summary.json")
    output, names = Published(folder, summary), summary["settings"]["id"]
    values = (
        given
        if len(given) == len(names)
        else [part.strip() for part in given[0].replace(" / ", ",").split(",")]
    )
    if len(values) != len(names):
        raise InputError(f"The id has {len(names)} parts: give {' '.join(names)}.")
    ids, lines = dict(zip(names, values, strict=True)), [f"Record {' / '.join(values)}"]
    record, changes = _rows(folder / "data.parquet", ids), _rows(folder / "changes.parquet", ids)
    if record.empty:
        for path in (folder / "unresolved.parquet", evidence / "unresolved.parquet"):
            if not (lost := _rows(path, ids)).empty:
                return "\n".join(
                    [
                        *lines,
                        f"It was not published: {lost['reason'][0]}. It fails:",
                        *_failed(output, lost, pd.DataFrame(), delivered=True),
                    ]
                )
        raise InputError(
            f"{folder}: no record has {', '.join(f'{n} = {v}' for n, v in ids.items())}."
        )
    routed = [name for name, found in summary["variables"].items() if "not_applicable" in found]
    skipped = [name for name in record if name in routed and pd.isna(record[name].iloc[0])]
    for change in changes.itertuples():
        column = record[change.variable]
        before: Any = (
            None if change.reason in _GAPS else 0 if change.reason == "blank" else change.before
        )
        if not pd.isna(before) and summary["variables"][change.variable].get("format", "") is None:
            record[change.variable] = [pd.Timestamp(before)]
            continue
        if not pd.isna(before) and column.dtype.kind == "b":
            before = before == "True"
        record[change.variable] = [
            np.nan if pd.isna(before) else float(before) if is_numeric(column) else before
        ]
    failed = _failed(output, record, _rows(folder / PREVIOUS_FILE, ids))
    chosen = changes[changes["reason"] == "erroneous"]
    lines += (
        ["As reported, it failed:", *failed]
        if failed
        else ["As reported, it failed no single rule."]
    )
    if len(chosen):
        lines += [] if failed else ["But no values for its gaps could have met all rules together."]
        lines.append(_choice(summary, chosen))
    lines.append("Changes:" if len(changes) else "Nothing was changed.")
    for change in changes.itertuples():
        whence = _WHENCE.get(change.method, f"imputed by {change.method}, within the rules")
        whence += "" if pd.isna(change.donor) else f", from donor {change.donor}"
        whence = "the question does not apply" if change.variable in skipped else whence
        before, after = (_shown(summary, change.variable, x) for x in (change.before, change.after))
        lines.append(f"  {change.variable}: {before} -> {after}")
        lines.append(f"      why: {change.reason} ({_WHY[change.reason]})")
        lines.append(
            f"      from: {change.method} ({whence})"
            + (f"; rules {change.rules}" if change.rules else "")
        )
    if skipped:
        lines.append(f"Not applicable, and so empty: {', '.join(skipped)}.")
    return "\n".join(lines)
