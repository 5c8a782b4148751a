"""A survey's weights: given, post-stratified, ratio or calibrated (Shlomo et al. 2009, 22)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from tieout.data.coding import current, current_columns
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.strata import merged_classes
from tieout.errors import InputError
from tieout.io.cells.columns import floats, is_numeric
from tieout.job.estimation import Weighting
from tieout.rules.syntax import hidden
from tieout.weighting.calibration import calibrated


@dataclass(frozen=True)
class Weights:
    """One survey's final weights."""

    rows: np.ndarray  # the survey's units
    weight: np.ndarray
    summary: dict[str, Any]
    notes: list[str]


def _strata(
    schema: Schema, state: State, names: list[str], rows: np.ndarray, least: int
) -> tuple[np.ndarray, int]:
    """Return each unit's stratum, and how many were merged for having under `least` of `rows`."""
    counted = np.bincount(rows, minlength=len(state))
    return merged_classes(current_columns(schema, state, names), counted, least)


def filled_numbers(schema: Schema, state: State, name: str) -> np.ndarray:
    """Return a register column with its gaps at the mean, so that it has a population total."""
    values = floats(current(schema, state, name))
    return np.nan_to_num(values, nan=np.nanmean(values) if np.isfinite(values).any() else 0.0)


def calibration_columns(
    schema: Schema, state: State, names: list[str], rows: np.ndarray, least: int
) -> list[np.ndarray]:
    """Return the register's model matrix of some auxiliaries, by column, with a constant first."""
    columns = [np.ones(len(state))]
    for name in names:
        if name in schema.predictors or (
            name not in schema.job.by and is_numeric(state.frame[name])
        ):
            values = filled_numbers(schema, state, name)
            columns.append((values - values.mean()) / (values.std() or 1.0))
        else:
            code, _ = _strata(schema, state, [name], rows, least)
            columns += [code == level for level in range(1, code.max() + 1)]
    return columns


def survey_weights(
    schema: Schema, state: State, survey: int, multiplier: np.ndarray | None = None
) -> Weights:
    """Return a survey's weights; `multiplier` scales them for a bootstrap replicate."""
    job, rows = schema.job, np.flatnonzero(state.surveyed[:, survey])
    name, settings, notes = job.survey_names[survey], job.surveys[survey].weighting, []
    given = hidden("weight", survey) in state.frame
    weight = (
        floats(state.frame[hidden("weight", survey)])[rows]
        if given
        else np.full(len(rows), len(state) / len(rows))
    )
    counted = rows[weight > 0]
    weight = weight if multiplier is None else weight * multiplier[rows, survey]
    if not settings and not given:
        settings = Weighting()
        notes.append(f"{name} has no `sampling_weight` or `weighting`, so it was post-stratified.")
    collapsed = 0
    if settings:
        by = job.by if settings.by is None else settings.by
        code, collapsed = _strata(schema, state, by, counted, settings.min_units)
        size = np.ones(len(state))
        if settings.method == "ratio":
            denominator = next(iter(settings.auxiliary or schema.predictors), None)
            if denominator is None or not is_numeric(state.frame[denominator]):
                raise InputError(f"surveys, {name}: ratio weighting needs a numeric `auxiliary`.")
            size = filled_numbers(schema, state, denominator)
        sampled = np.bincount(code[rows], weight * size[rows], code.max() + 1)
        if not (sampled > 0).all():
            raise InputError(
                f"surveys, {name}: the ratio's denominator is zero in a whole stratum."
            )
        weight = weight * (np.bincount(code, size) / sampled)[code[rows]]
        if settings.method == "calibrated":
            columns = calibration_columns(
                schema, state, settings.auxiliary or job.auxiliary, counted, settings.min_units
            )
            columns += [code == level for level in range(1, code.max() + 1)]
            design = np.column_stack([column[rows] for column in columns])
            totals = np.array([column.sum() for column in columns])
            raked = calibrated(sparse.csr_array(design), weight, totals, settings)
            raked = None if raked is None or (raked < 0).any() else raked
            if raked is None:
                notes.append(
                    f"{name}: no positive weights{' within the bounds' * settings.is_bounded} meet "
                    "the register's totals; it was post-stratified."
                )
            weight = weight if raked is None else raked
    if collapsed:
        notes.append(f"{name}: {collapsed} thin post-strata were collapsed.")
    summary = {
        "survey": name,
        "weighting": settings.method if settings else "given",
        "units": len(rows),
        "sum": float(weight.sum()),
        "least": float(weight.min()),
        "largest": float(weight.max()),
        "strata collapsed": collapsed,
    }
    return Weights(rows, weight, summary, notes)
