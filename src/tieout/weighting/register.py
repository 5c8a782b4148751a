"""A survey's weights: given, post-stratified, ratio or calibrated (Shlomo et al. 2009, 22)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from tieout.data.coding import current, current_columns
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.errors import InputError
from tieout.io.cells.columns import floats, is_numeric
from tieout.job.estimation import Weighting
from tieout.job.settings import Surveys
from tieout.notes import About, Note
from tieout.rules.syntax import hidden
from tieout.weighting.calibration import calibrate
from tieout.weighting.scaling import Classes, describe, weighting_classes


@dataclass(frozen=True)
class Weights:
    """One survey's final weights."""

    rows: np.ndarray  # the survey's units
    weight: np.ndarray
    summary: dict[str, Any]
    notes: list[Note]


def filled_numbers(schema: Schema, state: State, name: str) -> np.ndarray:
    """Return a register column with its gaps at the mean, so that it has a population total."""
    values = floats(current(schema, state, name))
    return np.nan_to_num(values, nan=np.nanmean(values) if np.isfinite(values).any() else 0.0)


def filled_matrix(schema: Schema, state: State, names: Iterable[str]) -> np.ndarray:
    """Return `filled_numbers` of some register columns, side by side."""
    return np.array([filled_numbers(schema, state, n) for n in names]).reshape(-1, len(state)).T


def calibration_columns(
    schema: Schema, state: State, names: list[str], rows: np.ndarray, least: int
) -> list[np.ndarray]:
    """Return the register's model matrix of some auxiliaries, by column, with a constant first."""
    columns = [np.ones(len(state))]
    for name in names:
        is_class = name in schema.roles.by
        if name in schema.predictors or (not is_class and is_numeric(state.frame[name])):
            values = filled_numbers(schema, state, name)
            columns.append((values - values.mean()) / (values.std() or 1.0))
        else:
            units = current_columns(schema, state, [name])
            code = weighting_classes(units, rows, np.ones(len(rows)), least).of_stratum
            columns += [code == level for level in range(1, code.max() + 1)]
    return columns


def _final_weights(
    schema: Schema, state: State, rows: np.ndarray, start: np.ndarray, counted: np.ndarray,
    classes: Classes, settings: Weighting,
) -> np.ndarray | None:  # fmt: skip
    """Return positive weights that meet the register's totals and class sizes, if there are any."""
    names, code = settings.auxiliary or schema.roles.auxiliary, classes.of_stratum
    columns = calibration_columns(schema, state, names, rows[counted], settings.min_units)
    columns += [code == level for level in range(1, code.max() + 1)]
    design = sparse.csr_array(np.column_stack([column[rows] for column in columns]))
    weight = calibrate(design, start, np.array([column.sum() for column in columns]), settings)
    return None if weight is None or (weight < 0).any() else weight


def _weigh(
    schema: Schema, state: State, survey: int, name: str, settings: Weighting | None, factor: Any
) -> Weights:
    rows, notes, collapsed = np.flatnonzero(state.surveyed[:, survey]), [], 0
    weight = np.full(len(rows), len(state) / len(rows))
    if hidden("weight", survey) in state.frame:
        weight = floats(state.frame[hidden("weight", survey)])[rows]
    elif not settings:
        settings = Weighting()
        notes.append(Note.of(About.WEIGHTS_ASSUMED, source=name))
    counted, weight = weight > 0, weight * factor[rows]
    if settings:
        by = schema.roles.by if settings.by is None else settings.by
        units = current_columns(schema, state, by)
        classes = weighting_classes(units, rows, counted, settings.min_units)
        size = np.ones(len(state))
        if settings.method == "ratio":
            denominator = next(iter(settings.auxiliary or schema.predictors), None)
            if denominator is None or not is_numeric(state.frame[denominator]):
                raise InputError(f"surveys, {name}: ratio weighting needs a numeric `auxiliary`.")
            size = filled_numbers(schema, state, denominator)
        if not (np.bincount(classes.of_record, weight * size[rows]) > 0).all():
            cause = "the ratio's denominator is zero in a whole stratum"
            raise InputError(f"surveys, {name}: {cause}.")
        weight, collapsed = classes.scale(weight, size, size[rows]), classes.collapsed
        if settings.method == "calibrated":
            final = _final_weights(schema, state, rows, weight, counted, classes, settings)
            if final is None:
                bounds = " within the bounds" if settings.is_bounded else ""
                notes.append(Note.of(About.NOT_CALIBRATED, source=name, bounds=bounds))
            weight = weight if final is None else final
        notes += classes.notes(name)
    method = settings.method if settings else "given"
    summary: dict[str, Any] = {"survey": name, "weighting": method}
    summary |= describe(weight) | {"strata collapsed": collapsed}
    return Weights(rows, weight, summary, notes)


def survey_weights(
    schema: Schema, state: State, surveys: Surveys, multiplier: np.ndarray | None = None
) -> list[Weights]:
    """Return each survey's weights; `multiplier` scales them for a bootstrap replicate."""
    factors = np.ones(state.surveyed.shape) if multiplier is None else multiplier
    return [
        _weigh(schema, state, survey, name, settings, factors[:, survey])
        for survey, (name, settings) in enumerate(surveys.items())
    ]
