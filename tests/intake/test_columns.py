"""The `columns` key, and what is guessed without it."""

import datetime

import numpy as np
import pandas as pd
import pytest
import yaml

import tieout
from tests.checker import assert_audited, csv_cells
from tests.support import run_in_chunks
from tieout.job.loading import load_job


def _edit_csv(folder, text, rules, **keys):
    (folder / "d.csv").write_text(text)
    return tieout.edit(data=folder / "d.csv", rules=rules, id="id", **keys)


def test_a_blank_is_zero_where_declared_and_a_mark_is_still_a_gap(tmp_path):
    text = "id,a,b,t\n1,,5,5\n2,NA,5,9\n3,-9,-9,1\n4,,,7\n5,,2,8\n"
    columns = {"a": {"blank": "zero", "missing": -9}}
    keys = {"columns": columns, "reliability": {"b": 2, "t": 2}}
    result = _edit_csv(tmp_path, text, ["a + b == t"], **keys)
    assert result.data[["a", "b"]].to_numpy().tolist() == [[0, 5], [4, 5], [10, -9], [0, 7], [6, 2]]
    own = result.changes.query("variable == 'a'")
    assert own["reason"].tolist() == ["blank", "missing", "missing", "blank", "erroneous"]
    assert result.summary["records"]["with_reported_values_changed"] == 1
    assert_audited(csv_cells(tmp_path / "d.csv"), result.changes, result.data, ["id"], ["NA"])
    offered = run_in_chunks({"data": "d.csv", "id": "id", "rules": ["a + b == t"]} | keys, tmp_path)
    assert pd.read_parquet(offered / "data.parquet")["a"].tolist() == [0, 4, 10, 0, 6]


@pytest.mark.slow
def test_a_code_list_of_tens_of_thousands_comes_from_a_file(tmp_path):
    codes = [f"{n:05d}" for n in range(0, 90_000, 2)]
    pd.DataFrame({"code": codes, "label": "x"}).to_csv(tmp_path / "zips.csv", index=False)
    generator = np.random.default_rng(0)
    zips = pd.Series([f"{n:05d}" for n in generator.integers(0, 30_000, 8_000)])
    frame = pd.DataFrame({"zip": zips.mask(zips.index % 50 == 0)})
    result = tieout.edit(frame, columns={"zip": {"codes": tmp_path / "zips.csv"}}, draw=True)
    valid = frame["zip"].isin(codes)
    assert result.data["zip"].isin(frame["zip"][valid]).mean() > 0.99
    assert result.data["zip"].isin(codes).all()
    assert set(result.changes["row"]) == set(np.flatnonzero(~valid))


def test_codes_in_a_job_file_stay_as_written(tmp_path):
    (tmp_path / "job.yaml").write_text(
        "data: d.csv\nid: id\nrules: []\ncolumns:\n  a: {codes: [010, 47.10, no, NA, 'NA']}\n"
        "  b: {labels: {1: yes, 02: no}}\n  c: ordered\n"
    )
    columns = load_job(tmp_path / "job.yaml").columns
    assert columns["a"].codes == ["010", "47.10", "no", None, "NA"]
    assert (columns["b"].labels, columns["c"].kind) == (
        {"1": "yes", "02": "no"},
        "ordered category",
    )


def test_rules_may_name_labels_and_compare_ordered_categories():
    frame = pd.DataFrame(
        {"sex": [1, 2, 1, 2], "births": [0, 2, 3, 1], "school": ["mid", "low", "high", "high"]}
    ).assign(job=["low", "high", "mid", "high"])
    levels = {"kind": "ordered category", "codes": ["low", "mid", "high"]}
    columns = {"sex": {"labels": {1: "male", 2: "female"}}, "school": levels, "job": levels}
    rules = ['if (sex == "male") births == 0', "job <= school", 'if (births > 1) "low" < school']
    changes = tieout.edit(frame, rules, columns=columns, reliability={"births": 5}).changes
    assert changes[["row", "variable", "after"]].to_numpy().tolist() == [
        [1, "school", "high"],
        [2, "sex", 2],
    ]


