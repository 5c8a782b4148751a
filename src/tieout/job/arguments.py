"""From the arguments of `edit` and `localize`, in any usual Python form, to a job."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tieout.errors import InputError
from tieout.io.arrow import as_frame
from tieout.io.table import loose
from tieout.job.loading import build_job
from tieout.job.model import Job
from tieout.job.steps import Method

_ROW = "row"  # the id of records that have none
_RULE_FILES = (".txt", ".yaml", ".yml", ".r", ".csv", ".xlsx")
_PER_NAME = ("reliability", "decimals", "soft_costs")


def frame_of(given: Any, caller: str) -> pd.DataFrame:
    """Return the first argument as a pandas frame."""
    if (frame := as_frame(given)) is not None:
        return frame
    rows = isinstance(given, list) and given and all(isinstance(row, Mapping) for row in given)
    named = isinstance(given, np.ndarray) and given.dtype.names
    try:
        if isinstance(given, Mapping) or rows or named:
            return pd.DataFrame(given)
    except ValueError as error:
        raise InputError(f"{caller}: the first argument makes no table: {error}.") from None
    raise InputError(
        f"{caller}: the first argument must be a pandas DataFrame, a Polars frame, an Arrow table "
        f"or a dict of columns, and not a {type(given).__name__}."
    )


def _plain(value: Any, counts: bool = False) -> Any:
    """Return arrays, sets, generators and NumPy's numbers as lists and Python's numbers.

    A Series of `counts`, as `value_counts` gives, becomes a dict.
    """
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex) and counts:
        return _plain(value.to_dict())
    if isinstance(value, Mapping):
        return {
            _plain(key): _plain(item, counts or key in ("population", "totals"))
            for key, item in value.items()
        }
    single = isinstance(value, str | bytes | range | Method) or not isinstance(value, Iterable)
    if single or hasattr(value, "columns"):
        return value
    items = value.to_pylist() if hasattr(value, "to_pylist") else value
    return [*map(_plain, sorted(items, key=str) if isinstance(items, set | frozenset) else items)]


def _rules(rules: Any) -> Any:
    """Return a path, or a list of texts. Names come from a dict, a Series or a table."""
    if (table := as_frame(rules)) is not None and "rule" in table:
        rules = table.set_index("name")["rule"] if "name" in table else table["rule"]
    if isinstance(rules, pd.Series):
        named = all(isinstance(name, str) for name in rules.index)
        rules = rules.to_dict() if named and rules.index.is_unique else rules
    written = isinstance(rules, str) and any(sign in rules for sign in "<>=%(\n")
    if written and not os.path.exists(rules):
        written = "\n" in rules or Path(rules).suffix.lower() not in _RULE_FILES
        return [rules] if written else rules
    return _plain(rules)


def _per_name(value: Any, columns: list[str], key: str, caller: str) -> Any:
    """Return a Series, pairs, or a number for each column of the frame as a dict."""
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
        return _plain(value.to_dict())
    value = _plain(value)
    if not isinstance(value, list):
        return value
    if all(isinstance(pair, list) and len(pair) == 2 for pair in value):
        return dict(value)
    if key != "reliability" or len(value) != len(columns):
        raise InputError(f"{caller}: give `{key}` by name, as a dict or a Series.")
    return {name: weight for name, weight in zip(columns, value, strict=True) if weight != 1}


@dataclass(frozen=True)
class Call:
    """A caller's frame with the job that its arguments make."""

    job: Job
    frame: pd.DataFrame | None
    added_id: str | None  # the column that numbers the records, if they have no id

    def keeps_rows(self, records: int) -> bool:
        """Were the frame's rows read as they are: none left out, and not as a long table?"""
        return self.frame is not None and len(self.frame) == records and self.job.read.long is None

    def like_the_frame(self, data: pd.DataFrame, published: np.ndarray) -> pd.DataFrame:
        """Return the `published` records with the frame's own index and column names."""
        data = data.drop(columns=[self.added_id] if self.added_id else [])
        if self.frame is None or self.job.data is None or not self.keeps_rows(len(published)):
            return data
        of_frame = [*map(loose, self.frame.columns), *map(loose, self.frame.index.names)]
        listed = [name for name in data if loose(name) not in of_frame and self.job.expected]
        own = data.drop(columns=listed).iloc[:, -self.frame.shape[1] :]  # less ids from the index
        own = own.set_axis(self.frame.columns, axis=1)
        own = pd.concat([own, data[listed]], axis=1) if listed else own
        return own.set_axis(self.frame.index[published])


def call_on(job: Job, added_id: str | None, given: Any, history: Any, overrides: Any) -> Call:
    """Return a job's call on other records."""
    frame = data = frame_of(given, "editor.apply")
    if added_id:
        data = frame.assign(**{added_id: np.arange(len(frame))})
    keys = {"data": data, "history": _plain(history), "overrides": overrides}
    tables = build_job(keys | {"id": job.id, "rules": []}, Path.cwd(), "editor.apply")
    job = job.model_copy(update={"read": job.read.model_copy(update={"skip_rows": []})})
    return Call(job.with_tables(tables.data, tables.history, tables.overrides), frame, added_id)


def call_with(given: Any, keys: dict[str, Any], caller: str) -> Call:
    """Return the call of one of tieout's functions with a frame, or None, and a job's keys."""
    frame = delivered = None if given is None else frame_of(given, caller)
    for key in ("export", "schedule", "write_to"):
        if keys.get(key) and _plain(keys[key]) not in ("imputations", ["imputations"]):
            raise InputError(f"{caller}: `{key}` needs a run folder; use `tieout run` for it.")
    columns, added = [] if frame is None else list(map(str, frame.columns)), None
    keys = {
        key: _rules(value)
        if key in ("rules", "soft_rules")
        else _per_name(value, columns, key, caller)
        if key in _PER_NAME
        else _plain(value)
        for key, value in keys.items()
    }
    if frame is not None:
        if keys.get("id") in (None, [], ""):
            names = (_ROW + "_" * count for count in range(len(columns) + 1))
            added = next(name for name in names if name not in frame)
            frame, keys = frame.assign(**{added: np.arange(len(frame))}), keys | {"id": added}
        role = "surveys" if "register" in keys else "register" if "surveys" in keys else "data"
        if role in keys:
            raise InputError(f"{caller}: pass either a frame or `{role}`, not both.")
        of_survey = ("sampling_weight", "weighting") if role == "surveys" else ()
        survey = {"data": frame} | {key: keys.pop(key) for key in of_survey if key in keys}
        keys[role] = [survey] if of_survey else frame
    return Call(build_job(keys, Path.cwd(), caller), delivered, added)
