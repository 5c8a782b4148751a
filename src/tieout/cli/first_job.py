"""`tieout init`: a commented job file, with guesses from the data."""

import contextlib
import json
import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from tieout.data.kinds import Content, content_of
from tieout.errors import InputError
from tieout.io.cells import columns as c
from tieout.io.cells.amounts import numbers
from tieout.io.cells.dates import ISO, fitting_formats
from tieout.io.layout.long_form import long_by_names
from tieout.io.options import ReadOptions
from tieout.io.reading import Origin, read_table
from tieout.io.table import Table
from tieout.io.wanted import Wanted
from tieout.notes import About, Note
from tieout.periods.ordering import is_year_column, timeline_of
from tieout.periods.timeline import Timeline
from tieout.rules.discovery import MOST_COLUMNS, Suggestion, suggest_balances, suggest_signs
from tieout.rules.lists import FEW
from tieout.version import FORMAT_VERSION

_LARGEST_COUNT = 1_000
_MANY_BLANKS = 0.05
_UNIT = re.compile(
    r"(?i:(^|[\W_])(id|key|unit|firm|company|enterprise|establishment|business|plant|farm|"
    r"household|hh|person|respondent|org|provider)(_?(id|no|nr|num|number|code))?$|^id[\W_])|.ID$|[a-z]Id$"
)
_NUMBERED = re.compile(r"(?i)id$|^id|key|code|n[or]$|number")
_TIME = re.compile(
    r"(?i)year|quarter|month|week|period|date|wave|^(yr|jaar|jahr|time|maand|kwartaal|monat)$"
)
_ROW_NUMBER = re.compile(r"(?i)row_?(names?|n[or]|number)?|index|column_1|unnamed: 0")
_MOST_ID_COLUMNS = 12  # that are tried together
_TEMPLATE = """\
# A tieout job. Paths are relative to this file. `tieout schema` describes every key.
format_version: {version}
{source}{read}
seed: 1

# What identifies a record. {id_remark}
id: {id}{period}

# These are guesses. A kind is amount, count, category, ordered category, logical, date or text.
# Other keys: missing: [-9], blank: zero, codes: [1, 2, NA] or a file, labels: {{1: yes}}.
columns:{columns}

# What every record must meet: a list as below, or the name of a rule file.
# The data suggest these. Take the # off each one that holds by definition.
rules: [
{rules}]

# Imputation classes, widest first.{by_remark}
by: {by}

# Predictors that are known to be right, such as register values. They are never changed.
auxiliary: []

# Higher means more trusted when tieout chooses which cell is wrong; .inf locks a variable.
# reliability: {{some_total: 2}}

# Distrust values that are implausible, undo slips of the pen, and replace values that are wrong by
# a large factor even where no rule shows it. Doubtful cases go to review.xlsx unchanged.
learn_reliability: true
corrections: [unit, sign, typo, rounding, gross]
# unit_groups: [[turnover, wages]]  # the variables that share a unit; guessed from the rules

# `tieout compare` ranks the methods on these data.
impute: auto
"""
_PANEL = """

# This is a panel, of {span}. Gaps are imputed from a unit's other periods.
period: {period}
# expected: units.csv  # the units that should report, so that those which did not are imputed"""
_DATA = """\
data: {data}
# To fill a register from this survey, run `tieout init` with --register. That sets `draw: true`."""
_REGISTER = """\
register: {register}
surveys: [{{data: {data}}}]  # add `sampling_weight: a_column` if the survey has one
draw: true  # keeps tables of small units, zeros and losses right, which expected values do not"""


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _id_rank(frame: pd.DataFrame, name: str) -> int:
    """Rank a column as an id by its name, its place and its values; 0 is the likeliest."""
    signs = (
        _UNIT.search(name),
        name == frame.columns[0],
        not c.is_numeric(frame[name]) and not _TIME.search(name),
        _NUMBERED.search(name),
    )
    return next((rank for rank, sign in enumerate(signs) if sign), len(signs))


