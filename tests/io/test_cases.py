"""Small deliveries that are easy to misread. Each folder in cases/ has its files and its job."""

import contextlib
from pathlib import Path

import pandas as pd
import pytest
import yaml

import tieout
from tieout.cli.first_job import first_job
from tieout.engine.in_memory import load
from tieout.job.loading import load_job, read_job_keys

CASES = Path(__file__).with_name("cases")
FOUR = {"id": [1, 2, 3, 4], "a": [1, 3, 5, 2], "total": [3, 7, 11, 4]}
TWO = {"id": [1, 2], "a": [1, 3], "total": [3, 7]}
REYS = {"s": ["Réy", "b", "c", "d"]}
# Some published columns, the number of changes, and words of the one note, or None for no note.
READ = {
    "codes-retyped": (
        {
            "nace": ["47.10", "47.1", "10.20"],
            "note": ["(1)", "(2)", "(3)"],
            "lot": ["12E3", "1E5", "7E10"],
            "fn": ["5-", "6-", "7"],
            "flag": ["True", "None", "False"],
        },
        0,
        None,
    ),
    "csv-apostrophe": ({"size": ["-9 staff", "10-49"]}, 0, "apostrophe"),
    "csv-gz": (FOUR, 0, None),
    "date-overflow": (
        {"d": ["1960-01-01", "2020-01-01", "99999999", "1960-01-06"]},
        0,
        "d has codes or numbers outside the calendar",
    ),
    "footnote-becomes-record": (FOUR, 0, "left out row 7, 8 as notes"),
    "long-format": (TWO, 0, "read as long"),
    "merged-class-cells": ({"region": list("NNSS")}, 0, "2 merged cells"),
    "missing-hits-all-columns": (
        {"region": [9, 1, 2], "month": [9, 10, 8], "a": [1, 3, 5]},
        1,
        "not completed: month, region",
    ),
    "none-is-a-gap": ({"union": ["None", "None"]}, 0, None),
    "parquet-folder": (FOUR, 0, None),
    "parquet-range-index": (FOUR, 0, None),
    "review-code-retyped": ({"nace": ["01.10", "47.10", "47.10"]}, 1, None),
    "review-header-row": ({"a": [5, 6, 7, 2]}, 6, None),
    "review-zero-dropped": ({"a": [0, 6, 5, 2]}, 4, None),
    "space-aligned": ({"id": [1, 2], "a": [1, 30], "total": [3, 34]}, 0, "separated by spaces"),
    "spss-duration": ({"hours": [pd.Timedelta(hours=h) for h in (38, 40, 8, 0)]}, 0, None),
    "spss-labels-in-rule": ({"form": [1, 2, 1, 2]}, 0, "labels stand for codes"),
    "spss-user-missing-passthrough": (
        {"job": [1, 8, 9, 2], "a": [1, 3, 5, 2]},
        1,
        "not completed: job.",
    ),
    "stata-float": ({"a": [0.1, 1234.56, 10.7, 2.2]}, 0, None),
    "text-code-auxiliary": ({"nace": ["4711", "4719", "1020", "2010", "4932Z"]}, 0, "as classes"),
    "two-row-header": (FOUR, 0, "two rows of header"),
    "xlsx-formatted-empty": (FOUR, 0, None),
    "xlsx-mixed-exponent": ({"code": ["1.125", "abc", "2.5"]}, 0, None),
    "xpt-latin1": (REYS, 0, "Windows-1252"),
    "xpt-latin1-named": (REYS, 0, None),
    "yaml-no": ({"no": [1, 2], "on": [1, 1]}, 0, None),
    "zip": (FOUR, 0, None),
}
# The refusal, the key under `read` that settles it, and what is then published.
REFUSED = {
    "code-column-sets-decimal": ("line 2.*ambiguous", {"decimal": ","}, {"a": [1234, 312, 5112]}),
    "ditto-quotes-merge-rows": ("line 3: a quote runs on", {"quotes": False}, FOUR),
    "subtotal-rows": (
        "row 4: this is a row of totals.* 6",
        {"notes_and_totals": "leave_out"},
        {"id": list("ABC")},
    ),
    "total-first-row": ("line 2: this is a row of totals", {"skip_rows": 2}, {"id": list("ABC")}),
}
HISTORY = {"own-csv-history-refused": [1.5, 3.375], "own-csv-history-x1000": [1.125, 3.375]}
IDS = {"init-id": ["firm"], "init-id-panel": ["firm", "year"]}


def _edit(case, **keys):
    with contextlib.chdir(CASES / case):
        return tieout.edit(**read_job_keys(Path("job.yaml")) | keys)


def test_every_case_has_its_result():
    assert {path.name for path in CASES.iterdir()} == {*READ, *REFUSED, *HISTORY, *IDS}


@pytest.mark.parametrize("case", READ)
def test_it_is_read_rightly(case):
    columns, changes, words = READ[case]
    result = _edit(case)
    assert (result.data[list(columns)].to_dict("list"), len(result.changes)) == (columns, changes)
    # A note on suspect cells is about the values, not about how they were read.
    notes = [note for note in result.summary["notes"] if "suspect cell" not in note]
    if words is None:
        assert notes == []
    else:
        assert len(notes) == 1
        assert words in notes[0]


@pytest.mark.parametrize("case", REFUSED)
def test_it_is_refused_until_a_key_settles_it(case):
    message, options, columns = REFUSED[case]
    with pytest.raises(tieout.InputError, match=message):
        _edit(case)
    result = _edit(case, read=options)
    assert (result.data[list(columns)].to_dict("list"), len(result.changes)) == (columns, 0)


@pytest.mark.parametrize("case", HISTORY)
def test_an_export_is_read_back_as_history(case):
    prepared, state = load(load_job(CASES / case / "job.yaml"))
    assert state.past[:, prepared.schema.variables.index("a")].tolist() == HISTORY[case]


@pytest.mark.parametrize("case", IDS)
def test_init_guesses_the_id(case):
    assert yaml.safe_load(first_job(CASES / case / "d.csv", "d.csv"))["id"] == IDS[case]
