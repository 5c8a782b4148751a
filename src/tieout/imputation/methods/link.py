"""Link imputation, as the UK's Office for National Statistics does it.

Over a class's units that responded in periods t - 1 and t, the forward link is sum(y_t) /
sum(y_t-1) as a ratio of means, and mean(y_t / y_t-1) as a mean of ratios. The backward link swaps
the periods, and the construction link is sum(y_t) / sum(x_t).

A gap follows the unit's last response forward by its class's links, or else its next response
backward. Without either it is constructed from an auxiliary, and follows that forward. A chain
stops where the unit has no record or changes class.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from tieout.data.series import Series
from tieout.data.state import State
from tieout.errors import InputError
from tieout.imputation.links import Links, Pairs, kept_after_trimming, ratio_of_means
from tieout.imputation.method import NotApplicable, Proposal, StepContext
from tieout.imputation.methods.cold_deck import NEEDS_HISTORY
from tieout.io.cells.columns import readable
from tieout.job.steps import Method
from tieout.notes import About
from tieout.stats.growth import log_ratios

_FAR_IN_LOGS = np.log(5)
Percent = Annotated[float, Field(ge=0, le=50)]
_BOTH_ENDS = BeforeValidator(
    lambda given: (given, given) if isinstance(given, int | float) else given,
    json_schema_input_type=Percent | tuple[Percent, Percent],
)


class VariableLinks(NamedTuple):
    forward: Links  # from the period before
    backward: Links  # from the period after
    construction: Links | None


def _neighbours(series: Series, rows: np.ndarray, step: int) -> np.ndarray:
    """Return the rows one period earlier (-1) or later (1) in the same chain, or -1."""
    others = np.clip(rows + step, 0, len(series.unit) - 1)
    chained = series.before[np.maximum(rows, others)] == np.minimum(rows, others)
    return np.where(
        chained & (series.classes[rows] == series.classes[others]).all(axis=1), others, -1
    )


class _Chain(NamedTuple):
    """Values for some cells, NaN where there is none, and what their links were."""

    value: np.ndarray
    used_link_of_one: np.ndarray
    borrowed: np.ndarray


def _follow(
    series: Series,
    step: int,
    links: Links,
    least: int,
    start: Callable[[np.ndarray], np.ndarray],
    rows: np.ndarray,
) -> _Chain:
    """Walk along each row's chain to the first value that `start` gives, and link that back."""
    chain = _Chain(np.full(len(rows), np.nan), *np.zeros((2, len(rows)), dtype=bool))
    walking, factor = np.arange(len(rows)), np.ones(len(rows))
    while len(walking):
        link, borrowed = links.look_up(series.time[rows], series.classes[rows], least)
        factor[walking] *= np.nan_to_num(link, nan=1.0)
        chain.used_link_of_one[walking] |= np.isnan(link)
        chain.borrowed[walking] |= borrowed
        rows = _neighbours(series, rows, step)
        walking, rows = walking[rows >= 0], rows[rows >= 0]
        chain.value[walking] = start(rows) * factor[walking]
        unfound = np.isnan(chain.value[walking])
        walking, rows = walking[unfound], rows[unfound]
    return chain


def _auxiliary(context: StepContext) -> int | None:
    names = context.predictor_names
    return context.schema.predictors.index(names[0]) if names else None


