"""The output is the input as delivered plus the audited changes, whatever its columns hold."""

import csv
import datetime
import tempfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieout
from tests.checker import assert_all_pass, assert_audited, csv_cells
from tests.support import PARTS, parts, read_exactly, run_in_chunks
from tieout.intake.preparing import prepare
from tieout.job.loading import build_job

GAPS = ("NA", "N/A", ".", "NULL")
RULES = ["a + b == total", "var_group(a, b) >= 0"]
CODES = ["47.10", "47.1", "10.20", "01.1", "007", "7", "12E3", "12000", "(1)", "-1", "5-", "+31"]
CODES += ["1.0", "1", "NL", "None", "True", "true", "123456789012345679", "0.5", *GAPS]
LONG = st.integers(2**53, 10**18 - 1) | st.integers(-9, 9)
TEXTS = st.text("ab ,;\"'é\n0.-", min_size=1, max_size=6).filter(str.strip)
DAYS = st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1))

# Cells, and the type that a frame gives them.
COLUMNS = [
    (TEXTS, "string"),
    (st.sampled_from(CODES), "string"),
    (st.sampled_from(CODES), "category"),
    (st.sampled_from([10, 20, 50]), "category"),
    (LONG, "Int64"),
    (DAYS, pd.ArrowDtype(pa.date32())),
    (DAYS.map(pd.Timestamp), "datetime64[us]"),
    (st.booleans(), "boolean"),
]


@st.composite
def columns(draw, records):
    cells, dtype = draw(st.sampled_from(COLUMNS))
    pool = draw(st.lists(cells, min_size=1, max_size=4))
    rest = st.lists(st.sampled_from([*pool, None]), min_size=records - 1, max_size=records - 1)
    return pd.Series([pool[0], *draw(rest)], dtype=object).astype(dtype)


@st.composite
def jobs(draw):
    """A table whose odd columns pass through, form classes, predict, or stand in a rule."""
    records = draw(st.integers(2, 8))

    def amounts(cells):
        return pd.array(draw(st.lists(cells, min_size=records, max_size=records)), "Int64")

    small = st.none() | st.integers(0, 30)
    frame = pd.DataFrame({"id": range(records), "a": amounts(small), "b": amounts(small)})
    frame = frame.assign(total=amounts(small), long=amounts(st.none() | LONG))
    frame = frame.assign(**{name: draw(columns(records)) for name in ("free", "by", "aux", "kind")})
    first = frame["kind"].iloc[0]
    word = str(first).upper() if isinstance(first, bool | np.bool_) else str(first).strip()
    rules = [*RULES, "long >= 0"]
    if not set(word) & set("\"'\n"):
        rules.append(f"if (a > 20) kind == '{word}'")
    order = draw(st.permutations(range(records)))
    keys = {"id": "id", "rules": rules, "by": "by", "auxiliary": "aux"}
    return frame, keys, order, draw(st.integers(1, records))


def _sorted(table):
    return table.sort_values("id", kind="stable", ignore_index=True)


def _write_csv(frame, path):
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
        csv.writer(file).writerows([list(frame), *rows])
    return csv_cells(path)


def _write_parquet(frame, path):
    frame.to_parquet(path, index=False, row_group_size=3)
    return read_exactly(path)


@given(jobs())
@pytest.mark.slow
def test_a_frame_comes_back_with_its_types_and_the_audited_changes_only(job):
    frame, keys, order, _ = job
    result = tieout.edit(frame, **keys)
    assert_all_pass(result.data, RULES, len(frame))
    assert_audited(frame, result.changes, result.data, ["id"])
    pd.testing.assert_frame_equal(result.data[["free", "by", "aux"]], frame[["free", "by", "aux"]])
    assert result.data["kind"].dtype == frame["kind"].dtype
    shuffled = tieout.edit(frame.iloc[order], **keys)
    pd.testing.assert_frame_equal(shuffled.data.sort_index(), result.data)
    pd.testing.assert_frame_equal(_sorted(shuffled.changes), result.changes)


