import re
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest

import tieout
from tests.support import EXAMPLE, real_data
from tieout.io.exports import write_csv, write_excel


def _source(name):
    """Return a clean table, its ids and its rule file."""
    if name == "shops":
        return (
            pd.read_csv(EXAMPLE / "shops.csv", sep=";", dtype={"shop": str}).assign(
                weight=1.25, name='Café; "x"'
            ),
            ["shop"],
            EXAMPLE,
        )
    folder = real_data(name)
    if name == "retailers":
        return pd.read_csv(folder / "SBS2000.csv", sep=";"), ["id"], folder
    return pd.read_csv(folder / "EIA.csv").head(400), ["UTILITYID", "STATE", "MONTH"], folder


def _csv(frame, **options):
    return frame.to_csv(index=False, float_format="%.12g", **options)


def _grouped(frame, ids, marks):
    amounts = [name for name in frame.select_dtypes("number") if name not in ids]
    return frame.assign(
        **{
            n: frame[n].map(
                lambda x: f"{x:,.12g}".translate(str.maketrans(",.", marks)), na_action="ignore"
            )
            for n in amounts
        }
    )


def _plain_names(frame):
    return frame.rename(columns=lambda name: name.replace(".", "_"))


def _titled_workbook(frame, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["this file"]}).to_excel(book, sheet_name="notes", index=False)
        frame.to_excel(book, sheet_name="returns", index=False, startrow=2, startcol=1)
        book.sheets["returns"].write(0, 0, "Annual survey")


TEXTS = {
    "marked": lambda f, ids: _csv(f).encode("utf-8-sig"),
    "utf-16 tabs": lambda f, ids: _csv(f, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "windows": lambda f, ids: _csv(f).encode("cp1252"),
    "decimal commas": lambda f, ids: _csv(f, sep=";", decimal=",").encode(),
    "spaces in numbers": lambda f, ids: _csv(_grouped(f, ids, " ,"), sep=";").encode(),
    "NA": lambda f, ids: _csv(f, na_rep="NA").encode(),
    "dots": lambda f, ids: _csv(f, na_rep=".").encode(),
    "declared": lambda f, ids: _csv(f, na_rep="-99999").encode(),
    "padded header": lambda f, ids: _csv(f.rename(columns=lambda name: f" {name} ")).encode(),
    "empty rows": lambda f, ids: (
        _csv(f).replace("\n", "\n\n" + "," * (f.shape[1] - 1) + "\n", 3).encode()
    ),
    "title": lambda f, ids: ("Annual survey, 2026\n\n" + _csv(f, sep=";")).encode(),
    "named separator": lambda f, ids: ("sep=|\n" + _csv(f, sep="|")).encode(),
}
FILES = {
    "xlsx": _titled_workbook,
    "parquet": lambda f, path: f.to_parquet(path),
    "feather": lambda f, path: f.to_feather(path),
    "sav": lambda f, path: pyreadstat.write_sav(f, str(path)),
    "dta": lambda f, path: pyreadstat.write_dta(_plain_names(f), str(path)),
    "xpt": lambda f, path: pyreadstat.write_xport(_plain_names(f), str(path)),
    "upper.csv": lambda f, path: path.write_bytes(_csv(f.rename(columns=str.swapcase)).encode()),
}


@pytest.mark.parametrize("name", ["shops", "retailers", "utilities"])
@pytest.mark.parametrize("form", [*TEXTS, *FILES])
@pytest.mark.slow
def test_every_form_gives_the_result_of_the_clean_table(name, form, tmp_path):
    frame, ids, folder = _source(name)
    path = tmp_path / f"data.{form if form in FILES else 'csv'}"
    FILES[form](frame, path) if form in FILES else path.write_bytes(TEXTS[form](frame, ids))
    found = tieout.edit(
        data=path, rules=folder / "rules.txt", id=ids, read={"missing": [-99999]}
    ).data
    expected = tieout.edit(frame, folder / "rules.txt", ids).data
    if form == "declared":  # a code stays as delivered in a column that is not completed
        expected = expected.fillna(-99999)
    numbers = dict.fromkeys(expected.select_dtypes("number"), float)
    pd.testing.assert_frame_equal(
        found.set_axis(expected.columns, axis=1).astype(numbers), expected, check_dtype=False
    )


def _edit_text(tmp_path, text, **keys):
    (tmp_path / "data.csv").write_text(text)
    return tieout.edit(data=tmp_path / "data.csv", rules=["a >= 0"], id="id", **keys).data


def test_an_ambiguous_mark_is_asked_about_and_the_key_settles_it(tmp_path):
    text = "id;a\n1;1.234\n2;75\n"
    with pytest.raises(tieout.InputError, match=r"line 2.*ambiguous.*read: \{decimal"):
        _edit_text(tmp_path, text)
    assert [_edit_text(tmp_path, text, read={"decimal": mark})["a"][0] for mark in ".,"] == [
        1.234,
        1234,
    ]


def test_one_unambiguous_cell_settles_the_thousands_separator(tmp_path):
    assert _edit_text(tmp_path, 'id,a\n1,"1,234"\n2,"1,234,567"\n')["a"].tolist() == [1234, 1234567]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("id,a\n", "empty"),
        ("id,a\n1,5\n\n2,five\n", "line 4: the column 'a' must hold numbers.*'five'"),
        ("id,a\n7,5\n8,1\n7,6\n", "line 4: duplicate id.*line 2.*'7'"),
        ("id,a\n1,5\n,6\n", "line 3: the id 'id' is empty"),
        ("id,a\n1,5\n2,6,7\n", "line 3: 3 fields"),
        ("id,a\n1,5\n2,6\nTotal,11\n", "line 4: this is a row of totals"),
        ('id,a,b\n1,5,"open\n2,6,x\n', "line 2: a quote"),
        ("id,a,a\n1,5,6\n", "two columns are named 'a'"),
        ("id,a\n1,1e999\n", "line 2: 'a' is infinite"),
        ("id,a," + ",".join(map(str, range(10_001))) + "\n", "more columns than the limit"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_refused_by_its_place(tmp_path, text, message):
    with pytest.raises(tieout.InputError, match=message):
        _edit_text(tmp_path, text)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "feather", "sav", "sas7bdat", "dta"])
