"""Reading what is known of a population: its size by stratum, and totals to calibrate to."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.weights import Term
from tieout.errors import InputError, confidential, suggestion
from tieout.io.cells import columns as c
from tieout.io.cells.amounts import numbers
from tieout.io.matching import refuse_duplicates, respelled
from tieout.io.reading import OpenTable, read_table
from tieout.io.table import Table, loose
from tieout.io.wanted import Wanted
from tieout.job.input import JobInput
from tieout.job.origins import origin_of
from tieout.notes import Note

SIZE = "\0size"  # beside the strata's columns
_SIZES = ("population", "units", "count", "size", "n", "freq", "total")


def _entries_table(frame: pd.DataFrame, key: str) -> Table:
    return Table(frame, key, lambda position: f"{key}, entry {position + 1}")


def _in_a_column(records: Table, name: str, by: Sequence[str]) -> Table:
    frame = records.frame[list(by)].assign(**{SIZE: c.floats(numbers(records, name))})
    distinct = np.flatnonzero(~frame.duplicated())
    table = Table(frame, records.source, records.place).take(distinct)
    if (again := pd.Series(c.class_labels(table.frame, by)).duplicated().to_numpy()).any():
        raise InputError(
            f"{table.place(int(again.argmax()))}: the population size '{name}' differs from that "
            f"of an earlier record in the same stratum, by {', '.join(by) or 'no column'}. Name "
            "all columns of the strata."
        )
    return table


def _in_a_table(
    job: JobInput, source: Any, by: Sequence[str], key: str, notes: list[Note]
) -> Table:
    wanted = Wanted(list(by), by, amounts=_SIZES, records=False)
    table = read_table(origin_of(job, source, "population", notes), wanted, notes)
    c.require_columns(table, by, key)
    others = [name for name in table.frame if name not in by]
    named = [name for usual in _SIZES for name in others if loose(name) == usual]
    if not named and len(others) != 1:
        raise InputError(f"{key}: {table.source} needs the number of units under 'population'.")
    sizes = c.floats(numbers(table, (named or others)[0]))
    return Table(table.frame[list(by)].assign(**{SIZE: sizes}), table.source, table.place)


def population_sizes(
    job: JobInput, given: Any, records: Table, by: Sequence[str], key: str, notes: list[Note]
) -> pd.DataFrame:
    """Return a row for each stratum: its columns as `records` spell them, and its SIZE."""
    if isinstance(given, str):
        table = _in_a_column(records, given, by)
    elif isinstance(given, float | Mapping):
        if len(by) != isinstance(given, Mapping):
            raise InputError(
                f"{key}: one number is for a sample without strata, and a mapping for strata by "
                f"one column, but these go by {', '.join(by) or 'none'}. Name the strata's "
                "columns, or give the population as a table or a column."
            )
        sizes = given if isinstance(given, Mapping) else {"": given}
        frame = pd.DataFrame({name: [*map(c.label, sizes)] for name in by}, range(len(sizes)))
        table = _entries_table(frame.assign(**{SIZE: _figures(sizes, key)}), key)
    else:
        table = _in_a_table(job, given, by, key, notes)
    if (unusable := ~(table.frame[SIZE] >= 0).to_numpy()).any():
        place = table.place(int(unusable.argmax()))
        raise InputError(f"{place}: a population size must be zero or more.")
    table = respelled(table, records.frame, by, notes)
    if len(set(c.class_labels(table.frame, by))) < len(table.frame):
        raise InputError(
            f"{key}: {table.source} has several rows for one stratum, by "
            f"{', '.join(by) or 'no column'}. Name all columns of the strata."
        )
    return table.frame


def _figures(given: Mapping[Any, Any], key: str) -> list[float]:
    for name, value in given.items():
        if isinstance(value, bool) or not isinstance(value, int | float) or np.isnan(value):
            raise InputError(f"{key}: '{name}' needs a number.")
    return [*map(float, given.values())]


def _as_long_table(totals: Mapping[Any, Any], key: str) -> Table:
    rows: list[dict[str, Any]] = []
    for name, total in totals.items():
        if isinstance(total, Mapping):
            counts = zip(total, _figures(total, key), strict=True)
            rows += [{name: c.label(label), "variable": None, "total": n} for label, n in counts]
        else:
            rows.append({"variable": name, "total": _figures({name: total}, key)[0]})
    return _entries_table(pd.DataFrame(rows, columns=None if rows else ["variable", "total"]), key)


def calibration_totals(
    job: JobInput, opened: OpenTable, edited: Collection[str], notes: list[Note]
) -> dict[Term, float]:
    """Return each known total. In a table, an empty class means all, and no variable a count."""
    assert job.weighting
    given, key, columns = job.weighting.totals, "weighting, totals", opened.names
    if isinstance(given, Mapping):
        table = _as_long_table(given, key)
    else:
        wanted = Wanted([*columns, "variable", "total"], codes=columns, records=False)
        table = read_table(origin_of(job, given, "calibration totals", notes), wanted, notes)
    c.require_columns(table, ["variable", "total"], key)
    by = [name for name in table.frame if name not in ("variable", "total")]
    variables, totals = c.labels(table.frame["variable"]), c.floats(numbers(table, "total"))
    names = [name for name in (*by, *variables) if name]
    if unknown := next((name for name in names if name not in columns), None):
        advice = suggestion(unknown, columns)
        raise InputError(f"{key}: the data have no column '{confidential(unknown)}'.{advice}")
    if imputed := next((name for name in names if name in edited), None):
        raise InputError(
            f"{key}: '{confidential(imputed)}' is edited and imputed, which comes after weighting. "
            "List it under `auxiliary`, or give its total under `benchmark`."
        )
    if not len(totals) or not np.isfinite(totals).all():
        raise InputError(f"{key}: {table.source} needs at least one total, and a number for each.")
    table = respelled(table, opened.columns(by).frame, by, notes) if by else table
    refuse_duplicates(table, [*by, "variable"])
    labels = {name: c.labels(table.frame[name]) for name in by}
    return {
        Term(variable or None, tuple((n, labels[n][row]) for n in by if labels[n][row])): total
        for row, (variable, total) in enumerate(zip(variables, totals, strict=True))
    }
