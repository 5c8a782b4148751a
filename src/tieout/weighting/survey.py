"""Weighting a survey without a register: to its strata's sizes, then to known totals."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tieout.data.weights import SampleWeights, Term
from tieout.errors import InputError
from tieout.io.cells import columns as c
from tieout.io.cells.amounts import numbers, sampling_weights
from tieout.io.cells.notation import GAPS_IN_AMOUNTS
from tieout.io.matching import positions
from tieout.io.reading import OpenTable
from tieout.io.table import Table
from tieout.job.estimation import SampleWeighting, column_of
from tieout.job.input import JobInput
from tieout.notes import About, Note
from tieout.weighting.calibration import calibrate
from tieout.weighting.population import SIZE, calibration_totals, population_sizes
from tieout.weighting.scaling import describe, weighting_classes
from tieout.wording import counted

NOTEWORTHY = 0.005  # of the population, which the sampling weights lack


def is_take_all(weight: np.ndarray) -> np.ndarray:
    """Return the units that stand for themselves alone."""
    return (weight > 0) & (weight <= 1 + 1e-9)


def _empty_records(opened: OpenTable, variables: Collection[str]) -> np.ndarray:
    def gaps(name: str) -> np.ndarray:
        table = opened.columns([name])
        column = table.frame[name]
        numeric = c.is_numeric(column)
        empty = column.isna() if numeric else np.isin(c.labels(column), GAPS_IN_AMOUNTS)
        return np.asarray(empty) | table.notation(name).declared_gaps(column)

    return np.asarray(np.logical_and.reduce([*map(gaps, variables)]))


def _strata(
    job: JobInput, records: Table, given: np.ndarray, notes: list[Note]
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the strata with their sizes, and each record's row among them."""
    assert job.weighting
    by, frame = job.weighting_classes, records.frame
    if job.weighting.population is None:
        labels = c.class_labels(frame, by)
        _, first, stratum_of = np.unique(labels, return_index=True, return_inverse=True)
        return frame[by].iloc[first].assign(**{SIZE: np.bincount(stratum_of, given)}), stratum_of
    sizes = population_sizes(job, job.weighting.population, records, by, "weighting", notes)
    stratum_of = positions(frame, sizes, by)
    present = np.bincount(stratum_of[stratum_of >= 0], given[stratum_of >= 0] > 0, len(sizes))
    overfull = (present > sizes[SIZE].to_numpy())[stratum_of]
    if (rows := stratum_of < 0 if (stratum_of < 0).any() else overfull).any():
        cause = "more records than its population" if rows is overfull else "no population size"
        raise InputError(
            f"{records.place(int(rows.argmax()))}: this record's stratum has {cause}. Correct "
            "`population` or `by` under `weighting`.",
            f"The stratum is '{c.readable(c.class_labels(frame, by)[rows.argmax()])}'.",
        )
    return sizes, stratum_of


def _starting_weights(
    job: JobInput, records: Table, silent: np.ndarray, notes: list[Note]
) -> tuple[np.ndarray, np.ndarray]:
    """Return weights with which each class's respondents add up to its size, and the classes."""
    assert job.weighting
    given = np.ones(len(records.frame))
    if job.sampling_weight:
        given = c.floats(sampling_weights(records, job.sampling_weight))
    strata, stratum_of = _strata(job, records, given, notes)
    sizes = strata[SIZE].to_numpy(float)
    if not job.sampling_weight:
        given = sizes[stratum_of] / np.bincount(stratum_of)[stratum_of]
    elif (lacking := 1 - given.sum() / sizes.sum()) > NOTEWORTHY:
        notes.append(Note.of(About.WEIGHTS_RAISED, share=f"{lacking:.1%}"))
    # No other unit can stand in for one that was taken for its size, so that is imputed.
    silent = silent & ~(is_take_all(given) & (given > 1 + 1e-9).any())
    if silent.any():
        notes.append(Note.of(About.WEIGHT_PASSED_ON, silent.sum()))
    weight = given * ~silent
    if not weight.any():
        raise InputError("weighting: no record has an answer and a weight.")
    kept = np.flatnonzero(sizes > 0)
    strata = strata.drop(columns=SIZE).iloc[kept]
    stratum_of = np.searchsorted(kept[:-1], stratum_of)
    classes = weighting_classes(strata, stratum_of, weight > 0, job.weighting.min_units)
    notes += classes.notes("weighting")
    code = classes.of_record
    fixed = is_take_all(weight) & (np.bincount(code, weight > 1 + 1e-9) > 0)[code]
    return classes.scale(weight, sizes[kept], fixed=fixed), code


def term_columns(terms: Sequence[Term]) -> list[str]:
    """Return the columns of the data that some terms read."""
    names = (name for term in terms for name in (term.variable, *dict(term.domain)))
    return [name for name in dict.fromkeys(names) if name]


