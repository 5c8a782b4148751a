"""The vocabulary of the audit trail. States store a code's position in its enum."""

from __future__ import annotations

import typing
from enum import IntEnum, IntFlag

from tieout.job.sections import MethodName


class Code(IntEnum):
    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


class Reason(Code):
    """Why a cell does not hold what was reported."""

    NONE = 0
    MISSING = 1
    ERRONEOUS = 2
    NOT_SAMPLED = 3
    IMPLAUSIBLE = 4
    UNIT_ERROR = 5
    SIGN_ERROR = 6
    TYPO = 7
    ROUNDING_ERROR = 8
    CORRECTION_RULE = 9
    OVERRIDE = 10
    MISSING_AUXILIARY = 11


class Status(Code):
    OPTIMAL = 0
    NOT_PROVEN_OPTIMAL = 1
    LOCKED_CELLS_BREAK_THE_RULES = 2
    NO_COMPLETION_FOUND = 3


class Flag(IntFlag):
    LOCKED = 1
    OUTLIER = 2


# Where a cell's new value came from. From "deduction" on, the value is an imputed one.
METHODS: tuple[str, ...] = (
    "", "override", "rule", "unit", "sign", "swap", "typo", "rounding",
    "deduction", "mass_regression", "mass_donor", *typing.get_args(MethodName),
)  # fmt: skip
FIRST_IMPUTED = METHODS.index("deduction")
