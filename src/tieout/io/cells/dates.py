"""Dates as days since 1970, as R counts them, and the way back to a column's own type."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from tieout.errors import InputError, RunError, confidential
from tieout.io.cells.columns import is_numeric, labels
from tieout.io.cells.notation import GAPS_IN_AMOUNTS
from tieout.io.table import Table
from tieout.periods.spellings import LAST_YEAR, full_year

ISO = "%Y-%m-%d"
UNKNOWN = ("99999999", "00000000", "0", "9999-99-99", "0000-00-00", "99/99/9999", "99.99.9999")
# Day first and month first are both tried, so that a column which fits both is never guessed at.
_FORMATS: tuple[str, ...] = (ISO, f"{ISO} %H:%M:%S", f"{ISO}T%H:%M:%S", "%Y/%m/%d")
_FORMATS += ("%d.%m.%Y", "%d-%m-%Y", "%d/%m/%Y", "%m/%d/%Y", "%m-%d-%Y")
_FORMATS += ("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d%b%Y", "%b %d, %Y", "%B %d, %Y")
_FORMATS += ("%d/%m/%y", "%m/%d/%y", "%d-%b-%y", "%d%b%y")
_FORMATS += ("%Y-%m", "%Y/%m", "%m/%Y", "%m-%Y", "%b %Y", "%B %Y", "%b-%Y")
# This day and all later ones, such as 9999-12-31 and 2999-12-31, stand for "not ended".
OPEN_END = "2900-01-01"
_UNTIL = " until "  # in a format, before the last year that two digits stand for
_MONTH = "(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*"
_WRITTEN = re.compile(
    r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?([-./])\d\d?\2\d{4})([ T][\d:]+)?"
    rf"|(?i:\d\d?[- ]?{_MONTH}[- ]?|{_MONTH} \d\d?, )\d{{4}}"
    rf"|\d\d/\d\d/\d\d|(?i:\d\d?-?{_MONTH}-?\d\d)"
    rf"|(19|20)\d\d[-/](0[1-9]|1[0-2])|((0[1-9]|1[0-2])[-/]|(?i:{_MONTH})[- ])(19|20)\d\d"
)
_EPOCH, _DAY = datetime.datetime(1970, 1, 1), datetime.timedelta(days=1)


def _days(cell: Any, form: str) -> float:
    """Return a cell as days since 1970, or NaN. A moment with a time zone counts by its clock."""
    try:
        if not isinstance(cell, datetime.date):
            pattern, _, last = form.partition(_UNTIL)
            cell = datetime.datetime.strptime(cell, pattern)
            cell = cell.replace(year=full_year(cell.year % 100, int(last))) if last else cell
    except (ValueError, TypeError):
        return np.nan
    clock = getattr(cell, "time", datetime.time)()
    return (datetime.datetime.combine(cell, clock) - _EPOCH) / _DAY


def days_from_texts(cells: pd.Series, form: str | None = None) -> np.ndarray:
    """Return texts or dates as days; NaN for a gap and for a text that is no such date."""
    rows, distinct = pd.factorize(cells)
    return np.array([*(_days(cell, form or ISO) for cell in distinct.tolist()), np.nan])[rows]


def day_of(text: str) -> float | None:
    """Return the day that a rule writes as 2020-01-31, or None if it is another text."""
    day = _days(text, ISO)
    return None if np.isnan(day) else day


def is_open_end(days: np.ndarray) -> np.ndarray:
    """Return which days stand for "not ended"."""
    return np.asarray(days >= _days(OPEN_END, ISO))


def with_century(form: str) -> str:
    """Return a format that says until when its two-digit years run, if it has any."""
    return f"{form}{_UNTIL}{LAST_YEAR}" if "%y" in form and _UNTIL not in form else form


def in_months(form: str | None) -> bool:
    """Does a format have a month and no day?"""
    return bool(form and re.search("%[mbB]", form) and not re.search("%[dej]", form))


def month_starts(days: np.ndarray) -> list[np.ndarray]:
    """Return the first day of each day's month, and of the next."""
    months = np.nan_to_num(days).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")
    starts = ((months + step).astype("datetime64[D]").astype(float) for step in (0, 1))
    return [np.where(np.isnan(days), np.nan, start) for start in starts]


