"""Footnotes, headings and totals are never records, and records are never taken for them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieout
from tests.io.files import read, written
from tests.support import real_data
from tieout.io.reading import Origin, read_table
from tieout.io.wanted import Wanted

HEAD = "id,name,a,b\n"
ROWS = ["1,Ann,10,7", "2,Bo,31,4", "3,Cy,25,9", "4,Di,12,30", "5,Ed,8,2", "6,Flo,40,11"]


def _with(extra):
    """Return the file with more lines, each before the record at a position."""
    lines = [line for at, row in enumerate([*ROWS, ""]) for line in (*extra.get(at, ()), row)]
    return HEAD + "\n".join(lines)


@pytest.mark.parametrize(
    "notes",
    [
        ["Source: Annual survey, 2025"],
        ["", "1) provisional,,,", "* revised since May,,,"],
        ["All amounts are in thousands of euros,,,"],
        [",Bron: CBS,,"],
        ["(6 rows)"],
    ],
)
def test_footnotes_are_left_out_with_a_note(tmp_path, notes):
    frame, said = read(written(tmp_path, _with({6: notes})))
    assert (frame["id"].tolist(), "as notes" in said) == ([1, 2, 3, 4, 5, 6], True)


@pytest.mark.parametrize(
    ("extra", "line", "kind"),
    [
        ({0: ["North,,,"], 3: ["South,,,"]}, 2, "a note or a heading"),
        ({6: ["Provisional,,,"]}, 8, "a note or a heading"),
        ({0: ["Number,Firm,EUR,EUR"]}, 2, "a further header"),
        ({3: [HEAD.strip()]}, 5, "a further header"),
        ({6: ["Total,,126,63"]}, 8, "a row of totals"),
        ({6: ["Totaal,,999,"]}, 8, "a row of totals"),
        ({6: ["9999,Total,127,63"]}, 8, "a row of totals"),  # rounded
        ({0: ["0,Netherlands,126,63"]}, 2, "a row of totals"),
        ({3: ["91,North,66,20"], 6: ["92,South,60,43", "99,Both,126,63"]}, 5, "a row of totals"),
        ({0: ["91,North,66,20"], 3: ["92,South,60,43"]}, 2, "a row of totals"),
        ({2: ["North,,41,11"], 6: ["South,,85,52"]}, 4, "a row of totals"),
        ({6: ["Total,,126,63", "Average,,21,10.5"]}, 8, "a row of totals"),
        ({6: ["99,Mean,21,10.5"]}, 8, "a row of totals"),
        ({6: ["Number of records:,,6,"]}, 8, "a row of totals"),
        ({0: [",,EUR,EUR"]}, 2, "a note or a heading"),
        ({3: [",,66,20"], 6: [",,60,43"]}, 5, "a row of totals"),
    ],
)
def test_other_rows_are_refused_by_their_line_or_left_out_on_request(tmp_path, extra, line, kind):
    path = written(tmp_path, _with(extra))
    with pytest.raises(tieout.InputError, match=f"line {line}: this is {kind}"):
        read(path)
    frame, said = read(path, notes_and_totals="leave_out")
    assert (frame["id"].tolist(), f"left out line {line}" in said) == ([1, 2, 3, 4, 5, 6], True)
    assert len(read(path, notes_and_totals="keep")[0]) == 6 + sum(map(len, extra.values()))


def test_a_total_with_thousands_separators_is_found_in_a_frame_too(tmp_path):
    text = "id;a;b\n1;1.200;900\n2;800;1.100\n3;2.500;40\n4;500;60\n5;5.000;2.100\n"
    with pytest.raises(tieout.InputError, match="line 6: this is a row of totals"):
        read(written(tmp_path, text))
    frame = pd.read_csv(written(tmp_path, text), sep=";", thousands=".")
    with pytest.raises(tieout.InputError, match="row 5: this is a row of totals"):
        tieout.edit(frame, ["a + b >= 0"], "id")
    kept = tieout.edit(frame, ["a + b >= 0"], "id", read={"notes_and_totals": "leave_out"})
    assert kept.data["id"].tolist() == [1, 2, 3, 4]


def test_firms_with_such_names_and_units_that_answered_nothing_stay(tmp_path):
    text = "id,a,b\nTotal,5,3\nSum Yung Ltd,7,1\nTotal Care Inc,9,4\nAcme,2,2\nJan de Vries BV,,\n"
    frame, said = read(written(tmp_path, text))
    assert (len(frame), "line 2 is called a total" in said) == (5, True)
    assert len(read(written(tmp_path, _with({6: ["X17,,,", "18,Total,,"]})))[0]) == 8


@pytest.mark.parametrize("end", ["\nProvisional figures,,", "Figures for the year are late,,"])
def test_a_sentence_below_named_units_is_refused(tmp_path, end):
    text = f"id,a,b\nAcme Ltd,10,7\nBolt and Co,31,4\nCorn Mill,25,9\n{end}\n"
    with pytest.raises(tieout.InputError, match="this is a note or a heading"):
        read(written(tmp_path, text))


def test_a_name_among_numbered_units_stays_with_a_note(tmp_path):
    frame, said = read(written(tmp_path, _with({6: ["Acme,,5,5"]})))
    assert (len(frame), "line 8 has a name where" in said) == (7, True)


def test_a_line_that_was_cut_short_is_no_footnote(tmp_path):
    with pytest.raises(tieout.InputError, match="line 4: 2 fields"):
        read(written(tmp_path, "id,a,b\nAcme Ltd,1,2\nBolt and Co,3,4\nCorn Mill Ltd,5"))
    assert len(read(written(tmp_path, _with({6: ["7,Gus"]})), skip_rows=[-1])[0]) == 6


@settings(max_examples=150)
@given(st.integers(0, 2**32), st.integers(6, 300), st.sampled_from([2, 5, 50, 5000]))
def test_random_records_are_no_totals_and_their_sum_always_is(seed, count, largest):
    generator = np.random.default_rng(seed)
    a, b = np.ceil(largest * generator.random((2, count)) ** 3)
    frame = pd.DataFrame({"id": range(count), "a": a, "b": b, "c": a + b})
    wanted = Wanted(list(frame), ["id"], amounts=list("abc"))
    assert len(read_table(Origin(frame), wanted, []).frame) == count
    total = (frame * 20).sum().to_frame().T
    with pytest.raises(tieout.InputError, match=f"row {count + 1}: this is a row of totals"):
        read_table(Origin(pd.concat([frame * 20, total])), wanted, [])


@pytest.mark.parametrize(
    "name",
    ["hospitals/2019.csv", "companies/tarragona.csv", "utilities/EIA.csv", "schools/register.csv"],
)
def test_no_real_record_is_taken_for_something_else(name):
    path = real_data(name.partition("/")[0]).parent / name
    frame = pd.read_csv(path)
    units = [unit for unit in frame.columns[:4] if frame[unit].notna().all()]
    assert units
    for unit in units:
        assert len(read_table(Origin(path), Wanted([unit], [unit]), []).frame) == len(frame)
