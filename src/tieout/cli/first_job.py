"""`tieout init`: a commented job file, with guesses from the data."""

from __future__ import annotations

import contextlib
import itertools
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

from tieout.cli.column_guesses import column_lines
from tieout.dataset.kinds import content_of
from tieout.errors import InputError
from tieout.rules.discovery import MOST_COLUMNS, suggest_balances, suggest_signs
from tieout.tables import columns as c
from tieout.tables.amounts import numbers
from tieout.tables.options import ReadOptions
from tieout.tables.reading import Wanted, read_table
from tieout.version import FORMAT_VERSION

_ID_NAME = re.compile(r"(?i)id$|^id|key|code|unit|n[or]$|number")
_TIME_NAME = re.compile(r"(?i)year|quarter|month|week|period|date")
_TEMPLATE = """\
# A tieout job. Paths are relative to this file. `tieout schema` describes every key.
format_version: {version}
{source}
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


def _guess_id(frame: pd.DataFrame) -> list[str]:
    """The fewest columns that tell records apart, preferring text and names like 'id'."""
    full = [name for name in frame if frame[name].notna().all() and frame[name].dtype.kind != "f"]
    named = [
        n for n in full if _ID_NAME.search(n) or _TIME_NAME.search(n) or not c.is_numeric(frame[n])
    ]
    named = sorted(named, key=lambda name: not _ID_NAME.search(name))[:12]
    options = [
        list(names) for size in (1, 2, 3, 4) for names in itertools.combinations(named, size)
    ]
    options += [[name] for name in full[:1]]
    return next((names for names in options if not frame.duplicated(names).any()), [])


def first_job(path: Path, written_as: str, register: str | None = None) -> str:
    """Return the text of a job for a data file, whose path it gives as `written_as`.

    With the path of a `register`, the file is a survey from which that register is mass-imputed.
    """
    table = read_table(path, ReadOptions(), [], Wanted())
    frame = table.frame
    for name in (name for name in table.frame if content_of(table, name).numeric):
        with contextlib.suppress(InputError):  # `tieout check` will say what is wrong with it
            frame = frame.assign(**{name: numbers(table, name)})
    if frame.empty:
        raise InputError(f"{path}: the table is empty. It needs at least one record.")
    ids = _guess_id(frame)
    texts = [n for n in frame if not c.is_numeric(frame[n]) and [n] != ids]
    classes = [
        n
        for n in texts
        if 2 <= frame[n].nunique() <= max(min(len(frame) // 10, 100), 2) < len(frame)
    ]
    names = [
        n for n in frame if c.is_numeric(frame[n]) and n not in ids and frame[n].nunique() > 1
    ][:MOST_COLUMNS]
    values = (
        np.array([c.floats(frame[name][:20_000]) for name in names])
        .reshape(len(names), -1 if names else 0)
        .T
    )
    values = np.where(np.isfinite(values), values, np.nan)
    suggested = suggest_balances(values, names) + suggest_signs(values, names)
    return _TEMPLATE.format(
        version=FORMAT_VERSION,
        source=(_REGISTER if register else _DATA).format(
            data=_quoted(written_as), register=_quoted(register)
        ),
        id=_quoted(ids),
        columns=column_lines(table, ids),
        id_remark="This is a guess." if ids else "No column is unique: add one, and name it here.",
        rules="".join(
            f"  # {_quoted(rule)},  # holds in {share:.0%}\n" for rule, share in suggested
        ),
        by=_quoted(classes[:1]),
        by_remark=f" Other candidates: {_quoted(classes[1:])}" if classes[1:] else "",
    )
