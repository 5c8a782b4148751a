"""The last stage that changes values."""

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.imputation import adjustment, rounding
from tieout.job.settings import RoundSettings
from tieout.notes import About, Note
from tieout.register import benchmarking


def round_and_verify(schema: Schema, state: State, settings: RoundSettings) -> State:
    """Round the imputed cells, keeping any totals, and set aside records that do not pass."""
    if settings.benchmark:
        state = benchmarking.round_to_totals(schema, state, settings.benchmark, settings.seed)
    else:
        state = rounding.rounded(schema, state, settings.seed)
    unrounded = rounding.off_grid(schema, state.values) & state.imputed
    note = Note.of(About.NOT_ROUNDED, unrounded.sum())
    return adjustment.verified(schema, state).with_notes(note)
