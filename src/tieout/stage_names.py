"""The order of a run. It stands apart from the stages, so that the help text loads no numerics."""

from enum import StrEnum


class StageName(StrEnum):
    """The steps of a run, in order. Those from `correct` to `round` change the records."""

    READ = "read"
    CHECK_INPUT = "check-input"
    CORRECT = "correct"
    SCORE = "score"
    LOCALIZE = "localize"
    DEDUCE = "deduce"
    IMPUTE = "impute"
    MASS_IMPUTE = "mass-impute"
    BENCHMARK = "benchmark"
    ROUND = "round"
    ESTIMATE = "estimate"
    ASSEMBLE = "assemble"
    GATE = "gate"
    PUBLISH = "publish"


STAGE_NAMES = tuple(name.value for name in StageName)
