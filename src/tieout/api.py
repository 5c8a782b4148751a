"""The two functions that run in process, without Prefect or Great Expectations."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from tieout.arguments import frame_of, job_of
from tieout.data.codes import Status
from tieout.data.schema import Schema
from tieout.data.state import joined
from tieout.data.statuses import as_shown, differing
from tieout.engine import in_memory
from tieout.errors import InputError, RunError, UnresolvedError
from tieout.io.cells.columns import readable_ids
from tieout.job.model import Job
from tieout.output import replay
from tieout.output.alarms import alarms
from tieout.output.last_period import with_last_period
from tieout.output.outcome import outcome
from tieout.output.report.excerpts import excerpt
from tieout.output.report.page import TABLES, render
from tieout.output.summary import for_the_user, summarise
from tieout.register.achieved import achieved_totals
from tieout.result import Result as Result
from tieout.wording import counted

Rules = str | PathLike[str] | Iterable[str] | Mapping[str, str]


def _refuse_unresolved(count: int, job: Job, table: Any) -> None:
    if count > job.max_unresolved:
        error = UnresolvedError(
            f"{counted(count, 'record')} cannot be repaired, and `max_unresolved` allows "
            f"{job.max_unresolved:,}. This error's `unresolved` lists them."
        )
        error.unresolved = table
        raise error


def _same_shape(frame: pd.DataFrame, schema: Schema) -> bool:
    """Were its rows read as they are: none left out, and not as a long table?"""
    return schema.records == len(frame) and schema.job.read.long is None


def edit(
    frame: Any = None,
    rules: Rules = (),
    id: str | Sequence[str] | None = None,
    **keys: Any,
) -> Result:
    """Edit and impute `frame` so that every record passes every rule.

    Parameters
    ----------
    frame
        The records: a pandas or Polars frame, an Arrow table, or a dict of columns. It is not
        changed. With `surveys` it is the register. Leave it out to read a file under `data`.
    rules
        A rule file's path, or rules such as "a + b == total" in a text, a list or a dict by name.
    id
        The column or columns that identify a record. Without it, records go by their position.
    **keys
        Any key of a job file (docs/job.md), with frames in place of paths if you like. Most jobs
        want `by` (imputation classes), `auxiliary` (predictors known to be right),
        `learn_reliability=True` and `corrections=["unit", "sign", "typo", "rounding", "gross"]`.

    Returns
    -------
    Result
        The finished `data`, their `changes` and a `summary`. Its tables are pandas frames.

    Raises
    ------
    InputError
        If the data, the rules or a key cannot be used.
    RunError
        If an alarm is passed, or more records cannot be repaired than `max_unresolved` allows.

    Examples
    --------
    >>> import pandas as pd, tieout
    >>> frame = pd.DataFrame({"unit": [1, 2], "a": [3, None], "b": [4, 5], "total": [7, 11]})
    >>> tieout.edit(frame, rules=["a + b == total"], id="unit").data["a"].tolist()
    [3.0, 6.0]
    """
    frame = None if frame is None else frame_of(frame, "tieout.edit")
    job, added = job_of(frame, keys | {"rules": rules, "id": id}, "tieout.edit")
    started = datetime.now(UTC)
    with threadpool_limits(1):
        start = time.perf_counter()
        prepared, delivered, state = in_memory.load(job)
        schema, seconds = prepared.schema, {"read": time.perf_counter() - start}
        state = in_memory.run_stages(schema, state, seconds=seconds)
        ordered = state.take(np.argsort(state.row))

        def donor_ids(rows: np.ndarray) -> np.ndarray:
            return readable_ids(ordered.frame.iloc[rows], job.id)

        found = outcome(schema, ordered, delivered, donor_ids)
        _refuse_unresolved(len(found.unresolved), job, found.unresolved)
        kept = delivered[ordered.resolved].reset_index(drop=True)
        if differences := replay.unaudited(schema, kept, found.changes, found.data):
            raise RunError(
                "The input plus the changes differs from the result, which is a fault in tieout. "
                f"Cells that differ: {replay.describe(differences)}."
            )
        tables, notes = in_memory.estimate(schema, state, delivered) if job.estimates else ({}, [])
    after = schema.view_of_published(found.data, found.previous)
    summary = summarise(prepared, found.tally, found.details, ordered.frame, after, seconds, notes)
    summary = for_the_user(with_last_period(job, summary, None))
    for alarm in alarms(job, summary):
        if alarm.value > alarm.limit:
            raise RunError(
                f"{alarm.name} is {alarm.value:.3g}, above its alarm of {alarm.limit:g}."
            )
    for text in summary["warnings"]:
        warnings.warn(text, stacklevel=2)
    if "totals" in found.details:
        tables["totals"] = achieved_totals(schema, found.details["totals"], after, found.weights)
    data = found.data.drop(columns=[added] if added else [])
    if frame is not None and job.data is not None and _same_shape(frame, schema):
        data = data.iloc[:, data.shape[1] - frame.shape[1] :]  # without ids from the index
        data = data.set_axis(frame.index[ordered.resolved]).set_axis(frame.columns, axis="columns")
    run = {"name": "tieout.edit", "started": f"{started:%Y-%m-%d %H:%M} UTC"}
    shown = summary | {"run": run, "gate": None, "inputs": {}}
    reported = {name: tables[name] for name in TABLES if name in tables}
    return Result(
        data,
        found.changes,
        summary,
        found.unresolved,
        review=found.review,
        linkage=prepared.linkage,
        outliers=found.outliers,
        weights=found.weights,
        _report=partial(render, schema, shown, excerpt(schema, ordered, found), reported),
        **tables,
    )


def localize(
    frame: Any,
    rules: Rules = (),
    reliability: Mapping[str, float] | Iterable[float] | str | None = None,
    **keys: Any,
) -> pd.DataFrame:
    """Find the reported cells of least total reliability that must change (Fellegi and Holt 1976).

    Parameters
    ----------
    frame, rules
        As for `edit`.
    reliability
        How much each variable is trusted: a dict or Series, or a number for each column. The
        default is 1, and infinity locks a variable.
    **keys
        Other keys of a job file, such as `soft_rules`, `learn_reliability` or `work_limit`.

    Returns
    -------
    pandas.DataFrame
        Of the shape of `frame`, and True where a reported value must change; a gap is False.
        Its `attrs["not_proven_optimal"]` lists the records that reached `work_limit`.

    Examples
    --------
    >>> import pandas as pd, tieout
    >>> frame = pd.DataFrame({"a": [3], "b": [4], "total": [70]})
    >>> tieout.localize(frame, ["a + b == total"], {"a": 2, "b": 2}).iloc[0].tolist()
    [False, False, True]
    """
    frame = frame_of(frame, "tieout.localize")
    job, added = job_of(
        frame, keys | {"rules": rules, "reliability": reliability}, "tieout.localize"
    )
    with threadpool_limits(1):
        prepared, _, state = in_memory.load(job)
        schema = replace(prepared.schema, seeks_suspects=False)
        if not _same_shape(frame, schema):
            raise InputError(
                "tieout.localize: the frame must have one row for each record, and no others."
            )
        if added:  # ties are broken by a model of a sample, which must not depend on the row order
            content = pd.util.hash_pandas_object(pd.DataFrame(state.reported), index=False)
            state = joined([replace(state, key=content.to_numpy())])
            schema = replace(schema, sample_keys=(int(state.key[:5_000][-1]), 0))
        state = in_memory.run_stages(schema, state, last="localize")
    order = np.argsort(state.row)
    _refuse_unresolved(int((~state.resolved).sum()), job, frame[~state.resolved[order]])
    wrong = differing(schema, state.reported, state.values) & ~np.isnan(
        as_shown(schema, state.reported)
    )
    skipped = len(schema.columns) - len(frame.columns) - bool(added)  # id columns from the index
    flags = np.zeros((len(frame), len(schema.columns)), dtype=bool)
    flags[:, [schema.columns.index(name) for name in schema.completed]] = wrong[
        order, : len(schema.completed)
    ]
    result = pd.DataFrame(
        flags[:, skipped : skipped + len(frame.columns)], frame.index, frame.columns
    )
    unproven = frame.index[state.status[order] == Status.NOT_PROVEN_OPTIMAL].tolist()
    result.attrs["not_proven_optimal"] = unproven
    if unproven:
        warnings.warn(
            f"{counted(len(unproven), 'record')} reached `work_limit`: not proven optimal.",
            stacklevel=2,
        )
    return result
