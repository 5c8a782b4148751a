"""A survey's weights: given, post-stratified, ratio or calibrated (Shlomo et al. 2009, 22)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from tieout.dataset.coding import current, domains
from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.errors import InputError
from tieout.job.sections import Weighting
from tieout.rules.syntax import hidden
from tieout.tables.columns import floats, is_numeric


@dataclass(frozen=True)
class Weights:
    """One survey's final weights."""

    rows: np.ndarray  # the survey's units
    weight: np.ndarray
    summary: dict[str, Any]
    notes: list[str]


def strata(
    study: Study, state: State, names: list[str], rows: np.ndarray, least: int
) -> tuple[np.ndarray, int]:
    """Return each unit's stratum, and how many strata had fewer than `least` of `rows`.

    A thin stratum joins its thin siblings; what is then still thin joins the smallest full one.
    """
    code, _ = domains(study, state, names)
    collapsed = (
        int((np.bincount(code[rows], minlength=code.max() + 1) < least).sum()) if code.any() else 0
    )
    for depth in range(len(names) - 1, -2, -1) if collapsed else ():
        sampled = np.bincount(code[rows], minlength=code.max() + 1)
        thin = sampled[code] < least
        if depth >= 0:
            code = np.where(thin, code.max() + 1 + domains(study, state, names[:depth])[0], code)
        elif not thin.all():
            code = np.where(thin, np.where(sampled < least, len(state) + 1, sampled).argmin(), code)
    return np.unique(code, return_inverse=True)[1], collapsed


def filled_numbers(study: Study, state: State, name: str) -> np.ndarray:
    """Return a register column with its gaps at the mean, so that it has a population total."""
    values = floats(current(study, state, name))
    return np.nan_to_num(values, nan=np.nanmean(values) if np.isfinite(values).any() else 0.0)


def calibration_columns(
    study: Study, state: State, names: list[str], rows: np.ndarray, least: int
) -> list[np.ndarray]:
    """Return the register's model matrix of some auxiliaries, by column, with a constant first."""
    columns = [np.ones(len(state))]
    for name in names:
        if name in study.predictors or (name not in study.job.by and is_numeric(state.frame[name])):
            values = filled_numbers(study, state, name)
            columns.append((values - values.mean()) / (values.std() or 1.0))
        else:
            code, _ = strata(study, state, [name], rows, least)
            columns += [code == level for level in range(1, code.max() + 1)]
    return columns


def _raked(design: np.ndarray, start: np.ndarray, totals: np.ndarray) -> np.ndarray | None:
    """Calibrate by the raking distance (Deville and Sarndal 1992), which keeps weights positive."""
    weight = start
    for _ in range(100):
        gap = totals - weight @ design
        if np.abs(gap).max() < 1e-10 * totals[0]:
            return weight
        step = design @ np.linalg.lstsq((design.T * weight) @ design, gap, rcond=1e-12)[0]
        weight = weight * np.exp(step / max(np.abs(step).max(), 1))
    return None


def survey_weights(
    study: Study, state: State, survey: int, multiplier: np.ndarray | None = None
) -> Weights:
    """Return a survey's weights; `multiplier` scales them for a bootstrap replicate."""
    job, rows = study.job, np.flatnonzero(state.surveyed[:, survey])
    name, settings, notes = job.survey_names[survey], job.surveys[survey].weighting, []
    given = hidden("weight", survey) in state.frame
    weight = (
        floats(state.frame[hidden("weight", survey)])[rows]
        if given
        else np.full(len(rows), len(state) / len(rows))
    )
    counted = rows[weight > 0]
    weight = weight if multiplier is None else weight * multiplier[rows]
    if not settings and not given:
        settings = Weighting()
        notes.append(f"{name} has no `sampling_weight` or `weighting`, so it was post-stratified.")
    collapsed = 0
    if settings:
        by = job.by if settings.by is None else settings.by
        code, collapsed = strata(study, state, by, counted, settings.min_units)
        size = np.ones(len(state))
        if settings.method == "ratio":
            denominator = next(iter(settings.auxiliary or study.predictors), None)
            if denominator is None or not is_numeric(state.frame[denominator]):
                raise InputError(f"surveys, {name}: ratio weighting needs a numeric `auxiliary`.")
            size = filled_numbers(study, state, denominator)
        sampled = np.bincount(code[rows], weight * size[rows], code.max() + 1)
        if not (sampled > 0).all():
            raise InputError(
                f"surveys, {name}: the ratio's denominator is zero in a whole stratum."
            )
        weight = weight * (np.bincount(code, size) / sampled)[code[rows]]
        if settings.method == "calibrated":
            columns = calibration_columns(
                study, state, settings.auxiliary or job.auxiliary, counted, settings.min_units
            )
            columns += [code == level for level in range(1, code.max() + 1)]
            design = np.column_stack([column[rows] for column in columns])
            raked = _raked(design, weight, np.array([column.sum() for column in columns]))
            if raked is None:
                notes.append(
                    f"{name}: no positive weights meet the register's totals; it was "
                    "post-stratified."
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
