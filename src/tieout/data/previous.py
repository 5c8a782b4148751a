"""previous.parquet: the values that the rules' `previous()` read, so that they can be checked."""

import pandas as pd

from tieout.io.cells.columns import exact_texts
from tieout.io.cells.dates import as_timestamps, days_from_texts
from tieout.job.rulebook import Rulebook
from tieout.rules.language.parser import parse
from tieout.rules.syntax import quote

PREVIOUS_FILE = "previous.parquet"


def previous_table(rules: Rulebook, view: pd.DataFrame, ids: pd.DataFrame) -> pd.DataFrame | None:
    """Return the ids with a column `previous(x)` for each that the rules name; None if none."""

    def stored(name: str) -> pd.Series:
        if name in rules.routing.dates:
            return as_timestamps(view[name].to_numpy(float))
        return view[name] if view[name].dtype.kind in "iufb" else exact_texts(view[name])

    columns = {quote(name): stored(name) for name in rules.previous}
    return ids.assign(**columns) if columns else None


def with_previous(view: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Return a typed view with the same rows of such a table, as its hidden columns."""
    columns = {
        parse(name).value: days_from_texts(cells) if cells.dtype.kind == "M" else cells.array
        for name, cells in ((name, table[name]) for name in table if name.startswith("previous("))
    }
    return view.assign(**columns)
