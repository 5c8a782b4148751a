"""Compressed, fixed-width and long files, and those that are read in blocks."""

import bz2
import csv
import gzip
import io
import lzma
import tarfile
import zipfile

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tieout
from tests.io.files import WANTED, read, written
from tieout.io.cells import text_types
from tieout.io.cells.amounts import numbers
from tieout.io.exports import write_csv
from tieout.io.formats import unpacking
from tieout.io.reading import Origin, open_table, read_table
from tieout.io.wanted import Wanted

TEXT = b"id,a,b\n1,10,2\n2,,4\n"
CLEAN = pd.DataFrame({"id": [1, 2], "a": [10, None], "b": [2, 4]}, dtype="Int64")


def _zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda text: pa.compress(text, "zstd", asbytes=True),
    "zip": lambda text: _zipped(**{"d.csv": text, "__MACOSX/._d.csv": "x"}),
}


@pytest.mark.parametrize("kind", PACKERS)
def test_a_compressed_file_is_known_by_its_bytes_and_refused_if_cut_short(tmp_path, kind):
    assert read(written(tmp_path, PACKERS[kind](TEXT)))[0].equals(CLEAN)
    with pytest.raises(tieout.InputError, match="cut short"):
        read(written(tmp_path, PACKERS[kind](TEXT + b"3,4,5\n" * 99)[:-12]))


@pytest.mark.parametrize("kind", ["gz", "zst", "zip"])
def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, kind):
    with pytest.raises(tieout.InputError, match="limit of 200 times"):
        read(written(tmp_path, PACKERS[kind](TEXT + b"1,1,1\n" * 18_000_000)))


def test_an_archive_says_what_it_holds(tmp_path):
    path = written(tmp_path, _zipped(**{"d.csv": TEXT, "readme.txt": "x"}), "d.zip")
    with pytest.raises(tieout.InputError, match=r"d.csv, readme.txt.*member"):
        read(path)
    assert read(path, member="d.csv")[0].equals(CLEAN)
    with tarfile.open(tmp_path / "d.tar.gz", "w:gz") as archive:
        archive.add(path)
    with pytest.raises(tieout.InputError, match="holds a tar archive"):
        read(tmp_path / "d.tar.gz")
    with pytest.raises(tieout.InputError, match="holds a Parquet file"):
        read(written(tmp_path, gzip.compress(CLEAN.to_parquet())))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (" 110 2\n 2   4\n", {"widths": {"id": 2, "a": 2, "b": 2}}),
        ("1x10 2 rest\n2x   4\n", {"widths": {"id": "1-1", "a": "3-4", "b": 2}}),
        ("id a b\n 110 2\n 2   4\n", {"widths": [2, 2, 2]}),
        ("id a b\n 110 2\n 2   4\n", {"widths": {"id": 2, "a": 2, "b": 2}}),
        ("id    a   b\n--  ---  --\n 1   10   2\n 2        4\n", {}),
        ("id a b\n1 10 2\n2 NA 4\n", {}),
        ("Annual survey\n\nid  a   b\n1   10  2\n2       4\n", {}),
        ("id,Sales,\n,a,b\n1,10,2\n2,,4\n", {}),
        ("x,y,z\nid,a,b\n1,10,2\n2,,4\n", {"header_row": [1, 2]}),
        ("id,q,value\n1,a,10\n1,b,2\n2,b,4\n", {}),
        ("id,q,stamp,value\n1,a,9:01,10\n1,b,9:02,2\n2,b,9:03,4\n", {}),
        ("id,q,x,y\n1,a,10,\n1,b,,2\n2,b,4,\n", {"long": {"variable": "q", "value": ["x", "y"]}}),
    ],
)
def test_each_layout_gives_the_clean_table(tmp_path, text, options):
    pd.testing.assert_frame_equal(read(written(tmp_path, text), **options)[0], CLEAN)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("110 25\n", {"widths": {"id": 1, "a": 2, "b": 2}}, "line 1: there is text beyond"),
        ("id,q,v\n1,a,1\n1,b,2\n1,a,3\n", {}, "line 4: .*second row.*number 2"),
        ("id,q,v\n1,a,1\n1,,2\n1,b,3\n", {}, "line 3: the row names no variable"),
        ("id,q,x,y\n1,a,1,5\n1,b,2,6\n", {}, "look long.*read: {long"),
        ("id,q,v\n1,a,1\n", {"long": {"variable": "q", "value": "w"}}, "no column 'w'"),
        ('id,n,a,b\n1,"big,1,2\n2,x,3,4\n3,5",5,6\n', {}, "line 2: a quote runs on to line 4"),
    ],
)
def test_a_faulty_layout_is_refused_by_its_place(tmp_path, text, options, message):
    with pytest.raises(tieout.InputError, match=message):
        read(written(tmp_path, text), **options)


def test_two_header_rows_name_a_repeated_column_by_both(tmp_path):
    path = written(tmp_path, "id,Sales,,Costs,\n,2024,2025,2024,2025\n1,1,2,3,4\n")
    names = ["id", "Sales_2024", "Sales_2025", "Costs_2024", "Costs_2025"]
    assert list(read(path, Wanted(["id", "sales 2025"], ["id"]))[0]) == [
        *names[:2],
        "sales 2025",
        *names[3:],
    ]
    assert list(read(path, Wanted(), header_row=[1, 2])[0]) == names