@dataclass(frozen=True)
class Chains:
    """The links of each variable."""

    links: dict[int, VariableLinks]
    skips_flagged: bool
    unblended: list[int]  # the times that have no earlier link to blend with
    diagnostics: dict[str, Any]

    def _chain(
        self, context: StepContext, series: Series, rows: np.ndarray, j: int
    ) -> tuple[_Chain, np.ndarray]:
        """Return some rows' values, and which of them were constructed."""
        (forward, backward, construction), least = self.links[j], context.step.min_class_size

        def response(at: np.ndarray) -> np.ndarray:
            skipped = (series.doubt[at] > 0) & self.skips_flagged
            return np.where(series.real[at, j] & ~skipped, series.values[at, j], np.nan)

        def any_value(at: np.ndarray) -> np.ndarray:
            return np.asarray(series.values[at, j])

        def constructed(at: np.ndarray) -> _Chain:
            if construction is None:
                return _Chain(np.full(len(at), np.nan), *np.zeros((2, len(at)), dtype=bool))
            link, borrowed = construction.look_up(series.time[at], series.classes[at], least)
            value = series.predictors[at, _auxiliary(context)] * np.nan_to_num(link, nan=1.0)
            return _Chain(value, np.isnan(link), borrowed)

        def first_constructed(at: np.ndarray) -> np.ndarray:
            return np.where(_neighbours(series, at, -1) < 0, constructed(at).value, np.nan)

        forward_from = partial(_follow, series, -1, forward, least)
        backward_from = partial(_follow, series, 1, backward, least)
        chain = forward_from(response, rows)

        def fill_by(*ways: Callable[[np.ndarray], _Chain]) -> np.ndarray:
            gaps = np.isnan(chain.value)
            for way in ways:
                left = np.flatnonzero(np.isnan(chain.value))
                for whole, part in zip(chain, way(rows[left]), strict=True):
                    whole[left] = part
            return np.asarray(gaps & ~np.isnan(chain.value))

        fill_by(partial(backward_from, response), partial(forward_from, any_value))
        return chain, fill_by(partial(forward_from, first_constructed), constructed)

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return each open amount's value by the first kind of chain that reaches it."""
        series, wanted = state.delivery.series, state.open
        assert series
        target, notes = np.full(state.values.shape, np.nan), Counter[About]()
        for j in self.links:
            records = np.flatnonzero(wanted[:, j])
            chain, constructed = self._chain(context, series, series.place[state.row[records]], j)
            target[records, j], filled = chain.value, ~np.isnan(chain.value)
            responded = state.past_is_real[records, j]
            apart = np.abs(log_ratios(chain.value, state.past[records, j]))
            notes[About.LINK_FAR_OFF] += int(((apart > _FAR_IN_LOGS) & ~constructed).sum())
            notes[About.CONSTRUCTED] += int((constructed & ~responded).sum())
            notes[About.CHAIN_BROKEN] += int((constructed & responded).sum())
            notes[About.LINK_OF_ONE] += int((chain.used_link_of_one & filled).sum())
            notes[About.BORROWED] += int((chain.borrowed & ~chain.used_link_of_one & filled).sum())
        if not self.skips_flagged and len(times := series.time[series.doubt > 0]):
            near = np.isin(state.time, [times - 1, times, times + 1])
            notes[About.FLAGGED_IN_LINKS] = int((~np.isnan(target[near])).sum())
        notes[About.NOT_BLENDED] = int(
            (~np.isnan(target[np.isin(state.time, self.unblended)])).sum()
        )
        return Proposal(target, notes=dict(notes))


@dataclass(frozen=True)
class _Responses:
    """The rows that links are made from: the fitted records, then the history."""

    series: Series
    rows: np.ndarray
    weight: np.ndarray
    sizes: list[int]  # the number of classes at each depth, narrowest first

    def links(
        self, value: np.ndarray, base: np.ndarray, partner: np.ndarray, time: np.ndarray,
        estimate: Callable[[Pairs, int], tuple[np.ndarray, np.ndarray]],
    ) -> Links:  # fmt: skip
        """Return the links at `time`, from the pairs whose `partner` row is in the same class."""
        series, tables, counts = self.series, [], []
        periods, period = len(series.times), np.searchsorted(series.times, time)
        everyone = np.zeros(len(self.rows), dtype=int)
        own, other = ([*series.classes[x].T[::-1], everyone] for x in (self.rows, partner))
        for size, code, partner_code in zip(self.sizes, own, other, strict=True):
            usable = ~np.isnan(value + base) & (code == partner_code) & (code >= 0)
            pairs = Pairs(value, base, self.weight, period * size + code).where(usable)
            table, count = estimate(pairs, periods * size)
            tables.append(table.reshape(periods, size))
            counts.append(count.reshape(periods, size))
        return Links(series.times, tables, counts)


def _plain_ratio(pairs: Pairs, cells: int) -> tuple[np.ndarray, np.ndarray]:
    return ratio_of_means(pairs, cells), np.bincount(pairs.cell, minlength=cells)


