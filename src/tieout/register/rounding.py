"""The last stage that changes values."""

from __future__ import annotations

from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.imputation import adjustment, rounding
from tieout.register import benchmarking


def round_and_verify(study: Study, state: State) -> State:
    """Round the imputed cells, keeping any totals, and set aside records that do not pass."""
    state = (benchmarking if study.job.benchmark else rounding).rounded(study, state)
    return adjustment.verified(study, state).with_note(
        "{count} imputed cells could not be rounded as asked without breaking a rule.",
        (rounding.off_grid(study, state.values) & state.imputed).sum(),
    )
