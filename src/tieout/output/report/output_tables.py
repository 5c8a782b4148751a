"""The output's small tables, with the columns and the formats that a reader wants."""

from typing import Any

import numpy as np
import pandas as pd

from tieout.wording import figure, percent


class Figure(str):
    """A number that is already formatted."""


def moved(totals: pd.DataFrame) -> pd.Series:
    """Return by what share each target differs from the total that was requested."""
    requested, target = (totals[name].astype(float) for name in ("requested", "target"))
    return (target - requested) / requested.abs().replace(0, np.nan)


def _estimate(row: dict[str, Any], by: list[str]) -> dict[str, Any]:
    def own(name: str) -> Any:
        return row.get(f"tieout_{name}", row.get(name))

    def shown(name: str) -> Figure:
        relative = own("statistic") == "relative_change"
        return Figure(percent(own(name)) if relative else figure(own(name)))

    found = {
        "figure": f"{own('variable')}, {own('statistic').replace('_', ' ')}",
        "estimate": shown("estimate"),
        "interval": Figure(f"{shown('lower')} to {shown('upper')}"),
        "standard error": shown("standard_error"),
        "CV": Figure(percent(own("cv"))),
        "imputed share": Figure(percent(own("imputed_share"))),
    }
    if own("winsorising_effect") is not None:
        found["effect of winsorising"] = shown("winsorising_effect")
    return {name: row[name] for name in by} | found


def for_reading(name: str, table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows of totals.parquet, estimates.parquet or winsorised.parquet."""
    rows = list(table.to_dict("records"))
    if name == "estimates":
        by = list(table.columns[: table.columns.get_loc("estimate") - 1])
        return [_estimate(row, by) for row in rows]
    if name == "totals":
        for row, share in zip(rows, moved(table), strict=True):
            del row["tolerance"]
            row["target against requested"] = Figure(percent(share, signed=True))
    return rows
