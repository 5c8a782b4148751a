"""Reading from SQLite and PostgreSQL, in process."""

import datetime
from decimal import Decimal

import pandas as pd
import pytest

import tieout
from tests.support import real_data
from tieout.io.sql import fetching
from tieout.job.loading import read_job_keys

DB = {"connection": {"env": "SURVEY_DB"}}
ROWS = pd.DataFrame(
    {"id": [1, 2, 1], "year": [2025, 2025, 2026], "a": [4, None, 6], "b": [4, 5, 6]}
)


def _edit(query, **keys):
    return tieout.edit(data=DB | {"query": query}, rules=["a == b"], id="id", **keys)


@pytest.mark.filterwarnings("ignore:.*suspect")
@pytest.mark.parametrize(("name", "separator"), [("retailers", ";"), ("utilities", ",")])
def test_real_files_give_the_output_of_their_csv(database, name, separator):
    keys = read_job_keys(real_data(name) / "job.yaml")
    path, keys["rules"] = real_data(name) / keys.pop("data"), real_data(name) / keys["rules"]
    pd.read_csv(path, sep=separator, dtype_backend="numpy_nullable").to_sql(
        "r", database, index=False
    )
    expected, found = (tieout.edit(data=source, **keys) for source in (path, DB | {"table": "r"}))
    pd.testing.assert_frame_equal(found.data, expected.data, check_exact=True)
    pd.testing.assert_frame_equal(found.changes, expected.changes, check_exact=True)


def test_a_register_its_survey_and_known_totals_come_from_tables(database):
    pd.DataFrame({"id": range(20), "size": range(1, 21)}).to_sql("units", database, index=False)
    pd.DataFrame({"id": range(0, 20, 2), "a": range(2, 42, 4)}).to_sql(
        "sales", database, index=False
    )
    known = {"totals": DB | {"query": "select 'a' as variable, 500 as total"}}
    keys = {"register": DB | {"table": "units"}, "surveys": [{"data": DB | {"table": "sales"}}]}
    result = tieout.edit(rules=["a >= 0"], id="id", auxiliary="size", benchmark=known, **keys)
    assert (len(result.data), result.data["a"].sum()) == (20, 500)


@pytest.mark.parametrize("placeholder", ["{period}", "'{period}'"])
def test_the_period_is_bound_and_never_pasted(database, placeholder):
    ROWS.assign(label=ROWS["year"].astype(str)).to_sql("r", database, index=False)
    query = f"select *, ':x 5%' as t from r where year = {placeholder} and label = {placeholder};"
    data = _edit(query, period="2025").data
    assert (data["a"].tolist(), data["t"][0]) == ([4, 5], ":x 5%")
    with pytest.raises(tieout.InputError, match="empty"):
        _edit(f"select * from r where label = {placeholder}", period="x' or year = '2025")


@pytest.mark.parametrize(
    ("query", "keys", "message"),
    [
        ("select * from r_{period}", {"period": "2025"}, "bound value"),
        ("select * from r where t = '{period}-01'", {"period": "2025"}, "bound value"),
        ("select * from r where year = {period}", {}, "no period is given"),
        ("select * from lost", {}, "data, the query: the database refuses the statement.*lost"),
        ("select a, a from r", {}, "two columns are named 'a'"),
        ("delete from r returning *", {}, "refuses the statement"),
    ],
)
def test_a_bad_query_is_refused_and_changes_nothing(database, query, keys, message):
    ROWS.to_sql("r", database, index=False)
    with pytest.raises(tieout.InputError, match=message):
        _edit(query, **keys)
    assert len(pd.read_sql("select * from r", database)) == 3


def test_all_batches_decide_a_type(sqlite, monkeypatch):
    monkeypatch.setattr(fetching, "_BATCH", 1)
    query = "select 1 id, null a, 2 b, 7 t union all values (2, 3, 3, 'x'), (3, 0.5, 0.5, null)"
    sqlite.connect().close()
    data = _edit(query).data
    assert (data["a"].tolist(), data["t"].tolist()[:2]) == ([2, 3, 0.5], ["7", "x"])


def test_postgresql_keeps_its_types(postgresql):
    cells = "1::numeric id, 0.10::numeric(9,2) a, 0.1::real b, 1.50 p, date '2026-01-31' d, true t"
    data = _edit(f"select {cells}, '007' c, '{{\"k\": 1}}'::jsonb j").data
    assert data.iloc[0].tolist() == [
        1, 0.1, 0.1, Decimal("1.50"), datetime.date(2026, 1, 31), True, "007", '{"k": 1}',
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"password": "wrong-secret"}, "refuses the user"),
        ({"database": "other_name"}, "no database"),
    ],
)
def test_a_refused_connection_is_explained_without_its_address(
    postgresql, monkeypatch, change, message
):
    url = postgresql.url.set(**change)
    monkeypatch.setenv("SURVEY_DB", url.render_as_string(hide_password=False))
    with pytest.raises(tieout.InputError, match=message) as caught:
        _edit("select 1")
    assert caught.value.__suppress_context__
    assert not any(
        part in str(caught.value) for part in (url.password, url.username, url.host, url.database)
    )


@pytest.mark.parametrize(
    ("source", "address", "message"),
    [
        ({"table": "r", "connection": "postgresql://u:hush@h/d"}, "", "stays out of the job file"),
        ({"table": "r", "connection": {"env": "postgresql://u:hush@h/d"}}, "", "stays out"),
        ("postgresql://u:hush@h/d", "", "`table` with `connection`"),
        (DB | {"table": "r"}, "", "SURVEY_DB is not set"),
        (DB | {"table": "r"}, "hush", "not an address"),
        (DB | {"table": "r"}, "sqlite:///hush.db", "does not exist"),
        (DB | {"table": "r_{period}"}, "sqlite:///hush.db", "with a `query`"),
    ],
)
def test_a_bad_source_is_refused_without_repeating_it(monkeypatch, source, address, message):
    monkeypatch.setenv("SURVEY_DB", address)
    with pytest.raises(tieout.InputError, match=message) as caught:
        tieout.edit(data=source, rules=["a >= 0"], id="id")
    assert "hush" not in str(caught.value)
