"""SAS, SPSS and Stata files, through ReadStat."""

import codecs
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tieout.errors import InputError
from tieout.io.arrow import readable
from tieout.io.cells.columns import label, whole_if_possible
from tieout.io.cells.notation import Notation
from tieout.io.layout.grid import Grid, frame_grid
from tieout.notes import About, Note

STATISTICAL = {
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".dta": "read_dta",
}
_DAY = 86_400
# Per program: its first day, and its formats of dates and times with their unit in seconds.
_SAS = "1960-01-01", {
    "date": (r"(WEEKDAT[EX]|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|DATE|(IS|E|B)8601DA)[\d.]*", _DAY),
    "moment": (r"(DATETIME|DTDATE|DATEAMPM|MDYAMPM|(IS|E|B)8601D[TN])[\d.]*", 1),
    "time": (r"(TIME|HHMM|TOD|TIMEAMPM|(IS|E|B)8601TM)[\d.]*", 1),
}  # fmt: skip
_SPSS = "1582-10-14", {
    "date": (r"[AEJS]?DATE\d*", 1),
    "moment": (r"(DATETIME|YMDHMS)[\d.]*", 1),
    "time": (r"[DM]?TIME[\d.]*", 1),
}  # fmt: skip
_STATA = "1960-01-01", {
    "time": (r"%-?tc[Hh][Hh]:MM.*", 1e-3),
    "date": (r"%-?t?d.*", _DAY),
    "moment": (r"%-?t[cC].*", 1e-3),
}  # fmt: skip
_CALENDARS: dict[str, Any] = {".sas7bdat": _SAS, ".xpt": _SAS, ".dta": _STATA}


def _read(path: Path, encoding: str | None, notes: list[Note]) -> tuple[pd.DataFrame, Any]:
    """Read a file in its stated encoding or valid UTF-8, else `encoding`, else Windows-1252."""
    import pyreadstat

    reader = STATISTICAL[path.suffix.lower()]
    options: dict[str, Any] = {"disable_datetime_conversion": True}
    options |= {} if reader in ("read_xport", "read_por") else {"user_missing": True}
    # ReadStat wants iconv's names, such as ISO-8859-1.
    name = codecs.lookup(encoding or "cp1252").name.replace("iso8859", "iso-8859").upper()
    tries = [{"encoding": name}] if encoding else [{}, {"encoding": name}]
    if reader == "read_por":
        tries = [{}]
    with readable(path, pyreadstat.ReadstatError, pyreadstat.PyreadstatError):
        for given in tries:
            try:
                frame, meta = getattr(pyreadstat, reader)(str(path), **options, **given)
            except (UnicodeError, pyreadstat.ReadstatError) as error:
                if not re.search("codec|character set|encoding", str(error)):
                    raise
                continue
            if given and not encoding:
                notes.append(Note.of(About.ENCODING_ASSUMED, file=path.name))
            return frame, meta
    raise InputError(
        f"{path}: its text is not valid {name}. Name its code page with `read: {{encoding: ...}}`."
    )


def _special_in_transport(path: Path, meta: Any) -> list[str]:
    """Return the columns with .A to .Z, which ReadStat hides. Each is its letter and then zeros."""
    content, widths = path.read_bytes(), meta.variable_storage_width
    start, size = content.find(b"HEADER RECORD*******OBS") + 80, sum(widths.values())
    count = (len(content) - start) // max(size, 1)
    records = np.frombuffer(content, np.uint8, count * size, start).reshape(count, size)
    cells = dict(zip(widths, np.split(records, np.cumsum([*widths.values()]), 1), strict=False))
    return [
        name
        for name, raw in cells.items()
        if meta.readstat_variable_types[name] != "string"
        and ((raw[:, 0] >= ord("A")) & (raw[:, 0] <= ord("_")) & ~raw[:, 1:].any(axis=1)).any()
    ]


def _temporal(
    column: pd.Series, epoch: str, kind: str, unit: float, coded: np.ndarray
) -> pd.Series:
    """Return dates or times. If a cell is none, all are text, and it keeps its digits."""
    seconds, first = column.to_numpy(float) * unit, np.datetime64(epoch, "us")
    limits = np.datetime64("0001"), np.datetime64("9999-12-31")
    low, high = ((day - first) / np.timedelta64(1, "s") for day in limits)
    odd = coded | (seconds < low) | (seconds >= high + _DAY)
    spans = np.rint(np.where(odd, np.nan, seconds) * 1e6).astype("timedelta64[us]")
    moments = pd.Series(first + spans)
    if kind == "time":  # 38 hours is no time of day
        clock = not ((seconds[~odd] < 0) | (seconds[~odd] >= _DAY)).any()
        cells = moments.dt.time if clock else pd.Series(spans)
    elif kind == "date":
        cells = pd.Series(moments.to_numpy().astype("M8[D]").tolist(), dtype=object)
    else:
        cells = moments
    cells = cells.where(moments.notna(), None)
    if not odd.any():
        return cells
    return cells.map(str, na_action="ignore").mask(odd, column.map(label)).astype("string")


def _notation(name: str, meta: Any) -> Notation:
    ranges = tuple((one["lo"], one["hi"]) for one in meta.missing_ranges.get(name, ()))
    texts = tuple(low for low, _ in ranges if isinstance(low, str))
    value_labels = meta.variable_value_labels.get(name, {})
    labels = tuple((label(code), text) for code, text in value_labels.items())
    return Notation(missing=texts, missing_ranges=() if texts else ranges, labels=labels)


def read_statistical(path: Path, encoding: str | None, notes: list[Note]) -> Grid:
    """Return a whole file, with the missing codes and labels that it declares."""
    frame, meta = _read(path, encoding, notes)
    epoch, formats = _CALENDARS.get(path.suffix.lower(), _SPSS)
    special = _special_in_transport(path, meta) if path.suffix.lower() == ".xpt" else []
    columns, notations = {}, []
    for name, column in frame.items():
        notation, stored = _notation(str(name), meta), meta.readstat_variable_types[name]
        form = meta.original_variable_types[name] or ""
        if stored == "string":  # a missing text is stored as an empty one
            columns[name] = column.replace("", None)
            notations.append(notation)
            continue
        if meta.missing_user_values.get(name):
            special.append(name)
        column = pd.to_numeric(column, errors="coerce").astype(float)
        kind = next((k for k, (pattern, _) in formats.items() if re.fullmatch(pattern, form)), None)
        if kind:
            coded = notation.declared_gaps(column)
            codes = tuple(sorted(map(label, column[coded].unique())))
            notation = replace(notation, missing=codes, missing_ranges=())
            column = _temporal(column, epoch, kind, formats[kind][1], coded)
            if column.dtype == "string":
                notes.append(Note.of(About.DATES_AS_TEXT, names=[name], file=path.name))
        elif stored == "float" and ((column % 1 > 0) | (column.abs() > 2**24)).any():
            column = column.astype("float32")
        else:
            column = whole_if_possible(column)
        columns[name] = column
        notations.append(notation)
    if special:
        notes.append(Note.of(About.SPECIAL_MISSING, names=special, file=path.name))
    return frame_grid(pd.DataFrame(columns), str(path), notations)