@pytest.mark.parametrize(("name", "write"), [("d.csv", _write_csv), ("d.parquet", _write_parquet)])
@settings(max_examples=settings().max_examples // 3)
@given(job=jobs())
@pytest.mark.slow
def test_a_file_plus_its_changes_is_the_output_in_any_order_and_chunks(name, write, job):
    frame, keys, order, chunk_size = job
    found = []
    for rows, size in ((frame, len(frame)), (frame.iloc[order], chunk_size)):
        with tempfile.TemporaryDirectory() as folder:
            delivered = write(rows, Path(folder, name))
            out = run_in_chunks(
                keys | {"data": name, "execution": {"chunk_size": size}}, Path(folder)
            )
            data, changes = (read_exactly(out / f"{n}.parquet") for n in ("data", "changes"))
        assert_all_pass(data, RULES, len(frame))
        assert_audited(delivered, changes, data, ["id"], GAPS)
        for column in ("free", "by", "aux"):  # no two texts have become one value
            known = data[column].notna().to_numpy()
            assert data[column].nunique() == delivered[column][known].nunique()
        found.append([_sorted(table).astype(object) for table in (data, changes)] + [data.dtypes])
    assert all(one.equals(other) for one, other in zip(*found, strict=True))


def _edit_csv(tmp_path, cells, role=None, **keys):
    amounts = {"id": range(len(cells)), "a": 1, "b": 2, "total": 3}
    _write_csv(pd.DataFrame(amounts | {"x": cells}), tmp_path / "d.csv")
    keys = {"rules": RULES} | keys | ({role: "x"} if role else {})
    return tieout.edit(data=tmp_path / "d.csv", id="id", **keys)


@pytest.mark.parametrize("role", [None, "by", "auxiliary"])
@pytest.mark.parametrize(
    "cells",
    [
        ["NA", "NL", "DE"], ["NA", "NA"], ["None", "None"], ["None", "1", "2"], ["47.10", "47.1"],
        ["47.10", "47.2"], ["12E3", "1E5"], ["(1)", "(2)"], ["5-", "7"], ["+31", "+49"],
        ["123456789012345679", "1.5"], ["12345678901234567891", "1"],
        ["612 345 678", "613 345 678"],
        ["True", "None", "False"], ["True", "true"], ["1", "1.0"], [" a", "a", "b "],
        ['say "x" , ok', 'a, "b"', " c"],
    ],
    ids=" ".join,
)  # fmt: skip
def test_text_that_numbers_would_not_keep_stays_text(tmp_path, cells, role):
    assert _edit_csv(tmp_path, cells, role).data["x"].tolist() == cells


@pytest.mark.parametrize(
    ("cells", "dtype", "values"),
    [
        (["1", "NA", "-3"], "Int64", [1, -3]),
        (["123456789012345679", ""], "Int64", [123456789012345679]),
        (["12.50", "3.25", "4"], "float64", [12.5, 3.25, 4]),
        (["1e+05", "2.5e-07", "0.30000000000000004"], "float64", [1e5, 2.5e-7, 0.1 + 0.2]),
        (["1,234,567", "12"], "Int64", [1234567, 12]),
        (["TRUE", "FALSE", "NA"], "boolean", [True, False]),
    ],
)
def test_plain_numbers_and_logicals_get_their_types(tmp_path, cells, dtype, values):
    column = _edit_csv(tmp_path, cells).data["x"]
    assert (column.dtype, column.dropna().tolist()) == (dtype, values)


@pytest.mark.parametrize("role", ["by", "auxiliary"])
@pytest.mark.parametrize("codes", [("47.10", "47.1"), ("NA", "")])
def test_two_codes_are_two_classes(tmp_path, role, codes):
    frame = pd.DataFrame({"id": range(24), "x": codes * 12, "y": [10, 1000] * 11 + [None] * 2})
    _write_csv(frame, tmp_path / "d.csv")
    method = {"by": "mean", "auxiliary": "regression"}[role]
    keys = {"id": "id", "rules": ["y >= 0"], "impute": method, role: "x"}
    assert tieout.edit(data=tmp_path / "d.csv", **keys).data["y"].tolist()[-2:] == [10, 1000]


def test_an_auxiliary_in_accounting_form_predicts_as_numbers_and_stays_text(tmp_path):
    cells = [f"({n})" for n in range(1, 21)]
    frame = pd.DataFrame({"id": range(20), "x": cells, "y": [*range(3, 60, 3), None]})
    _write_csv(frame, tmp_path / "d.csv")
    keys = {"id": "id", "rules": ["y >= 0"], "auxiliary": "x", "impute": "regression"}
    data = tieout.edit(data=tmp_path / "d.csv", **keys).data
    assert (data["y"].iloc[-1], data["x"].tolist()) == (60, cells)


def test_a_missing_code_is_audited_in_a_variable_and_stays_elsewhere():
    frame = pd.DataFrame(
        {"id": [1, 2], "month": [9, 8], "a": [9, 1], "b": [4, 2], "total": [13, 3]}
    )
    result = tieout.edit(frame, RULES, "id", read={"missing": [9]})
    assert result.data.equals(frame)
    assert result.changes[["variable", "before", "after", "reason"]].values.tolist() == [
        ["a", 9, 9, "missing"]
    ]
    assert "not completed: month." in str(result.summary["notes"])


@pytest.mark.parametrize(("gap", "published"), [("NA", "NL"), ("", "NA")])
def test_na_in_a_category_is_a_gap_only_where_the_file_writes_gaps_so(tmp_path, gap, published):
    (tmp_path / "d.csv").write_text(f"id,country,a\n1,NL,{gap}\n2,NA,1\n3,NL,1\n")
    rules = ["a == 1", "country != 'DE'"]
    result = tieout.edit(data=tmp_path / "d.csv", rules=rules, id="id")
    assert result.data["country"].tolist() == ["NL", published, "NL"]
    assert_audited(csv_cells(tmp_path / "d.csv"), result.changes, result.data, ["id"], ["NA"])
    assert "'NA' in country was taken as" in str(result.summary["notes"])


@pytest.mark.parametrize(
    ("cells", "rule", "filled"),
    [
        (pd.Categorical([1, 3, None], [3, 1], ordered=True), "if (a > 5) x == 3", 3),
        (pd.Categorical([1, 1, None]), "if (a > 5) x %in% c(7)", 7),
        (pd.Categorical([1, 1, None]), "x == a / 2 + 0.5", 5),
        (
            [datetime.date(2026, 1, 1)] * 2 + [None],
            "if (a > 5) x == '2026-02-01'",
            datetime.date(2026, 2, 1),
        ),
        (pd.array(["T", "F", None], "string"), "if (a > 5) x", "T"),
        (pd.array([True, False, None], "boolean"), "if (a > 5) x == 'False'", False),
        (
            pd.to_datetime(["2026-01-01", "2026-02-01", None]),
            "if (a > 5) x == '2026-02-01 00:00:00'",
            pd.Timestamp("2026-02-01"),
        ),
    ],
)
def test_a_completed_category_keeps_its_type_and_spelling(cells, rule, filled):
    frame = pd.DataFrame({"id": [1, 2, 3], "a": [1, 1, 9], "x": cells})
    column = tieout.edit(frame, [rule], "id", reliability={"a": np.inf}).data["x"]
    assert (column.tolist(), column.dtype.name) == ([*cells[:2], filled], frame["x"].dtype.name)


@pytest.mark.parametrize("chunk_size", [1, 3])
@pytest.mark.parametrize(
    "long",
    [
        pa.array([123456789012345679, None, 4]),
        pa.array([Decimal("1234567890123456.79"), None, Decimal(4)]),
        pa.array(["12345678901234567891", None, "4"]),
    ],
    ids=["integer", "decimal", "text"],
)
def test_long_numbers_keep_their_digits_beside_an_imputed_fraction(tmp_path, long, chunk_size):
    table = pa.table({"id": [1, 2, 3], "a": [0, 1, 8], "x": long})
    pq.write_table(table, tmp_path / "d.parquet")
    keys = {"data": "d.parquet", "id": "id", "rules": ["if (a > 0) 2 * x == a"]}
    out = run_in_chunks(keys | {"execution": {"chunk_size": chunk_size}}, tmp_path)
    found = read_exactly(out / "data.parquet")["x"].tolist()
    assert found == [Decimal(long[0].as_py()), Decimal("0.5"), 4]


@pytest.mark.parametrize("flip", [False, True])
def test_a_type_is_decided_on_all_rows(tmp_path, flip):
    """The first 50,000 rows alone would make `kind` numeric, and 2,000 values would `code`."""
    records = 50_100
    frame = pd.DataFrame({"id": range(records), "a": 1.0, "code": np.arange(1, records + 1)})
    frame = frame.astype({"code": str}).assign(kind=pd.array([None] * 50_000 + ["x", "y"] * 50))
    frame.loc[records - 1, "code"] = "007"
    frame[:: -1 if flip else 1].to_parquet(tmp_path / "d.parquet", index=False)
    keys = {"data": "d.parquet", "id": "id", "rules": ["a >= 0"], "auxiliary": ["code", "kind"]}
    schema = prepare(build_job(keys, tmp_path, "test").input, lambda chunk: None, 1_000).schema
    assert (schema.predictors, schema.factors["kind",]) == ((), ("", "x", "y"))


def test_ties_in_the_review_list_do_not_depend_on_chunks_or_order(tmp_path):
    frame = parts(60, gaps=0)[1]
    frame.iloc[:30] = frame.iloc[[0] * 30].assign(id=range(30), a=9_000.0).to_numpy()
    keys = {"data": "d.csv", "id": "id", "rules": PARTS, "review": 5}
    lists = []
    for step, size in ((1, 60), (1, 7), (-1, 11)):
        frame[::step].to_csv(tmp_path / "d.csv", index=False)
        out = run_in_chunks(keys | {"execution": {"chunk_size": size}}, tmp_path)
        lists.append(pd.read_excel(out / "review.xlsx", engine="openpyxl"))
    assert lists[0]["score"].nunique() == 1
    assert lists[0].equals(lists[1]) and lists[0].equals(lists[2])


def test_linking_keeps_the_digits_and_codes_of_every_source(tmp_path):
    (tmp_path / "register.csv").write_text(
        "id,nace,owner,country\n1,47.10,123456789012345679,NA\n2,47.1,,NL\n3,47.1,7,NL\n"
    )
    (tmp_path / "survey.csv").write_text("id,owner,y\n2,1.5,(4)\n3,,6\nA9,,5\n")
    data = tieout.edit(
        register=tmp_path / "register.csv", surveys=tmp_path / "survey.csv", id="id",
        rules=["y <= 10"], auxiliary="country", linking={"unmatched": "add"},
    ).data  # fmt: skip
    assert data.iloc[:3, :4].values.tolist() == [
        ["1", "47.10", "123456789012345679", "NA"],
        ["2", "47.1", "1.5", "NL"],
        ["3", "47.1", "7", "NL"],
    ]
    assert data["y"].tolist()[1:] == [-4, 6, 5]
