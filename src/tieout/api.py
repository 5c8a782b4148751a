"""The functions that run in process, without Prefect or Great Expectations."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from tieout.data.codes import Status
from tieout.data.statuses import as_shown, differing
from tieout.engine import driver
from tieout.engine.editor import Editor as Editor
from tieout.engine.editor import fit_editor
from tieout.engine.in_memory import ChunkInMemory, Memory, refuse_unresolved, result_of
from tieout.engine.one_record import Check as Check
from tieout.errors import InputError
from tieout.job.arguments import call_with, frame_of
from tieout.output.result import Result as Result
from tieout.stage_names import StageName
from tieout.wording import counted

Rules = str | PathLike[str] | Iterable[str] | Mapping[str, str]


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
    call = call_with(frame, keys | {"rules": rules, "id": id}, "tieout.edit")
    with threadpool_limits(1):
        space = Memory()
        return result_of(space, call, driver.read(space, call.job), "tieout.edit")


def fit(
    frame: Any = None, rules: Rules = (), id: str | Sequence[str] | None = None, **keys: Any
) -> Editor:
    """Fit the stages on `frame`, and return an editor for any records of the same survey.

    The arguments are those of `edit`. What needs the whole file, such as `benchmark`, is refused.

    Examples
    --------
    >>> import pandas as pd, tieout
    >>> frame = pd.DataFrame({"unit": [1, 2], "a": [3, 6], "b": [4, 5], "total": [7, 11]})
    >>> editor = tieout.fit(frame, rules=["a + b == total"], id="unit")
    >>> editor.check({"a": 1, "total": 9}).repair
    {'b': 8.0}
    """
    call = call_with(frame, keys | {"rules": rules, "id": id}, "tieout.fit")
    with threadpool_limits(1):
        return fit_editor(call)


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
    call = call_with(frame, keys | {"rules": rules, "reliability": reliability}, "tieout.localize")
    with threadpool_limits(1):
        progress = driver.read(space := Memory(), call.job)
        records, settings = progress.records, progress.settings
        schema, state = records.schema, records.state()
        if not call.keeps_rows(len(state)):
            raise InputError(
                "tieout.localize: the frame must have one row for each record, and no others."
            )
        if call.added_id:  # a sample's model breaks ties, and must not depend on the row order
            key = pd.util.hash_pandas_object(pd.DataFrame(state.reported), index=False).to_numpy()
            sampled = replace(state.delivery, sample_keys=(int(np.sort(key)[:5_000][-1]), 0))
            state = replace(state, key=key, delivery=sampled).sorted_by(key)
            records = replace(records, chunks=(ChunkInMemory(records.delivered(), state),))
        settings = replace(settings, localize=replace(settings.localize, seeks_suspects=False))
        progress = replace(progress, records=records, settings=settings)
        state = driver.advance(space, progress, StageName.LOCALIZE).records.state()
    order = np.argsort(state.row)
    refuse_unresolved(call.job, frame[~state.resolved[order]])
    reported = ~np.isnan(as_shown(schema, state.reported))
    wrong = pd.DataFrame(differing(schema, state.reported, state.values) & reported)
    flags = wrong.set_axis(schema.variables, axis=1).reindex(
        columns=schema.columns, fill_value=False
    )
    result = call.like_the_frame(flags.iloc[order], np.ones(len(order), dtype=bool))
    unproven = frame.index[state.status[order] == Status.NOT_PROVEN_OPTIMAL].tolist()
    result.attrs["not_proven_optimal"] = unproven
    if unproven:
        text = f"{counted(len(unproven), 'record')} reached `work_limit`: not proven optimal."
        warnings.warn(text, stacklevel=2)
    return result
