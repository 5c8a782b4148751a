"""The errors that tieout raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import Any


class TieoutError(Exception):
    """Base class. `public` is the message without cell values, fit for shared logs."""

    def __init__(self, message: str, values: str = "") -> None:
        super().__init__(message, values)
        self.public = message
        self.values = values

    def __str__(self) -> str:
        return f"{self.public} {self.values}".strip()


class InputError(TieoutError):
    """The job, the rules or the data cannot be used as they are."""


class RuleError(InputError):
    """A rule cannot be read or enforced, or the rules contradict each other."""


class RunError(TieoutError):
    """The input was usable, but the run has no result that may be published."""


class UnresolvedError(RunError):
    """More records cannot be repaired than the job allows; `unresolved` holds them."""

    unresolved: Any = None


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return ' Did you mean ...?' for the known name most like `name`, or nothing."""
    by_case = {str(candidate).casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_case, n=1)
    return f" Did you mean '{by_case[close[0]]}'?" if close else ""
