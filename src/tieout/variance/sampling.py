"""The design that a job describes, for one survey or for a register's surveys together."""

import numpy as np
import pandas as pd

from tieout.data.coding import current_columns
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.weights import SampleWeights
from tieout.errors import InputError
from tieout.io.cells.columns import class_labels, floats, labels, readable
from tieout.io.matching import positions
from tieout.io.table import Table
from tieout.job.estimation import column_of
from tieout.job.settings import EstimateSettings, Surveys
from tieout.notes import About, Note
from tieout.rules.syntax import hidden
from tieout.variance.design import Design, design_from
from tieout.weighting.population import SIZE, population_sizes
from tieout.weighting.register import survey_weights
from tieout.weighting.survey import NOTEWORTHY
from tieout.wording import counted


def strata_and_clusters(settings: EstimateSettings) -> tuple[list[str], list[str]]:
    """Return their columns. A panel's periods are sampled apart, or else its units are clusters."""
    job, wanted = settings.input, settings.wanted
    strata, clusters = wanted.strata, wanted.clusters
    if strata is None and (clusters or isinstance(wanted.population, float)):
        strata = []  # classes would cut the clusters apart
    elif strata is None:
        strata = job.weighting_classes if job.weighting and not job.sampling_weight else job.by
    if job.is_panel and not _periods(settings):
        return [
            name for name in strata if name not in job.period_columns
        ], clusters or job.unit_columns
    return strata, clusters


def design_columns(settings: EstimateSettings) -> list[str]:
    """Return the columns that `survey_design` reads."""
    job, (strata, clusters) = settings.input, strata_and_clusters(settings)
    names = [*strata, *clusters, *column_of(settings.wanted.population)]
    return list(dict.fromkeys([*names, *job.period_columns]))


def population_of(
    settings: EstimateSettings, records: Table, weight: np.ndarray, notes: list[Note]
) -> np.ndarray:
    """Return the number of primary units in each record's stratum."""
    job, given, frame = settings.input, settings.wanted.population, records.frame
    strata, clusters = strata_and_clusters(settings)
    if isinstance(given, float) and np.isinf(given):
        return np.full(len(frame), np.inf)
    sizes = population_sizes(job, given, records, strata, "estimates", notes)
    stratum, periods = positions(frame, sizes, strata), _periods(settings)
    population = np.append(sizes[SIZE].to_numpy(float), np.nan)[stratum]
    first = ~frame.duplicated([*strata, *clusters, *periods]) if clusters else True
    drawn = pd.Series((weight > 0) & first).groupby(class_labels(frame, strata + periods))
    too_small = drawn.transform("sum").to_numpy() > population
    if (rows := stratum < 0 if (stratum < 0).any() else too_small).any():
        cause = "a `population` smaller than its sample" if rows is too_small else "no `population`"
        raise InputError(
            f"estimates: a stratum has {cause}. It counts {'clusters' if clusters else 'units'}.",
            f"The stratum is '{readable(class_labels(frame, strata)[rows.argmax()])}'.",
        )
    lacking = 1 - weight.sum() / sizes[SIZE].sum()
    if not clusters and not job.is_panel and abs(lacking) > NOTEWORTHY:
        notes.append(Note.of(About.WEIGHTS_OFF, share=f"{1 - lacking:.1%}"))
    return population


def _periods(settings: EstimateSettings) -> list[str]:
    job = settings.input
    return job.period_columns if set(job.period_columns) <= set(settings.wanted.by) else []


def survey_design(
    settings: EstimateSettings,
    frame: pd.DataFrame,
    weight: np.ndarray,
    population: np.ndarray | None,
    calibration: SampleWeights | None,
) -> Design:
    """Return the design of a single survey's records."""
    strata, clusters = strata_and_clusters(settings)
    strata = list(dict.fromkeys([*_periods(settings), *strata]))
    start = calibration.start if calibration else weight
    return design_from(frame[strata], frame[clusters], start, population, calibration)


def survey_chances(schema: Schema, state: State, surveys: Surveys) -> np.ndarray:
    """Return each unit's chance of selection for each survey that has it, and else 1."""
    chances = np.ones(state.surveyed.shape)
    for survey, final in enumerate(survey_weights(schema, state, surveys)):
        given = hidden("weight", survey)
        weight = floats(state.frame[given])[final.rows] if given in state.frame else final.weight
        chances[final.rows, survey] = 1 / np.maximum(weight, 1)
    return chances


def design_of(
    schema: Schema, state: State, settings: EstimateSettings, notes: list[Note]
) -> Design:
    """Return the job's design. Units that took part in different surveys are resampled apart."""
    frame, database = current_columns(schema, state, design_columns(settings)), settings.mass_impute
    sampled = state.surveyed.any(axis=1) if database else state.weight > 0
    for name in settings.wanted.clusters:
        if lacking := int((sampled & (labels(frame[name]) == "")).sum()):
            records_without = counted(lacking, "record")
            raise InputError(f"estimates: '{name}' gives no cluster for {records_without}.")
    if database:
        strata, clusters = strata_and_clusters(settings)
        surveys = pd.DataFrame(state.surveyed[:, : 0 if clusters else None].astype(int))
        start = sampled / survey_chances(schema, state, database.surveys).min(axis=1)
        design = design_from(pd.concat([surveys, frame[strata]], axis=1), frame[clusters], start)
    else:
        population = None
        if settings.wanted.population is not None:
            records = Table(frame, "the data", lambda at: f"the data, record {state.row[at] + 1}")
            population = population_of(settings, records, state.weight, notes)
        calibration = state.delivery.weights and state.delivery.weights.take(state.row)
        design = survey_design(settings, frame, state.weight, population, calibration)
    if design.collapsed:
        notes.append(Note.of(About.VARIANCE_STRATA, design.collapsed))
    light = int(((state.weight > 0) & (state.weight < 0.999)).sum())
    if light and not state.delivery.weights:
        notes.append(Note.of(About.LIGHT_WEIGHTS, light))
    return design