def test_a_declared_kind_overrules_the_guess():
    frame = pd.DataFrame({"x": [10, 20, 50, 50, np.nan], "n": [1, 2.5, -1, 4, 3]})
    rules = ["if (x == 10) n < 3"]
    guessed = tieout.edit(frame, rules)
    assert (guessed.data["x"][4], len(guessed.changes)) == (50, 1)
    assert "Taken as categories" in guessed.summary["notes"][0]
    declared = tieout.edit(frame, rules, columns={"x": "amount", "n": "count"}, impute="mean")
    assert declared.data["x"][4] in (32, 33)
    assert declared.changes.query("variable == 'n'")["before"].tolist() == [2.5, -1]


def test_numeric_codes_may_be_ordered_and_computed_with():
    frame = pd.DataFrame({"size": [1, 5, 9, 9, np.nan], "staff": [8, 40, 95, 20, 45]})
    data = tieout.edit(
        frame,
        ["staff <= 10 * size", "size <= 5 | staff > 50"],
        columns={"size": "category"},
        reliability={"size": 0.5},
    ).data
    assert data["size"].tolist()[3:] == [5, 5]


def test_a_special_code_is_in_no_model_sum_or_total():
    frame = pd.DataFrame(
        {"rooms": [3, -99, 5, np.nan, -99], "extra": 1.0, "all": [4, 1, 6, np.nan, 9]}
    )
    rules = ["rooms == -99 | rooms >= 1", "rooms + extra == all"]
    keys = {"impute": "mean", "reliability": {"rooms": 0.5}}
    result = tieout.edit(frame, rules, **keys)
    assert result.data["rooms"].tolist() == [3, -99, 5, result.data["all"][3] - 1, 8]
    assert result.summary["variables"]["rooms"]["total"] == 16 + result.data["rooms"][3]
    corrected = tieout.edit(
        frame,
        [rules[0], "k: rooms <= 2 * mean(rooms)"],
        check_only="k",
        corrections="if (is.na(rooms)) rooms <- -99",
    )
    assert corrected.changes[["after", "method"]].to_numpy().tolist() == [[-99, "rule"]]
    assert corrected.summary["rules"][1]["after"]["pass"] == 5
    plain = tieout.edit(frame, rules[:1], columns={"rooms": {"special": []}}, **keys)
    assert plain.summary["variables"]["rooms"]["total"] < -180


DAYS = ["2020-01-13", "2020-02-20", None, "2021-03-31"]
WRITTEN = {
    "iso": lambda d: d.dt.strftime("%Y-%m-%d"),
    "day first": lambda d: d.dt.strftime("%d/%m/%Y"),
    "dots": lambda d: d.dt.strftime("%d.%m.%Y"),
    "month names": lambda d: d.dt.strftime("%d %b %Y"),
    "stamps": lambda d: d,
    "zoned": lambda d: d.dt.tz_localize("Europe/Oslo"),
    "objects": lambda d: d.dt.date.astype(object).where(d.notna(), None),
    "arrow": lambda d: d.astype("date32[pyarrow]"),
    "digits": lambda d: pd.to_numeric(d.dt.strftime("%Y%m%d")).astype("Int64"),
}


