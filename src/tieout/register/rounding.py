"""The last stage that changes values."""

from __future__ import annotations

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.imputation import adjustment, rounding
from tieout.register import benchmarking


def round_and_verify(schema: Schema, state: State) -> State:
    """Round the imputed cells, keeping any totals, and set aside records that do not pass."""
    state = (benchmarking if schema.job.benchmark else rounding).rounded(schema, state)
    return adjustment.verified(schema, state).with_note(
        "{count} imputed cells could not be rounded as asked without breaking a rule.",
        (rounding.off_grid(schema, state.values) & state.imputed).sum(),
    )
