"""Adding up a published file again, apart from the code that reported its totals."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from tieout.data.kinds import Kind
from tieout.data.view import ColumnType, typed_view
from tieout.io.arrow import read_frame
from tieout.io.cells.columns import class_labels, floats, labels
from tieout.io.cells.notation import GAP_TEXTS, Notation
from tieout.output.checks.verifying import Failed
from tieout.output.folder.published import Published, parts_of, read_part

_ROUNDING = 1e-12  # of the summed sizes: the order of a sum changes its last digits


def published_amounts(
    output: Published, names: Sequence[str], by: Sequence[str]
) -> Iterator[tuple[pd.DataFrame, np.ndarray, pd.DataFrame]]:
    """Yield, part by part, some amounts, the weights, and the labels in the columns `by`."""
    rules, settings = output.record_rules(), output.summary.settings
    data, weight = output.folder / "data.parquet", settings["sampling_weight"]
    amount = ColumnType(Kind.NUMBER, Notation(settings["read"]["decimal"]))
    types = dict.fromkeys(by, ColumnType(Kind.LABEL)) | dict(rules.types)
    types |= {weight: amount} if weight else {}
    for rows in parts_of(data):
        view = typed_view(read_part([data], rows, {*names, *by, weight}), types)
        weights = floats(view[weight]) if weight else np.ones(len(rows))
        if settings.get("weighting"):
            table = read_part([output.folder / "weights.parquet"], rows, ["final_weight"])
            weights = floats(table["final_weight"])
        amounts = {n: view[n].mask(view[n].isin(rules.routing.special.get(n, ()))) for n in names}
        plain = pd.DataFrame({n: np.nan_to_num(floats(x)) for n, x in amounts.items()}, view.index)
        yield plain, weights, pd.DataFrame({name: labels(view[name]) for name in by}, view.index)


def _weighted_amounts(
    output: Published, names: Sequence[str], by: Sequence[str]
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    for amounts, weights, classes in published_amounts(output, names, by):
        yield amounts.mul(weights, axis=0), classes


def _variable_totals(output: Published) -> tuple[int, list[str]]:
    told = {n: one.total for n, one in output.summary.variables.items() if one.total is not None}
    sums = sizes = pd.Series(0.0, list(told))
    for amounts, _ in _weighted_amounts(output, list(told), []) if told else ():
        sums, sizes = sums + amounts.sum(), sizes + amounts.abs().sum()
    return len(told), [
        f"{name} adds up to {sums[name]:,.15g}, and the summary says {total:,.15g}"
        for name, total in told.items()
        if not abs(sums[name] - total) <= _ROUNDING * sizes[name]
    ]


def _benchmark_totals(output: Published) -> tuple[int, list[str]]:
    settings = output.summary.settings
    if not settings["benchmark"]:
        return 0, []
    totals, by = read_frame(output.folder / "totals.parquet"), settings["benchmark"]["by"]
    wanted = pd.DataFrame({name: labels(totals[name]) for name in by}, totals.index)
    # An empty cell means 'all' in a known total, but is a domain of its own in a weighted one.
    own_domain = settings["benchmark"]["totals"] == "weighted"
    domains = [{n: x for n, x in wanted.loc[at].items() if x or own_domain} for at in wanted.index]
    sums = np.zeros(len(totals))
    for amounts, classes in _weighted_amounts(output, list(totals["variable"].unique()), by):
        for name in by:
            declared = (settings.get("columns", {}).get(name) or {}).get("missing", [])
            gaps = {*GAP_TEXTS, *settings["read"]["missing"], *declared} - set(wanted[name])
            classes[name] = classes[name].mask(classes[name].isin(gaps), "")
        grouped = {
            names: amounts.groupby(class_labels(classes, names)).sum()
            for names in {tuple(domain) for domain in domains}
        }
        sums += [
            grouped[tuple(domain)][variable].get("\x1f".join(domain.values()), 0.0)
            for domain, variable in zip(domains, totals["variable"], strict=True)
        ]
    slack = floats(totals["tolerance"]) + _ROUNDING * np.abs(sums)
    off = np.maximum(*(np.abs(sums - floats(totals[key])) for key in ("target", "achieved")))
    missed = Counter(totals["variable"][~(off <= slack)])
    return len(totals), [
        f"{name} misses {count:,} of its totals in totals.parquet" for name, count in missed.items()
    ]


def check_totals(output: Published) -> str:
    """Do the records add up to the summary's totals, and to the benchmark's?"""
    (variables, causes), (targets, missed) = _variable_totals(output), _benchmark_totals(output)
    if causes or missed:
        raise Failed(*causes, *missed)
    message = f"{variables:,} variables add up as the summary says"
    return f"{message}, and {targets:,} benchmark totals are met" if targets else message
