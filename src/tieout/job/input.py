"""The keys of a job that say what to read, and how. Reading sees no others."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, WithJsonSchema, field_validator

from tieout.errors import suggestion
from tieout.io.options import ReadOptions
from tieout.job import sections as s
from tieout.job.columns import Column
from tieout.job.estimation import SampleWeighting
from tieout.job.fields import (
    Many,
    Names,
    RuleSource,
    Section,
    Shorthand,
    one_or_many,
)
from tieout.job.sources import Declared, Histories, History, Source, WriteTo, address_of, path_of
from tieout.periods.period import Period
from tieout.periods.timeline import Timeline
from tieout.rules.language.banff import parse_weights

SYSTEMATIC = ("unit", "sign", "typo", "rounding")  # what `corrections: true` stands for
CORRECTIONS = (*SYSTEMATIC, "gross")
_PERIOD_KEY = {"type": ["string", "integer", "array"], "items": {"type": "string"}}
Positive = Annotated[float, Field(gt=0)]
Decimals = Annotated[int, Field(ge=-12, le=9)]


@dataclass(frozen=True)
class ColumnUses:
    """What all of a job's keys, apart from the rules, ask of the columns."""

    named: dict[str, list[str]]  # per key
    estimated: list[str]
    replaced: list[str]  # whose outliers are imputed
    predictors: list[str]  # of single steps
    classes: list[str]  # whose values name classes, domains, strata or periods
    design: list[str]  # the numeric ones that describe the sample
    trends: list[str]  # whose earlier values an outlier test needs
    benchmarked: list[str]
    conditions: list[str]  # the steps' `fit_where`
    series: bool  # does a step read the series, even if that has one period?

    @property
    def completed(self) -> list[str]:
        """The columns that are imputed or added up, even if no rule names them."""
        return self.named["impute"] + self.replaced + self.benchmarked + self.estimated

    @property
    def amounts(self) -> set[str]:
        """The columns that are taken for numbers."""
        named = (name for key in ("decimals", "alarms", "outliers") for name in self.named[key])
        return {*named, *self.predictors, *self.design, *self.benchmarked, *self.estimated}


