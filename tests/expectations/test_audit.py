"""What an auditor does with a published folder: plain Great Expectations, and `tieout verify`."""

import json
import shutil
import subprocess
import sys

import great_expectations as gx
import numpy as np
import pandas as pd
import pytest
from great_expectations.core.expectation_validation_result import (
    expectationSuiteValidationResultSchema,
)

import tieout.expectations  # noqa: F401 (it registers the custom expectation)
from tests.support import summary
from tieout.cli.main import main

SECRET = 987_654_321
# Per rule: its text, whether a built-in expectation states it, and a cell of record 0 to break.
RULES = {
    "balance": ("a + b == total", False, "total", 31),
    "bound": ("a >= 0", True, "a", -1),
    "range": ("in_range(share, 0, 1)", True, "share", 1.001),
    "strict": ("staff > 0", True, "staff", 0),
    "pair": ("b <= total", False, "b", 31),
    "ratio": ("total / staff <= 1e9", False, "staff", 1e-9),
    "unequal": ("a != 13", False, "a", 13),
    "conditional": ('if (form == "ltd") share >= 0.1', False, "share", 0.05),
    "either": ("a >= 5 | b >= 50", False, "a", 4),
    "categories": ('form %in% c("ltd", "sole")', True, "form", "plc"),
    "codes": ("size %in% c(1, 2, 3)", True, "size", 4),
    "logical": ("if (exports) a >= 8", False, "a", 7),
    "whole": ("staff %% 1 == 0", False, "staff", 2.5),
    "date": ('founded <= "2025-12-31"', False, "founded", "2026-01-01"),
    "skip": ('if (form == "sole") is.na(capital) else capital >= 1', False, "form", "sole"),
    "special": ("hours %in% c(-9) | in_range(hours, 0, 80)", False, "hours", -8),
    "previous": ("a <= 3 * previous(a)", False, "a", 31),
}