def _guess_id(frame: pd.DataFrame) -> list[str]:
    """Return the likeliest column for a unit, with the fewest others that tell records apart."""
    full = [name for name in frame if frame[name].notna().all() and frame[name].dtype.kind != "f"]
    times = [name for name in full if _TIME.search(name) and not _UNIT.search(name)]
    numbering = [name for name in full if _ROW_NUMBER.fullmatch(name)]
    if times and numbering and (ids := _guess_id(frame.drop(columns=numbering))):
        return ids
    ranks = {name: _id_rank(frame, name) for name in full if name not in times}
    units = sorted((n for n in ranks if ranks[n] < 4), key=ranks.__getitem__)[:_MOST_ID_COLUMNS]
    codes = pd.DataFrame({name: pd.factorize(frame[name])[0] for name in (*times, *units)})

    def unique(names: list[str]) -> bool:
        return bool(names) and not codes.duplicated(names).any()

    named = [[name] for name in units if not ranks[name]]
    options = named + [
        [unit, *others]
        for at, unit in enumerate(units)
        for size in range(4)
        for others in combinations([*times[:4], *units[at + 1 :]], size)
    ]
    options += [list(names) for size in (1, 2) for names in combinations(times, size)]
    # A name that comes with the unit's number must not stand in for it.
    timed = [o for o in options if ranks.get(o[0]) == 0 and set(o[1:]) <= set(times)]
    for names in (*timed, *options):
        if unique(names) and (names in timed or not unique(names[1:])):
            return [name for name in frame if name in names]
    return []


def _guess_period(frame: pd.DataFrame, ids: list[str]) -> tuple[list[str], str]:
    """Return the columns that hold a panel's periods, and their span in words; or none."""

    def timeline(names: list[str]) -> Timeline | None:
        with contextlib.suppress(InputError):
            return timeline_of(
                names, sorted({*zip(*(c.labels(frame[n]) for n in names), strict=True)})
            )
        return None

    named = [name for name in ids if _TIME.search(name) and not _UNIT.search(name)]
    dated = [
        name for name in ids[1:] + ids[:1]
        if not _UNIT.search(name)
        if (one := timeline([name])) and (one.uneven or one.origin.length != "wave")
    ]  # fmt: skip
    names = named or dated[:1]
    if (
        names and (alone := timeline(names)) and alone.origin.length == "wave" and not alone.uneven
    ):  # as a quarter is
        years = [
            n for n in frame if n not in ids and is_year_column(n, pd.unique(c.labels(frame[n])))
        ]
        names = years[:1] + names
    units = [name for name in ids if name not in names]
    if not names or not units or not frame.duplicated(units).any() or not (line := timeline(names)):
        return [], ""
    times = sorted(set(line.times.values()))
    span = f"{len(times):,} periods from {line.label(times[0])} to {line.label(times[-1])}"
    return names, " ".join(span.split())


def _guess_numeric(cells: np.ndarray) -> tuple[str, str]:
    values = np.unique(cells[~np.isnan(cells)])
    whole = bool((values == np.rint(values)).all()) and values[0] >= 0
    # A declared kind overrules the rules' evidence, so what may be codes is left open.
    if whole and (len(values) <= FEW or len(f"{values[0]:.0f}") == len(f"{values[-1]:.0f}")):
        return "", "codes or numbers? Left to the rules"
    blank = np.isnan(cells).mean()
    remark = f"{blank:.0%} blank and never 0: is it `blank: zero`?"
    kind = "count" if whole and values[-1] < _LARGEST_COUNT else "amount"
    return f"kind: {kind}", remark if blank >= _MANY_BLANKS and 0 not in values else ""


def _guess_column(table: Table, name: str) -> tuple[str, str]:
    """Return the column's keys, and a remark."""
    content, column = content_of(table, name), table.frame[name]
    if content == Content.EMPTY:
        return "", "empty"
    if content == Content.LOGICALS:
        return "kind: logical", ""
    if content == Content.DATES:
        first, *others = fitting_formats(table, name) or [ISO]
        if others and "%m" in first:
            return "kind: date", f'add format: "{first}" or "{others[0]}"'
        return "kind: date" if first == ISO else f'kind: date, format: "{first}"', ""
    if content.numeric or content == Content.SPOILT_NUMERALS:
        try:
            return _guess_numeric(c.floats(numbers(table, name)))
        except InputError:
            return "", "numbers with text among them: list that under `missing`"
    return f"kind: {'category' if 2 * column.nunique() <= column.count() else 'text'}", ""