class JobInput(Section):
    """The tables of a job, its rules, and the roles of its columns."""

    data: Source | None = None
    """One survey."""
    id: Names = Field(min_length=1)
    """The column or columns that identify a record."""
    rules: RuleSource
    """A rule file, or a list of rules, or rules by name."""
    read: ReadOptions = ReadOptions()
    """How the files were saved, where that cannot be detected. A source may have its own."""
    columns: dict[str, Annotated[Column, Shorthand("kind")]] = {}
    """Per column: its kind, missing codes, code list and labels. Guessed where left out."""

    rules_format: Literal["auto", "validate", "banff"] = "auto"
    accept_negative: bool = False
    """Banff edits only: do not add that every variable is non-negative."""
    tolerance: float | None = Field(None, ge=0, le=1e6)
    check_only: Names = []
    """Names of rules that are reported, not enforced."""
    soft_rules: RuleSource | None = None
    """Query rules, which guide localization and never fail the gate."""
    soft_costs: Positive | dict[str, Positive] = 1.0
    """Of breaking a soft rule, in units of reliability: one for all, or one per name."""

    by: Names = []
    """Imputation classes, widest first."""
    auxiliary: Names = []
    """Predictors, numeric or categorical, gaps allowed."""
    sampling_weight: str | None = None
    weighting: Annotated[SampleWeighting | None, Shorthand("population")] = None
    history: Histories = []
    """Earlier periods, oldest first."""
    period: Annotated[str | list[str] | None, WithJsonSchema(_PERIOD_KEY)] = None
    """What `{period}` stands for in paths, or the columns that hold a panel's periods."""
    period_length: s.PeriodLength | None = None
    """Of a period, where its label does not tell, as 2011-12 and a month's first day do not."""
    year_start: int | None = Field(None, ge=1, le=12)
    """The month in which the survey's year begins, if it is a fiscal one."""
    expected: Annotated[s.Expected | None, Shorthand("units")] = None
    """The units that should report. One that sent nothing gets a record."""
    coverage: s.Coverage | None = None
    """Scale returns that cover other days than the period."""

    reliability: dict[str, Positive] = {}
    """Fellegi-Holt weight per variable, default 1; .inf locks it."""
    corrections: list[str] = []
    """Any of unit, sign, typo, rounding and gross, and rules such as `if (x < 0) x = 0`."""
    overrides: Source | None = None
    """A reviewer's values: the id columns, `variable` and `value`."""
    decimals: Decimals | dict[str, Decimals] = {}
    """Of imputed values: one number for all, or one per variable."""

    register_: Source | None = Field(None, alias="register")
    """The population's units, in place of `data`."""
    surveys: Annotated[list[Annotated[s.Survey, Shorthand("data")]], Many()] = []
    linking: s.Linking = s.Linking()
    benchmark: Annotated[s.Benchmark | None, Shorthand("totals")] = None
    write_to: WriteTo | None = None
    _run_period: str | None = None
    _calendar_period: Period | None = None
    _ages: dict[str, int | None] = {}
    _uses: ColumnUses

    @field_validator("period")
    @classmethod
    def _one_column(cls, period: str | list[str] | None) -> str | list[str] | None:
        return period[0] if isinstance(period, list) and len(period) == 1 else period or None

    @field_validator("reliability", mode="before", json_schema_input_type=dict[str, Any] | str)
    @classmethod
    def _banff_weights(cls, weights: object) -> object:
        return parse_weights(weights) if isinstance(weights, str) else weights

    @field_validator("corrections", mode="before", json_schema_input_type=list[str] | str | bool)
    @classmethod
    def _known_corrections(cls, value: object) -> object:
        entries: Any = list(SYSTEMATIC) if value is True else one_or_many(value or None)
        for entry in map(str, entries):
            if entry not in CORRECTIONS and "=" not in entry and "<-" not in entry:
                raise ValueError(
                    f"'{entry}' is not one of {', '.join(CORRECTIONS)}, nor a rule such as "
                    f"`if (x < 0) x = 0`.{suggestion(entry, CORRECTIONS)}"
                )
        return entries

    @property
    def uses(self) -> ColumnUses:
        """What the job asks of the columns."""
        return self._uses

    @property
    def period_columns(self) -> list[str]:
        """The columns that hold a panel's periods."""
        names = self.period if isinstance(self.period, list) else [self.period]
        return [name for name in names if name and name in self.id]

    @property
    def unit_columns(self) -> list[str]:
        """The columns that identify a unit across periods."""
        return [name for name in self.id if name not in self.period_columns]

    @property
    def is_panel(self) -> bool:
        """Have the data a row for each unit and period?"""
        return bool(self.period_columns)

    @property
    def has_series(self) -> bool:
        """Are the records read as periods of their units?"""
        return bool(self.history) or self.is_panel or self.uses.series or bool(self.coverage)

    @property
    def weighting_classes(self) -> list[str]:
        """The columns of the classes in which `weighting` scales the weights."""
        if not self.weighting or self.weighting.by is not None:
            return (self.weighting.by or []) if self.weighting else []
        return [] if isinstance(self.weighting.population, float) else self.by

    @property
    def run_period(self) -> str | None:
        """What `{period}` stands for. In a panel, `period` itself names a column."""
        return self._run_period

    @property
    def calendar_period(self) -> Period | None:
        """The period that `run_period` spells, if it spells one."""
        return self._calendar_period

    @property
    def timeline(self) -> Timeline:
        """The periods of a run that is no panel, with its own at time 0."""
        if self.calendar_period is None:
            return Timeline()
        return Timeline(self.calendar_period).in_years_from(self.year_start, str(self.run_period))

    def for_period(self, label: str, period: Period | None) -> Self:
        """Return a copy that works on a period."""
        copy = self.model_copy()
        copy._run_period, copy._calendar_period = label, period
        return copy

    def with_ages(self, ages: dict[str, int | None]) -> Self:
        """Return a copy that knows how many periods back some paths and queries lie."""
        copy = self.model_copy()
        copy._ages = ages
        return copy

    @property
    def periods_back(self) -> list[int]:
        """How old each history is. Where nothing tells, it lies just before the next."""
        backs = [0]
        for source in self.history[::-1]:
            declared = source.age(self.calendar_period) if isinstance(source, History) else None
            backs.append(declared or self._ages.get(address_of(source)) or backs[-1] + 1)
        return backs[:0:-1]

    @property
    def weighted_totals(self) -> bool:
        """Are the benchmark's totals estimated from the surveys?"""
        return self.benchmark is not None and isinstance(self.benchmark.totals, str)

    @property
    def survey_names(self) -> list[str]:
        """The surveys' names: as given, or else their files' or tables'."""

        def own(source: Any) -> str | None:
            if isinstance(source, Declared) and source.connection:
                return source.table
            return path.stem if (path := path_of(source)) else None

        return [s.name or own(s.data) or f"survey{n}" for n, s in enumerate(self.surveys, 1)]

    def column(self, name: str) -> Column:
        """Return what is declared about a column, which may be nothing."""
        return self.columns.get(name) or Column()

    @property
    def fixed_columns(self) -> list[str]:
        """The columns whose reported values never change."""
        locked = [name for name, weight in self.reliability.items() if weight == float("inf")]
        return [*self.id, *self.uses.named["auxiliary"], *locked]

    def with_tables(self, data: Any, history: list[Any], overrides: Any = None) -> Self:
        """Return the same job on other records."""
        return self.model_copy(update={"data": data, "history": history, "overrides": overrides})

    def for_fitting(self, data: Any, history: list[Any]) -> Self:
        """Return the same job on a table to fit on, which has its own units."""
        return self.with_tables(data, history).model_copy(update={"expected": None})