class Link(Method):
    name = "link"
    banff_status = "ILK"
    draws_by = "auto"
    reads_series = True
    estimator: Literal["ratio_of_means", "mean_of_ratios"] = "ratio_of_means"
    fit_where: str | None = None
    """A condition in the rule language. A response that fails it is in no link."""
    trim: Annotated[tuple[Percent, Percent], _BOTH_ENDS] = (0, 0)
    """The percentage of the lowest and of the highest ratios to leave out: one for both, or two."""
    trim_above: int = Field(10, ge=0)
    """Only a class with more pairs than this is kept_after_trimming."""
    include_zeros: bool = False
    """In a mean of ratios, count a pair with a zero as a ratio of 1."""
    blend: float = Field(0, ge=0, le=1)
    """The share in each link of that a year before."""
    blend_with: Literal["year_ago", "previous"] = "year_ago"
    weighted: bool = False
    """Count each response by its sampling weight."""
    skip_flagged: bool = False
    """Take a return that seems to be a copy, or to add up its year, for no response."""

    @property
    def condition(self) -> str | None:
        return self.fit_where

    def _growth(self, pairs: Pairs, cells: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's link, and the number of pairs behind it."""
        zero = (pairs.value == 0) | (pairs.base == 0)
        if self.estimator == "mean_of_ratios":
            ratios = np.where(zero, 1.0, pairs.value / np.where(zero, 1.0, pairs.base))
            pairs = Pairs(ratios, np.ones(len(zero)), pairs.weight, pairs.cell)
            pairs = pairs.where(~zero | self.include_zeros)
        if any(self.trim):
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = np.nan_to_num(pairs.value / pairs.base, nan=1.0)
            pairs = pairs.where(kept_after_trimming(pairs, ratios, self.trim, self.trim_above))
        return _plain_ratio(pairs, cells)

    def _blends_with(self, series: Series, time: int) -> int | None:
        return series.timeline.year_before(time) if self.blend_with == "year_ago" else time - 1

    def _variable(
        self, context: StepContext, used: _Responses, records: np.ndarray, j: int
    ) -> VariableLinks:
        series, rows, at = used.series, used.rows, _auxiliary(context)
        counts = series.real[:, j] & (series.conditions[self.fit_where] if self.fit_where else True)
        counts = counts & ~((series.doubt > 0) & self.skip_flagged)
        responses = np.append(np.where(counts, series.values[:, j], np.nan), np.nan)
        now, earlier, time = responses[rows], series.before[rows], series.time[rows]
        now[: len(records)] = np.where(np.isnan(now[: len(records)]), np.nan, records)
        before = responses[earlier]
        kinds = [
            used.links(now, before, earlier, time, self._growth),
            used.links(before, now, earlier, time - 1, self._growth),
        ]
        if at is not None:
            kinds.append(used.links(now, series.predictors[rows, at], rows, time, _plain_ratio))
        if self.blend:
            kinds = [one.blended(partial(self._blends_with, series), self.blend) for one in kinds]
        return VariableLinks(kinds[0], kinds[1], None if at is None else kinds[2])

    def fit(self, context: StepContext, sample: State) -> Chains:
        """Compute the links of every period and class."""
        schema, series, by = context.schema, sample.delivery.series, context.schema.roles.by
        assert series
        if not schema.has_past and not context.predictor_names:
            raise NotApplicable(f"{NEEDS_HISTORY}, or an auxiliary")
        if self.blend and self.blend_with == "year_ago" and series.timeline.origin.length == "wave":
            raise InputError("impute: `blend` needs periods with a year, such as 2026-Q1.")
        rows = np.r_[series.place[sample.row], series.in_history]
        of_unit = np.ones(series.unit[-1] + 1)  # a history is weighted as its unit is now
        of_unit[series.unit[rows[: len(sample)]]] = sample.weight
        weight = np.r_[sample.weight, of_unit[series.unit[series.in_history]]]
        weight = weight if self.weighted else np.ones(len(rows))
        sizes = [len(schema.factors[tuple(by[:depth])]) for depth in range(len(by), 0, -1)]
        used, trusted = _Responses(series, rows, weight, [*sizes, 1]), sample.trusted
        links = {j: self._variable(context, used, trusted[:, j], j) for j in context.amounts}
        classes = [*map(readable, schema.factors[tuple(by)])] if by else ["all"]
        last = np.searchsorted(series.times, series.record_times[-1])
        latest = {
            schema.variables[j]: dict(
                zip(classes, one.forward.tables[0][last].tolist(), strict=True)
            )
            for j, one in links.items()
        }
        diagnostics = {"estimator": self.estimator, "latest forward links": latest}
        linked = series.times[1:][np.diff(series.times) == 1].tolist()
        times = series.record_times.tolist() if self.blend else []
        unblended = [time for time in times if self._blends_with(series, time) not in linked]
        return Chains(links, self.skip_flagged, unblended, diagnostics)
