"""The change in each total since an earlier period: one of the history, or a panel's own.

Overlapping samples lower its variance. The covariance of two totals is the sum, over the primary
units in both periods, of the products of their contributions to the variances (after Berger and
Priam 2016).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tieout.data.coding import current_columns
from tieout.data.strata import summing
from tieout.data.weights import SampleWeights
from tieout.errors import InputError
from tieout.io.cells import columns as c
from tieout.io.cells.amounts import numbers, sampling_weights
from tieout.io.exports import VERSION_KEY
from tieout.io.matching import positions, respelled
from tieout.io.reading import Origin, in_one_part, read_table
from tieout.io.table import Table, base_name
from tieout.io.wanted import Wanted
from tieout.job.estimation import column_of
from tieout.job.origins import changes_of, is_absent, origin_of
from tieout.job.settings import EstimateSettings
from tieout.job.sources import path_of
from tieout.notes import About, Note
from tieout.periods.timeline import Timeline
from tieout.variance import sampling
from tieout.variance.design import Design, design_from
from tieout.variance.estimand import Estimand, limits
from tieout.variance.tabulation import blocks
from tieout.variance.winsorising import winsorise
from tieout.weighting.survey import sample_weights, term_columns, with_model


@dataclass(frozen=True)
class Totals:
    """A period's totals, with an entry for each of the present ones; NaN if it is not known."""

    total: np.ndarray
    variance: np.ndarray
    effect: np.ndarray  # of winsorising
    units: np.ndarray  # a label for each row of the contributions
    contributions: Callable[[slice], np.ndarray]


def unit_labels(settings: EstimateSettings, frame: pd.DataFrame, design: Design) -> np.ndarray:
    """Return labels for the rows of a design's contributions, which hold in any period."""
    first = np.unique(design.primary, return_index=True)[1][-len(design.stratum) :]
    job = settings.input
    clusters = [] if job.surveys else sampling.strata_and_clusters(settings)[1]
    primary = c.class_labels(frame.iloc[first], clusters or job.unit_columns)
    within = "\0" + c.class_labels(frame.iloc[design.subsampled], job.unit_columns)
    return np.concatenate([primary, within])


def _covariance(now: Totals, before: Totals) -> np.ndarray:
    code, labels = pd.factorize(np.concatenate([now.units, before.units]))
    by_unit = [summing(unit, len(labels)) for unit in np.split(code, [len(now.units)])]
    covariance = np.zeros(len(now.total))
    for some in blocks(len(covariance), len(code)):
        scaled = []
        for period, adding in zip((now, before), by_unit, strict=True):
            terms = adding @ period.contributions(some)
            # A benchmark may have left less variance than the contributions add up to.
            excess = (terms**2).sum(axis=0) / np.maximum(period.variance[some], 1e-300)
            scaled.append(terms / np.sqrt(np.fmax(excess, 1)))
        covariance[some] = (scaled[0] * scaled[1]).sum(axis=0)
    return covariance


def changes(now: Totals, before: Totals) -> dict[str, tuple[np.ndarray, ...]]:
    """Return, for each kind of change: its estimate, its variance, and winsorising's effect."""
    covariance, base = _covariance(now, before), np.where(before.total == 0, np.nan, before.total)
    growth = now.total / base

    def variance(factor: np.ndarray | float) -> np.ndarray:
        both = now.variance + factor**2 * before.variance
        net = both - 2 * factor * covariance
        return np.asarray(net * (net > 1e-12 * both))

    change = now.total - before.total
    relative_effect = (now.effect - growth * before.effect) / np.abs(base)
    return {
        "change": (change, variance(1), now.effect - before.effect),
        "relative_change": (change / np.abs(base), variance(growth) / base**2, relative_effect),
    }


def _timeline(estimand: Estimand, annual: bool) -> Timeline:
    series = estimand.state.delivery.series
    assert series
    if annual and series.timeline.origin.length == "wave":
        raise InputError(
            "estimates: an annual change needs a `period` with a year, such as 2026-Q1."
        )
    return series.timeline