def _column_lines(table: Table, ids: list[str]) -> str:
    """Return a line of YAML for each column that is no id."""
    lines = []
    for name in (name for name in table.frame if name not in ids):
        keys, remark = _guess_column(table, name)
        line = f"  {_json(name)}: {{{keys}}}"
        lines.append(f"{line}  # {remark}" if remark else line)
    return "\n".join(["", *lines]) if lines else " {}"


def _support(rule: Suggestion) -> str:
    """Say in how many records a rule holds. The share is rounded down, so that 100% means all."""
    return f"holds in {100 * rule.passing // rule.tested}%: {rule.passing:,} of {rule.tested:,}"


def _read(path: Path) -> tuple[Table, list[str], str]:
    """Return the table, its ids if it had to be widened, and the job's lines on how it was read."""
    options, notes = ReadOptions(notes_and_totals="leave_out"), list[Note]()
    table, ids, keys = read_table(Origin(path, options), Wanted(), notes), [], []
    if long := long_by_names(list(table.frame)):
        unique = _guess_id(table.frame.drop(columns=long.value))
        if long.variable in unique and (ids := [name for name in unique if name != long.variable]):
            options, notes = options.model_copy(update={"long": long}), []
            table = read_table(Origin(path, options), Wanted(ids, ids), notes)
            keys.append(f"long: {{variable: {_json(long.variable)}, value: {_json(long.value)}}}")
    if any(note.about == About.ROWS_LEFT_OUT for note in notes):
        keys.append("notes_and_totals: leave_out")
    lines = [f"# {' '.join(str(note).split())}" for note in notes]
    if keys:
        lines.append(f"read: {{{', '.join(keys)}}}")
    return table, ids, "".join(f"\n{line}" for line in lines)


def first_job(path: Path, written_as: str, register: str | None = None) -> str:
    """Return the text of a job for a data file, whose path it gives as `written_as`.

    With the path of a `register`, the file is a survey from which that register is mass-imputed.
    """
    table, ids, read = _read(path)
    frame = table.frame
    for name in (name for name in table.frame if content_of(table, name).numeric):
        with contextlib.suppress(InputError):  # `tieout check` will say what is wrong with it
            frame = frame.assign(**{name: numbers(table, name)})
    if frame.empty:
        raise InputError(f"{path}: the table is empty. It needs at least one record.")
    ids = ids or _guess_id(frame)
    period, span = ([], "") if register else _guess_period(table.frame, ids)
    ids = [name for name in frame if name in (*ids, *period)] if period else ids
    texts = [
        n for n in frame if not c.is_numeric(frame[n]) and [n] != ids and not (period and n in ids)
    ]
    most_classes = max(min(len(frame) // 10, 100), 2)
    classes = [n for n in texts if 2 <= frame[n].nunique() <= most_classes < len(frame)]
    numeric = [n for n in frame if c.is_numeric(frame[n]) and n not in ids]
    names = [n for n in numeric if frame[n].nunique() > 1][:MOST_COLUMNS]
    values = np.array([c.floats(frame[name]) for name in names]).reshape(len(names), len(frame)).T
    values[~np.isfinite(values)] = np.nan
    suggested = suggest_balances(values, names) + suggest_signs(values, names)
    source = _REGISTER if register else _DATA
    return _TEMPLATE.format(
        version=FORMAT_VERSION,
        source=source.format(data=_json(written_as), register=_json(register)),
        read=read,
        id=_json(ids),
        period=_PANEL.format(period=_json(period), span=span) if period else "",
        columns=_column_lines(table, ids),
        id_remark="This is a guess." if ids else "No column is unique: add one, and name it here.",
        rules="".join(f"  # {_json(one.rule)},  # {_support(one)}\n" for one in suggested),
        by=_json(classes[:1]),
        by_remark=f" Other candidates: {_json(classes[1:])}" if classes[1:] else "",
    )
