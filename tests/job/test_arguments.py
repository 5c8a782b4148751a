"""The forms that `edit` and `localize` take, and what their result shows."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import tieout

COLUMNS = {
    "id": ["x", "y", "z"],
    "a": [1, None, 5],
    "b": [2, 4, 6],
    "total": [3, 7, 20],
    "on": [True, None, False],
    "kind": ["p", "q", "p"],
}
RULES = ["a + b == total", "if (b == 4) on", 'kind %in% c("p", "q")']
WEIGHTS = {"a": 2, "b": 2}
FRAMES = {
    "polars": lambda: pl.DataFrame(COLUMNS),
    "categories": lambda: pl.DataFrame(
        COLUMNS, {**pl.DataFrame(COLUMNS).schema, "kind": pl.Categorical}
    ),
    "enum": lambda: pl.DataFrame(COLUMNS).cast({"kind": pl.Enum(["p", "q"])}),
    "lazy": lambda: pl.LazyFrame(COLUMNS),
    "arrow": lambda: pa.table(COLUMNS),
    "batch": lambda: pa.record_batch(COLUMNS),
    "arrow-backed": lambda: pa.table(COLUMNS).to_pandas(types_mapper=pd.ArrowDtype),
    "dict": lambda: COLUMNS,
    "rows": lambda: pa.table(COLUMNS).to_pylist(),
}
REPAIRED = COLUMNS | {"a": [1, 3, 5], "total": [3, 7, 11], "on": [True, True, False]}


@pytest.mark.parametrize("form", FRAMES)
def test_each_kind_of_frame_is_edited_and_localized(form):
    assert (
        tieout.edit(FRAMES[form](), RULES, "id", reliability=WEIGHTS).data.to_dict("list")
        == REPAIRED
    )
    assert np.argwhere(tieout.localize(FRAMES[form](), RULES, WEIGHTS)).tolist() == [[2, 3]]


def test_other_sources_may_be_such_frames_or_have_their_id_as_the_index():
    for history in (pl.DataFrame(REPAIRED), pd.DataFrame(REPAIRED).set_index("id")):
        notes = tieout.edit(COLUMNS, RULES, "id", history=history).summary["notes"]
        assert "3 of 3 records were found in the previous period." in notes


@pytest.mark.parametrize(
    "rules",
    [
        "\n".join(RULES),
        set(RULES),
        iter(RULES),
        np.array(RULES),
        pd.Series(RULES),
        pl.Series(RULES),
        pd.DataFrame({"rule": RULES}),
    ],
    ids=lambda rules: type(rules).__name__,
)
def test_rules_come_in_any_usual_form(rules):
    assert tieout.edit(COLUMNS, rules, "id", reliability=WEIGHTS).data.to_dict("list") == REPAIRED


def test_rules_in_a_dict_keep_their_names_and_a_missing_file_is_still_a_file():
    assert set(tieout.edit(COLUMNS, {"sum": RULES[0]}, "id").changes["rules"]) == {"sum"}
    with pytest.raises(tieout.InputError, match="does not exist"):
        tieout.edit(COLUMNS, "rules (2).txt", "id")


@pytest.mark.parametrize(
    "weights",
    [
        pd.Series({"a": 2, "total": 3}),
        [("a", 2), ("total", 3)],
        np.array([2, 1, 3]),
        {"a": np.float32(2), "total": np.inf},
    ],
)
def test_weights_come_in_any_usual_form(weights):
    frame = pd.DataFrame({"a": [3], "b": [4], "total": [70]})
    assert tieout.localize(frame, RULES[0], weights).iloc[0].tolist() == [False, True, False]


@pytest.mark.parametrize(
    "frame", ["data.csv", np.zeros((2, 2)), pd.Series([1]), {"a": [1], "b": []}]
)
def test_what_is_no_table_is_refused(frame):
    with pytest.raises(tieout.InputError, match="the first argument"):
        tieout.edit(frame, RULES)


def test_a_result_shows_a_summary_without_values_and_writes_the_report(tmp_path):
    frame = pd.DataFrame({"<b>": [12345, None], "total": [12345, 777]})
    result = pickle.loads(pickle.dumps(tieout.edit(frame, ["`<b>` == total"])))
    for shown in (repr(result), result._repr_html_()):
        assert "2 records pass every rule; 1 did before" in shown and "777" not in shown
    page = result.write_report(tmp_path / "report.html").read_text()
    assert "Edited: all 2 records pass every rule" in page and "&lt;b&gt;" in page
    with pytest.raises(tieout.InputError, match="cannot be written"):
        result.write_report(tmp_path / "no" / "report.html")