def in_a_panel(estimand: Estimand, now: Totals, rows: pd.DataFrame, annual: bool) -> Totals:
    """Return, for each of the totals in `rows`, that of the period or the year before."""
    names = estimand.schema.roles.period
    listed = estimand.table.domains
    timeline = _timeline(estimand, annual)
    times = [
        timeline.times[label] for label in zip(*(c.labels(listed[n]) for n in names), strict=True)
    ]
    wanted = [timeline.year_before(time) if annual else time - 1 for time in times]
    others = listed.drop(columns=names)
    listed, asked = (
        others.assign(**{names[0]: pd.Series(x, listed.index, dtype=object)})
        for x in (times, wanted)
    )
    shifted = rows.assign(domain=positions(asked, listed, list(listed))[rows["domain"]])
    at = positions(shifted, rows, ["domain", "variable"])

    def earlier(figures: np.ndarray) -> np.ndarray:
        return np.asarray(np.append(figures, np.nan)[at])

    def contributions(some: slice) -> np.ndarray:
        return np.hstack([now.contributions(slice(one, one + 1)) for one in at[some].clip(0)])

    variance, effect = earlier(now.variance), earlier(now.effect)
    return Totals(earlier(now.total), variance, effect, now.units, contributions)


def _read_history(
    estimand: Estimand, back: int, variables: list[str], notes: list[Note]
) -> Table | None:
    schema, job = estimand.schema, estimand.job
    source = dict(zip(job.periods_back, job.history, strict=True)).get(back)
    if source is None or ((path := path_of(source)) and is_absent(job, path, back)):
        return None
    needed = [*job.id, *estimand.wanted.by]
    if not job.surveys:
        needed += [
            *sampling.design_columns(estimand.settings),
            *job.uses.design,
            *job.weighting_classes,
        ]
    if weights := estimand.state.delivery.weights:
        needed += term_columns(weights.terms)
    needed, missing = list(dict.fromkeys(needed)), {n: job.column(n).missing for n in variables}
    amounts = [*variables, *job.uses.design]
    wanted = Wanted([*needed, *variables], job.id, job.uses.classes, missing, amounts=amounts)
    table = read_table(origin_of(job, source, "history", []), wanted, [])
    if table.frame.empty:
        return None
    if job.expected and changes_of(source) is None and VERSION_KEY not in table.frame:
        notes.append(Note.of(About.PREVIOUS_RESPONDENTS, file=base_name(table.source)))
    c.require_columns(table, needed, "estimates, for the change")
    codes = [n for n in needed if n in (*job.id, *job.uses.classes) and n in schema.types]
    table = respelled(table, current_columns(schema, estimand.state, codes), codes, notes)
    return table.take(np.argsort(c.keys(table.frame, job.id)))


def _weights(estimand: Estimand, back: int, table: Table, notes: list[Note]) -> SampleWeights:
    job, present = estimand.job, estimand.state.delivery.weights
    assert job.weighting
    assert present
    if file := estimand.settings.beside_history[back].get("weights"):
        stored = read_table(Origin(file), Wanted(job.id, job.id, records=False), [])
        frame = respelled(stored, table.frame, job.id, []).frame
        frame = frame.iloc[positions(table.frame, frame, job.id)]
        weights = c.floats(frame["start_weight"]), c.floats(frame["final_weight"])
        classes = frame["weighting_class"].to_numpy(int)
        return with_model(job, table, weights, classes, present.terms, [])
    if job.weighting.totals is not None or not column_of(job.weighting.population):
        notes.append(Note.of(About.PREVIOUS_REWEIGHTED, file=base_name(table.source)))
    completed = estimand.schema.completed
    edited = [name for name in completed if name in table.frame and name not in job.fixed_columns]
    return sample_weights(job, in_one_part(table), edited, np.arange(len(table.frame)), [])


def _design(estimand: Estimand, back: int, table: Table, notes: list[Note]) -> Design:
    job, frame, weight = estimand.job, table.frame, np.ones(len(table.frame))
    if job.surveys:
        return design_from(frame[[]], frame[[]], weight)
    calibration = _weights(estimand, back, table, notes) if job.weighting else None
    population = None
    if job.sampling_weight:
        weight = c.floats(sampling_weights(table, job.sampling_weight))
    try:
        if estimand.wanted.population is not None:
            population = sampling.population_of(estimand.settings, table, weight, [])
    except InputError:
        notes.append(Note.of(About.PREVIOUS_POPULATION))
    return sampling.survey_design(estimand.settings, frame, weight, population, calibration)


