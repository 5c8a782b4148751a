"""The last stage that changes values."""

from __future__ import annotations

from tieout.dataset.state import State
from tieout.dataset.study import Study
from tieout.imputation import adjustment
from tieout.register import benchmarking


def round_and_verify(study: Study, state: State) -> State:
    """Round the imputed cells, keeping any totals, and set aside records that do not pass."""
    rounding = benchmarking.rounded if study.job.benchmark else adjustment.rounded
    return adjustment.verified(study, rounding(study, state))