def _amounts(records: Table, name: str, classes: np.ndarray, notes: list[Note]) -> np.ndarray:
    values = pd.Series(c.floats(numbers(records, name)))
    if gaps := int(values.isna().sum()):
        notes.append(Note.of(About.CALIBRATION_GAPS, gaps, [name]))
    filled = values.fillna(values.groupby(classes).transform("mean")).fillna(values.mean())
    return np.asarray(filled.fillna(0))


def with_model(
    job: JobInput,
    records: Table,
    weights: tuple[np.ndarray, np.ndarray],
    classes: np.ndarray,
    terms: Sequence[Term],
    notes: list[Note],
) -> SampleWeights:
    """Return start and final weights with the columns that they meet: terms, then classes."""
    assert job.weighting
    start, count = weights[0], len(classes)
    named = {term.variable for term in terms if term.variable}
    amounts = {name: _amounts(records, name, classes, notes) for name in sorted(named)}
    labels = {n: c.labels(records.frame[n]) for term in terms for n, _ in term.domain}
    columns = []
    for term in terms:
        column = amounts[term.variable] if term.variable else np.ones(count)
        for name, label in term.domain:
            column = column * (labels[name] == label)
        columns.append(sparse.csr_array(column[:, None]))
    leverage = 1.0 * ~(is_take_all(start) & (start > 1 + 1e-9).any())
    if job.weighting.method == "ratio":
        size = next(iter(amounts.values()), np.zeros(count))
        if len({term.variable for term in terms}) > 1 or not (size > 0).all():
            raise InputError(
                "weighting: `ratio` needs the totals of one variable that is positive."
            )
        leverage /= size
    elif job.weighting.population is not None:
        columns.append(sparse.csr_array((np.ones(count), (np.arange(count), classes))))
    model = sparse.hstack([sparse.csr_array((count, 0)), *columns], format="csr")
    return SampleWeights(*weights, classes, tuple(terms), sparse.csr_array(model), leverage)


def _final_weights(
    settings: SampleWeighting, weights: SampleWeights, known: dict[Term, float]
) -> np.ndarray:
    model, start = weights.model, weights.start
    totals = start @ model
    for term, total, size in zip(known, known.values(), start @ abs(model), strict=False):
        if total and not size:
            raise InputError(
                "weighting: no respondent counts towards one of the `totals`. Correct it, or merge "
                "its class with another.",
                f"It is that of {term}.",
            )
    estimated, totals[: len(known)] = totals[: len(known)].copy(), list(known.values())
    final = calibrate(model, start, totals, settings, weights.leverage)
    if final is None:
        off = np.abs(estimated / np.where(totals[: len(known)], totals[: len(known)], 1) - 1)
        within = " within the bounds" if settings.is_bounded else ""
        widen = ", or widen the bounds" if settings.is_bounded else ""
        raise InputError(
            f"weighting: no weights{within} meet the `totals` together. Check that they agree with "
            f"each other and with `population`{widen}.",
            f"The farthest is that of {list(known)[off.argmax()]}, which the starting weights miss "
            f"by {off.max():.1%}.",
        )
    if (final < 0).any():
        raise InputError(
            f"weighting: linear calibration makes {counted(int((final < 0).sum()), 'weight')} "
            "negative. Set `bounds`, or `distance: raking`."
        )
    return final


def sample_weights(
    job: JobInput, opened: OpenTable, edited: Collection[str], order: np.ndarray, notes: list[Note]
) -> SampleWeights:
    """Return the weights of a job's `weighting`. `edited` are the variables that may change.

    Sums are taken in the `order` of the records' keys, so that the file's own has no effect.
    """
    settings = job.weighting
    assert settings
    known = calibration_totals(job, opened, edited, notes) if settings.totals is not None else {}
    names = [*job.id, *job.weighting_classes, *column_of(settings.population)]
    names += term_columns([*known])
    names += [job.sampling_weight] if job.sampling_weight else []
    records = opened.columns(list(dict.fromkeys(names))).take(order)
    silent = np.zeros(len(order), dtype=bool)
    if settings.empty_records == "reweight":
        silent = _empty_records(opened, edited)[order]
    start, classes = _starting_weights(job, records, silent, notes)
    weights = with_model(job, records, (start, start), classes, list(known), notes)
    if known:
        weights = replace(weights, final=_final_weights(settings, weights, known))
    return weights.take(np.argsort(order))


def weights_summary(weights: SampleWeights) -> dict[str, Any]:
    """Return the figures by which weights are judged. The design effect is Kish's."""
    final, start = (each[weights.start > 0] for each in (weights.final, weights.start))
    return describe(final) | {
        "least factor": float((final / start).min()),
        "largest factor": float((final / start).max()),
        "design effect": float(len(final) * (final @ final) / final.sum() ** 2),
    }


def weights_table(weights: SampleWeights, ids: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    """Return weights.parquet for the records with these ids and rows in the input."""
    classes, start, final = weights.classes[rows], weights.start[rows], weights.final[rows]
    return ids.assign(weighting_class=classes, start_weight=start, final_weight=final)
