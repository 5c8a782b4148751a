"""One record's story, told from the published files alone."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from tieout.dataset.kinds import Kind
from tieout.dataset.view import ColumnType, typed_view
from tieout.errors import InputError
from tieout.rules.confront import Verdict, confront
from tieout.rules.parser import parse
from tieout.rules.rule import Rule
from tieout.rules.tolerance import Tolerance
from tieout.storage.files import read_json
from tieout.storage.ownership import failed_run
from tieout.tables.columns import is_numeric, label, labels
from tieout.tables.notation import Notation
from tieout.tables.typed import to_frame

_WHY = {
    "missing": "it was not reported",
    "missing auxiliary": "a rule needs this auxiliary, and it had a gap",
    "not sampled": "the unit was not in the survey that asks it",
    "implausible": "it is far from what its record predicts, and no balance vouches for it",
    "unit error": "it was reported in another unit, a factor of 1,000 away",
    "sign error": "its sign or its place was wrong",
    "typo": "the value that the balances call for is one keystroke away",
    "rounding error": "its balance was off by a unit or two",
    "correction rule": "one of the job's correction rules applies",
    "override": "a reviewer set it",
    "erroneous": "the rules cannot be met without changing it or something more reliable",
}
_GAPS = ("missing", "missing auxiliary", "not sampled")  # `before` may hold their missing code
_WHENCE = {
    "deduction": "the rules leave no other value",
    "override": "the overrides file",
    "rule": "the correction rule",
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


def _shown(value: Any) -> str:
    return "(empty)" if pd.isna(value) else label(value)


def _failed(
    summary: dict[str, Any], record: pd.DataFrame, missing: Sequence[str] = ()
) -> list[str]:
    listed = [rule for rule in summary["rules"] if rule["role"] != "check only"]
    rules = [Rule(rule["name"], parse(rule["rule"]), "summary.json") for rule in listed]
    # The first release has no kinds in its summary, since it published the typed view itself.
    types = {
        name: ColumnType(Kind(found["kind"]), Notation(missing=tuple(missing)))
        for name, found in summary["variables"].items()
        if "kind" in found
    }
    view = record.assign(**typed_view(record, types))
    settings = summary["settings"]
    each = dict.fromkeys(("equalities", "inequalities"), settings["tolerance"])
    verdicts = confront(view, rules, Tolerance(**settings.get("tolerances", each)))[0]
    return [
        f"  {rule.name}{' (soft)' * (entry['role'] == 'soft')}: {rule}\n      with "
        + ", ".join(f"{name} = {_shown(record[name].iloc[0])}" for name in rule.variables)
        for rule, entry, verdict in zip(rules, listed, verdicts, strict=True)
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
    names = summary["settings"]["id"]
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
                        *_failed(summary, lost, summary["settings"]["read"]["missing"]),
                    ]
                )
        raise InputError(
            f"{folder}: no record has {', '.join(f'{n} = {v}' for n, v in ids.items())}."
        )
    for change in changes.itertuples():
        column = record[change.variable]
        before: Any = None if change.reason in _GAPS else change.before
        if not pd.isna(before) and column.dtype.kind == "b":
            before = before == "True"
        record[change.variable] = [
            np.nan if pd.isna(before) else float(before) if is_numeric(column) else before
        ]
    failed, chosen = _failed(summary, record), changes[changes["reason"] == "erroneous"]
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
        lines.append(f"  {change.variable}: {_shown(change.before)} -> {_shown(change.after)}")
        lines.append(f"      why: {change.reason} ({_WHY[change.reason]})")
        lines.append(
            f"      from: {change.method} ({whence})"
            + (f"; rules {change.rules}" if change.rules else "")
        )
    return "\n".join(lines)
