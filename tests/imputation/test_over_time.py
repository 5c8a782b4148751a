"""Imputation from a unit's other periods."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieout
from tests.support import by_period, note_codes, panel, real_data, run_in_chunks

PANEL = {"id": ["unit", "t"], "period": "t"}
GROWING = [202401, 202402, 202403, 202404], [1, 1.1, 1.21, 1.331]
USING_THE_PAST = ["auto", "link", "ratio", "regression", {"method": "cold_deck", "trend": True}]


@pytest.mark.parametrize("method", USING_THE_PAST, ids=str)
@pytest.mark.parametrize("rows", [[60, 90], [0, 30], [30, 60]], ids=["last", "first", "middle"])
def test_two_gaps_in_a_row_follow_the_nearest_real_values(method, rows):
    truth = panel(*GROWING)
    data = truth.assign(y=truth["y"].mask(truth.index.isin(rows)))
    result = tieout.edit(data, ["y >= 0"], **PANEL, impute=method)
    np.testing.assert_allclose(result.data["y"][rows], truth["y"][rows], rtol=0.06)


@pytest.mark.parametrize("method", USING_THE_PAST[::2], ids=str)
def test_a_season_that_all_share_is_followed(method):
    truth = panel(range(202401, 202413), [1] * 11 + [2])
    data = truth.assign(y=truth["y"].mask(truth.index.isin(range(330, 336))))
    result = tieout.edit(data, ["y >= 0"], **PANEL, impute=method)
    np.testing.assert_allclose(result.data["y"][330:336], truth["y"][330:336], rtol=0.06)


@pytest.mark.parametrize("method", ["auto", "link", "cold_deck"])
def test_a_neighbour_counts_as_it_was_edited(method):
    truth = panel(*GROWING).assign(x=lambda frame: frame["y"])
    data = truth.copy()
    data.loc[60, "y"], data.loc[90, ["x", "y"]] = 1e3 * data["y"][60], np.nan
    result = tieout.edit(data, ["x == y"], **PANEL, reliability={"x": 2}, impute=method)
    assert result.data["y"][90] == pytest.approx(truth["y"][90], rel=0.15)


def test_a_unit_that_skipped_the_last_period_follows_the_one_before():
    older, last, now = by_period(panel([1, 2, 3], [1, 1.1, 1.21]))
    data = now.assign(y=now["y"].mask(now["unit"] == 0))
    result = tieout.edit(data, ["y >= 0"], "unit", history=[older, last[1:]])
    assert result.data["y"][0] == pytest.approx(now["y"][0], rel=0.05)


@pytest.mark.parametrize("method", ["auto", "link"])
def test_a_period_without_returns_carries_the_past_and_warns(method):
    [last] = by_period(panel([1], [1]))
    with pytest.warns(UserWarning, match="Nobody reported y"):
        result = tieout.edit(last.assign(y=np.nan), ["y >= 0"], "unit", history=last, impute=method)
    assert result.data["y"].tolist() == last["y"].tolist()


def test_values_that_were_imputed_make_no_link_but_carry_a_chain():
    last, now = by_period(panel([1, 2], [1, 1.1]))
    gaps = last["unit"] < 15
    published = tieout.edit(last.assign(y=last["y"].mask(gaps)), ["y >= 0"], "unit", impute="mean")
    data = now.assign(y=now["y"].mask(now["unit"] == 0))
    result = tieout.edit(data, ["y >= 0"], "unit", history=published, impute="link", decimals=6)
    link = now["y"][~gaps].sum() / last["y"][~gaps].sum()
    assert result.data["y"][0] == pytest.approx(published.data["y"][0] * link)


def test_a_real_value_goes_before_a_later_one_that_was_imputed():
    older, last, now = by_period(panel([1, 2, 3], [1, 1, 1]))
    last, data = (one.assign(y=one["y"].mask(one["unit"] == 0)) for one in (last, now))
    history = [older, tieout.edit(last, ["y >= 0"], "unit", impute="mean")]
    for method in [*USING_THE_PAST, "cold_deck"]:
        result = tieout.edit(data, ["y >= 0"], "unit", history=history, impute=method)
        assert result.data["y"][0] == pytest.approx(2000, rel=0.06), method


def test_categories_and_zeros_persist():
    generator, (last, now) = np.random.default_rng(1), by_period(panel([1, 2], [1, 1.1], 120, "xy"))
    standing = {"form": generator.choice(["ltd", "sole", "coop", "plc"], 120)}
    has = generator.random(120) < 0.5
    last, now = (one.assign(**standing, x=one["x"] * has) for one in (last, now))
    data = now.assign(**now[["form", "x"]].mask(now["unit"] < 20))
    rules = ["x >= 0", "y >= 0", 'form %in% c("ltd", "sole", "coop", "plc")']
    result = tieout.edit(data, rules, "unit", history=last).data[:20]
    assert (result["form"] == now["form"][:20]).sum() >= 19
    assert (result["x"] > 0).tolist() == has[:20].tolist()


def test_a_past_that_tells_nothing_gives_way_to_the_record_itself():
    generator = np.random.default_rng(2)
    last, now = (pd.DataFrame({"x": generator.lognormal(5, 1, 600)}) for _ in range(2))
    last, now = (one.assign(y=2 * one["x"], unit=one.index) for one in (last, now))
    data = now.assign(y=now["y"].mask(now["unit"] < 100))
    result = tieout.edit(data, ["x >= 0", "y >= 0"], "unit", history=last).data
    assert (result["y"] - now["y"]).abs().sum() < 0.1 * now["y"][:100].sum()


@pytest.mark.slow
def test_many_balances_and_few_respondents_beat_carrying_forward():
    folder = real_data("quarters")
    raw = pd.read_csv(folder / "reports.csv").set_index("License_Number")
    names = [name for name in raw if name in (folder / "rules.txt").read_text().split()]
    last, now = (raw.query(f"Year == 2024 and Quarter == {q}")[names].astype(float) for q in (2, 3))
    late = ~now.index.isin(raw.index[raw["Year"] == 2025])
    data = now.mask(pd.Series(late, now.index), axis=0)
    got = tieout.edit(data, folder / "rules.txt", "License_Number", history=last).data
    errors = [(one - now)[late]["Total_Revenue"].abs().sum() for one in (got, last.loc[now.index])]
    assert errors[0] < 1.2 * errors[1]
    assert (got != 0)[late].to_numpy()[(last.loc[now.index] == 0)[late].to_numpy()].mean() < 0.02


def _chained(table):
    """Fill a table of periods by units by the ratio of means, forward and then backward."""
    filled, last = table.copy(), len(table) - 1
    for at, base in [(t, t - 1) for t in range(1, last + 1)] + [(t, t + 1) for t in range(last)][
        ::-1
    ]:
        pair = ~np.isnan(table[at] + table[base])
        link = table[at, pair].sum() / table[base, pair].sum() if pair.any() else 1
        filled[at] = np.where(np.isnan(filled[at]), filled[base] * link, filled[at])
    return filled


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(2, 6))
def test_link_equals_a_plain_loop_in_any_row_order(seed, periods):
    generator = np.random.default_rng(seed)
    table = generator.lognormal(3, 1, (periods, 8))
    gaps = generator.random(table.shape) < 0.5
    gaps[generator.integers(periods, size=8), np.arange(8)] = False
    table[gaps] = np.nan
    data = pd.DataFrame(
        {"t": np.repeat(range(periods), 8), "unit": [*range(8)] * periods, "y": table.ravel()}
    )
    result = tieout.edit(data.sample(frac=1, random_state=seed), ["y >= 0"], **PANEL, impute="link")
    np.testing.assert_allclose(result.data.sort_index()["y"], _chained(table).ravel())


def test_a_small_class_borrows_its_link_unless_told_not_to():
    last, now = by_period(panel([1, 2], [1, 2]))
    last, now = (one.assign(size=one["unit"] == 0) for one in (last, now))
    data = now.assign(y=now["y"].mask(now["size"]))

    def edit(least):
        step = {"method": "link", "min_class_size": least}
        return tieout.edit(data, ["y >= 0"], "unit", by="size", history=last, impute=step)

    assert edit(5).data["y"][0] == pytest.approx(now["y"][0], rel=0.05)
    assert (edit(1).data["y"][0], note_codes(edit(1))["link_of_one"]["count"]) == (last["y"][0], 1)


def test_a_condition_may_look_back_and_weights_count_if_asked():
    last = pd.DataFrame({"unit": range(4), "y": [100, 100, 100, 100.0], "w": [1, 3, 1, 1]})
    now = last.assign(y=[110, 130, 9000, np.nan])
    for weighted, value in ((False, 120), (True, 125)):
        step = {"method": "link", "fit_where": "y <= 5 * previous(y)", "weighted": weighted}
        result = tieout.edit(
            now, ["y >= 0"], "unit", history=last, sampling_weight="w", impute=step
        )
        assert result.data["y"][3] == value


def test_link_takes_every_response_of_a_file_too_large_to_sample(monkeypatch):
    monkeypatch.setattr("tieout.intake.preparing.SAMPLE", 50)
    last, now = by_period(panel([1, 2], [1, 1.1], 200))
    data = now.assign(y=now["y"].mask(now["unit"] == 0))
    result = tieout.edit(data, ["y >= 0"], "unit", history=last, impute="link", decimals=6)
    assert result.data["y"][0] == pytest.approx(
        last["y"][0] * now["y"][1:].sum() / last["y"][1:].sum(), rel=1e-9
    )


@pytest.mark.parametrize("method", ["auto", "link"])
def test_chunks_do_not_change_a_panel(method, tmp_path):
    data = panel(*GROWING, variables="xy")
    data = data.assign(**data[["x", "y"]].mask(np.random.default_rng(0).random((120, 2)) < 0.3))
    data.sample(frac=1, random_state=0).to_parquet(tmp_path / "panel.parquet", index=False)
    keys = PANEL | {"rules": ["x >= 0", "y >= 0"], "impute": method}
    folder = run_in_chunks(
        keys | {"data": "panel.parquet", "execution": {"chunk_size": 17}}, tmp_path
    )
    chunked = pd.read_parquet(folder / "data.parquet").sort_values(["t", "unit"], ignore_index=True)
    assert chunked.equals(tieout.edit(data, **keys).data)


@pytest.mark.parametrize("method", ["auto", "link"])
def test_an_editor_follows_the_past_of_any_records_and_holds_none(method):
    last, now = by_period(panel([1, 2], [1, 1.1], 3000))
    editor = tieout.fit(now, ["y >= 0"], "unit", history=last, impute=method)
    assert len(pickle.dumps(editor)) < 3000 * 8
    new = pd.DataFrame({"unit": [9000], "y": [500.0]})
    assert editor.apply(new.assign(y=np.nan), history=new).data["y"][0] == pytest.approx(
        550, rel=0.02
    )
    assert editor.check({"unit": 9000}, previous={"y": 500}).repair["y"] == pytest.approx(
        550, rel=0.02
    )


def test_last_periods_imputed_value_goes_before_a_real_one_from_beyond_a_hole():
    old, older, last, now = by_period(panel([1, 2, 3, 4], [1] * 4))
    old.loc[0, "y"] = 500
    last, now = (one.assign(y=one["y"].mask(one["unit"] == 0)) for one in (last, now))
    published = tieout.edit(last, ["y >= 0"], "unit", history=older)
    for method in ("auto", "link", "cold_deck"):
        history = [{"path": old, "periods_back": 12}, published]
        result = tieout.edit(now, ["y >= 0"], "unit", history=history, impute=method)
        assert result.data["y"][0] == pytest.approx(2000, rel=0.06)


def test_a_unit_that_never_reports_and_a_blend_without_its_link_are_told():
    history = []
    for frame in by_period(panel([1, 2, 3], [1] * 3)):
        data = frame.assign(y=frame["y"].mask(frame["unit"] == 0))
        step = {"method": "link", "blend": 0.5}
        result = tieout.edit(
            data, ["y >= 0"], "unit", history=history, period="2024-01", impute=step
        )
        assert ("silent_units" in note_codes(result)) == (len(history) == 2)
        history = [*history, result]
    assert note_codes(result)["not_blended"]["count"] == 1


def test_a_chain_that_a_change_of_class_breaks_is_told():
    last, now = (one.assign(size="s", staff=5) for one in by_period(panel([1, 2], [1, 1])))
    data = now.assign(y=now["y"].mask(now["unit"] < 2), size=np.where(now["unit"] == 0, "l", "s"))
    keys = {"by": "size", "auxiliary": "staff", "impute": "link", "history": last.drop(1)}
    notes = note_codes(tieout.edit(data, ["y >= 0"], "unit", **keys))
    assert (notes["chain_broken"]["count"], notes["constructed"]["count"]) == (1, 1)
