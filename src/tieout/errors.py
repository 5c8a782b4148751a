"""The errors that tieout raises on purpose."""

import difflib
import re
from collections.abc import Collection, Iterable
from typing import Any

_OPEN, _CLOSE = "\ue000", "\ue001"  # private-use characters, around confidential text


def confidential(text: object) -> str:
    """Mark text from a data file inside a message. Even a column's name may be a cell's value."""
    return f"{_OPEN}{revealed(str(text))}{_CLOSE}"


def confidential_list(texts: Iterable[object]) -> str:
    """Mark several texts, and join them with commas."""
    return ", ".join(map(confidential, texts))


def revealed(message: str) -> str:
    """Return a message as the user reads it."""
    return message.replace(_OPEN, "").replace(_CLOSE, "")


def concealed(message: str, known: Collection[str]) -> str:
    """Return a message for shared logs: marked text stays only if it is a `known` name."""
    marked = re.compile(f"{_OPEN}(.*?){_CLOSE}", re.DOTALL)
    return marked.sub(lambda found: found[1] if found[1] in known else "...", message)


class TieoutError(Exception):
    """Base class. Cell values go in `values`, and other text from data is marked `confidential`."""

    def __init__(self, message: str, values: str = "") -> None:
        super().__init__(revealed(message), revealed(values))
        self.marked, self.values = message, revealed(values)

    @property
    def public(self) -> str:
        """The message without any text from a data file."""
        return concealed(self.marked, ())

    def __str__(self) -> str:
        return f"{revealed(self.marked)} {self.values}".strip()


class InputError(TieoutError):
    """The job, the rules or the data cannot be used as they are."""


class RuleError(InputError):
    """A rule cannot be read or enforced, or the rules contradict each other."""


class RunError(TieoutError):
    """The input was usable, but the run has no result that may be published."""


class PassingFault(RunError):
    """Trying again may help."""


class UnresolvedError(RunError):
    """More records cannot be repaired than the job allows; `unresolved` holds them."""

    unresolved: Any = None


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return ' Did you mean ...?' for the known name most like `name`, or nothing."""
    by_case = {str(candidate).casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_case, n=1)
    close = close or [one for one in by_case if one.endswith(f"_{name.casefold()}")]
    return f" Did you mean '{confidential(by_case[close[0]])}'?" if close else ""
