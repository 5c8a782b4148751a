"""Panels and histories as the rules and the estimates see them."""

import numpy as np
import pandas as pd
import pytest

import tieout
from tests.support import by_period, note_codes, panel, real_data
from tieout.job.placeholders import periods_between

PANEL = {"id": ["unit", "t"], "period": "t"}
QUARTERS = ["Q3 2023", "Q4 2023", "Q1 2024", "Q2 2024", "Q3 2024"]


def _changes(data, statistic, **keys):
    estimates = {"by": "t", "statistics": statistic, "replicates": 2}
    result = tieout.edit(data, ["y >= 0"], **PANEL, estimates=estimates, **keys)
    return result.estimates.set_index("t")["estimate"], result


@pytest.mark.parametrize(
    "periods",
    [
        QUARTERS[:3],
        ["Dec-23", "Jan-24", "Feb-24"],
        ["2023M9", "2023M10", "2023M11"],
        ["31/12/2023", "31/01/2024", "29/02/2024"],
        pd.to_datetime(["2022-12-31", "2023-12-31", "2024-12-31"]),
    ],
)
def test_changes_and_rules_follow_the_order_of_time(periods):
    data = panel(periods, [1, 1.1, 1.21])
    totals = data.groupby("t", sort=False)["y"].sum()
    np.testing.assert_allclose(
        _changes(data, "relative_change")[0][totals.index], totals.pct_change()
    )
    assert tieout.edit(data, ["y >= previous(y)"], **PANEL).changes.empty


def test_a_hole_leaves_the_next_change_empty_and_is_named():
    data = panel(["2023-09", "2023-10", "2023-11", "2024-01"], [1, 1.1, 1.21, 1.0])
    changes, result = _changes(data, "change")
    assert changes.isna().tolist() == [True, False, False, True]
    assert "2023-12" in note_codes(result)["periods_missing"]["text"]
    assert tieout.edit(data, ["y >= previous(y)"], **PANEL).changes.empty


def test_a_year_and_a_quarter_are_one_period():
    raw = pd.read_csv(real_data("quarters") / "reports.csv").query("2023 <= Year <= 2024")
    ids, names = ["License_Number", "Year", "Quarter"], ["Year", "Quarter"]
    data, rules = raw[[*ids, "Total_Revenue"]], ["Total_Revenue >= 0"]
    estimates = {"by": names, "statistics": "relative_change", "replicates": 2}
    result = tieout.edit(data, rules, ids, period=names, estimates=estimates)
    expected = data.groupby(names)["Total_Revenue"].sum().pct_change()
    np.testing.assert_allclose(
        result.estimates.set_index(names)["estimate"][expected.index], expected
    )
    assert "year_in_unit" in note_codes(tieout.edit(data, rules, ids, period="Quarter"))


def test_the_annual_change_is_on_the_same_period_a_year_before():
    data = panel(QUARTERS, [1, 1.4, 0.9, 1, 1.1])
    first, *_, previous, now = by_period(data)
    growth = now["y"].sum() / first["y"].sum() - 1
    np.testing.assert_allclose(
        _changes(data, "relative_annual_change")[0][QUARTERS], [*[np.nan] * 4, growth]
    )
    estimates = {"statistics": ["change", "annual_change"], "replicates": 2}
    history = [{"path": first, "periods_back": 4}, previous]
    result = tieout.edit(
        now, ["y >= 0"], "unit", period="2024-Q3", history=history, estimates=estimates
    )
    assert result.estimates["estimate"].tolist() == [
        now["y"].sum() - one["y"].sum() for one in (previous, first)
    ]
    short = tieout.edit(
        now, ["y >= 0"], "unit", period="2024-Q3", history=previous, estimates=estimates
    )
    assert "no_year_ago" in note_codes(short)
    with pytest.raises(tieout.InputError, match="annual change needs"):
        tieout.edit(now, ["y >= 0"], "unit", history=previous, estimates=estimates)


def test_previous_looks_back_as_far_as_it_is_told():
    data = panel(QUARTERS, [1, 1.4, 1.4, 1.4, 1.1])
    data.loc[120, "y"] = 5
    *history, now = by_period(data)
    rules = ["y >= previous(y, 4)"]
    for result in (
        tieout.edit(data, rules, **PANEL),
        tieout.edit(now, rules, "unit", history=history),
    ):
        assert result.changes[["unit", "before"]].to_numpy().tolist() == [[0, 5]]
        assert result.summary["rules"][0]["rule"] == rules[0]
    with pytest.raises(tieout.RuleError, match="previous"):
        tieout.edit(data, ["y >= previous(y, 0)"], **PANEL)


