"""Returns for other days, copied returns, year-to-date figures, and shifted periods."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tieout
from tests.support import by_period, note_codes, panel, real_data, run_in_chunks
from tieout.intake.coverage import counted_days

PANEL = {"id": ["unit", "t"], "period": "t"}
RULES = ["var_group(x, y, z) >= 0"]
DOUBTS = {"copied_returns", "copied_total", "year_to_date", "year_to_date_total", "period_shifted"}
MONTHS = [f"2024-{month:02}" for month in range(1, 7)]


@given(
    st.integers(-400, 20_000),
    st.integers(0, 100),
    st.lists(st.integers(0, 3), min_size=7, max_size=7),
)
def test_days_are_counted_as_a_calendar_does(first, length, weights):
    days = pd.date_range(pd.Timestamp(first, unit="D"), periods=length + 1)
    counted = counted_days(np.array([first]), np.array([first + length]), weights)
    assert counted == sum(weights[day] for day in days.weekday)


def test_a_return_is_scaled_by_its_dates_and_audited():
    data = pd.DataFrame(
        {
            "unit": range(5),
            "start": ["2024-04-01", "2024-04-01", "2024-03-17", None, "2023-04-01"],
            "end": ["2024-04-30", "2024-04-20", "2024-05-15", None, "2023-04-15"],
            "a": 11, "b": 11, "total": 22, "staff": 5,
        }
    )  # fmt: skip
    coverage = {"start": "start", "end": "end", "stocks": "staff"}
    result = tieout.edit(
        data, ["a + b == total", "staff >= 0"], "unit", period="2024-04", coverage=coverage
    )
    assert result.data["total"].tolist() == [22, 33, 11, 22, 22]
    assert (result.data["a"] - result.data["total"] / 2).abs().max() == 0.5
    assert result.data["staff"].tolist() == [5] * 5
    assert (result.summary["reasons"], result.summary["methods"]) == (
        {"other days": 6},
        {"scaled": 6},
    )
    assert note_codes(result)["not_scaled"]["count"] == 1
    total_only = {"start": "start", "end": "end", "flows": "total"}
    apart = tieout.edit(data, ["a + b == total"], "unit", period="2024-04", coverage=total_only)
    assert note_codes(apart)["scaled_apart"]["count"] == 2
    with pytest.raises(tieout.InputError, match="days of the period are not known"):
        tieout.edit(data, ["a + b == total"], "unit", coverage=coverage)


def test_day_counts_scale_each_period_of_a_panel_before_it_serves_another():
    truth = panel(MONTHS[:3], [1, 1, 1]).assign(days=np.repeat([31, 29, 31], 30))
    data = truth.copy()
    data.loc[30, ["y", "days"]], data.loc[60, "y"] = [700, 10], np.nan
    result = tieout.edit(data, ["y >= 0"], **PANEL, coverage={"days": "days", "flows": "y"})
    assert result.data["y"][30] == 2030
    assert result.data["y"][60] == pytest.approx(2030, rel=0.03)


def test_scaling_breaks_no_balance_of_a_record_with_gaps_and_errors():
    data = pd.DataFrame(
        {"a": 1, "b": 1, "c": [1, np.nan], "total": 3, "p": 1, "q": [5, 1], "days": 20}
    )
    keys = {"period": "2024-04", "coverage": {"days": "days", "stocks": []}}
    changes = tieout.edit(data, ["a + b + c == total", "p == q"], **keys).changes
    assert changes["reason"].value_counts().drop("other days").to_dict() == {
        "erroneous": 1,
        "missing": 1,
    }


def test_a_plain_series_raises_no_doubt():
    result = tieout.edit(panel(MONTHS, [1, 1.1, 1, 1.2, 1.1, 1.3], 200, "xyz"), RULES, **PANEL)
    assert (DOUBTS & set(note_codes(result)), result.flagged) == (set(), None)


def test_copied_returns_are_listed_and_make_no_growth():
    last, now = by_period(panel([1, 2], [1, 1.2], variables="xyz"))
    data = now.copy()
    data[1:11], data.loc[0, ["x", "y", "z"]] = last[1:11], np.nan
    result = tieout.edit(data, RULES, "unit", history=last)
    assert result.flagged.to_dict("list") == {"unit": [*range(1, 11)], "flag": ["copied"] * 10}
    assert note_codes(result)["copied_total"]["level"] == "warning"
    assert result.data["y"][0] == pytest.approx(now["y"][0], rel=0.04)


def test_counts_that_seldom_change_are_no_copies():
    generator = np.random.default_rng(0)
    last = pd.DataFrame(generator.integers(1, 9, (300, 3)), columns=[*"xyz"])
    last, now = (
        x.assign(unit=x.index) for x in (last, last + (generator.random(last.shape) < 0.3))
    )
    assert tieout.edit(now, RULES, "unit", history=last).flagged is None


def test_the_hospitals_copies_and_short_quarter_are_found():
    folder = real_data("quarters")
    raw = pd.read_csv(folder / "reports.csv").query("Year * 4 + Quarter >= 2024 * 4 + 3")
    ids = ["License_Number", "Year", "Quarter"]
    names = ["Total_Revenue", "Total_Payroll", "Total_Discharges", "Total_Patient_Days"]
    result = tieout.edit(raw[ids + names], [f"{name} >= 0" for name in names], ids, period=ids[1:])
    assert sorted(result.flagged["License_Number"]) == [37, 81, 175, 176, 180, 183, 212]
    assert "In 2025 1, nearly all of 34" in note_codes(result)["period_shifted"]["text"]


def test_year_to_date_is_told_from_a_unit_that_has_grown():
    data = panel(MONTHS, [1] * 6, variables="xyz")
    names, month = [*"xyz"], data.index // 30 + 1
    data.loc[data["unit"] == 1, names] = data.loc[data["unit"] == 1, names].cumsum()
    data.loc[(data["unit"] == 2) & (month == 4), names] *= 4
    data.loc[(data["unit"] == 3) & (month >= 2), names] *= 2
    data.loc[(data["unit"] == 4) & (month == 5), names] //= 6  # and recovers
    flagged = tieout.edit(data, RULES, **PANEL).flagged
    assert flagged.groupby("unit")["t"].agg(list).to_dict() == {1: MONTHS[1:], 2: ["2024-04"]}
    *history, now = by_period(data[:90])
    alone = tieout.edit(now, RULES, "unit", history=history, period="2024-03").flagged
    assert alone.to_dict("list") == {"unit": [1], "flag": ["year to date"]}


def test_a_shift_warns_unless_it_is_the_season():
    quarters = [f"{year}-Q{quarter}" for year in (2023, 2024) for quarter in range(1, 5)]
    data = panel(quarters, [1, 1, 1, 2, 2, 0.66, 0.66, 1.32])
    notes = tieout.edit(data, ["y >= 0"], **PANEL).summary["warnings"]
    assert [text.split(" times")[0] for text in notes] == [
        "In 2023-Q4, nearly all of 30 respondents report about 2",
        "In 2024-Q2, nearly all of 30 respondents report about 0.33",
    ]


def test_a_rule_reads_the_period_before_as_it_was_scaled():
    data = panel(["2024-Q1", "2024-Q2"], [1, 1.1]).assign(days=91)
    data.loc[0, ["y", "days"]] = [8000, 364]
    keys = {"coverage": {"days": "days", "flows": "y"}}
    assert len(tieout.edit(data, ["y >= 0.8 * previous(y)"], **PANEL, **keys).changes) == 1
    last, now = by_period(data)
    result = tieout.edit(now, ["y >= 0"], "unit", period="2024-Q2", history=last, **keys)
    assert note_codes(result)["history_not_scaled"]["count"] == 1
    published = tieout.edit(last, ["y >= 0"], "unit", period="2024-Q1", **keys)
    result = tieout.edit(now, ["y >= 0"], "unit", period="2024-Q2", history=published, **keys)
    assert "history_not_scaled" not in note_codes(result)


def test_a_month_ends_on_its_last_day_and_a_quarter_is_not_its_last_month():
    data = pd.DataFrame({"start": "2024-01", "end": ["2024-03", "2024-03", "2024-02"], "y": 600})
    keys = {"rules": ["y >= 0"], "coverage": {"start": "start", "end": "end", "flows": "y"}}
    assert tieout.edit(data, period="2024-Q1", **keys).data["y"].tolist() == [600, 600, 910]
    for period in ("2024-03", "2024-03-31"):
        with pytest.raises(tieout.InputError, match="most returns cover far more days"):
            tieout.edit(data, period=period, **keys)
    editor = tieout.fit(data, period="2024-Q1", **keys)
    assert editor.check({"start": "2024-01", "end": "2024-12", "y": 366}).repair == {"y": 91}


@pytest.mark.parametrize("method", ["auto", "cold_deck", {"method": "link", "skip_flagged": True}])
def test_nothing_is_imputed_from_a_year_to_date_return(method):
    data = panel(MONTHS[:3], [1, 1, 1], variables="xyz")
    data.loc[30, [*"xyz"]], data.loc[[31, 60], [*"xyz"]] = 2 * data.loc[30, [*"xyz"]], np.nan
    result = tieout.edit(data, RULES, **PANEL, impute=method)
    np.testing.assert_allclose(result.data["y"][[31, 60]], data["y"][[1, 0]], rtol=0.05)
    assert "flagged_in_links" in note_codes(tieout.edit(data, RULES, **PANEL, impute="link"))


@pytest.mark.parametrize("copies", [8, 60, 100])
def test_copies_of_one_large_amount_are_found_when_they_are_many(copies):
    last, now = by_period(panel([1, 2], [1000, 1050], 124))
    now[:copies] = last[:copies]
    assert len(tieout.edit(now, ["y >= 0"], "unit", history=last).flagged) >= 0.9 * copies


def test_year_to_date_is_followed_over_a_gap_and_from_any_first_month():
    data = panel([f"2024-{month:02}" for month in range(4, 11)], [1] * 7, variables="xyz")
    data.loc[data["unit"] == 1, [*"xyz"]] = data.loc[data["unit"] == 1, [*"xyz"]].cumsum()
    data.loc[[61, 181], [*"xyz"]] = np.nan
    result = tieout.edit(data, RULES, **PANEL, year_start=4)
    assert result.flagged["t"].tolist() == ["2024-05", "2024-07", "2024-08", "2024-09"]
    assert note_codes(result)["flagged_skipped"]["count"] == 2
    assert result.data["y"][181] == pytest.approx(data["y"][1], rel=0.06)


def test_year_to_date_is_followed_from_one_published_period_to_the_next(tmp_path):
    months, history = by_period(panel(MONTHS[:5], [1] * 5, variables="xyz")), []
    for k, (label, frame) in enumerate(zip(MONTHS, months, strict=False), 1):
        frame.loc[0, [*"xyz"]] *= k if k < 5 else np.nan
        frame.to_csv(tmp_path / f"{label}.csv", index=False)
        keys = {"data": f"{label}.csv", "id": "unit", "rules": RULES, "period": label}
        folder = run_in_chunks(keys | {"history": history}, tmp_path)
        assert (folder / "flagged.parquet").exists() == (1 < k < 5)
        history = [folder / "data.parquet"]
    assert pd.read_parquet(history[0])["y"][0] == pytest.approx(2000, rel=0.06)


def test_a_unit_with_a_season_of_its_own_is_not_year_to_date():
    quarters = [f"{year}-Q{quarter}" for year in (2023, 2024) for quarter in range(1, 5)]
    data = panel(quarters, [1] * 8)
    data.loc[data["unit"] == 1, "y"] *= [1, 1.8, 2.7, 1.5] * 2
    data.loc[data["unit"] == 2, "y"] *= [1, 2, 3, 4] * 2
    assert tieout.edit(data, ["y >= 0"], **PANEL).flagged["unit"].tolist() == [2] * 6


@pytest.mark.parametrize(
    ("keys", "start", "end"),
    [
        ({"period": "2018/19", "year_start": 4}, "2018-04-01", "2019-03-31"),
        ({"period": "FY19", "year_start": 10}, "2018-10-01", "2019-09-30"),
        ({"period": "FY19 Q1", "year_start": 10}, "2018-10-01", "2018-12-31"),
        (
            {"period": "2011-12", "year_start": 7, "period_length": "year"},
            "2011-07-01",
            "2012-06-30",
        ),
        ({"period": "2018-02-01", "period_length": "month"}, "2018-02-01", "2018-02-28"),
    ],
)
def test_a_period_has_the_days_that_the_job_declares(keys, start, end):
    data = pd.DataFrame({"start": [start, start, "2008-01-01"], "end": end, "y": 1000})
    coverage = {"start": "start", "end": "end", "flows": "y"}
    result = tieout.edit(data, ["y >= 0"], coverage=coverage, **keys)
    assert (len(result.changes), note_codes(result)["not_scaled"]["count"]) == (0, 1)
    with pytest.raises(tieout.InputError, match=r"year_start|period_length"):
        tieout.edit(data, ["y >= 0"], coverage=coverage, period=keys["period"])
