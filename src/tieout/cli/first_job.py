"""`tieout init`: a commented job file, with guesses from the data."""

import contextlib
import json
from pathlib import Path

import numpy as np

from tieout.cli.column_guesses import column_lines
from tieout.cli.id_guess import guess_id
from tieout.data.kinds import content_of
from tieout.errors import InputError
from tieout.io.cells import columns as c
from tieout.io.cells.amounts import numbers
from tieout.io.layout.long_form import long_by_names
from tieout.io.options import ReadOptions
from tieout.io.reading import Origin, read_table
from tieout.io.table import Table
from tieout.io.wanted import Wanted
from tieout.notes import About, Note
from tieout.rules.discovery import MOST_COLUMNS, Suggestion, suggest_balances, suggest_signs
from tieout.version import FORMAT_VERSION

_TEMPLATE = """\
# A tieout job. Paths are relative to this file. `tieout schema` describes every key.
format_version: {version}
{source}{read}
seed: 1

# What identifies a record. {id_remark}
id: {id}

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
_DATA = """\
data: {data}
# To fill a register from this survey, run `tieout init` with --register. That sets `draw: true`."""
_REGISTER = """\
register: {register}
surveys: [{{data: {data}}}]  # add `sampling_weight: a_column` if the survey has one
draw: true  # keeps tables of small units, zeros and losses right, which expected values do not"""


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _holding(found: Suggestion) -> str:
    """The share is rounded down, so that 100% means all."""
    return f"holds in {100 * found.passing // found.tested}%: {found.passing:,} of {found.tested:,}"


def _read(path: Path) -> tuple[Table, list[str], str]:
    """Return the table, its ids if it had to be widened, and the job's lines on how it was read."""
    options, notes = ReadOptions(notes_and_totals="leave_out"), list[Note]()
    table, ids, keys = read_table(Origin(path, options), Wanted(), notes), [], []
    if long := long_by_names(list(table.frame)):
        found = guess_id(table.frame.drop(columns=long.value))
        if long.variable in found and (ids := [name for name in found if name != long.variable]):
            options, notes = options.model_copy(update={"long": long}), []
            table = read_table(Origin(path, options), Wanted(ids, ids), notes)
            keys.append(
                f"long: {{variable: {_quoted(long.variable)}, value: {_quoted(long.value)}}}"
            )
    if any(note.about == About.ROWS_LEFT_OUT for note in notes):
        keys.append("notes_and_totals: leave_out")
    lines = [f"# {' '.join(str(note).split())}" for note in notes]
    lines += [f"read: {{{', '.join(keys)}}}"] * bool(keys)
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
    ids = ids or guess_id(frame)
    texts = [n for n in frame if not c.is_numeric(frame[n]) and [n] != ids]
    classes = [
        n
        for n in texts
        if 2 <= frame[n].nunique() <= max(min(len(frame) // 10, 100), 2) < len(frame)
    ]
    names = [
        n for n in frame if c.is_numeric(frame[n]) and n not in ids and frame[n].nunique() > 1
    ][:MOST_COLUMNS]
    values = np.array([c.floats(frame[name]) for name in names]).reshape(len(names), len(frame)).T
    values[~np.isfinite(values)] = np.nan
    suggested = suggest_balances(values, names) + suggest_signs(values, names)
    return _TEMPLATE.format(
        version=FORMAT_VERSION,
        source=(_REGISTER if register else _DATA).format(
            data=_quoted(written_as), register=_quoted(register)
        ),
        read=read,
        id=_quoted(ids),
        columns=column_lines(table, ids),
        id_remark="This is a guess." if ids else "No column is unique: add one, and name it here.",
        rules="".join(f"  # {_quoted(one.rule)},  # {_holding(one)}\n" for one in suggested),
        by=_quoted(classes[:1]),
        by_remark=f" Other candidates: {_quoted(classes[1:])}" if classes[1:] else "",
    )
