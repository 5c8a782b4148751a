"""Open ends, two-digit years, and months without a day."""

import numpy as np
import pandas as pd
import pytest

import tieout
from tests.support import note_codes


def _firms(open_ended, code="9999-12-31"):
    generator = np.random.default_rng(1)
    opened = pd.Timestamp("2015-01-01") + pd.to_timedelta(generator.integers(0, 2000, 40), "D")
    closed = opened + pd.to_timedelta(generator.integers(100, 900, 40), "D")
    data = pd.DataFrame(
        {"opened": opened.strftime("%Y-%m-%d"), "closed": closed.strftime("%Y-%m-%d")}
    )
    data.loc[open_ended, "closed"] = code
    return data.rename_axis("unit").reset_index()


@pytest.mark.parametrize("code", ["9999-12-31", "2999-01-01"])
def test_a_gap_gets_an_open_end_or_a_real_date_and_nothing_between(code):
    data = _firms(range(12, 26), code)
    data.loc[:11, "closed"], data.loc[12, "opened"] = None, None
    result = tieout.edit(data, ["opened <= closed"], "unit").data
    ended = result["closed"][:12].between("2015", "2024")
    assert (ended | (result["closed"][:12] == code)).all()
    assert 0 < ended.sum() < 12
    assert "2015" < result["opened"][12] < "2021"


def test_an_open_end_is_later_than_any_date_but_at_no_distance():
    data = _firms([1, 2]).assign(status="closed")
    data.loc[1, "status"] = "active"
    rules = ["closed - opened <= 1000", 'if (status == "closed") closed <= "2024-12-31"']
    changes = tieout.edit(data, rules, "unit", reliability={"status": 2}).changes
    assert changes[["unit", "variable"]].to_numpy().tolist() == [[2, "closed"]]


def test_two_digit_years_lie_in_a_century_that_is_told_or_declared():
    opened = ["15/03/62", "20/07/75", "13/01/99", "25/12/05", "14/02/55", "30/06/10"]
    data = pd.DataFrame({"unit": range(6), "opened": opened, "closed": "15/03/20"})

    def edit(form):
        columns = {name: {"format": form} for name in ("opened", "closed")} if form else {}
        return tieout.edit(data, ["opened <= closed"], "unit", columns=columns)

    for result in (edit("%d/%m/%y"), edit(None)):
        assert result.changes.empty
        assert "2039" in note_codes(result)["century_assumed"]["text"]
    data.loc[0, "opened"], data.loc[1, "opened"] = "15/03/35", None
    assert len(edit("%d/%m/%y").changes) == 2
    declared = edit("%d/%m/%y until 2025")
    assert (declared.changes["unit"].tolist(), "century_assumed" in note_codes(declared)) == (
        [1],
        False,
    )


@pytest.mark.parametrize("form", ["%Y-%m", "%m/%Y", "%b %Y"])
def test_a_year_and_month_is_a_date_and_is_imputed_as_one(form):
    data = _firms([])
    true = pd.to_datetime(data["closed"])
    data["closed"] = true.dt.strftime(form).mask(data["unit"] < 20)
    result = tieout.edit(data, ["opened <= closed", "closed <= opened + 1000"], "unit")
    assert result.changes["unit"].tolist() == list(range(20))
    days = pd.to_datetime(result.data["closed"], format=form) - pd.to_datetime(data["opened"])
    assert days.dt.days.between(0, 1000).all()


def test_an_editor_that_knows_no_open_end_refuses_to_compute_with_one():
    editor = tieout.fit(_firms([]), ["closed - opened <= 1000"], "unit")
    with pytest.raises(tieout.InputError, match="'closed' has an open end"):
        editor.apply(_firms([1]))
    rules, now = ["closed >= previous(closed) - 1"], _firms([])
    assert tieout.edit(now, rules, "unit", history=_firms([1])).changes.empty
