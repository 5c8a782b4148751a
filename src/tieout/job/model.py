"""The keys of a job."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, WithJsonSchema, field_validator, model_validator

from tieout.errors import suggestion
from tieout.io.options import ReadOptions
from tieout.job import sections as s
from tieout.job.columns import Column
from tieout.job.estimation import Estimates, SampleWeighting, column_of
from tieout.job.fields import (
    Many,
    Names,
    RuleSource,
    Section,
    Shorthand,
    one_or_many,
)
from tieout.job.methods import IMPUTATION_METHODS
from tieout.job.sources import Declared, Source, Sources, WriteTo, path_of
from tieout.rules.language.banff import parse_weights
from tieout.version import FORMAT_VERSION

SYSTEMATIC = ("unit", "sign", "typo", "rounding")  # what `corrections: true` stands for
CORRECTIONS = (*SYSTEMATIC, "gross")
Positive = Annotated[float, Field(gt=0)]
Decimals = Annotated[int, Field(ge=-12, le=9)]


class Job(Section):
    """A tieout job. Paths are relative to the job file."""

    format_version: int = Field(FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    name: str | None = Field(None, pattern=r"^[A-Za-z0-9][A-Za-z0-9_. -]*$", max_length=80)
    """In Prefect. By default the job file's, or its folder's if it is called job.yaml."""
    data: Source | None = None
    """One survey."""
    id: Names = Field(min_length=1)
    """The column or columns that identify a record."""
    rules: RuleSource
    """A rule file, or a list of rules, or rules by name."""
    seed: int = Field(0, ge=0, lt=2**63)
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
    history: Sources = []
    """Earlier periods, oldest first."""
    period: Annotated[str | None, WithJsonSchema({"type": ["string", "integer"]})] = None
    """What `{period}` stands for in paths, or the column that holds a panel's periods."""

    reliability: dict[str, Positive] = {}
    """Fellegi-Holt weight per variable, default 1; .inf locks it."""
    learn_reliability: bool = False
    corrections: list[str] = []
    """Any of unit, sign, typo, rounding and gross, and rules such as `if (x < 0) x = 0`."""
    unit_groups: list[Annotated[list[str], Field(min_length=1)]] = []
    """The variables that share a unit, or several such lists. Guessed from the rules if absent."""
    overrides: Source | None = None
    """A reviewer's values: the id columns, `variable` and `value`."""
    outliers: Annotated[list[Annotated[s.Outliers, Shorthand("method")]], Many()] = []
    review: Annotated[s.Review | None, Shorthand("records")] = None
    work_limit: int = Field(20_000, ge=1, le=10**12)
    """Feasibility tests per record, after which the best repair so far is taken."""
    max_unresolved: int = Field(0, ge=0)
    """How many records may be left out because they cannot be repaired."""

    impute: Annotated[list[Annotated[s.Step, Shorthand("method")]], Many()] = [s.Step()]
    """A method's name, or a list of steps."""
    draw: bool = False
    """Impute random draws instead of expectations."""
    decimals: Decimals | dict[str, Decimals] = {}
    """Of imputed values: one number for all, or one per variable."""

    register_: Source | None = Field(None, alias="register")
    """The population's units, in place of `data`."""
    surveys: Annotated[list[Annotated[s.Survey, Shorthand("data")]], Many()] = []
    linking: s.Linking = s.Linking()
    mass_impute: Annotated[s.MassImpute, Shorthand("method")] = s.MassImpute()
    benchmark: Annotated[s.Benchmark | None, Shorthand("totals")] = None
    estimates: Annotated[Estimates | None, Shorthand("method")] = None

    alarms: s.Alarms = s.Alarms()
    export: Annotated[list[Literal["csv", "excel", "banff_status", "imputations"]], Many()] = []
    write_to: WriteTo | None = None
    schedule: Annotated[s.Schedule | None, Shorthand("cron")] = None
    execution: s.Execution = s.Execution()
    _run_period: str | None = None

    @field_validator("reliability", mode="before", json_schema_input_type=dict[str, Any] | str)
    @classmethod
    def _banff_weights(cls, weights: object) -> object:
        return parse_weights(weights) if isinstance(weights, str) else weights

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
        grouped = self.named_columns()["unit_groups"]
        for name in (name for name in grouped if grouped.count(name) > 1):
            raise ValueError(f"unit_groups: '{name}' is named twice, and can have one unit only")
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
        if self.is_panel and wanted.changes and self.period not in wanted.by:
            raise ValueError(f"estimates: for changes in a panel, list '{self.period}' under `by`")
        if self.is_panel and self.weighting and self.period not in self.weighting_classes:
            raise ValueError(f"weighting: in a panel, list '{self.period}' under its `by`")
        return self

    @property
    def is_panel(self) -> bool:
        """Have the data a row for each unit and period?"""
        return self.period in self.id

    @property
    def weighting_classes(self) -> list[str]:
        """The columns of the classes in which `weighting` scales the weights."""
        if not self.weighting or self.weighting.by is not None:
            return (self.weighting.by or []) if self.weighting else []
        return [] if isinstance(self.weighting.population, float) else self.by

    @property
    def design_columns(self) -> list[str]:
        """The numeric columns that describe the sample."""
        names = [self.sampling_weight] if self.sampling_weight else []
        names += self.weighting.amount_columns if self.weighting else []
        return names + column_of(self.estimates and self.estimates.population)

    @property
    def run_period(self) -> str | None:
        """What `{period}` stands for. In a panel, `period` itself names a column."""
        return self._run_period

    def for_period(self, label: str) -> Self:
        """Return a copy that works on a period."""
        copy = self.model_copy()
        copy._run_period = label
        return copy

    @property
    def weighted_totals(self) -> bool:
        """Are the benchmark's totals estimated from the surveys?"""
        return self.benchmark is not None and isinstance(self.benchmark.totals, str)

    @property
    def imputes_by_record(self) -> bool:
        """Can imputation be applied to each chunk of records apart?"""
        return all(IMPUTATION_METHODS[step.method].by_record for step in self.impute)

    @property
    def survey_names(self) -> list[str]:
        """The surveys' names: as given, or else their files' or tables'."""

        def own(source: Any) -> str | None:
            if isinstance(source, Declared) and source.connection:
                return source.table
            return path.stem if (path := path_of(source)) else None

        return [s.name or own(s.data) or f"survey{n}" for n, s in enumerate(self.surveys, 1)]

    @property
    def class_columns(self) -> list[str]:
        """The columns whose values name classes, domains, strata or periods."""
        named = [*self.by, *(n for s in self.surveys if s.weighting for n in s.weighting.by or [])]
        named += self.benchmark.by if self.benchmark else []
        named += self.weighting_classes + (self.weighting.counted_columns if self.weighting else [])
        if wanted := self.estimates:
            named += [*wanted.by, *(wanted.strata or []), *wanted.clusters]
        return [*named, self.period] if self.period else named

    def column(self, name: str) -> Column:
        """Return what is declared about a column, which may be nothing."""
        return self.columns.get(name) or Column()

    @property
    def fixed_columns(self) -> list[str]:
        """The columns whose reported values never change."""
        locked = [name for name, weight in self.reliability.items() if weight == float("inf")]
        return [*self.id, *self.named_columns()["auxiliary"], *locked]

    def named_columns(self) -> dict[str, list[str]]:
        """Return the columns that the job's keys name, apart from the rules."""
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
        if own := self.weighting:
            named["weighting"] = self.weighting_classes + own.counted_columns + own.amount_columns
        if self.benchmark:
            named["benchmark"] = self.benchmark.by + self.benchmark.variables
        if self.estimates:
            wanted = self.estimates
            named["estimates"] = wanted.by + wanted.named_variables + (wanted.strata or [])
            named["estimates"] += wanted.clusters + column_of(wanted.population)
        return named

    @property
    def totalled_variables(self) -> list[str]:
        """The amounts that the benchmark and the estimates name."""
        named = self.benchmark.variables if self.benchmark else []
        return named + (self.estimates.named_variables if self.estimates else [])

    def settings(self) -> dict[str, Any]:
        """Return the keys as plain data, with files by name only."""

        def plain(value: Any) -> Any:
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
