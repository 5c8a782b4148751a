"""Prefect tasks: each reads checkpoints, calls the library and writes a checkpoint.

The names in `__all__` are public. They run these tasks from a flow of your own.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from tieout.offline import switch_off_telemetry

switch_off_telemetry()

if TYPE_CHECKING:
    from tieout.tasks.composing import Records, amend, process, publish, read
    from tieout.tasks.opening import open_run

__all__ = ["Records", "amend", "open_run", "process", "publish", "read"]


def __getattr__(name: str) -> Any:
    """Load Prefect and Great Expectations only when they are used."""
    if name in __all__:
        from tieout.tasks import composing, opening

        return getattr(opening if name == "open_run" else composing, name)
    raise AttributeError(f"module 'tieout.tasks' has no attribute '{name}'")
