"""What workbooks, statistical files and Parquet folders hold besides plain cells."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter

import tieout
from tests.io.files import read, written
from tieout.job.loading import read_job_keys

RULES = ["a + b == total"]


def _notes(result):
    return " ".join(result.summary["notes"])


def test_an_error_cell_is_a_gap_and_never_a_blank_that_counts_as_zero(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "d.xlsx") as book:
        sheet = book.add_worksheet()
        for at, row in enumerate([("id", "a", "b", "total"), (1, None, 2, 7), (2, None, 4, 4)]):
            sheet.write_row(at, 0, row)
        sheet.write_formula(1, 1, "=1/0", None, "#DIV/0!")
    result = tieout.edit(
        data=tmp_path / "d.xlsx", rules=RULES, id="id", columns={"a": {"blank": "zero"}}
    )
    assert result.changes[["after", "reason"]].values.tolist() == [[5, "missing"], [0, "blank"]]
    assert "1 cell holds an error" in _notes(result)


def _book(tmp_path, rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(tmp_path / "d.xlsx")
    return tmp_path / "d.xlsx"


def test_a_formula_without_a_value_is_reported(tmp_path):
    assert (
        "first is in row 3"
        in read(_book(tmp_path, [("id", "a", "b"), (1, 2, 3), (2, "=B2", 4)]))[1]
    )


@pytest.mark.parametrize("cells", ["B2:B3", "B2:C2"])
def test_a_merged_amount_is_refused(tmp_path, cells):
    with pytest.raises(tieout.InputError, match="row 2: one amount is merged"):
        read(_book(tmp_path, [("id", "a", "b"), (1, 2, 3), (2, 5, 4)], cells))


def test_open_document_shows_its_merged_cells(tmp_path):
    def text(word, more=""):
        cell = f'<table:table-cell office:value-type="string"{more}>'
        return f"{cell}<text:p>{word}</text:p></table:table-cell>"

    rows = [
        text("id") + text("region"),
        text("A") + text("N", ' table:number-rows-spanned="2"'),
        text("B") + "<table:covered-table-cell/>",
    ]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "d.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<d><table:table table:name="s">{table}</table:table></d>')
    assert read(tmp_path / "d.ods")[0]["region"].tolist() == ["N", "N"]


def test_special_missing_values_are_gaps_with_a_note(tmp_path):
    frame = pd.DataFrame({"id": [1, 2], "a": [1.0, "b"], "b": [2.0, 4.0]})
    pyreadstat.write_dta(frame, tmp_path / "d.dta", missing_user_values={"a": ["b"]})
    pyreadstat.write_xport(frame.assign(a=[1.0, np.nan]), tmp_path / "d.xpt")
    assert "special" not in read(tmp_path / "d.xpt")[1]
    head, _, tail = (tmp_path / "d.xpt").read_bytes().rpartition(b"." + bytes(7))
    for path in (tmp_path / "d.dta", written(tmp_path, head + b"R" + bytes(7) + tail, "d.xpt")):
        found, said = read(path)
        assert (found["a"].isna().tolist(), said.endswith("plain gaps in a.")) == (
            [False, True],
            True,
        )


@pytest.mark.parametrize("suffix", ["sav", "dta", "xpt"])
def test_dates_and_times_are_those_that_were_written(tmp_path, suffix):
    cells = {
        "day": [datetime.date(1955, 3, 1), datetime.date(2026, 2, 28), None],
        "moment": pd.to_datetime(["2026-02-28 13:05:09", "1959-12-31 23:59:59", None]),
        "clock": [datetime.time(13, 5, 9), datetime.time(0), None],
    }
    frame = pd.DataFrame(cells).assign(id=[1, 2, 3])
    getattr(pyreadstat, f"write_{suffix.replace('xpt', 'xport')}")(frame, tmp_path / f"d.{suffix}")
    found = read(tmp_path / f"d.{suffix}")[0]
    assert found[list(cells)].dropna().to_dict("list") == frame[list(cells)][:2].to_dict("list")


def test_an_unknown_date_is_a_gap_that_the_audit_shows(tmp_path):
    text = "id,start,end\n1,20200105,20200105\n2,99999999,20210301\n"
    dates = dict.fromkeys(("start", "end"), "date")
    result = tieout.edit(
        data=written(tmp_path, text), rules=["start == end"], id="id", columns=dates
    )
    assert result.changes[["before", "after"]].values.tolist() == [[99999999, 20210301]]
    assert "99999999 in start was taken as an unknown date" in _notes(result)


def test_single_precision_that_has_lost_digits_is_reported():
    frame = pd.DataFrame({"a": [1234567.89, 0.25], "b": [0.11, 0.5], "total": [1234568.0, 0.75]})
    single = frame.astype("float32")
    assert "a is stored in single precision" in _notes(tieout.edit(single, RULES))
    assert "single precision" not in _notes(tieout.edit(single[1:], RULES))
    assert tieout.edit(single, RULES, tolerance=0.25).changes.empty


def test_words_in_a_rule_on_a_column_of_bare_codes_are_refused():
    frame, rules = pd.DataFrame({"form": [1, 2], "a": [0, 3]}), ['if (form == "ltd") a > 0']
    with pytest.raises(tieout.InputError, match="'form' with words such as 'ltd'"):
        tieout.edit(frame, rules)
    assert (
        len(tieout.edit(frame, rules, columns={"form": {"labels": {1: "ltd", 2: "sole"}}}).changes)
        == 1
    )


@pytest.mark.parametrize(("code", "cell"), [("999", "0999"), ("0777", "0777"), ("-9", "-009")])
def test_a_missing_code_is_found_however_it_is_padded(tmp_path, code, cell):
    keys = read_job_keys(written(tmp_path, f"id: id\nread: {{missing: [{code}]}}", "job.yaml"))
    path = written(tmp_path, f"id,a,b,total,k\n1,{cell},0002,0009,{cell}\n2,0001,0001,0002,01\n")
    result = tieout.edit(data=path, rules=[*RULES, 'k %in% c("01")'], **keys)
    assert result.changes[["variable", "reason"]].values.tolist() == [
        ["a", "missing"],
        ["k", "missing"],
    ]


def test_a_shared_missing_code_in_a_class_is_reported():
    frame = pd.DataFrame({"region": [9, 1], "a": [9, 2]})
    keys = {"by": "region", "read": {"missing": [9]}}
    assert "1 cell of the category region" in _notes(tieout.edit(frame, ["a >= 0"], **keys))


def test_a_parquet_folder_keeps_its_codes_and_the_columns_of_every_file(tmp_path):
    for region, columns in {
        "01": {"id": [1], "a": [2]},
        "10": {"id": [2], "a": [0.5], "b": [7]},
    }.items():
        (tmp_path / f"region={region}").mkdir()
        pq.write_table(pa.table(columns), tmp_path / f"region={region}" / "part.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert read(tmp_path)[0].fillna(0).to_dict("list") == {
        "id": [1, 2], "a": [2, 0.5], "b": [0, 7], "region": ["01", "10"],
    }  # fmt: skip
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(tieout.InputError, match="Delta"):
        read(tmp_path)


def test_a_word_that_is_none_of_a_files_labels_is_refused(tmp_path):
    frame, path = pd.DataFrame({"id": [1, 2], "form": [1.0, 2.0]}), tmp_path / "d.sav"
    pyreadstat.write_sav(frame, path, variable_value_labels={"form": {1: "Ltd", 2: "Sole trader"}})
    with pytest.raises(tieout.InputError, match="Did you mean 'Sole trader'"):
        tieout.edit(data=path, rules=['form %in% c("Ltd", "Sole traders")'], id="id")


def test_binary_and_nested_columns_pass_through_and_are_refused_as_amounts(tmp_path):
    keys, lists, path = [b"\xff\x00", b"a", b"b"], [[1], [2, 3], []], tmp_path / "d.parquet"
    pq.write_table(pa.table({"key": keys, "id": [1, 2, 3], "a": [1, None, 3], "l": lists}), path)
    data = tieout.edit(data=path, rules=["a >= 0"], id="id").data
    assert (data["key"].tolist(), [*map(list, data["l"])]) == (keys, lists)
    assert tieout.edit(data=path, rules=["a >= 0"], id="key").data["key"].tolist() == keys
    for name, cause in (("key", "must hold numbers"), ("l", "holds lists or records")):
        with pytest.raises(tieout.InputError, match=cause):
            tieout.edit(data=path, rules=[f"{name} + a >= 0"], id="id")
