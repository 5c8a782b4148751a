"""Units that should report, and did not."""

import numpy as np
import pandas as pd
import pytest

import tieout
from tests.support import by_period, note_codes, panel, run_in_chunks

RULES = ["y >= 0"]


@pytest.fixture
def two():
    frame = panel([1, 2], [1, 1.1])
    return by_period(frame.assign(size=np.where(frame["unit"] < 10, "large", "small"), w=2.0))


def test_an_absent_unit_gets_a_record_its_last_class_and_weight_and_its_own_past(two):
    last, now = two
    keys = {"history": last, "by": "size", "sampling_weight": "w", "impute": "link"}
    result = tieout.edit(now[3:], RULES, "unit", expected=last[["unit"]], **keys)
    data = result.data.sort_values("unit", ignore_index=True)
    assert data.drop(columns="y").equals(now.drop(columns="y"))
    link = now["y"][3:10].sum() / last["y"][3:10].sum()
    np.testing.assert_allclose(data["y"][:3], last["y"][:3] * link, atol=1)
    assert result.summary["reasons"] == {"no return": 3}
    other = tieout.edit(now[3:].assign(z=now["y"]), RULES, "unit", expected=last[["unit"]], **keys)
    assert note_codes(other)["not_completed"]["names"] == ["z"]
    assert "units_absent" not in note_codes(result)
    assert note_codes(tieout.edit(now[3:], RULES, "unit", **keys))["units_absent"]["count"] == 3


def test_births_and_deaths_are_periods_or_dates(two):
    last, now = two
    units = pd.DataFrame(
        {
            "unit": range(6),
            "born": ["2024-Q2", "2024-06-30", "2024-07-01", None, "2020", "Jan 2019"],
            "died": [None, "9999-12-31", None, "2024-03-31", "2024-04-01", "2024"],
        }
    )
    expected = {"units": units, "birth": "born", "death": "died"}
    result = tieout.edit(now[6:], RULES, "unit", period="2024-Q2", history=last, expected=expected)
    assert sorted(result.changes["unit"]) == [0, 1, 4, 5]
    assert note_codes(result)["list_unmatched"]["count"] == 24
    assert note_codes(tieout.edit(now, RULES, "unit", expected=now[2:]))["unexpected"]["count"] == 2
    with pytest.raises(tieout.InputError, match="need the period"):
        tieout.edit(now, RULES, "unit", expected=expected)
    for cell, cause in (
        ("soon", "no period and no date"),
        ("2030", "dies before"),
        ("03/07/2024", "day first"),
    ):
        wrong = expected | {"units": units.assign(born=cell)}
        with pytest.raises(tieout.InputError, match=cause):
            tieout.edit(now, RULES, "unit", period="2024-Q2", expected=wrong)


def test_a_panel_is_completed_in_each_period_of_a_units_life():
    truth = panel(["Dec-23", "Jan-24", "Feb-24"], [1, 1.1, 1.21]).assign(size="one")
    units = pd.DataFrame({"unit": range(30), "died": ["2024-01", *[None] * 29]})
    keys = {"period": "t", "by": "size", "expected": {"units": units, "death": "died"}}
    result = tieout.edit(truth.drop([0, 31, 60, 61]), RULES, ["unit", "t"], **keys)
    both = truth.drop(60).merge(result.data, on=["unit", "t", "size"], how="outer")
    np.testing.assert_allclose(both["y_y"], both["y_x"], rtol=0.05)
    listed = tieout.edit(truth.drop([0, 31]), RULES, ["unit", "t"], period="t", expected=truth[1:])
    assert listed.changes[["unit", "t", "reason"]].to_numpy().tolist() == [
        [1, "Jan-24", "no return"]
    ]


def test_the_list_gives_classes_but_no_answers_and_no_blank_is_zero(two):
    last, now = two
    keys = {"by": "size", "columns": {"y": {"blank": "zero"}}, "history": last}
    result = tieout.edit(now[["unit", "y"]][1:], RULES, "unit", expected=now.assign(y=7), **keys)
    data = result.data.sort_values("unit", ignore_index=True)
    assert data["size"].tolist() == now["size"].tolist()
    assert data["y"][0] == pytest.approx(now["y"][0], rel=0.05)


@pytest.mark.parametrize("returns", [0, 20])
def test_files_of_other_types_and_a_period_without_returns(two, tmp_path, returns):
    last, now = two
    now[:returns].to_csv(tmp_path / "now.csv", index=False)
    last.to_parquet(tmp_path / "last.parquet")
    last[["unit"]].astype(str).to_parquet(tmp_path / "units.parquet")
    keys = {
        "data": "now.csv",
        "id": "unit",
        "rules": RULES,
        "by": "size",
        "history": "last.parquet",
    }
    keys |= {"expected": "units.parquet", "execution": {"chunk_size": 7}}
    data = pd.read_parquet(run_in_chunks(keys, tmp_path) / "data.parquet")
    data = data.astype({"unit": int}).sort_values("unit")
    np.testing.assert_allclose(data["y"].astype(float), (now if returns else last)["y"], rtol=0.06)


