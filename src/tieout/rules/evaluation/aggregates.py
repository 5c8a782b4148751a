"""The functions of a rule that look at several records. A condition is 1, 0 or NaN."""

from typing import Any

import numpy as np
import pandas as pd

from tieout.errors import RuleError


def _groups(keys: list[np.ndarray] | None, count: int) -> np.ndarray:
    if not keys:
        return np.zeros(count, dtype=int)
    table = pd.DataFrame(dict(enumerate(keys)))
    return table.groupby(list(table), dropna=False, sort=False).ngroup().to_numpy()


def by_group(
    how: str, cells: np.ndarray, keys: list[np.ndarray] | None, skip: object
) -> np.ndarray:
    """Return each record's group aggregate: NaN in a group with a gap, unless gaps are skipped."""
    groups = _groups(keys, len(cells))
    result = pd.Series(cells).groupby(groups).transform(how).to_numpy(float)
    return (
        result if skip else np.where(np.bincount(groups, np.isnan(cells))[groups], np.nan, result)
    )


def overall(how: str, cells: np.ndarray, _: object) -> Any:
    """Return a column's aggregate, without its gaps."""
    return np.float64(pd.Series(cells).agg(how))


def exists(
    only_one: bool, met: np.ndarray, keys: list[np.ndarray] | None, skip: object
) -> np.ndarray:
    """Per record: does any record of its group meet a condition, or exactly one?"""
    count, gaps = (by_group("sum", cells, keys, True) for cells in (met, 1.0 * np.isnan(met)))
    undecided = (gaps > 0) & (count <= only_one) & (not skip)
    return np.where(undecided, np.nan, count == 1 if only_one else count > 0)


def every(met: np.ndarray, skip: object) -> float:
    """Do all records meet a condition?"""
    return 0.0 if (met == 0).any() else np.nan if np.isnan(met).any() and not skip else 1.0


def some(met: np.ndarray, skip: object) -> float:
    """Does any record meet a condition?"""
    return 1 - every(1 - met, skip)


def is_repeated(keys: list[np.ndarray], keep: Any) -> np.ndarray:
    """Do other records have the same keys? `keep` spares the first."""
    return 1.0 * pd.DataFrame(dict(enumerate(keys))).duplicated(keep=keep).to_numpy()


def is_determined(values: list[np.ndarray], keys: list[np.ndarray]) -> np.ndarray:
    """Per record: does it have the same values as the first record with its keys?"""
    codes = pd.Series(_groups(values, len(keys[0])))
    return np.asarray(1.0 * (codes == codes.groupby(_groups(keys, len(codes))).transform("first")))


def is_evenly_spaced(cells: np.ndarray, keys: list[np.ndarray] | None) -> float:
    """Do the sorted values go up by one and the same step in each group?"""
    groups = pd.Series(cells).groupby(_groups(keys, len(cells)))
    steps = np.concatenate([np.diff(np.sort(group.to_numpy())) for _, group in groups] or [cells])
    return np.nan if np.isnan(cells).any() else float(np.allclose(steps, steps[:1]))


def correlation(one: np.ndarray, other: np.ndarray, _: object) -> Any:
    """Return Pearson's correlation, on the complete pairs."""
    return np.float64(pd.Series(one).corr(pd.Series(other)))


def median_deviation(cells: np.ndarray, _: object) -> Any:
    """Return the median absolute deviation, scaled to a standard deviation."""
    centred = pd.Series(cells) - pd.Series(cells).median()
    return np.float64(1.4826 * centred.abs().median())


def quantile(cells: np.ndarray, share: float, _: object) -> Any:
    """Return a quantile, interpolated as R does by default."""
    if not isinstance(share, float) or not 0 <= share <= 1:
        raise RuleError("quantile() takes one share from 0 to 1")
    return np.float64(pd.Series(cells).quantile(share))


def quartile_range(cells: np.ndarray, skip: object) -> Any:
    """Return the distance between the quartiles."""
    return quantile(cells, 0.75, skip) - quantile(cells, 0.25, skip)
