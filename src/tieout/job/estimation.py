"""The sections of a job on weights and estimates."""

from __future__ import annotations

import re
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from tieout.job.fields import Many, Names, Section, one_or_many
from tieout.job.sources import Figures, Given, table_or_figures

_FILE = re.compile(r"(?i)[/\\]|\.(csv|tsv|txt|parquet|xls[xbm]?|ods|gz|zip|sav|dta|sas7bdat)$")
_TERM = r"\s*(?:`([^`]+)`|([^/`]+?))\s*"
Bounds = tuple[Annotated[float, Field(ge=0)], Annotated[float, Field(gt=0)]]
_Texts = str | list[str]
_Limits = bool | _Texts | dict[str, float | bool]
Statistic = Literal[
    "total", "mean", "change", "relative_change", "annual_change", "relative_annual_change"
]


def _population(value: object, info: ValidationInfo) -> object:
    """Check a `population`. A text names a column of the data, unless it looks like a path."""
    if isinstance(value, Real) and not isinstance(value, bool):
        if not float(value) > 0:
            raise ValueError("a population has at least one unit")
        return float(value)
    if isinstance(value, str) and value in ("post_stratified", "ratio", "calibrated"):
        raise ValueError("without a register, give `population` or `totals`; the method follows")
    is_column = isinstance(value, str) and value.strip() and not _FILE.search(value)
    return value if is_column else table_or_figures(value, info)


Population = Annotated[Given, PlainValidator(_population, json_schema_input_type=float | Figures)]
KnownTotals = Annotated[Given, PlainValidator(table_or_figures, json_schema_input_type=Figures)]


def column_of(population: object) -> list[str]:
    """Return the column of the data that holds a population's sizes, if one does."""
    return [population] if isinstance(population, str) else []


class Calibration(Section):
    """How far calibration may move a weight."""

    distance: Literal["raking", "linear"] = "raking"
    bounds: Bounds | None = None
    """The least and the largest factor by which a weight may change."""
    weight_bounds: Bounds | None = None
    """The least and the largest weight."""

    @field_validator("bounds", "weight_bounds")
    @classmethod
    def _in_order(cls, bounds: tuple[float, float] | None) -> tuple[float, float] | None:
        if bounds and bounds[0] >= bounds[1]:
            raise ValueError("give the lower bound first, and a larger one second")
        return bounds

    @property
    def is_bounded(self) -> bool:
        """Is either kind of bound given?"""
        return bool(self.bounds or self.weight_bounds)


class Weighting(Calibration):
    """How a survey is weighted to the register."""

    method: Literal["post_stratified", "ratio", "calibrated"] = "post_stratified"
    by: Names | None = None
    """Post-strata; by default the job's `by`."""
    auxiliary: Names = []
    """The ratio's denominator or the calibration variables; by default the job's auxiliaries."""
    min_units: int = Field(5, ge=1)
    """A post-stratum with fewer sampled units is collapsed with others."""

    @model_validator(mode="after")
    def _bounds_need_calibration(self) -> Self:
        if self.is_bounded and self.method != "calibrated":
            raise ValueError("bounds need `method: calibrated`")
        return self


class SampleWeighting(Calibration):
    """How a survey without a register is weighted to what is known of its population."""

    population: Population | None = None
    """The number of units in each class of `by`: a number, a mapping, a column or a table."""
    by: Names | None = None
    """Strata, or classes for nonresponse; by default the job's `by`."""
    totals: KnownTotals | None = None
    """To calibrate to: per column its total or its categories' counts, or a table."""
    method: Literal["post_stratified", "ratio", "calibrated"] | None = None
    """`ratio` scales the weights to one variable's `totals`. The others follow from the keys."""
    empty_records: Literal["impute", "reweight"] = "impute"
    """What stands in for a record without any answer: its imputed values, or its class."""
    min_units: int = Field(1, ge=1)
    """A class with fewer respondents is collapsed with others."""

    @model_validator(mode="after")
    def _has_something_known(self) -> Self:
        calibrates = self.totals is not None
        if self.population is None and not calibrates and self.empty_records == "impute":
            raise ValueError("give `population`, `totals` or `empty_records: reweight`")
        if not calibrates and (self.is_bounded or self.method in ("ratio", "calibrated")):
            raise ValueError("calibration and its bounds need `totals`")
        if calibrates and self.method == "post_stratified":
            raise ValueError("`post_stratified` takes no `totals`; leave `method` out")
        if isinstance(self.population, float) and self.population == float("inf"):
            raise ValueError("weights need a finite `population`")
        return self

    @property
    def counted_columns(self) -> list[str]:
        """The columns whose categories `totals` counts, as far as the job names them."""
        given = self.totals if isinstance(self.totals, Mapping) else {}
        return [str(name) for name, total in given.items() if isinstance(total, Mapping)]

    @property
    def amount_columns(self) -> list[str]:
        """The numeric columns that the job names here."""
        given = map(str, self.totals) if isinstance(self.totals, Mapping) else ()
        return [n for n in given if n not in self.counted_columns] + column_of(self.population)


class Estimates(Section):
    """Totals and other figures by domain, with standard errors."""

    method: Literal["bootstrap", "jackknife", "analytic", "multiple_imputation"] = "bootstrap"
    """How the error from imputation is measured."""
    variables: Names = []
    by: Names = []
    statistics: Annotated[list[Statistic], Many()] = ["total"]
    """Of each variable. A change is in its total: on the previous period, or a year before."""
    ratios: dict[str, tuple[str, str]] = {}
    """Of totals, written as `wages / staff`: a list, or a mapping that names them."""
    strata: Names | None = None
    """Of the sampling design; by default those of `weighting`, or the job's `by`."""
    clusters: Names = []
    """The columns that identify a primary sampling unit."""
    population: Population | None = None
    """Units or clusters in each stratum: a number, a mapping, a column or a table."""
    winsorise: bool | dict[str, Annotated[float, Field(gt=0)] | Literal[True]] = False
    """Limit influential values in the estimates: for all variables, or each with its limit."""
    replicates: int = Field(100, ge=2, le=100_000)
    level: float = Field(0.95, gt=0, lt=1)

    @field_validator("ratios", mode="before", json_schema_input_type=_Texts | dict[str, str])
    @classmethod
    def _quotients(cls, given: Any) -> Any:
        texts: Any = one_or_many(given)
        named = given if isinstance(given, Mapping) else {str(t).strip(): t for t in texts}
        ratios = {}
        for name, text in named.items():
            if not (terms := re.fullmatch(f"{_TERM}/{_TERM}", str(text))):
                raise ValueError(f"write '{text}' as numerator / denominator")
            ratios[name] = terms[1] or terms[2], terms[3] or terms[4]
        return ratios

    @field_validator("winsorise", mode="before", json_schema_input_type=_Limits)
    @classmethod
    def _names_alone(cls, given: Any) -> Any:
        names: Any = one_or_many(given)
        return dict.fromkeys(names, True) if isinstance(given, str | list | tuple) else given

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if not self.statistics and not self.ratios:
            raise ValueError("name one of the `statistics`, or `ratios`")
        return self

    @property
    def named_variables(self) -> list[str]:
        """All amounts that the section names."""
        terms = [name for pair in self.ratios.values() for name in pair]
        limited = list(self.winsorise) if isinstance(self.winsorise, dict) else []
        return list(dict.fromkeys([*self.variables, *terms, *limited]))

    @property
    def changes(self) -> list[str]:
        """The statistics that need an earlier period."""
        return [name for name in dict.fromkeys(self.statistics) if name.endswith("change")]