@pytest.fixture(scope="module")
def original(server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("audit")
    record = {"a": 10, "b": 20, "total": 30, "share": 0.5, "staff": 2, "form": "ltd", "size": 1}
    record |= {"exports": True, "founded": "2020-02-03", "capital": 5, "hours": 40}
    frame = pd.DataFrame([record] * 12).assign(id=[f"0{n}" for n in range(12)], region="north")
    frame.to_csv(folder / "last.csv", index=False)
    frame.loc[6:, ["form", "capital", "hours", "region"]] = "sole", np.nan, -9, "south"
    frame.loc[1, ["b", "total"]] = SECRET, SECRET + 10
    frame.loc[[2, 3], ["b", "total"]] = np.nan
    frame.to_csv(folder / "d.csv", index=False)
    totals = {"region": ["south", "east", None], "variable": "b", "total": [120, 0, SECRET + 230]}
    pd.DataFrame(totals).to_csv(folder / "totals.csv", index=False)
    job = {"data": "d.csv", "id": "id", "history": "last.csv", "execution": {"chunk_size": 7}}
    job |= {"benchmark": {"totals": "totals.csv", "by": "region"}, "review": 3}
    job |= {"rules": [f"{name}: {text}" for name, (text, *_) in RULES.items()]}
    (folder / "job.yaml").write_text(json.dumps(job))
    assert main(["run", str(folder / "job.yaml"), "--out", str(folder / "out")]) == 0
    return folder


@pytest.fixture
def out(original, tmp_path):
    return shutil.copytree(original, tmp_path / "moved") / "out"


def _failed(out, data):
    """Return the claims that fail in plain Great Expectations, with their counts of records."""
    source = gx.get_context(mode="ephemeral").data_sources.add_pandas("audit")
    batches = source.add_dataframe_asset("data").add_batch_definition_whole_dataframe("all")
    joined, failed = data.merge(pd.read_parquet(out / "previous.parquet")), {}
    for name, frame in (("gate_suite.json", data), ("previous_suite.json", joined)):
        suite = gx.ExpectationSuite(**json.loads((out / name).read_text()))
        assert len(suite.expectations) == suite.meta["expectations"]
        for result in batches.get_batch({"dataframe": frame}).validate(suite).results:
            if not result.success:
                failed[result.expectation_config.meta["claim"]] = result.result["unexpected_count"]
    return failed


def _broken(out, column, value, row=0):
    data = pd.read_parquet(out / "data.parquet")
    return data.assign(
        **{column: pd.Series([*data[column][:row], value, *data[column][row + 1 :]])}
    )


def test_the_saved_suite_passes_in_a_process_that_only_imports_tieout_expectations(original):
    program = (
        "import json, great_expectations as gx, tieout.expectations\n"
        "context = gx.get_context(mode='ephemeral')\n"
        "suite = context.suites.add(gx.ExpectationSuite(**json.load(open('gate_suite.json'))))\n"
        "found = context.data_sources.pandas_default.read_parquet('data.parquet').validate(suite)\n"
        "assert found.success and len(found.results) == suite.meta['expectations'] > 20"
    )
    subprocess.run([sys.executable, "-c", program], cwd=original / "out", check=True)
    assert _failed(original / "out", pd.read_parquet(original / "out" / "data.parquet")) == {}


@pytest.mark.parametrize("name", RULES)
def test_one_broken_cell_fails_each_kind_of_rule(original, name):
    out, (_, built_in, column, value) = original / "out", RULES[name]
    failed, claim = _failed(out, _broken(out, column, value)), f"every record passes {name}:"
    assert [count for text, count in failed.items() if text.startswith(claim)] == [1]
    saved = [json.loads(path.read_text())["expectations"] for path in out.glob("[gp]*_suite.json")]
    (own,) = [one for suite in saved for one in suite if one["meta"]["claim"].startswith(claim)]
    assert (own["type"] != "expect_records_to_pass_rule") == built_in


@pytest.mark.parametrize(
    ("column", "value", "claim"),
    [
        ("size", None, "size has no gaps"),
        ("form", " ", "form has no blank text"),
        ("capital", None, "capital is empty only where it does not apply"),
    ],
)
def test_a_gap_fails_unless_its_question_is_skipped(original, column, value, claim):
    assert _failed(original / "out", _broken(original / "out", column, value))[claim] == 1


def test_the_results_are_saved_in_great_expectations_form_without_a_cell(original):
    text = (original / "out" / "gate_results.json").read_text()
    results = [
        *map(expectationSuiteValidationResultSchema.load, json.loads(text)["suites"].values())
    ]
    assert [result["success"] for result in results] == [True] * 3
    count = sum(len(result["results"]) for result in results)
    assert count == summary(original / "out")["gate"]["expectations"]
    assert results[0]["results"][0].result["element_count"] == 12
    assert str(SECRET)[:7] not in text


def _rewrite(name, change):
    def spoil(out):
        change(pd.read_parquet(out / name)).to_parquet(out / name)

    return spoil


def _set(column, value):
    return lambda table: table.assign(**{column: table[column].mask(table.index == 0, value)})


def _replace(name, old, new):
    return lambda out: (out / name).write_text((out / name).read_text().replace(old, new))


ALL = "hashes, suite, records, totals, changes"
SPOILT = {
    "a broken cell": (_rewrite("data.parquet", _set("a", 11)), "hashes, suite, totals, changes"),
    "a passing cell": (_rewrite("data.parquet", _set("size", 2)), "hashes, changes"),
    "a domain": (_rewrite("data.parquet", _set("region", "south")), "hashes, totals, changes"),
    "a lost record": (_rewrite("data.parquet", lambda t: t[:-1]), ALL.replace("suite, ", "")),
    "a lost change": (_rewrite("changes.parquet", lambda t: t[1:]), "hashes, changes"),
    "a target": (_rewrite("totals.parquet", _set("target", 1)), "hashes, totals"),
    "a cut file": (lambda out: (out / "data.parquet").write_bytes(b"PAR1"), ALL),
    "a lost suite": (lambda out: (out / "gate_suite.json").unlink(), "hashes, suite"),
    "the report": (_replace("report.html", "records", "units"), "hashes"),
    "the summary": (_replace("summary.json", '"seed": 0', '"seed": 1'), "hashes"),
    "no summary": (lambda out: (out / "summary.json").unlink(), "summary"),
    "the input": (_replace("../d.csv", "0.5", "0.6"), "changes"),
}


@pytest.mark.parametrize(("spoil", "checks"), SPOILT.values(), ids=SPOILT)
def test_verify_names_what_failed(cli, out, spoil, checks):
    spoil(out)
    code, text = cli("verify", out)
    assert (code, f"Verification failed: {checks} in {out}." in text) == (1, True), text


def test_verify_passes_a_moved_folder_and_says_what_it_could_not_check(cli, out):
    (out / "review.xlsx").write_text("filled in")
    shutil.rmtree(out / ".tieout")
    code, text = cli("verify", out)
    assert (code, text.count(" passed "), text.splitlines()[-1]) == (0, 5, "Verified."), text
    (out.parent / "d.csv").unlink()
    code, text = cli("verify", out)
    assert (code, "d.csv is no longer there" in text, "apart from: changes" in text) == (
        0,
        True,
        True,
    )
    assert not (out / ".tieout").exists()
    assert [cli("verify", out / name)[0] for name in ("absent", "..")] == [2, 0]
