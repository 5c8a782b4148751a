"""The keys of a job."""

from itertools import compress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, field_validator, model_validator

from tieout.job import sections as s
from tieout.job.estimation import Estimates, column_of
from tieout.job.fields import (
    Many,
    Shorthand,
    one_or_many,
)
from tieout.job.input import ColumnUses, JobInput
from tieout.job.sources import Histories, Source
from tieout.job.steps import Step
from tieout.version import FORMAT_VERSION

# Per output table that has the id columns: the columns that it adds to them.
_ADDED_COLUMNS = {
    "audit table": "variable before after reason method rules donor proven_optimal",
    "review list": "score reported expected published value failed_rules",
    "table of weights": "weighting_class start_weight final_weight",
    "table of linkage problems": "source problem kept dropped",
}


class Job(JobInput):
    """A tieout job. Paths are relative to the job file."""

    format_version: int = Field(FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    name: str | None = Field(None, pattern=r"^[A-Za-z0-9][A-Za-z0-9_. -]*$", max_length=80)
    """In Prefect. By default the job file's, or its folder's if it is called job.yaml."""
    seed: int = Field(0, ge=0, lt=2**63)
    learn_reliability: bool = False
    unit_groups: list[Annotated[list[str], Field(min_length=1)]] = []
    """The variables that share a unit, or several such lists. Guessed from the rules if absent."""
    outliers: Annotated[list[Annotated[s.Outliers, Shorthand("method")]], Many()] = []
    review: Annotated[s.Review | None, Shorthand("records")] = None
    work_limit: int = Field(20_000, ge=1, le=10**12)
    """Feasibility tests per record, after which the best repair so far is taken."""
    max_unresolved: int = Field(0, ge=0)
    """How many records may be left out because they cannot be repaired."""

    impute: Annotated[list[Annotated[Step, Shorthand("method")]], Many()] = Field(
        default_factory=lambda: [Step()]
    )
    """A method's name, or a list of steps."""
    fit_on: Source | None = None
    """A table that the models are fitted on, in place of the data."""
    fit_history: Histories = []
    """The earlier periods of that table, oldest first."""
    draw: bool = False
    """Impute random draws instead of expectations."""
    mass_impute: Annotated[s.MassImpute, Shorthand("method")] = s.MassImpute()
    estimates: Annotated[Estimates | None, Shorthand("method")] = None

    alarms: s.Alarms = s.Alarms()
    export: Annotated[list[Literal["csv", "excel", "banff_status", "imputations"]], Many()] = []
    keep_releases: int = Field(0, ge=0, le=1_000)
    """How many earlier releases of an output are kept, and compared with the latest."""
    schedule: Annotated[s.Schedule | None, Shorthand("cron")] = None
    execution: s.Execution = s.Execution()

    @field_validator(
        "unit_groups", mode="before", json_schema_input_type=list[list[str]] | list[str] | str
    )
    @classmethod
    def _one_group(cls, groups: object) -> object:
        entries: Any = one_or_many(groups or None)
        flat = entries and not any(isinstance(entry, list | tuple) for entry in entries)
        return [entries] if flat else entries

    @field_validator("outliers", mode="before")
    @classmethod
    def _no_outliers(cls, tests: object) -> object:
        return [] if tests is False else tests

    @model_validator(mode="before")
    @classmethod
    def _learning_implies_review(cls, keys: Any) -> Any:
        corrections: Any = one_or_many(keys.get("corrections") or None)
        gross = "gross" in corrections
        return {"review": True} | keys if gross or keys.get("learn_reliability") is True else keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        linked = self.register_ is not None
        if (self.data is not None) == linked or linked != bool(self.surveys):
            raise ValueError("give either `data`, or `register` together with `surveys`")
        for key in ("sampling_weight", "weighting"):
            if linked and getattr(self, key):
                raise ValueError(f"with a register, `{key}` belongs to each of the `surveys`")
        if linked and self.read.skip_rows:
            raise ValueError("with a register, `skip_rows` belongs under one source's own `read`")
        for key in ("linking", "mass_impute"):
            if key in self.model_fields_set and not linked:
                raise ValueError(f"`{key}` needs a `register` and `surveys`")
        if self.benchmark and self.weighted_totals and not linked:
            raise ValueError("weighted totals need a `register`; without one, give known totals")
        if len(set(self.survey_names)) < len(self.surveys) or "register" in self.survey_names:
            raise ValueError("two sources have the same name; give each survey a `name`")
        if self.unit_groups and "unit" not in self.corrections:
            raise ValueError("`unit_groups` has no effect without `unit` among the `corrections`")
        grouped = self.uses.named["unit_groups"]
        if twice := [name for name in grouped if grouped.count(name) > 1]:
            raise ValueError(
                f"unit_groups: '{twice[0]}' is named twice, and can have one unit only"
            )
        for name in self.linking.precedence:
            if name not in (sources := ["register", *self.survey_names]):
                raise ValueError(f"precedence: '{name}' is not one of {', '.join(sources)}")
        return self

    @model_validator(mode="after")
    def _estimable(self) -> Self:
        wanted = self.estimates or Estimates()
        if self.surveys and wanted.winsorise:
            raise ValueError("estimates: `winsorise` is for weighted totals, and not a register's")
        if self.surveys and wanted.population is not None:
            raise ValueError("estimates: the register gives the `population`; leave it out")
        if "imputations" in self.export and (
            self.surveys or wanted.method != "multiple_imputation"
        ):
            raise ValueError(
                "`export: imputations` needs `estimates: multiple_imputation`, and no register"
            )
        if wanted.changes and not self.history and not self.is_panel:
            raise ValueError("estimates: a change needs `history`, or a panel's `period`")
        for name in self.period_columns:
            if wanted.changes and name not in wanted.by:
                raise ValueError(f"estimates: for changes in a panel, list '{name}' under `by`")
            if self.weighting and name not in self.weighting_classes:
                raise ValueError(f"weighting: in a panel, list '{name}' under its `by`")
        return self

    @model_validator(mode="after")
    def _has_units_and_periods(self) -> Self:
        named = self.period if isinstance(self.period, list) else self.period_columns
        if named != self.period_columns or not self.unit_columns:
            listed = " and ".join(map(repr, named))
            raise ValueError(f"period: in a panel, `id` lists the unit's columns and {listed}")
        if any(test.of == "trend" for test in self.outliers) and not (self.history or named):
            raise ValueError("outliers: a trend needs `history`, or a panel with `period`")
        if self.schedule and self.period_length not in (None, self.schedule.every):
            raise ValueError(
                f"`period_length` is not the schedule's `every`, {self.schedule.every}"
            )
        if self.expected and self.surveys:
            raise ValueError("`expected` is for one survey's `data`; a register lists its units")
        return self

    @model_validator(mode="after")
    def _fits_on_records_like_its_own(self) -> Self:
        if self.fit_history and self.fit_on is None:
            raise ValueError("`fit_history` is the history of `fit_on`; give that too")
        if self.fit_on is not None and (self.surveys or self.is_panel):
            raise ValueError("`fit_on` is for one survey's `data`, and not a register or a panel")
        if self.fit_on is not None and self.estimates:
            raise ValueError(
                "`estimates` refit the imputation on the data, so they cannot have `fit_on`. Leave "
                "`fit_on` out of the final run"
            )
        for method in (step.method for step in self.impute if self.fit_on is not None):
            if method.reach == "file":
                raise ValueError(f"fit_on: {method.name} is fitted on the records that it imputes")
        return self

    @model_validator(mode="after")
    def _id_differs_from_added_columns(self) -> Self:
        written = True, self.review, self.weighting, self.surveys
        for table, added in compress(_ADDED_COLUMNS.items(), written):
            if clashing := [name for name in self.id if name in added.split()]:
                raise ValueError(f"id: the {table} has a column '{clashing[0]}'. Rename yours")
        return self

    @property
    def declared_length(self) -> s.PeriodLength | None:
        """The length of a period, if the job says how to read a label."""
        spelled = self.schedule.every if self.schedule and self.schedule.written_as else None
        return self.period_length or spelled

    @property
    def input(self) -> JobInput:
        """The part of the job that reading sees."""
        part = JobInput.model_construct(
            **{key: getattr(self, key) for key in JobInput.model_fields}
        )
        part.__pydantic_private__ = {**(self.__pydantic_private__ or {}), "_uses": self.uses}
        return part

    @property
    def uses(self) -> ColumnUses:
        """What the job asks of the columns."""
        named, estimates = self._named_columns(), self.estimates or Estimates()
        replaced = [name for t in self.outliers if t.action == "impute" for name in t.variables]
        design = named["sampling_weight"] + column_of(estimates.population)
        classes = [*self.by, *(self.benchmark.by if self.benchmark else []), *estimates.by]
        classes += [*(estimates.strata or []), *estimates.clusters, *self.period_columns]
        classes += [name for s in self.surveys if s.weighting for name in s.weighting.by or []]
        if self.weighting:
            design += self.weighting.amount_columns
            classes += self.weighting_classes + self.weighting.counted_columns
        predictors = [name for step in self.impute for name in step.auxiliary]
        trends = [name for test in self.outliers if test.of == "trend" for name in test.variables]
        benchmarked = self.benchmark.variables if self.benchmark else []
        estimated = estimates.named_variables
        linked = any(step.method.reads_series for step in self.impute)
        conditions = [text for step in self.impute if (text := step.method.condition)]
        return ColumnUses(
            named,
            estimated,
            replaced,
            predictors,
            classes,
            design,
            trends,
            benchmarked,
            conditions,
            linked,
        )

    def _named_columns(self) -> dict[str, list[str]]:
        weightings = [survey.weighting for survey in self.surveys if survey.weighting]
        limits = self.alarms.model_dump().values()
        named = {
            "id": self.id,
            "by": self.by,
            "auxiliary": self.auxiliary + [name for step in self.impute for name in step.auxiliary],
            "sampling_weight": [self.sampling_weight] if self.sampling_weight else [],
            "reliability": list(self.reliability),
            "unit_groups": [name for group in self.unit_groups for name in group],
            "decimals": list(self.decimals) if isinstance(self.decimals, dict) else [],
            "impute": [name for step in self.impute for name in step.variables],
            "outliers": [
                name for t in self.outliers for name in (*t.variables, t.denominator) if name
            ],
            "weighting": [name for w in weightings for name in (*(w.by or []), *w.auxiliary)],
            "alarms": [name for limit in limits if isinstance(limit, dict) for name in limit],
        }
        if coverage := self.coverage:
            named["coverage"] = coverage.columns + coverage.flows + (coverage.stocks or [])
        if weighting := self.weighting:
            named["weighting"] = (
                self.weighting_classes + weighting.counted_columns + weighting.amount_columns
            )
        benchmark, wanted = self.benchmark or s.Benchmark(), self.estimates or Estimates()
        named["benchmark"] = benchmark.by + benchmark.variables
        named["estimates"] = wanted.by + wanted.named_variables + (wanted.strata or [])
        named["estimates"] += wanted.clusters + column_of(wanted.population)
        return named

    def settings(self) -> dict[str, Any]:
        """Return the keys as plain data, with files by name only."""

        def plain(value: Any) -> Any:
            if isinstance(value, Step):
                return plain(value.as_written())
            if isinstance(value, BaseModel):
                return {key.rstrip("_"): plain(item) for key, item in value}
            if isinstance(value, dict):
                return {str(key): plain(item) for key, item in value.items()}
            if isinstance(value, list | tuple):
                return [plain(item) for item in value]
            if isinstance(value, Path):
                return value.name
            if hasattr(value, "columns"):
                return "(frame)"
            return "inf" if value == float("inf") else value

        return dict(plain(self))
