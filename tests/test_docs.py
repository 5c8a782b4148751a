import doctest
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import tieout
from tests.support import EXAMPLE, ROOT
from tieout import api, estimators
from tieout.job.loading import build_job
from tieout.job.model import Job
from tieout.rules.language.loading import load_rules

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ON_SOURCES = [
    ROOT / "docs" / name for name in ("reading.md", "sql.md", "weighting.md", "estimates.md")
]


def _blocks(language, pages=PAGES):
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    return re.findall(rf"```(?:{language})\n(.*?)```", text, re.DOTALL)


def test_the_python_examples_run():
    blocks = _blocks("python")
    assert len(blocks) > 1
    for block in blocks:
        exec(block, {})
    assert [doctest.testmod(module).failed for module in (api, estimators)] == [0, 0]


@pytest.mark.parametrize(
    "block",
    [
        block
        for block in _blocks("yaml")
        if block[0] != "#" and block not in _blocks("yaml", ON_SOURCES)
    ],
    ids=lambda block: block.split(":")[0],
)
def test_a_job_fragment_runs_on_the_example(block):
    keys = {
        "data": EXAMPLE / "shops.csv",
        "id": "shop",
        "rules": EXAMPLE / "rules.txt",
        "corrections": "unit",
    } | yaml.safe_load(block)
    assert len(tieout.edit(**keys | {"export": None}).data) == 80


@pytest.mark.parametrize("block", _blocks("yaml", ON_SOURCES), ids=lambda block: block[:4])
def test_a_fragment_on_sources_is_a_valid_job(block):
    keys = yaml.safe_load(block)
    job = build_job({"data": "d.csv", "id": "id", "rules": []} | keys, ROOT, "the page")
    assert job.model_fields_set >= set(keys)


def test_the_rule_examples_parse():
    assert len(load_rules(_blocks("r"))) == 15


def test_every_job_key_is_documented_and_every_link_leads_somewhere():
    reference = (ROOT / "docs" / "job.md").read_text(encoding="utf-8")
    assert [name for name in Job.model_fields if f"`{name.rstrip('_')}`" not in reference] == []
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def _pattern(shown):
    """Dots stand for any text. Times and decimals may differ, and so may the spacing."""
    text = re.escape(" ".join(shown.split())).replace(re.escape("..."), ".*")
    text = re.sub(r"\d{4}\\-\d\d\\-\d\d\\ \d\d:\d\d|\d\\\.\d{3}", r"[-\\d.: ]+", text)
    return text.replace("\\ ", " ?")


def _follow(page, cli):
    """Write a page's files, and run its commands."""
    for block in _blocks("console|yaml", [ROOT / "docs" / page]):
        if block.startswith("#"):
            Path(block.split()[1]).write_text(block)
            continue
        for command, shown in re.findall(r"\$ (.*)\n([^$]*)", block):
            program, *arguments = shlex.split(command)
            code, text = (
                cli(*arguments) if program == "tieout" else (not shutil.copy(*arguments), "")
            )
            assert code == 0, text
            # The progress goes to another stream, so its place among the lines is not known.
            shown = _pattern(shown.removeprefix("Starting Prefect"))
            assert re.search(shown, " ".join(text.split())), text


def test_the_tutorial_can_be_followed_and_prints_what_it_shows(server, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("shops.csv", "register.csv"):
        shutil.copy(EXAMPLE / name, tmp_path)
    _follow("tutorial.md", cli)
    assert (tmp_path / "months" / "2026-02" / "report.html").exists()


def test_the_series_can_be_followed_and_is_revised_as_it_says(server, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "quarters", tmp_path / "quarters"))
    example = yaml.safe_load(Path("job.yaml").read_text())
    _follow("series.md", cli)
    assert yaml.safe_load(Path("job.yaml").read_text()) == example
    turnover = pd.read_parquet("out/2026Q1/revisions.parquet").set_index("variable").loc["turnover"]
    assert turnover[["late_return", "revised_return"]].tolist() == [-13, 120]


def test_the_readme_shows_what_tieout_makes_of_its_table():
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| ([A-D]) \|(.*)\|.*\|$", text.replace("*", ""), re.MULTILINE)
    cells = np.array([[float(x.strip() or "nan") for x in row.split("|")] for _, row in rows])
    frame = pd.DataFrame(cells[:, :3], columns=["wages", "other", "costs"])
    rules = re.findall("`(.*?)`", re.search("Under the rules(.*?):\n", text, re.DOTALL)[1])
    assert tieout.edit(frame, rules).data.to_numpy().tolist() == cells[:, 4:].tolist() != []
