"""The `columns` of a first job file: each column's kind, as far as its cells show it."""

import json

import numpy as np

from tieout.data.kinds import Content, content_of
from tieout.errors import InputError
from tieout.io.cells import columns as c
from tieout.io.cells.amounts import numbers
from tieout.io.cells.dates import ISO, fitting_formats
from tieout.io.table import Table
from tieout.rules.lists import FEW

_LARGEST_COUNT = 1_000
_MANY_BLANKS = 0.05


def _of_numbers(cells: np.ndarray) -> tuple[str, str]:
    values = np.unique(cells[~np.isnan(cells)])
    whole = bool((values == np.rint(values)).all()) and values[0] >= 0
    # A declared kind overrules the rules' evidence, so what may be codes is left open.
    if whole and (len(values) <= FEW or len(f"{values[0]:.0f}") == len(f"{values[-1]:.0f}")):
        return "", "codes or numbers? Left to the rules"
    blank = np.isnan(cells).mean()
    remark = f"{blank:.0%} blank and never 0: is it `blank: zero`?"
    kind = "count" if whole and values[-1] < _LARGEST_COUNT else "amount"
    return f"kind: {kind}", remark * bool(blank >= _MANY_BLANKS and 0 not in values)


def _guess(table: Table, name: str) -> tuple[str, str]:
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
        return "kind: date" + f', format: "{first}"' * (first != ISO), ""
    if content.numeric or content == Content.SPOILT_NUMERALS:
        try:
            return _of_numbers(c.floats(numbers(table, name)))
        except InputError:
            return "", "numbers with text among them: list that under `missing`"
    return f"kind: {'category' if 2 * column.nunique() <= column.count() else 'text'}", ""


def column_lines(table: Table, ids: list[str]) -> str:
    """Return a line of YAML for each column that is no id."""
    lines = []
    for name in (name for name in table.frame if name not in ids):
        keys, remark = _guess(table, name)
        line = f"  {json.dumps(name, ensure_ascii=False)}: {{{keys}}}"
        lines.append(f"{line}  # {remark}" if remark else line)
    return "\n".join(["", *lines]) if lines else " {}"
