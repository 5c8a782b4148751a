"""Ranking imputation methods by blanking known cells and imputing them (Tempelman 2007, 3.7)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from tieout.data import streams
from tieout.data.codes import Reason
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.editing.deduction import deduce
from tieout.engine.in_memory import load
from tieout.errors import InputError, suggestion
from tieout.imputation import rounding, strategy
from tieout.io.cells.columns import keys
from tieout.job.model import Job
from tieout.job.settings import ImputeSettings
from tieout.job.steps import METHOD_NAMES, Step
from tieout.stage_names import StageName

_AT_RANDOM = "at random, since the data's own gaps are few"
_ERRORS = [f"{kind} of {figure}" for figure in ("mean", "sd") for kind in ("bias", "spread")]
MEASURES = ("deviation", "KS distance", *_ERRORS)


@dataclass(frozen=True)
class Score:
    """How well one method restored the blanked cells."""

    method: str
    figures: list[float]  # the measures, each averaged over the variables
    own_share: float  # of the cells, that did not fall back


@dataclass(frozen=True)
class Comparison:
    ranking: list[Score]
    skipped: dict[str, str]
    cells: int
    pattern: str


def _blank_cells(schema: Schema, state: State, seed: int, round_: int, own_patterns: bool) -> State:
    """Half of the records get the gaps of another record; failing those, gaps at random."""
    generator = streams.generator(seed, "compare", round_)
    gaps = state.reason == Reason.MISSING
    gaps = gaps[gaps.any(axis=1)]
    if own_patterns:
        blank = gaps[generator.integers(len(gaps), size=len(state))]
    else:
        blank = generator.random(state.values.shape) < 0.4
    blank &= (generator.random(len(state)) < 0.5)[:, None] & ~np.isnan(state.trusted)
    blank &= schema.amounts & np.isfinite(schema.reliability)
    return deduce(schema, state.changed(blank, np.nan, reason=Reason.MISSING))


def _measure(truth: np.ndarray, values: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """Per variable: deviation, KS distance, and the errors in its mean and standard deviation."""
    measures = np.full((truth.shape[1], 4), np.nan)
    for j in np.flatnonzero(blank.any(axis=0)):
        known, cells = ~np.isnan(truth[:, j] + values[:, j]), blank[:, j] & ~np.isnan(values[:, j])
        true, imputed = truth[known, j], values[known, j]
        if cells.any() and true.std() > 0:
            deviation = np.abs(values[cells, j] - truth[cells, j]).mean() / np.abs(true).mean()
            distance = stats.ks_2samp(values[cells, j], truth[cells, j], method="asymp").statistic
            shift = 100 * (imputed.mean() - true.mean()) / true.std()
            measures[j] = deviation, distance, shift, 100 * (imputed.std() / true.std() - 1)
    return measures


def _figures(rounds: np.ndarray) -> list[float]:
    measures = np.ma.masked_invalid(rounds)
    means, spreads = np.abs(measures.mean(axis=0)).mean(axis=0), measures.std(axis=0).mean(axis=0)
    return [float(figure) for figure in (*means[:3], spreads[2], means[3], spreads[3])]


def compare_methods(
    job: Job, names: Sequence[str], repeats: int, records: int, tell: Callable[[str], object]
) -> Comparison:
    """Rank methods on at most `records` records; `tell` gets lines of progress."""
    known = list(METHOD_NAMES)
    if unknown := [name for name in names if name not in known]:
        advice = suggestion(unknown[0], known)
        raise InputError(f"--methods: '{unknown[0]}' is not one of {', '.join(known)}.{advice}")
    candidates = {name: [Step.model_validate({"method": name})] for name in names or known}
    if job.impute not in candidates.values() and not names:
        candidates["(the job's own steps)"] = job.impute
    with threadpool_limits(1):
        prepared, state = load(job, StageName.DEDUCE)
        schema = prepared.schema
        usable = np.flatnonzero(state.resolved & state.asked)
        unit = keys(state.frame.iloc[usable], job.unit_columns)  # a panel's units stay whole
        state = state.take(np.sort(usable[np.argsort(unit, kind="stable")[:records]]))
        truth = state.trusted
        gappy = (state.reason == Reason.MISSING).any(axis=1).sum()
        for own_patterns in (True, False) if gappy >= 10 else (False,):
            rounds = [
                _blank_cells(schema, state, job.seed, n, own_patterns) for n in range(repeats)
            ]
            cells = int(np.mean([(one.open & ~state.open).sum() for one in rounds]))
            if cells >= 20:
                break
        if not cells:
            raise InputError(
                "compare: there are too few reported values that the rules do not force."
            )
        ranking, skipped = [], {}
        for name, steps in candidates.items():
            tell(f"Trying {name}")
            measured, by_itself, cause = [], 0, ""
            for number, blanked in enumerate(rounds):
                settings = ImputeSettings(steps, job.draw, job.seed + number)
                blank = blanked.open & ~state.open
                done = strategy.impute(schema, blanked, strategy.fit(schema, blanked, settings))
                done = rounding.rounded(schema, done, settings.seed)
                measured.append(_measure(truth, done.values, blank))
                by_itself += int(done.made_by(*(step.method.name for step in steps))[blank].sum())
                diagnostics = done.log.diagnostics["methods"][0]
                cause = diagnostics.get("not applied", "its model covers none of the cells")
            if by_itself:
                share = min(by_itself / (cells * repeats), 1.0)
                ranking.append(Score(name, _figures(np.array(measured)), share))
            else:
                skipped[name] = cause
    places = stats.rankdata([one.figures for one in ranking], axis=0).mean(1) if ranking else []
    ranking = [ranking[at] for at in np.argsort(places, kind="stable")]
    pattern = "in the patterns of the data's own gaps" if own_patterns else _AT_RANDOM
    return Comparison(ranking, skipped, cells, pattern)