def test_a_long_table_is_typed_by_question_and_keeps_what_belongs_to_the_unit():
    rows = [
        (1, "N", "a", "1.250"),
        (1, None, "nace", "01.10"),
        (2, "S", "b", "7"),
        (1, "N", "b", "2"),
    ]
    frame = read(pd.DataFrame(rows, columns=["id", "region", "item", "answer"]))[0]
    assert frame.astype(object).where(frame.notna(), None).to_dict("list") == {
        "id": [1, 2], "region": ["N", "S"], "a": [1.25, None], "nace": ["01.10", None], "b": [2, 7],
    }  # fmt: skip


@pytest.mark.parametrize("other", ["nace;47.11;1.12", "activity;47,11;10,2", "release;1.2;10.4"])
def test_only_amounts_settle_the_decimal_mark(tmp_path, other):
    name, *cells = other.split(";")
    text = f"id;{name};a;b\n1;{cells[0]};5.112;B\n2;{cells[1]};312;4\n"
    with pytest.raises(tieout.InputError, match="ambiguous"):
        numbers(read_table(Origin(written(tmp_path, text.replace("B", "3"))), WANTED, []), "a")
    assert read(written(tmp_path, text.replace("B", "3,5")))[0]["a"].tolist() == [5112, 312]


CELLS = st.text("ab1 ,;\"\n'=-é", max_size=6).map(lambda text: f"{text}x")


@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=30), st.integers(40, 200))
def test_blocks_of_any_size_give_the_cells_that_were_written(tmp_path, monkeypatch, rows, size):
    monkeypatch.setattr(unpacking, "_PIECE", size)
    writer = csv.writer(text := io.StringIO(), lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([("id", "a", "b"), *((n, *row) for n, row in enumerate(rows))])
    frame, _ = read(written(tmp_path, text.getvalue()), quotes=True)
    assert list(frame[["a", "b"]].itertuples(index=False, name=None)) == rows


@given(st.lists(CELLS.map(str.strip), min_size=1, max_size=10))
def test_the_text_of_an_export_is_read_back_exactly(tmp_path, texts):
    write_csv([pd.DataFrame({"id": range(len(texts)), "=t": texts})], tmp_path / "out.csv")
    assert read(tmp_path / "out.csv", Wanted(["id"], ["id"]))[0]["=t"].tolist() == texts


SPELLINGS = [
    "",
    "NA",
    "-9",
    "7",
    "12",
    "1.5",
    "2.25",
    "1.50",
    "1.234",
    "3,5",
    "007",
    "x",
    "TRUE",
    "1e5",
]


@given(st.lists(st.sampled_from(SPELLINGS), min_size=1, max_size=3), st.randoms(), st.booleans())
@pytest.mark.slow
def test_a_column_in_pieces_gets_the_type_of_the_whole(tmp_path, monkeypatch, cells, random, coded):
    column = [cell for cell in cells for _ in range(random.randint(1, 40))]
    text = "id;a;b;c\n" + "".join(f"{n};{cell};0.5;{cell}\n" for n, cell in enumerate(column))
    frames = []
    monkeypatch.setattr(text_types, "_DISTINCT", random.choice([1, 9]))
    for size in (10_000, 60):
        monkeypatch.setattr(unpacking, "_PIECE", size)
        frames.append(read(written(tmp_path, text), missing=[-9] * coded)[0])
    pd.testing.assert_frame_equal(*frames)


def test_parts_have_the_types_and_the_lines_of_the_whole_file(tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "_PIECE", 300)
    rows = [f"{n};1.{100 + n};{n % 7};{n}" for n in range(200)]
    path = written(tmp_path, "\n".join(["id;a;b;code", *rows, "", "200;2,5;;007", "Source: us"]))
    parts = list(open_table(Origin(path), WANTED, [], 64, tmp_path).parts())
    whole = pd.concat([part.frame for part in parts], ignore_index=True)
    pd.testing.assert_frame_equal(whole, read(path)[0])
    assert (len(parts), whole["a"][1], whole["code"][1]) == (4, 1101, "1")
    assert (parts[3].place(8), list(tmp_path.iterdir())) == (f"{path}, line 203", [path])


def test_an_auxiliary_of_dotted_codes_does_not_settle_the_decimal_mark(tmp_path):
    path = written(tmp_path, "id;activity;a;b\n1;47.11;5.112;3\n2;1.19;312;4\n")
    with pytest.raises(tieout.InputError, match="ambiguous"):
        tieout.edit(data=path, rules=["a + b >= 0"], id="id", auxiliary="activity")


def test_an_auxiliary_named_like_codes_is_used_as_amounts_with_a_note(tmp_path):
    path = written(tmp_path, "id,nace,a,b\n1,4711,5,3\n2,119,,4\n")
    notes = tieout.edit(data=path, rules=["a >= b"], id="id", auxiliary="nace").summary["notes"]
    assert any("named like codes: nace" in note for note in notes)


def test_a_row_of_years_above_repeated_names_tells_them_apart(tmp_path):
    frame, _ = read(written(tmp_path, ",2023,,2024,\nid,a,b,a,b\n1,1,2,3,4\n"))
    assert frame.loc[0].to_dict() == {"id": 1, "2023_a": 1, "2023_b": 2, "2024_a": 3, "2024_b": 4}


def test_fixed_widths_without_a_header_and_a_folder_of_text_files_get_their_remedy(tmp_path):
    path = written(tmp_path, "000100100007\n000200310004\n")
    for source, remedy in ((path, "read: {widths"), (tmp_path, "Name a single file")):
        with pytest.raises(tieout.InputError, match=remedy):
            tieout.edit(data=source, rules=["a >= b"], id="id")
