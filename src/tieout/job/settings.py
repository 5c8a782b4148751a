"""What each stage sees of the job. Its checkpoint goes by the hash of these settings."""

from dataclasses import dataclass
from pathlib import Path

from tieout.io.table import Table
from tieout.job.estimation import Estimates, Weighting
from tieout.job.input import CORRECTIONS, JobInput
from tieout.job.model import Job
from tieout.job.origins import beside_history
from tieout.job.sections import Benchmark, Coverage, MassImpute, Outliers
from tieout.job.steps import Step

Surveys = dict[str, Weighting | None]  # by name
UnitGroups = list[list[str]]


@dataclass(frozen=True)
class CorrectSettings:
    kinds: list[str]  # of the built-in corrections
    coverage: Coverage | None
    unit_groups: UnitGroups
    work_limit: int


@dataclass(frozen=True)
class ScoreSettings:
    outliers: list[Outliers]
    review: bool
    unit_groups: UnitGroups


@dataclass(frozen=True)
class LocalizeSettings:
    learn_reliability: bool
    work_limit: int
    seeks_suspects: bool = True


@dataclass(frozen=True)
class ImputeSettings:
    steps: list[Step]
    draw: bool
    seed: int

    @property
    def by_record(self) -> bool:
        """Can each chunk of records be imputed apart?"""
        return all(step.method.reach == "record" for step in self.steps)


@dataclass(frozen=True)
class BenchmarkSettings:
    wanted: Benchmark
    known: Table | None  # the totals, unless they are estimated from the surveys
    surveys: Surveys


@dataclass(frozen=True)
class MassImputeSettings:
    method: MassImpute
    surveys: Surveys
    benchmark: BenchmarkSettings | None
    draw: bool
    seed: int


@dataclass(frozen=True)
class RoundSettings:
    benchmark: BenchmarkSettings | None
    seed: int


@dataclass(frozen=True)
class EstimateSettings:
    """Replicates repeat the stages from imputation on, and a change reads the previous period."""

    wanted: Estimates
    input: JobInput
    beside_history: dict[int, dict[str, Path]]
    impute: ImputeSettings
    mass_impute: MassImputeSettings | None
    benchmark: BenchmarkSettings | None
    exports_imputations: bool


@dataclass(frozen=True)
class OutputSettings:
    review: int  # the length of the review list, or 0 for none
    outliers: list[Outliers]
    benchmark: Benchmark | None
    export: list[str]


@dataclass(frozen=True)
class Settings:
    """The settings of all stages. None stands for a stage that the job does not ask for."""

    correct: CorrectSettings | None
    score: ScoreSettings | None
    localize: LocalizeSettings
    impute: ImputeSettings
    mass_impute: MassImputeSettings | None
    benchmark: BenchmarkSettings | None
    round: RoundSettings
    estimate: EstimateSettings | None
    output: OutputSettings


def settings_of(job: Job, known_totals: Table | None = None) -> Settings:
    """Deal a job's keys out to its stages."""
    kinds = [kind for kind in CORRECTIONS if kind in job.corrections]
    correct = CorrectSettings(kinds, job.coverage, job.unit_groups, job.work_limit)
    score = ScoreSettings(job.outliers, bool(job.review), job.unit_groups)
    impute = ImputeSettings(job.impute, job.draw, job.seed)
    surveys = {name: one.weighting for name, one in zip(job.survey_names, job.surveys, strict=True)}
    benchmark = mass_impute = estimate = None
    if job.benchmark:
        benchmark = BenchmarkSettings(job.benchmark, known_totals, surveys)
    if surveys:
        mass_impute = MassImputeSettings(job.mass_impute, surveys, benchmark, job.draw, job.seed)
    if job.estimates:
        repeated = impute, mass_impute, benchmark, "imputations" in job.export
        estimate = EstimateSettings(job.estimates, job.input, beside_history(job), *repeated)
    listed = job.review.records if job.review else 0
    return Settings(
        correct if job.corrections or job.coverage or job.overrides is not None else None,
        score if job.outliers or job.review else None,
        LocalizeSettings(job.learn_reliability, job.work_limit),
        impute,
        mass_impute,
        benchmark,
        RoundSettings(benchmark, job.seed),
        estimate,
        OutputSettings(listed, job.outliers, job.benchmark, [*job.export]),
    )
