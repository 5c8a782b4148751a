"""The changes as a Banff status file."""

import numpy as np
import pandas as pd

from tieout.data.codes import METHODS, Flag
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.statuses import as_shown
from tieout.io.cells.columns import readable_ids
from tieout.job.steps import METHOD_NAMES, method_class
from tieout.output.audit import changed_cells

# The status for a new value, by where it came from. Each imputation method has its own.
_STATUS = {
    "": "", "override": "IOV", "rule": "IRU", "unit": "IUN", "sign": "ISG", "swap": "ISG",
    "typo": "ITY", "rounding": "IPR", "zero": "IDE", "own step": "IOS", "deduction": "IDE",
    "mass_regression": "IMAS", "mass_donor": "IMAS", "own imputation": "IOI", "scaled": "ISC",
}  # fmt: skip


def status_table(schema: Schema, state: State) -> pd.DataFrame:
    """Return the numeric cells' flags: with the old value if selected, the new if imputed."""
    changed = changed_cells(schema, state) & schema.numeric & ~schema.dates
    before, after = as_shown(schema, state.reported), as_shown(schema, state.values)
    statuses = _STATUS | {name: method_class(name).banff_status for name in METHOD_NAMES}
    codes = np.array([statuses[method] for method in METHODS], dtype=object)
    flags = [
        (changed & state.imputed, "FTI", before),
        (state.has(Flag.OUTLIER) & ~changed, "FTE", before),
        (changed, codes[state.method[changed]], after),
    ]
    key, ids = "_".join(schema.roles.id), readable_ids(state.frame, schema.roles.id)
    variables, tables = np.array(schema.variables, dtype=object), []
    for cells, status, values in flags:
        rows, columns = np.nonzero(cells)
        table = pd.DataFrame({key: ids[rows]}, rows * len(variables) + columns)
        tables.append(table.assign(FIELDID=variables[columns], STATUS=status, VALUE=values[cells]))
    return pd.concat(tables).sort_index(kind="stable")