def as_timestamps(days: np.ndarray) -> pd.Series:
    """Return days as timestamps, to the ten microseconds that floats keep."""
    ticks = np.where(
        (days > -719_162) & (days < 2_932_897), np.rint(days * 8_640_000_000) * 10, np.nan
    )
    return pd.Series(ticks.astype("datetime64[us]"))


def stored_as_dates(column: pd.Series) -> bool:
    """Does the column store dates or moments, and not text or digits for them?"""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.StringDtype):
        return column.dtype.kind == "M"
    return pd.api.types.infer_dtype(column.dropna().astype(object)) in ("date", "datetime")


def _texts(table: Table, name: str) -> pd.Series:
    column = table.frame[name]
    texts = pd.Series(labels(column), dtype=object)
    declared = table.notation(name).declared_gaps(column)
    return texts.mask(texts.isin((*GAPS_IN_AMOUNTS, *UNKNOWN)) | declared)


def holds_dates(table: Table, name: str) -> bool:
    """Is a column stored as dates, or are most of its texts written as dates are?"""
    column = table.frame[name]
    if stored_as_dates(column) or is_numeric(column):
        return stored_as_dates(column)
    head = table.take(np.flatnonzero(column.notna())[:2_000])
    written = [bool(_WRITTEN.fullmatch(text)) for text in _texts(head, name).dropna()]
    return 2 * sum(written) > len(written)


def fitting_formats(table: Table, name: str, declared: str | None = None) -> list[str]:
    """Return the formats that read most of a column's texts; none if it is stored as dates."""
    if stored_as_dates(table.frame[name]):
        return []
    texts = _texts(table, name).dropna().drop_duplicates()
    compact = len(texts) and texts.str.fullmatch(r"\d{8}").all()
    forms = ("%Y%m%d",) if compact else tuple(map(with_century, _FORMATS))
    forms = ("%Y%m",) if len(texts) and texts.str.fullmatch(r"\d{6}").all() else forms
    forms = (declared, *forms) if declared and declared not in forms else forms
    read = {form: int((~np.isnan(days_from_texts(texts, form))).sum()) for form in forms}
    best = [form for form, count in read.items() if count == max(read.values())]
    return best if max(read.values()) else [ISO]


def settled_format(table: Table, name: str) -> str | None:
    """Return how a column writes its dates, or refuse one that can be read in two ways."""
    forms = fitting_formats(table, name)
    if len(forms) > 1 and "%m" in forms[0]:
        raise InputError(
            f"{table.source}: the dates in '{confidential(name)}' can be read day first or month "
            f'first. Give the column a `format` under `columns`: "{forms[0]}" or "{forms[1]}".'
        )
    return forms[0] if forms else None


def as_days(table: Table, name: str, form: str | None) -> pd.Series:
    """Return a column as days, or refuse it by the place of a cell that is no date."""
    column = table.frame[name]
    cells = column if stored_as_dates(column) else _texts(table, name)
    days = days_from_texts(cells, form)
    if (odd := np.isnan(days) & cells.notna().to_numpy()).any():
        raise InputError(
            f"{table.place(int(odd.argmax()))}: '{confidential(name)}' holds dates as "
            f"{form or ISO}, but this cell is none. Correct it, or under `columns` give the "
            "column's `format`, or list the cell among its `missing` codes.",
            f"The cell is '{column.iloc[odd.argmax()]}'.",
        )
    return pd.Series(days, column.index)


def as_cells(days: np.ndarray, like: pd.Series, form: str | None) -> list[Any]:
    """Return days as cells of a delivered column; `form` is None if it is stored as dates."""
    stamps = as_timestamps(days)
    if stamps.isna().any():
        name = confidential(like.name)
        raise RunError(f"The rules force a date outside the calendar in '{name}'.")
    moments = list((stamps.dt.round("s") if form else stamps).dt.to_pydatetime())
    if form is not None:
        texts = [moment.strftime(form.partition(_UNTIL)[0]) for moment in moments]
        return [*map(int, texts)] if like.dtype.kind in "iuf" else texts
    example = next(iter(like.dropna()), None)
    if isinstance(example, datetime.datetime):
        summer = np.ones(len(stamps), dtype=bool)
        return list(stamps.dt.tz_localize(example.tzinfo, summer, "shift_forward"))
    timed = example is None and like.dtype.kind == "M" and "date32" not in str(like.dtype)
    return moments if timed else [moment.date() for moment in moments]