def _amounts(estimand: Estimand, table: Table, name: str) -> np.ndarray:
    """Return a variable's values, with zero where it did not apply; NaN for a gap."""
    if name not in table.frame:
        return np.full(len(table.frame), np.nan)
    schema, values = estimand.schema, c.floats(numbers(table, name))
    values = np.where(np.isin(values, schema.rules.routing.special.get(name, ())), 0, values)
    no_gaps = name in schema.rules.routing.skips or estimand.job.column(name).blank == "zero"
    return np.nan_to_num(values) if no_gaps else values


def _published_variance(estimand: Estimand, back: int, rows: pd.DataFrame) -> np.ndarray:
    """Return the variances that the previous period was published with; NaN where it was not."""
    file, listed = estimand.settings.beside_history[back].get("estimates"), estimand.table.domains
    names, unknown = [*listed, "variable"], np.full(len(rows), np.nan)
    table = read_table(Origin(file), Wanted(records=False), []) if file else None
    if table is None or list(table.frame)[: len(names)] != names:
        return unknown
    frame = respelled(table, listed, list(listed), []).frame
    frame = frame[frame["statistic"] == "total"] if "statistic" in frame else frame
    effect = c.floats(frame["winsorising_effect"]) if "winsorising_effect" in frame else 0
    asked = listed.iloc[rows["domain"]].assign(variable=rows["variable"].to_numpy())
    variance = np.maximum(c.floats(frame["standard_error"]) ** 2 - effect**2, 0)
    return np.asarray(np.append(variance, np.nan)[positions(asked, frame, names)])


def from_history(
    estimand: Estimand, rows: pd.DataFrame, annual: bool, notes: list[Note]
) -> Totals | None:
    """Return the totals in `rows` a period or a year before, if the history has them."""
    back = -(_timeline(estimand, annual).year_before(0) or 0) if annual else 1
    names, listed = list(dict.fromkeys(rows["variable"])), estimand.table.domains
    if (table := _read_history(estimand, back, names, notes)) is None:
        return None
    design = _design(estimand, back, table, notes)
    domain = positions(table.frame, listed, list(listed))
    plain = np.column_stack([_amounts(estimand, table, name) for name in names])
    plain = np.where(design.weight[:, None] > 0, plain, 0)
    unknown, values = np.isnan(plain).any(axis=0), np.nan_to_num(plain)
    if unknown.any():
        incomplete = np.array(names)[unknown]
        notes.append(Note.of(About.PREVIOUS_GAPS, names=incomplete, file=base_name(table.source)))
    for name, limit in limits(estimand.schema, estimand.wanted).items():
        if name in names and name not in estimand.benchmarked:
            values[:, names.index(name)] = winsorise(design, values[:, names.index(name)], limit)
    column, wanted = rows["variable"].map(names.index).to_numpy(), rows["domain"].to_numpy()

    def inside(amounts: np.ndarray, some: slice) -> np.ndarray:
        return np.asarray(amounts[:, column[some]] * (domain[:, None] == wanted[some]))

    def contributions(some: slice) -> np.ndarray:
        return design.contributions(inside(values, some))

    total, effect, variance = np.zeros((3, len(rows)))
    for some in blocks(len(rows), len(domain)):
        total[some] = design.weight @ inside(values, some)
        effect[some] = design.weight @ inside(values - plain, some)
        variance[some] = (contributions(some) ** 2).sum(axis=0)
    published = _published_variance(estimand, back, rows)
    if (np.isnan(published) & ~unknown[column]).any():
        notes.append(Note.of(About.PREVIOUS_ERRORS))
    total[unknown[column]] = np.nan
    variance = np.where(np.isnan(published), variance, published)
    units = unit_labels(estimand.settings, table.frame, design)
    return Totals(total, variance, effect, units, contributions)
