"""The nested sections of a job. Their docstrings become the JSON Schema's descriptions."""

from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from tieout.job.estimation import Weighting
from tieout.job.fields import FilePath, Names, Section, Shorthand
from tieout.job.sources import Source, TotalsSource
from tieout.periods.spellings import read_period

PeriodLength = Literal["day", "week", "month", "quarter", "half", "year"]


class Outliers(Section):
    """A test for outliers."""

    method: Literal["hidiroglou_berthelot", "sigma_gap"] = "hidiroglou_berthelot"
    variables: Names = []
    """Any numeric columns; by default the amounts that are completed."""
    action: Literal["exclude", "impute"] = "exclude"
    """Keep an outlier, but out of model fits and donor pools; or replace it."""
    of: Literal["level", "ratio", "trend"] = "level"
    denominator: str | None = None
    """Of a ratio; by default the first numeric auxiliary."""
    threshold: float | None = Field(None, gt=0)
    """In quartile distances (default 10), or the gap in standard deviations (default 3)."""
    exponent: float = Field(0.5, ge=0, le=1)
    """How much a unit's size counts in Hidiroglou and Berthelot's effect."""


class Review(Section):
    """The list of records for a person to look at."""

    records: int = Field(100, ge=1, le=100_000)
    """How many records the review list holds."""


class Survey(Section):
    """A survey that is linked to the register."""

    data: Source
    name: str | None = None
    """By default the file's name without its extension."""
    sampling_weight: str | None = None
    weighting: Annotated[Weighting | None, Shorthand("method")] = None


class Linking(Section):
    """What to do where the register and the surveys disagree."""

    precedence: Names = []
    """Sources whose value wins a conflict, first to last; then the register, then the surveys."""
    duplicates: Literal["most_complete", "first", "last", "refuse"] = "most_complete"
    unmatched: Literal["leave_out", "add", "refuse"] = "leave_out"
    """What happens to a surveyed unit that the register lacks."""


class MassImpute(Section):
    """How the units that were not surveyed get their values."""

    method: Literal["regression", "donor"] = "regression"
    scale: Literal["auto", "raw", "log"] = "auto"
    iterations: int = Field(5, ge=1, le=1_000)


class Benchmark(Section):
    """Totals that the published records must add up to."""

    totals: TotalsSource = "weighted"
    """`weighted`, a file of known totals, or a total per variable."""
    by: Names = []
    variables: Names = []
    """By default all that are weighted or known."""
    calibrate: bool = True
    """Calibrate estimates from given sampling weights to the register's auxiliaries."""


class Expected(Section):
    """The units that should report."""

    units: Source
    """A table with their ids, and any other columns of their records."""
    birth: str | None = None
    """Its column with each unit's first period, or a date in it. Empty if that is long ago."""
    death: str | None = None
    """Its column with each unit's last period, or a date in it. Empty while the unit lives."""

    @property
    def life(self) -> list[str]:
        """The columns of births and deaths."""
        return [name for name in (self.birth, self.death) if name]