def test_placeholders_tell_how_old_a_history_is(tmp_path):
    labels = ["2023Q3", "2023Q4", "2024Q1", "2024Q2", "2024Q3"]
    frames = by_period(panel(labels, [1, 2, 3, 4, 5]))
    for label, frame in zip(labels, frames, strict=True):
        frame.to_csv(tmp_path / f"{label}.csv", index=False)
    history = [tmp_path / f"{{{name}}}.csv" for name in ("year_ago", "period-2", "previous")]
    rules = ["a == previous(y, 4)", "b == previous(y, 2)", "c == previous(y)", "y >= 0"]
    now = frames[-1].assign(a=np.nan, b=np.nan, c=np.nan)
    result = tieout.edit(now, rules, "unit", period="2024Q3", history=history)
    assert [result.data[name].tolist() for name in "abc"] == [
        frames[at]["y"].tolist() for at in (0, 2, 3)
    ]
    early = tieout.edit(now, rules, "unit", period="2024Q1", history=history)
    assert "2023Q1.csv" in note_codes(early)["no_older_history"]["text"]
    stale = tieout.edit(now, rules[2:], "unit", period="2024Q3", history=tmp_path / "2024Q1.csv")
    assert "history_of_other_period" in note_codes(stale)


def test_one_period_in_two_spellings_is_refused():
    with pytest.raises(tieout.InputError, match="two records in one period"):
        tieout.edit(panel(["2024-Q1", "Q1 2024"], [1, 1]), ["y >= 0"], **PANEL)


def test_a_history_is_found_whichever_way_its_number_is_padded(tmp_path):
    last, now = by_period(panel([1, 2], [1, 1]))
    for before, label in (("2023M9", "2023M10"), ("April-24", "May-24"), ("wave09", "wave10")):
        last.to_csv(tmp_path / f"{before}.csv", index=False)
        result = tieout.edit(
            now, ["y >= 0"], "unit", period=label, history=tmp_path / "{previous}.csv"
        )
        assert "history_matched" in note_codes(result)
    assert periods_between("2023M12", "2024M2") == ["2023M12", "2024M1", "2024M2"]


def test_uneven_periods_follow_each_other_with_a_note():
    result = tieout.edit(panel([2010, 2015, 2018], [1, 1.2, 1.1]), ["y >= previous(y)"], **PANEL)
    assert (len(result.changes), "periods_uneven" in note_codes(result)) == (30, True)


def test_an_imputed_previous_value_guides_a_gap_but_replaces_no_return():
    last, now = by_period(panel([1, 2], [1, 1]))
    published = tieout.edit(last.assign(y=last["y"].mask(last["unit"] < 2)), ["y >= 0"], "unit")
    data = now.assign(y=now["y"].mask(now["unit"] == 2, 9000), z=np.nan)
    rules = ["y <= 3 * previous(y)", "z == previous(y)"]
    result = tieout.edit(data, rules, "unit", history=published)
    assert result.changes.query("variable == 'y'")["unit"].tolist() == [2]
    assert result.data["z"][1] == published.data["y"][1]
    assert note_codes(result)["unsound_previous"]["count"] == 1


def test_overrides_hold_in_their_own_period(tmp_path):
    [now] = by_period(panel([1], [1]))
    overrides = pd.DataFrame(
        {"Period": ["Sep-26", "2026-10", None], "unit": [1, 2, 3], "variable": "y", "value": 5}
    )
    result = tieout.edit(now, ["y >= 0"], "unit", period="2026-09", overrides=overrides)
    assert result.changes["unit"].tolist() == [1, 3]
    result = tieout.edit(
        now, ["y >= 0"], "unit", period="2026-09", overrides=tmp_path / "{period}.csv"
    )
    assert "no_overrides" in note_codes(result)


@pytest.mark.parametrize("wrong", [0, 30])
def test_a_thousandfold_error_does_not_spoil_the_next_return(wrong):
    truth, rules = panel([1, 2, 3], [1, 1, 1]), ["y >= 0.5 * previous(y)"]
    data = truth.assign(y=truth["y"] * np.where(truth.index == wrong, 1000, 1))
    assert tieout.edit(data, rules, **PANEL).data["y"][wrong + 30] == truth["y"][wrong + 30]
    last, now = by_period(data[wrong : wrong + 60])
    with pytest.warns(UserWarning, match="The earlier value may be the wrong one"):
        tieout.edit(now, rules, "unit", history=last)
    gap = now.assign(y=now["y"].mask(now["unit"] == 1))
    with pytest.warns(UserWarning, match="can ruin a link"):
        tieout.edit(gap, ["y >= 0"], "unit", history=last, impute="link")


def test_results_know_their_periods():
    *earlier, now = by_period(panel([1, 2, 3], [1, 2, 3]))
    history = [tieout.edit(x, ["y >= 0"], "unit", period=at) for at, x in enumerate(earlier, 1996)]
    data = now.assign(z=np.nan)
    result = tieout.edit(data, ["z == previous(y)"], "unit", period=1998, history=history[::-1])
    assert result.data["z"].tolist() == earlier[1]["y"].tolist()
