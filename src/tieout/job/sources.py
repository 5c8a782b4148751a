"""Where a job's tables are: files, frames or a database, each with its own way to be read."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from tieout.errors import InputError
from tieout.io.options import ReadOptions
from tieout.job.fields import FilePath, Many, Section, path_or_frame
from tieout.periods.period import Period
from tieout.periods.spellings import read_period


class Connection(Section):
    """Where to find a database's address, such as postgresql://USER:PASSWORD@HOST/NAME."""

    env: str | None = None
    """The environment variable that holds it."""
    secret: str | None = None
    """The name of the Prefect Secret block that holds it."""

    @model_validator(mode="before")
    @classmethod
    def _no_address(cls, keys: Any) -> Any:
        """Refuse all but a name. No message quotes the value, which could be the address itself."""
        named = isinstance(keys, Mapping) and len(keys) == 1 and set(keys) < {"env", "secret"}
        if not named or not re.fullmatch(r"[\w-]+", str(*keys.values())):
            raise ValueError(
                "write {env: VARIABLE} or {secret: block-name}, so that the address stays out of "
                "the job file"
            )
        return keys

    def from_environment(self) -> str:
        """Return the address, without Prefect."""
        if self.env is None:
            raise InputError(
                f"connection: the Secret block '{self.secret}' is read through Prefect, which this "
                "does not use. Use `tieout run`, or name an environment variable under `env`."
            )
        if not os.environ.get(self.env):
            raise InputError(f"connection: the environment variable {self.env} is not set.")
        return os.environ[self.env]


class Declared(Section):
    """A file with its own `read`, or a database's table or query."""

    path: FilePath | None = None
    table: str | None = None
    """A table or view, with its schema before a dot if needed."""
    query: str | None = None
    """A SELECT, in which `{period}` and the other placeholders are bound parameters."""
    connection: Connection | None = None
    read: ReadOptions | None = None
    """Keys that take the place of those under the job's `read`."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(given is not None for given in (self.path, self.table, self.query)) != 1:
            raise ValueError("give one of `path`, `table` and `query`")
        if (self.path is None) != (self.connection is not None):
            raise ValueError("`table` and `query` need a `connection`, and `path` takes none")
        if "{" in (self.table or ""):
            raise ValueError("a table's name cannot hold a period; select its rows with a `query`")
        return self

    @property
    def title(self) -> str:
        """What messages call a database's rows."""
        return f"the table {self.table}" if self.table else "the query"


class History(Declared):
    """An earlier period's records."""

    periods_back: int | None = Field(None, ge=1, le=100_000)
    """1 for the previous period. By default its placeholder tells, or its place in the list."""
    period: str | None = None
    """In place of `periods_back`: its own period."""
    changes: FilePath | None = None
    """Its audit table, which tells the imputed cells. One beside tieout's data.parquet is found."""

    def age(self, now: Period | None) -> int | None:
        """Return how many periods before `now` it lies, if it says so."""
        written = read_period(self.period, now.length) if self.period and now else None
        if now and written and written.period.length == now.length and written.period < now:
            return self.periods_back or now.number - written.period.number
        return self.periods_back


class WriteTo(Section):
    """Tables that get the output too, once the gate has passed."""

    connection: Connection
    data: str | None = None
    """The table for the finished records."""
    changes: str | None = None
    """The table for the changes."""

    @property
    def tables(self) -> dict[str, str]:
        """The table for each output that has one."""
        return {key: name for key in ("data", "changes") if (name := getattr(self, key))}

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if self.data == self.changes:
            raise ValueError("name a table for `data`, for `changes`, or one for each")
        return self


def path_of(source: Any) -> Path | None:
    """Return a source's file; for a database, the snapshot if one has been taken."""
    path = source.path if isinstance(source, Declared) else source
    return path if isinstance(path, Path) else None


def address_of(source: Any) -> str:
    """Return a source's query, or else its path; '' for a frame."""
    query = source.query if isinstance(source, Declared) else None
    return query or str(path_of(source) or "")


def _source(value: object, info: ValidationInfo) -> object:
    if isinstance(value, Mapping):
        return Declared.model_validate(value, context=info.context)
    if isinstance(value, str) and "://" in value:
        raise ValueError("expected a file's path, or `table` with `connection` for a database")
    return path_or_frame(value, info)


def _history(value: object, info: ValidationInfo) -> object:
    if not hasattr(value, "columns") and hasattr(value, "changes"):  # a result of `tieout.edit`
        period = getattr(value, "summary", {}).get("settings", {}).get("period")
        value = {"path": getattr(value, "data", None), "changes": value.changes}
        value |= {"period": period} if isinstance(period, str) else {}
    if isinstance(value, Mapping):
        return History.model_validate(value, context=info.context)
    return _source(value, info)


def table_or_figures(value: object, info: ValidationInfo) -> object:
    """Return a source, or a mapping of figures as it is."""
    places = ("path", "table", "query")
    if isinstance(value, Mapping) and not any(isinstance(value.get(k), str | Path) for k in places):
        return value
    return _source(value, info)


def _totals(value: object, info: ValidationInfo) -> object:
    weighted = isinstance(value, str) and value == "weighted"
    return value if weighted else table_or_figures(value, info)


if TYPE_CHECKING:
    Given = Any
else:  # it may also be a frame
    Given = Declared | Any
Source = Annotated[Given, PlainValidator(_source, json_schema_input_type=str | Declared)]
Figures = str | dict[str, Any]  # as a job file writes them: a table's path, or a mapping
TotalsSource = Annotated[Given, PlainValidator(_totals, json_schema_input_type=Figures)]
Histories = Annotated[
    list[Annotated[Given, PlainValidator(_history, json_schema_input_type=str | History)]], Many()
]