@pytest.mark.parametrize("form", WRITTEN)
def test_a_date_is_published_as_its_column_writes_dates(form, tmp_path):
    start = pd.to_datetime(pd.Series(DAYS))
    end = pd.to_datetime(pd.Series(["2020-01-23", None, "2020-03-04", "2021-04-10"]))
    write = WRITTEN[form]
    frame = pd.DataFrame(
        {"id": range(4), "start": write(start), "end": write(end), "days": [10, 10, 5, 10]}
    )
    keys = {"rules": ["end - start == days"], "id": "id"}
    keys["columns"] = dict.fromkeys(["start", "end"], "date") if form == "digits" else {}
    result = tieout.edit(frame, **keys)
    assert result.data["start"].equals(write(start.fillna(datetime.datetime(2020, 2, 28))))
    assert result.data["end"].equals(write(end.fillna(datetime.datetime(2020, 3, 1))))
    assert_audited(frame, result.changes, result.data, ["id"])
    frame.to_parquet(tmp_path / "d.parquet")
    offered = run_in_chunks(keys | {"data": "d.parquet", "execution": {"chunk_size": 2}}, tmp_path)
    assert len(pd.read_parquet(offered / "changes.parquet")) == 2


def test_a_missing_date_keeps_the_usual_distance_from_another():
    start = pd.Series(pd.date_range("1955-01-01", periods=40, freq="400D"))
    end = start + pd.to_timedelta(np.arange(40) % 5 + 20, "D")
    data = tieout.edit(
        pd.DataFrame({"start": start, "end": end.mask(end.index < 5)}), ["start <= end"]
    ).data
    assert (data["end"] - start)[:5].dt.days.tolist() == [22] * 5


@pytest.mark.parametrize(
    ("cells", "columns", "cause"),
    [
        (["01/02/2020", "03/04/2020"], {}, "day first or month first"),
        (["2020-01-01", "2020-01-02", "2020-02-30"], {}, r"row 3: 'd' holds dates as %Y-%m-%d"),
        (["2020-01-01"], {"e": "date"}, "no column 'e'"),
        (["2020-01-01"], {"d": {"kind": "day"}}, "amount"),
        (["2020-01-01"], {"d": {"kind": "date", "blank": "zero"}}, "for an amount or a count"),
        (["2020-01-01"], {"d": {"codes": "nowhere.csv"}}, "nowhere.csv"),
    ],
)
def test_a_column_that_cannot_be_read_as_declared_is_refused(cells, columns, cause):
    with pytest.raises(tieout.InputError, match=cause):
        tieout.edit(pd.DataFrame({"d": cells}), ['d >= "2000-01-01"'], columns=columns)


def test_init_declares_what_the_cells_show_and_leaves_possible_codes_open(cli, tmp_path):
    n = np.arange(60)
    frame = pd.DataFrame({"id": n, "form": 10 + n % 2 * 40, "staff": n * 3, "sales": n * 777 + 1})
    frame = frame.assign(day="31.01.2020", open=n > 9, town=n % 3, name=[f"n{i}" for i in n])
    frame.assign(
        town=frame["town"].map("abc".__getitem__), sales=frame["sales"].mask(n < 9)
    ).to_csv(tmp_path / "d.csv", index=False)
    job = tmp_path / "job.yaml"
    assert cli("init", tmp_path / "d.csv", "--out", job)[0] == cli("check", job)[0] == 0
    assert yaml.safe_load(job.read_text())["columns"] == {
        "form": {},
        "staff": {"kind": "count"},
        "sales": {"kind": "amount"},
        "day": {"kind": "date", "format": "%d.%m.%Y"},
        "open": {"kind": "logical"},
        "town": {"kind": "category"},
        "name": {"kind": "text"},
    }
    assert "15% blank and never 0" in job.read_text()


def test_a_blank_filter_that_means_zero_skips_its_questions():
    frame = pd.DataFrame({"id": [1, 2, 3], "wages": [None, None, 7], "staff": [None, 2, 1]})
    rules = ["if (staff <= 0) is.na(wages)", "wages <= previous(wages)", "staff >= 0"]
    columns = {name: {"blank": "zero"} for name in ("wages", "staff")}
    result = tieout.edit(frame, rules, "id", columns=columns, history=frame.assign(id=[3, 2, 1]))
    assert result.data.fillna(-1).to_numpy().tolist() == [[1, -1, 0], [2, 0, 2], [3, 7, 1]]
    assert result.changes["reason"].tolist() == ["blank", "blank"]
