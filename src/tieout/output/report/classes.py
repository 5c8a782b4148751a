"""Changes by class, and the comparison with the previous period on the units in both."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from tieout.data.codes import Reason
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.strata import summing
from tieout.io.cells.columns import readable
from tieout.output.outcome import answers

_MOST = 200  # classes, the largest first


@dataclass(frozen=True)
class ClassSums:
    """A row for each class of the first `by` column, and a column for each amount."""

    counts: np.ndarray  # records, those with an answer changed, cells asked, and cells imputed
    answers: np.ndarray  # the reported cells: as they came, absolute, and after editing
    imputed: np.ndarray  # of the absolute values that were asked: the imputed part, and all
    matched: np.ndarray  # units in both periods; their previous, absolute and present totals

    def __add__(self, other: ClassSums) -> ClassSums:
        return ClassSums(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def _labels(schema: Schema) -> tuple[str, ...]:
    """The last stands for the classes that the fitted records lack, whose code is -1."""
    return (*schema.factors[(schema.roles.by[0],)], "(new)") if schema.roles.by else ("",)


def class_sums(schema: Schema, state: State) -> ClassSums:
    """Return the sums over some published records. A register's unsampled cells do not count."""
    code = state.factors[:, 0] if schema.roles.by else np.zeros(len(state), dtype=int)
    by_class, amounts = summing(code % len(_labels(schema)), len(_labels(schema))), schema.amounts
    weighted = by_class.multiply(state.weight).tocsr()

    def sums(*matrices: np.ndarray) -> np.ndarray:
        return np.array([(weighted @ matrix)[:, amounts] for matrix in matrices])

    asked, (reported, edited) = (state.reason != Reason.NOT_SAMPLED) & amounts, answers(state)
    imputed, altered = asked & state.imputed, ((reported != edited) & amounts).any(axis=1)
    counts = np.column_stack([state.asked, altered, asked.sum(axis=1), imputed.sum(axis=1)])
    size, matched = asked * np.abs(state.values), np.zeros((4, by_class.shape[0], amounts.sum()))
    if series := state.delivery.series:
        previous = series.previous(state.row)
        both, before = ~np.isnan(previous) & asked, np.nan_to_num(previous)
        matched[0] = by_class @ both[:, amounts]
        matched[1:] = sums(*(both * x for x in (before, np.abs(before), state.values)))
    editing = sums(reported, np.abs(reported), edited)
    return ClassSums(by_class @ counts, editing, sums(size * imputed, size), matched)


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.asarray(part / np.where(whole > 0, whole, np.nan))


def _largest(schema: Schema, shares: np.ndarray) -> tuple[str, float] | None:
    sizes = np.nan_to_num(np.abs(shares))
    at = sizes.argmax() if sizes.any() else None
    return None if at is None else (schema.amount_names[at], float(shares[at]))


def by_class(schema: Schema, sums: ClassSums) -> list[dict[str, Any]]:
    """Return a row for each class, with the variable that stands out in each respect."""
    (reported, absolute, edited), (_, before, size, now) = sums.answers, sums.matched
    shares = {
        "edited": _share(edited - reported, absolute),
        "imputed": _share(*sums.imputed),
        "growth": _share(now - before, size),
    }
    order = np.argsort(-sums.counts[:, 0], kind="stable")[: _MOST if schema.roles.by else 0]
    return [
        {
            "label": readable(_labels(schema)[at]) or "(empty)",
            "records": int(records),
            "altered": altered / records,
            "imputed_cells": imputed / max(asked, 1),
            **{key: _largest(schema, share[at]) for key, share in shares.items()},
        }
        for at, (records, altered, asked, imputed) in zip(order, sums.counts[order], strict=True)
        if records
    ]


def against_previous(schema: Schema, sums: ClassSums) -> dict[str, dict[str, float]]:
    """Return, for each amount with a history, the totals of the units that have one."""
    units, before, size, now = sums.matched.sum(axis=1)
    growth = _share(now - before, size)
    return {
        name: {"units": units[at], "before": before[at], "now": now[at], "growth": growth[at]}
        for at, name in enumerate(schema.amount_names)
        if units[at]
    }
