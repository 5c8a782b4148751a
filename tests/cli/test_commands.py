import json
import os
import re
import subprocess
import sys

import jsonschema
import pandas as pd
import pytest
import yaml

from benchmarks.make_survey import BREAKDOWNS
from tests.support import EXAMPLE, amend, simulated_survey


def test_check_finds_what_the_rules_imply_and_counts_the_data(cli, tmp_path):
    (tmp_path / "d.csv").write_text("id,a,b,c\n1,1,1,1\n2,2,1,\n3,,1,7\n")
    rules = ["a <= b", "b <= a", "a >= 0", "b >= -5", "a + c <= 6", "c >= 1", "if (a > 5) c > 2"]
    (tmp_path / "job.yaml").write_text(json.dumps({"data": "d.csv", "id": "id", "rules": rules}))
    code, text = cli("check", tmp_path / "job.yaml")
    lines = [
        re.findall(r"line (\d)", section)
        for section in re.split("Redundant|Hidden|If-then|Records per", text)[1:4]
    ]
    assert (code, lines) == (0, [["4", "7"], ["1", "2"], ["7"]])
    assert re.search(r"V1 +1 +1 +1 +hard", text)
    assert re.search(r"\n  c +1 +1 +0 +2 +1 to 6", text)
    assert "In 1 record no single rule fails" in text
    assert sorted(path.name for path in tmp_path.iterdir()) == ["d.csv", "job.yaml"]


def test_init_guesses_the_id_the_class_and_the_balances(cli, tmp_path):
    simulated_survey(1_500)[1].to_parquet(tmp_path / "raw.parquet")
    job = tmp_path / "jobs" / "job.yaml"
    assert cli("init", tmp_path / "raw.parquet", "--out", job)[0] == cli("check", job)[0] == 0
    job.write_text(job.read_text().replace('  # "', '  "'))
    keys = yaml.safe_load(job.read_text())
    assert (keys["id"], keys["by"]) == (["id"], ["industry"])
    suggested = [set(re.findall(r"\w+", rule)) for rule in keys["rules"] if "==" in rule]
    assert len(suggested) == 11
    assert sum({total, *parts} in suggested for total, parts in BREAKDOWNS) >= 7
    assert "wages >= 0" in keys["rules"]
    assert "profit >= 0" not in keys["rules"]
    assert cli("init", tmp_path / "raw.parquet", "--out", job)[0] == 2


@pytest.mark.slow
def test_compare_ranks_the_method_that_made_the_data_above_the_mean(cli, shops):
    frame = pd.DataFrame({"shop": range(200), "vat": range(10, 210)}).eval("y = 3 * vat + shop % 7")
    frame.to_csv(shops.with_name("shops.csv"), index=False)
    code, text = cli(
        "compare", amend(shops, rules=["y >= 0"], by=[]), "--methods", "mean", "ratio", "markov"
    )
    assert (code, re.findall(r"\n +\d +(\w+)", text)) == (0, ["ratio", "mean"])
    assert "Not ranked: markov: it needs earlier periods" in text


def test_the_schema_accepts_short_and_long_forms_and_refuses_a_wrong_key(cli):
    schema, job = json.loads(cli("schema")[1]), yaml.safe_load((EXAMPLE / "job.yaml").read_text())
    short = {
        "impute": "mean",
        "schedule": "0 6 * * *",
        "outliers": True,
        "corrections": True,
        "period": 2026,
        "review": 50,
    }
    for more in (
        {},
        short,
        {
            "impute": ["ratio", {"method": "mean", "variables": "x"}],
            "export": "csv",
            "read": {"missing": [-9]},
        },
    ):
        jsonschema.validate(job | more, schema)
    for wrong in ({"sead": 1}, {"impute": "means"}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(job | wrong, schema)


@pytest.mark.parametrize("command", [["check"], ["compare", "--methods", "mean"]])
@pytest.mark.slow
def test_a_command_that_must_compile_says_so_first(command, shops, tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    arguments = [sys.executable, "-m", "tieout", command[0], shops, *command[1:]]
    with subprocess.Popen(arguments, env=cold, stderr=subprocess.PIPE, text=True) as child:
        first = child.stderr.readline()
        child.kill()
    assert "compiles the solver" in first


@pytest.mark.parametrize("arguments", [["--help"], ["run", "job.yaml"]])
def test_help_and_a_bad_job_need_no_heavy_import(arguments, tmp_path):
    (tmp_path / "job.yaml").write_text("dat: x.csv")
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tieout", *arguments],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 * (arguments != ["--help"])
    assert not re.search(r"\| +(prefect|great_expectations|numba)\b", done.stderr)


def test_init_writes_the_keys_with_which_it_read_a_long_file(cli, tmp_path):
    rows = [f"{n},{name},{x}" for n in range(1, 9) for name, x in (("a", n), ("b", n * n + 3))]
    (tmp_path / "d.csv").write_text("\n".join(["unit,question,value", *rows, "Source: us"]))
    cli("init", tmp_path / "d.csv", "--out", tmp_path / "job.yaml")
    keys = yaml.safe_load((tmp_path / "job.yaml").read_text())
    assert (keys["id"], list(keys["columns"])) == (["unit"], ["a", "b"])
    assert keys["read"] == {
        "long": {"variable": "question", "value": ["value"]},
        "notes_and_totals": "leave_out",
    }


@pytest.mark.parametrize(
    ("columns", "period"),
    [
        ({"Year": [2023, 2023, 2024], "Quarter": [3, 4, 1]}, ["Year", "Quarter"]),
        ({"ref": ["Dec-23", "Jan-24", "Feb-24"]}, ["ref"]),
        ({"product": ["tea", "rice", "salt"]}, None),
    ],
)
def test_init_recognises_a_panel_and_its_period(cli, tmp_path, columns, period):
    frame = pd.DataFrame({"firm": range(30)}).merge(pd.DataFrame(columns), how="cross")
    frame.assign(sales=frame.index * 1.5).to_csv(tmp_path / "d.csv", index=False)
    job = tmp_path / "job.yaml"
    assert cli("init", tmp_path / "d.csv", "--out", job)[0] == cli("check", job)[0] == 0
    assert yaml.safe_load(job.read_text()).get("period") == period
