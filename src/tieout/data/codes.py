"""The vocabulary of the audit trail. A state stores each word as a small number."""

from enum import IntEnum, IntFlag

from tieout.job.steps import METHOD_NAMES


class Code(IntEnum):
    """A code that the audit tables spell out."""

    @property
    def label(self) -> str:
        """The code as people read it."""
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
    BLANK = 12
    NOT_APPLICABLE = 13
    GROSS_ERROR = 14
    OUTLIER = 15
    OWN_STEP = 16
    OTHER_DAYS = 17
    NO_RETURN = 18  # only in the audit: to the stages it is a gap like any other


GAPS = (Reason.MISSING, Reason.MISSING_AUXILIARY, Reason.NOT_SAMPLED)


class Status(Code):
    """How a record's repair ended. The first two are published."""

    OPTIMAL = 0
    NOT_PROVEN_OPTIMAL = 1
    LOCKED_CELLS_BREAK_THE_RULES = 2
    NO_COMPLETION_FOUND = 3


class Flag(IntFlag):
    """What is known of a cell besides its value."""

    LOCKED = 1
    OUTLIER = 2
    BLANK = 4  # delivered empty, which stands for zero
    CODED = 8  # delivered with a missing code, in a variable that may end up empty
    SUSPECT = 16  # kept, though far too large for its unit


# Where a cell's new value came from: an edit, the rules, or a model.
EDITS = (
    "override",
    "rule",
    "unit",
    "sign",
    "swap",
    "typo",
    "rounding",
    "zero",
    "scaled",
    "own step",
)
MODELS = ("mass_regression", "mass_donor", "own imputation", *METHOD_NAMES)
METHODS = ("", *EDITS, "deduction", *MODELS)