def test_a_damaged_file_is_refused(tmp_path, suffix):
    (tmp_path / f"data.{suffix}").write_bytes(b"id,a\n1,2\n")
    with pytest.raises(tieout.InputError, match=f"data.{suffix}"):
        tieout.edit(data=tmp_path / f"data.{suffix}", rules=["a >= 0"], id="id")


def test_a_workbook_with_one_far_cell_is_refused_before_it_is_unpacked(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "id", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(tieout.InputError, match="limit"):
        tieout.edit(data=tmp_path / "far.xlsx", rules=["a >= 0"], id="id")


def test_a_workbook_column_of_numbers_and_text_keeps_each_cell(tmp_path):
    rows = {"id": [1, 2, 3], "a": [1.234, "2,5", 3], "code": [1.125, "x", "47.10"]}
    pd.DataFrame(rows).to_excel(tmp_path / "data.xlsx", index=False)
    data = tieout.edit(data=tmp_path / "data.xlsx", rules=["a >= 0"], id="id").data
    assert (data["a"].tolist(), data["code"].tolist()) == ([1.234, 2.5, 3], ["1.125", "x", "47.10"])


def test_the_missing_codes_of_spss_are_gaps_in_a_variable_and_stay_elsewhere(tmp_path):
    frame = pd.DataFrame({"id": [1, 2, 3], "a": [5, 99, 5], "job": [1, 8, 9]})
    ranges = {"a": [99], "job": [{"lo": 8, "hi": 9}]}
    pyreadstat.write_sav(frame, str(tmp_path / "data.sav"), missing_ranges=ranges)
    result = tieout.edit(data=tmp_path / "data.sav", rules=["a >= 0"], id="id", impute="mean")
    assert result.data.values.tolist() == [[1, 5, 1], [2, 5, 8], [3, 5, 9]]
    assert result.changes[["before", "reason"]].values.tolist() == [[99, "missing"]]


def test_spaces_that_lay_out_a_file_are_not_part_of_its_cells(tmp_path):
    data = _edit_text(tmp_path, 'id, a, name\n1, 5, "x, y" \n2, 6, z  \n')
    assert data.values.tolist() == [[1, 5, "x, y"], [2, 6, "z"]]


def test_an_override_keeps_the_spelling_of_a_code(tmp_path):
    pd.DataFrame({"id": [2], "variable": "nace", "value": "47.10"}).to_excel(tmp_path / "o.xlsx")
    (tmp_path / "data.csv").write_text("id,nace\n1,01.10\n2,01.10\n3,47.10\n")
    rules, files = ['nace %in% c("01.10", "47.10")'], {"overrides": tmp_path / "o.xlsx"}
    data = tieout.edit(data=tmp_path / "data.csv", rules=rules, id="id", **files).data
    assert data["nace"].tolist() == ["01.10", "47.10", "47.10"]


def test_exported_text_is_never_a_formula(tmp_path):
    frame = pd.DataFrame({"=name": ["=1+1", "@SUM(A1)", "007"], "amount": [-5.0, 2, None]})
    write_csv([frame], tmp_path / "out.csv")
    write_excel([frame], tmp_path / "out.xlsx", "data")
    assert (tmp_path / "out.csv").read_text().split() == [
        "'=name,amount",
        "'=1+1,-5.0",
        "'@SUM(A1),2.0",
        "007,",
    ]
    assert not re.search(
        b"<f[ >]", zipfile.ZipFile(tmp_path / "out.xlsx").read("xl/worksheets/sheet1.xml")
    )
    assert pd.read_excel(tmp_path / "out.xlsx", dtype={"=name": str}).equals(frame)
