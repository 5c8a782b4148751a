"""Statistical data editing and imputation under edit rules.

The public interface is what `__all__` lists, the estimators in `tieout.estimators`, the command
line, the job's keys and the output files. Everything else may change between releases.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from tieout.errors import InputError, RuleError, RunError, TieoutError, UnresolvedError
from tieout.version import VERSION as __version__

if TYPE_CHECKING:
    from tieout.api import Check, Editor, Result, edit, fit, localize

__all__ = [
    "Check",
    "Editor",
    "InputError",
    "Result",
    "RuleError",
    "RunError",
    "TieoutError",
    "UnresolvedError",
    "__version__",
    "edit",
    "fit",
    "localize",
]


def __getattr__(name: str) -> Any:
    """Load the numerical stack only when it is used, so that the command line starts at once."""
    if name in __all__:
        from tieout import api

        return getattr(api, name)
    raise AttributeError(f"module 'tieout' has no attribute '{name}'")
