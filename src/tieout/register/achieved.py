"""totals.parquet: each benchmark total beside what the finished records add up to."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.schema import Schema
from tieout.io.cells.columns import class_labels, floats, labels
from tieout.job.sections import Benchmark


def achieved_totals(
    schema: Schema,
    benchmark: Benchmark,
    listed: list[dict[str, Any]],
    read: Callable[[list[str]], pd.DataFrame],
    weights: pd.DataFrame | None,
) -> pd.DataFrame:
    """Sum the published columns, which `read` gives, apart from the solver that met the totals."""
    by, weighted_by = benchmark.by, schema.roles.sampling_weight
    special = schema.rules.routing.special
    data = read([*by, *filter(None, [weighted_by]), *(row["variable"] for row in listed)])

    def amounts(column: pd.Series) -> np.ndarray:
        return floats(column.mask(column.isin(special.get(str(column.name), ()))))

    weight = floats(data[weighted_by]) if weighted_by else np.ones(len(data))
    weight = weight if weights is None else floats(weights["final_weight"])
    distinct = dict.fromkeys(tuple(row["domain"]) for row in listed)
    rank = {domain: at for at, domain in enumerate(distinct)}
    listed = sorted(listed, key=lambda row: schema.columns.index(row["variable"]))
    listed.sort(key=lambda row: rank[tuple(row["domain"])])
    sums: dict[tuple[str, ...], pd.DataFrame] = {}
    variables, achieved = list(dict.fromkeys(row["variable"] for row in listed)), []
    for row in listed:
        given = {n: value for n, value in zip(by, row["domain"], strict=True) if value is not None}
        # An empty cell means 'all' in a known total, but is a domain of its own in a weighted one.
        given = dict.fromkeys(by, "") | given if isinstance(benchmark.totals, str) else given
        if tuple(given) not in sums:
            weighted = pd.DataFrame({name: weight * amounts(data[name]) for name in variables})
            sums[tuple(given)] = weighted.groupby(class_labels(data, list(given))).sum()
        achieved.append(sums[tuple(given)][row["variable"]].get("\x1f".join(given.values()), 0.0))
    table = {}
    for at, name in enumerate(by):
        present = data[name].drop_duplicates().dropna()
        spelling = dict(zip(labels(present), present.tolist(), strict=True))
        wanted = [row["domain"][at] for row in listed]
        # A domain without records has a total of zero. Left empty, it would read as 'all'.
        absent = set(wanted) - {*spelling, None, ""}
        cells = [label or None for label in wanted] if absent else [*map(spelling.get, wanted)]
        table[name] = pd.Series(cells).convert_dtypes()
    figures = pd.DataFrame(listed, columns=["variable", "requested", "target", "tolerance"])
    figures.insert(3, "achieved", np.array(achieved, dtype=float))
    return pd.concat([pd.DataFrame(table, index=figures.index), figures], axis=1)
