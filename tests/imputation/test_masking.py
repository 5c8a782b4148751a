from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tieout.engine.in_memory import load
from tieout.imputation.auto.masking import masked_records, maskings
from tieout.job.loading import build_job

NAMES = [f"v{j}" for j in range(12)]


def _planned(gap):
    raw = pd.DataFrame(np.where(gap, np.nan, 1.0), columns=NAMES).reset_index()
    keys = {"data": raw, "id": "index", "rules": [f"{name} >= 0" for name in NAMES]}
    prepared, state = load(build_job(keys, Path(), "test"))
    usable = ~np.isnan(state.values)
    return state, maskings(prepared.schema, state, usable, 1.0 * usable, 100_000, 100)


def test_each_record_with_a_gap_lends_its_gaps_about_as_often():
    gap = np.zeros((3_000, 12), dtype=bool)
    gap[:40, 0], gap[:10, 1] = True, True
    _, planned = _planned(gap)
    assert planned[0].hidden[:, 0].all()
    assert planned[0].hidden[:, 1].mean() == pytest.approx(10 / 40, abs=0.05)


def test_a_respondent_is_staged_once_for_all_variables_that_share_its_gaps():
    gap = np.zeros((300, 12), dtype=bool)
    gap[:30] = np.random.default_rng(1).random((30, 12)) < 0.9
    state, planned = _planned(gap)
    masked, places = masked_records(state, planned)
    for one, rows in zip(planned, places, strict=True):
        assert (masked.key[rows] == state.key[one.rows]).all()
        assert (masked.open[rows] == one.hidden | state.open[one.rows]).all()
    assert len(planned) == 12
    assert len(masked) < 3 * len(state)
