"""Reading a job's earlier periods, and which of their cells were imputed."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.codes import MODELS
from tieout.data.kinds import Kind
from tieout.data.series import Doubt
from tieout.data.view import ColumnType, blanks
from tieout.errors import InputError
from tieout.intake.attachments import as_typed
from tieout.io.cells import columns as c
from tieout.io.matching import positions, refuse_duplicates, respelled
from tieout.io.reading import Origin, read_table
from tieout.io.table import Table
from tieout.io.wanted import Wanted
from tieout.job.input import JobInput
from tieout.job.origins import beside, changes_of, is_absent, origin_of
from tieout.job.sources import Declared, path_of
from tieout.notes import About, Note
from tieout.periods.period import Period
from tieout.periods.spellings import read_period
from tieout.rules.routing import Routing
from tieout.rules.syntax import hidden

UNAUDITED = hidden("unaudited")  # marks the rows of a history that came without its changes
KNOWN_DOUBT = hidden("doubt")  # as a history's own run flagged it


def _named_otherwise(path: Path, now: Period | None, back: int) -> list[Note]:
    """Tell of a file, or its folder, that is named as another period than it is taken for."""
    for name in (path.stem, path.parent.name):
        if (
            now
            and (written := read_period(name, now.length))
            and written.period.length == now.length != "wave"
        ):
            if written.period != now + -back:
                return [Note.of(About.HISTORY_OF_OTHER_PERIOD, back, name=name)]
            break
    return []


def read_history(
    job: JobInput, like: pd.DataFrame, wanted: Wanted, notes: list[Note]
) -> Iterator[tuple[Any, int, Table]]:
    """Yield each source that exists, how old it is, and its table with the ids spelled `like`."""
    read: dict[int, Any] = {}
    for source, back in zip(job.history, job.periods_back, strict=True):
        path = path_of(source)
        if back in read and not job.is_panel:
            if path and path == path_of(read[back]):  # as {year_ago} and {previous} in years
                continue
            raise InputError(f"history: two tables are of the same period, {back} back. Drop one.")
        read[back] = source
        if path and is_absent(job, path, back):
            name = path.parent.name if not path.parent.exists() else path.name
            about = About.NO_HISTORY_FOLDER if back == 1 else About.NO_OLDER_HISTORY
            notes.append(Note.of(about, name=name))
            continue
        if path and not job.is_panel and not getattr(source, "periods_back", None):
            notes += _named_otherwise(path, job.calendar_period, back)
        table = read_table(origin_of(job, source, "history", notes), wanted, notes)
        if table.frame.empty and isinstance(source, Declared) and source.connection:
            notes.append(Note.of(About.EMPTY_HISTORY, source=table.source))
            continue
        c.require_ids(table, job.id)
        refuse_duplicates(table, job.id)
        yield source, back, respelled(table, like, job.id, notes)


def _imputed_cells(job: JobInput, source: Any, frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return, per variable, the rows in which the source's audit table shows a model's value."""
    if (changes := changes_of(source)) is None:
        return {}
    wanted = Wanted([*job.id, "variable", "method"], job.id, records=False)
    table = read_table(Origin(changes, name="" if path_of(changes) else "changes"), wanted, [])
    c.require_columns(table, wanted.names, "history")
    listed = respelled(table, frame, job.id, []).frame
    listed = listed[listed["method"].isin(MODELS)]
    rows, names = positions(listed, frame, job.id), c.labels(listed["variable"])
    return {name: np.isin(np.arange(len(frame)), rows[names == name]) for name in set(names)}


def _known_doubts(job: JobInput, source: Any, frame: pd.DataFrame) -> np.ndarray:
    doubts = np.zeros(len(frame) + 1, dtype=np.int8)
    if file := beside(source, "flagged").get("flagged"):
        table = read_table(Origin(file), Wanted(job.id, job.id, records=False), [])
        codes = table.frame.iloc[:, -1].map({doubt.label: doubt.value for doubt in Doubt})
        doubts[positions(respelled(table, frame, job.id, []).frame, frame, job.id)] = codes
    return doubts[:-1]


def typed_history(
    job: JobInput,
    view: pd.DataFrame,
    types: Mapping[str, ColumnType],
    variables: list[str],
    routing: Routing,
    notes: list[Note],
) -> Iterator[tuple[int, pd.DataFrame]]:
    """Yield each history's age, and its columns of `types` as the `view` has them.

    Hidden columns mark each variable's imputed cells, and the flagged returns.
    """
    codes = [name for name, type_ in types.items() if type_.kind != Kind.NUMBER]
    missing, amounts = {n: job.column(n).missing for n in types}, set(types) - set(codes)
    wanted = Wanted([*job.id, *types], job.id, codes, missing, amounts=amounts)
    for source, back, table in read_history(job, view, wanted, notes):
        if not any(name in table.frame for name in variables):
            raise InputError(f"history: {table.source} has none of the variables to be completed.")
        shared = {name: type_ for name, type_ in types.items() if name in table.frame}
        typed = {name: as_typed(table, name, type_) for name, type_ in shared.items()}
        for name in (name for name in typed if job.column(name).blank == "zero"):
            if name not in routing.skips:  # where a blank may have been a skipped question
                typed[name] = typed[name].mask(blanks(table.frame[name]), 0)
        imputed = _imputed_cells(job, source, table.frame)
        typed |= {hidden("imputed", name): imputed[name] for name in shared if name in imputed}
        typed[UNAUDITED] = np.full(len(table.frame), changes_of(source) is None)
        typed[KNOWN_DOUBT] = _known_doubts(job, source, table.frame)
        frame = pd.concat([table.frame[job.id], pd.DataFrame(typed, table.frame.index)], axis=1)
        classes = [name for name in job.by if name in shared and shared[name].kind == Kind.LABEL]
        yield back, respelled(replace(table, frame=frame), view, classes, []).frame