class Coverage(Section):
    """Which days a return covers, and which of its amounts grow with them."""

    start: str | None = None
    """The column with a return's first day."""
    end: str | None = None
    """The column with its last day."""
    days: str | None = None
    """The column with its number of days, in place of the dates."""
    flows: Names = []
    """The amounts to scale."""
    stocks: Names | None = None
    """In place of `flows`: the amounts that are not scaled, such as staff."""
    day_weights: Annotated[
        list[Annotated[float, Field(ge=0)]], Field(min_length=7, max_length=7)
    ] = [1.0] * 7
    """How much each day counts, from Monday to Sunday."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if bool(self.start) != bool(self.end) or bool(self.start) == bool(self.days):
            raise ValueError("give either `start` and `end`, or `days`")
        if bool(self.flows) == (self.stocks is not None):
            raise ValueError("list either the `flows` to scale, or the `stocks` to leave")
        if self.days and "day_weights" in self.model_fields_set:
            raise ValueError("`day_weights` need `start` and `end`")
        return self

    def scaled(self, amounts: list[str], fixed: list[str]) -> list[str]:
        """Return the flows among some amounts."""
        left = {*fixed, *self.columns, *(self.stocks or [])}
        return [
            name for name in amounts if name not in left and (name in self.flows or not self.flows)
        ]

    @property
    def dates(self) -> list[str]:
        """The columns of dates."""
        return [name for name in (self.start, self.end) if name]

    @property
    def columns(self) -> list[str]:
        """The columns that say what a return covers."""
        return [self.days] if self.days else self.dates


class Alarms(Section):
    """Shares above which the gate refuses to publish."""

    imputed_share: float | dict[str, float] | None = None
    """Of a variable's total that is imputed: one limit for all, or one per variable."""
    changed_records: float | None = Field(None, ge=0, le=1)
    """Of records in which a reported value was changed."""
    total_change: float | dict[str, float] | None = None
    """By which replacing reported values moves a variable's total."""
    suspect_share: float | dict[str, float] | None = None
    """Of a variable's total that rests on suspect cells."""
    bias: float | dict[str, float] | None = None
    """By which held-out respondents' imputed total is off, beyond three standard errors."""
    bias_by_size: float | dict[str, float] | None = None
    """The same, for the worst third of them by size."""
    record_change: float | None = Field(None, ge=0)
    """By which the number of records in any source differs from the last period's."""


class Schedule(Section):
    """When the job runs, and on which period."""

    cron: str
    timezone: str = "UTC"
    every: PeriodLength = "month"
    """The length of a period."""
    written_as: str | None = Field(None, pattern=r"^\w[\w.-]*$")
    """Any period as the files spell it, such as 2026Q1 or 202601."""
    revise: int = Field(0, ge=0, le=1_000)
    """How many earlier periods a run redoes first, if their input has changed."""
    lag: int = Field(0, ge=0, le=1_000)
    """How many periods before its scheduled time a run's period lies."""
    wait_minutes: float = Field(0, ge=0)
    """How long a scheduled run waits for its input."""
    marker: FilePath | None = None
    """A file that the sender writes last, when the input is complete."""
    settle_seconds: float | None = Field(None, ge=0)
    """How long the input must have been unchanged. By default 60, or 0 with a marker."""
    deadline_minutes: float | None = Field(None, gt=0, le=1e7)
    """After its scheduled time, by when a period must be published. By default the next period."""

    @field_validator("cron")
    @classmethod
    def _cron_fields(cls, cron: str) -> str:
        """Count the fields only. Prefect's parser reads them, in the commands that use them."""
        if not cron.strip().startswith("@") and not 5 <= len(cron.split()) <= 7:
            raise ValueError("write minute, hour, day, month and weekday")
        return cron

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        try:
            ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"'{zone}' is not a time zone such as Europe/Amsterdam") from None
        return zone

    @model_validator(mode="after")
    def _written_as_its_periods(self) -> Self:
        example = read_period(self.written_as, self.every) if self.written_as else None
        if self.written_as and (not example or example.period.length != self.every):
            raise ValueError(f"`written_as` is no {self.every}, which `every` asks for")
        return self


class Execution(Section):
    """How the flow runs. None of it changes a result."""

    chunk_size: int = Field(50_000, ge=1)
    workers: int | None = Field(None, ge=1)
    """Tasks at once. By default one per core, up to 8."""
    dask: str | None = None
    """`local`, or the address of a scheduler whose workers see the same files."""
    retries: int = Field(3, ge=0, le=20)
    retry_seconds: float = Field(2, ge=0)
    """The first wait; each next one is twice as long."""
    stage_minutes: float = Field(240, gt=0)
    """Time limit of each task, apart from the wait for the input."""
    private: bool = True
    """Make output and checkpoints readable by their owner only."""
