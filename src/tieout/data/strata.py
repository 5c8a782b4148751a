"""Classes of records by some columns, and the merging of those that are too thin."""

import numpy as np
import pandas as pd
from scipy import sparse

from tieout.io.cells.columns import is_numeric, labels


def classes_of(columns: pd.DataFrame) -> np.ndarray:
    """Return each row's class. Classes are numbered in sorted order."""
    code = np.zeros(len(columns), dtype=np.int64)
    for _, column in columns.items():
        sortable = column if is_numeric(column) else labels(column)
        part, distinct = pd.factorize(sortable, sort=True, use_na_sentinel=False)
        code = np.unique(code * len(distinct) + part, return_inverse=True)[1]
    return code


def merged_classes(columns: pd.DataFrame, count: np.ndarray, least: int) -> tuple[np.ndarray, int]:
    """Return each row's class, and how many classes had a summed `count` under `least`.

    A thin class joins its thin siblings; what is then still thin joins the smallest full one.
    """
    code = classes_of(columns)
    collapsed = int((np.bincount(code, count) < least).sum()) if code.any() else 0
    for depth in range(columns.shape[1] - 1, -2, -1) if collapsed else ():
        counted = np.bincount(code, count)
        thin = counted[code] < least
        if depth >= 0:
            code = np.where(thin, code.max() + 1 + classes_of(columns.iloc[:, :depth]), code)
        elif not thin.all():
            code = np.where(thin, np.where(counted < least, np.inf, counted).argmin(), code)
    return np.unique(code, return_inverse=True)[1], collapsed


def summing(group: np.ndarray, count: int) -> sparse.csr_array:
    """Return the matrix that adds up rows by their group, and leaves out those of group -1."""
    rows = np.flatnonzero(group >= 0)
    return sparse.csr_array((np.ones(len(rows)), (group[rows], rows)), (count, len(group)))
