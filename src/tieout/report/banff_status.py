"""The changes as a Banff status file."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tieout.dataset.codes import BANFF_STATUS, Flag
from tieout.dataset.state import State
from tieout.dataset.statuses import as_shown
from tieout.dataset.study import Study
from tieout.pipeline.audit import changed_cells
from tieout.tables.columns import readable_ids


def status_table(study: Study, state: State) -> pd.DataFrame:
    """A selection flag carries the old value, an imputation flag the new. Numbers only."""
    changed = changed_cells(study, state) & study.numeric & ~study.dates
    before, after = as_shown(study, state.reported), as_shown(study, state.values)
    codes = np.array(list(BANFF_STATUS.values()), dtype=object)
    flags = [
        (changed & state.imputed, "FTI", before),
        (state.has(Flag.OUTLIER) & ~changed, "FTE", before),
        (changed, codes[state.method[changed]], after),
    ]
    ids = readable_ids(state.frame, study.job.id)
    tables = [
        pd.DataFrame(
            {
                "_".join(study.job.id): ids[rows],
                "FIELDID": np.array(study.variables, dtype=object)[columns],
                "STATUS": status,
                "VALUE": values[cells],
            },
            index=rows * len(study.variables) + columns,
        )
        for cells, status, values in flags
        for rows, columns in [np.nonzero(cells)]
    ]
    return pd.concat(tables).sort_index(kind="stable")
