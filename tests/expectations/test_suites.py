"""The saved form of a rule says what the rule says."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieout.data.kinds import Kind
from tieout.data.record_rules import RecordRules
from tieout.data.view import ColumnType
from tieout.expectations.built_in import built_in
from tieout.expectations.gate_suite import check_part, overall, record_suites
from tieout.flows.editing import run_job
from tieout.output.folder import published
from tieout.output.folder.names import GATE_SUITE
from tieout.rules.evaluation.confront import Verdict, confront
from tieout.rules.language.parser import parse, parse_printed
from tieout.rules.routing import Routing
from tieout.rules.rule import Rule
from tieout.rules.syntax import Node, column, literal
from tieout.rules.tolerance import Tolerance


@given(
    st.sampled_from(["x <= {}", "x < {}", "x >= {}", "x > {}", "{} <= x", "{} > x"]),
    st.one_of(st.integers(-(10**12), 10**12), st.floats(-1e6, 1e6)),
    st.sampled_from([0, 1e-8, 0.5]),
)
def test_a_built_in_bound_ends_on_the_very_float_where_the_rule_does(form, limit, allowed):
    rule, tolerance = Rule("r", parse(form.format(limit)), "test"), Tolerance(allowed, allowed)
    rules = RecordRules([rule], {"x": ColumnType(Kind.NUMBER)}, tolerance, Routing())
    found = built_in(rules, rule, pa.schema({"x": pa.float64()}), list, {})
    if found is None:  # a tolerance that cancels the limit leaves no sharp end
        assert abs(limit) < 2
        return
    edge, outward = (found.min_value, -1) if found.max_value is None else (found.max_value, 1)
    cells = pd.DataFrame({"x": [edge - outward, edge, np.nextafter(edge, outward * np.inf)]})
    verdicts = confront(cells, [rule], tolerance)[:, 0].tolist()
    assert verdicts == [Verdict.PASS, Verdict.PASS, Verdict.FAIL]


@given(st.text(min_size=1), st.text())
def test_any_name_and_any_text_survive_being_printed_in_a_rule(name, text):
    tree = Node("==", (column(name), literal(text)))
    assert parse_printed(str(tree)) == tree


def test_findings_add_up_over_parts_and_so_do_the_exceptions(tmp_path, monkeypatch):
    monkeypatch.setattr(published, "ROWS", 2)
    data = tmp_path / "data.parquet"
    pd.DataFrame({"id": range(5), "x": [None, 1, None, -1, -1]}).to_parquet(data, row_group_size=1)
    assert published.parts_of(data) == [range(2), range(2, 4), range(4, 5)]
    types, routing = {"x": ColumnType(Kind.NUMBER)}, Routing({"x": ()})
    rules = RecordRules([Rule("r", parse("x >= 0"), "test")], types, Tolerance(), routing)
    for exceptions, met in ((1, False), (2, True)):
        suites = record_suites(rules, ["id"], data, {"x": exceptions})
        parts = [check_part(suites, tmp_path, rows) for rows in published.parts_of(data)]
        found = [(one.met, one.records) for one in overall(suites, parts)[GATE_SUITE][1]]
        assert found == [(False, 2), (met, 2), (True, 0)]


AWKWARD = {
    "a padded category": ({"x": ["a ", "b", None]}, {"rules": ['x %in% c("a", "b")']}),
    "codes as text": ({"x": ["01", "02", None]}, {"rules": ["x %in% c(1, 2)"]}),
    "a name with odd marks": ({"a`\n$b": [1, None, 3]}, {"columns": {"a`\n$b": "count"}}),
    "a cell that no value fits": (
        {"a": [9, 1, 1], "x": [None, 2, None]},
        {"rules": ["if (a == 0) is.na(x)", "x >= a", "x <= 5"]},
    ),
}


@pytest.mark.parametrize(("columns", "keys"), AWKWARD.values(), ids=AWKWARD)
def test_awkward_but_right_records_pass(server, cli, tmp_path, columns, keys):
    pd.DataFrame({"id": range(3)} | columns).to_parquet(tmp_path / "d.parquet")
    job = {"data": "d.parquet", "id": "id", "rules": []} | keys
    (tmp_path / "job.yaml").write_text(json.dumps(job))
    run_job(tmp_path / "job.yaml", tmp_path / "out")
    assert cli("verify", tmp_path / "out")[0] == 0
