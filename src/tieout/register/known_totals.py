"""Reading a benchmark's known totals, in long or in wide form."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from tieout.errors import InputError, confidential, suggestion
from tieout.io.cells import columns as c
from tieout.io.cells.amounts import numbers
from tieout.io.matching import refuse_duplicates
from tieout.io.reading import read_table
from tieout.io.table import Table
from tieout.io.wanted import Wanted
from tieout.job.input import JobInput
from tieout.job.origins import origin_of
from tieout.notes import Note

_AMOUNTS = ("total", "value", "target")


def read_known_totals(job: JobInput, columns: Sequence[str], notes: list[Note]) -> Table:
    """Return the `by` columns (empty for 'all'), `variable` and `total`, a row per total."""
    assert job.benchmark
    source, by = job.benchmark.totals, job.benchmark.by
    if isinstance(source, Mapping):
        source = pd.DataFrame({"variable": list(source), "total": list(source.values())})
        source = source.assign(**dict.fromkeys(by))
    wanted = [*columns, "variable", *_AMOUNTS]
    origin, amounts = origin_of(job, source, "benchmark totals", notes), set(wanted) - set(by)
    table = read_table(origin, Wanted(wanted, by, amounts=amounts, records=False), notes)
    c.require_columns(table, by, "benchmark")
    frame = table.frame
    if "variable" in frame:
        amount = next((name for name in _AMOUNTS if name in frame), "total")
        c.require_columns(table, [amount], "benchmark")
        rows, names = np.arange(len(frame)), c.labels(frame["variable"])
        totals = c.floats(numbers(table, amount))
    else:
        wide = [name for name in frame if name not in by]
        rows, names = np.tile(np.arange(len(frame)), len(wide)), np.repeat(wide, len(frame))
        totals = np.ravel([c.floats(numbers(table, name)) for name in wide])
    for row, name in zip(rows, names, strict=True):
        if name not in columns or name in job.id:
            advice = suggestion(name, columns) or " Name a domain's column under `benchmark: {by}`."
            place = table.place(int(row))
            raise InputError(f"{place}: '{confidential(name)}' is not a variable.{advice}")
    kept = ~np.isnan(totals) & np.isin(names, job.benchmark.variables or names)
    rows = rows[kept]
    if not len(rows):
        raise InputError(f"{table.source}: there are no totals to benchmark to.")
    long = frame[by].iloc[rows].reset_index(drop=True)
    long = long.assign(variable=names[kept], total=totals[kept])
    known = Table(long, table.source, [table.place(int(row)) for row in rows].__getitem__)
    refuse_duplicates(known, [*by, "variable"])
    return known