@pytest.mark.parametrize(
    ("keys", "born", "absent"),
    [
        ({"period": "2024-Q2"}, ["202403", "202407"], [0]),
        ({"period": "2019-05"}, ["2010", "2020"], [0]),
        ({"period": "2024Q2"}, ["2024Q2", "2024Q3"], [0]),
    ],
)
def test_a_birth_is_not_read_as_another_length_of_period(two, keys, born, absent):
    expected = {"units": pd.DataFrame({"unit": [0, 1], "born": born}), "birth": "born"}
    result = tieout.edit(two[1][2:], RULES, "unit", expected=expected, **keys)
    assert result.changes["unit"].tolist() == absent


def test_a_table_to_fit_on_gets_no_records(two):
    last, now = two
    result = tieout.edit(now[1:], RULES, "unit", expected=now, fit_on=last[5:])
    assert [note["code"] for note in result.summary["note_details"]].count("no_returns") == 1


def test_two_digit_years_and_fiscal_years_are_declared_or_refused(two):
    born = ["15/03/35", "01/02/19", "01/05/19", "15/03/35"]
    died = ["31/12/99", None, None, "01/02/18"]
    expected = {"units": pd.DataFrame({"unit": range(4), "born": born, "died": died})}
    keys = {"period": "2018/19", "expected": expected | {"birth": "born", "death": "died"}}
    form = {"format": "%d/%m/%y until 2030"}
    for more, cause in (
        ({"columns": {"born": form, "died": form | {"missing": "31/12/99"}}}, "two-digit"),
        ({"year_start": 4}, "year_start"),
    ):
        with pytest.raises(tieout.InputError, match=cause):
            tieout.edit(two[1][4:], RULES, "unit", **keys)
        keys |= more
    assert tieout.edit(two[1][4:], RULES, "unit", **keys).changes["unit"].tolist() == [0, 1]


def test_a_list_that_matches_no_return_warns(two):
    units = pd.DataFrame({"unit": [f"U{number}" for number in range(30)]})
    with pytest.warns(UserWarning, match="count twice"):
        tieout.edit(two[1], RULES, "unit", expected=units)


@pytest.mark.parametrize("by_index", [False, True])
def test_a_frame_keeps_its_columns_and_index_beside_those_from_the_list(two, by_index):
    now = two[1].set_index("unit") if by_index else two[1]
    result = tieout.edit(now.drop(columns="size"), RULES, "unit", expected=two[1], by="size")
    assert result.data[now.columns].equals(now)
    with pytest.raises(tieout.InputError, match="lists no unit"):
        tieout.edit(now, RULES, "unit", expected=two[1][:0])


def test_weights_come_from_one_place_or_it_is_told(two):
    last, now = two
    keys = {"rules": RULES, "id": "unit", "sampling_weight": "w", "period": "2024-02"}
    with pytest.warns(UserWarning, match="29 returns have another weight"):
        tieout.edit(now[1:].assign(w=1), expected=last, **keys)
    assert "weights_carried" in note_codes(
        tieout.edit(now[1:], expected=last[["unit"]], history=last, **keys)
    )
    closed = {"units": last.assign(died=["2023-12", *[None] * 29]), "death": "died"}
    assert (
        tieout.edit(now.drop(columns="w"), expected=closed, **keys).data["w"].tolist() == [2] * 30
    )
    with pytest.raises(tieout.InputError, match="row 1: this return has no weight"):
        tieout.edit(now.drop(columns="w"), expected=last[1:], **keys)


def test_a_list_of_ids_alone_has_no_headings(tmp_path):
    ids = ["9E-EWR-CVG", "9E-JFK-BOS", "AA-JFK-LAS", "DL-LGA-ATL", "UA-EWR-ORD"]
    (tmp_path / "units.csv").write_text("\n".join(["route", *ids]))
    data = pd.DataFrame({"route": ids[1:], "y": 3})
    assert len(tieout.edit(data, RULES, "route", expected=tmp_path / "units.csv").data) == 5


def test_a_change_on_a_history_that_may_lack_absent_units_is_told(two):
    estimates = {"statistics": "change", "replicates": 2}
    result = tieout.edit(
        two[1][1:], RULES, "unit", expected=two[1], history=two[0][1:], estimates=estimates
    )
    assert "previous_respondents" in note_codes(result)


def test_a_list_may_have_lost_leading_zeros_or_have_its_ids_as_index(two):
    last, now = (one.assign(unit=one["unit"].map("{:04}".format)) for one in two)
    result = tieout.edit(now[1:], RULES, "unit", expected=two[0][["unit"]], history=last)
    assert result.data.set_index("unit")["y"]["0000"] == pytest.approx(now["y"][0], rel=0.05)
    truth = panel([1, 2], [1, 1])
    listed = truth.set_index(["unit", "t"])
    assert len(tieout.edit(truth[1:], RULES, ["unit", "t"], period="t", expected=listed).data) == 60
