import doctest
import re
import shlex
import shutil

import pytest
import yaml

import tieout
from tests.support import EXAMPLE, ROOT
from tieout import api, estimators
from tieout.job.loading import build_job
from tieout.job.model import Job
from tieout.rules.loading import load_rules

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


def test_the_tutorial_can_be_followed(server, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLE / "shops.csv", tmp_path)
    printed = ""
    for block in _blocks("console|yaml", [ROOT / "docs" / "tutorial.md"]):
        if block.startswith("#"):
            (tmp_path / block.split()[1]).write_text(block)
            continue
        for _, program, *arguments in map(shlex.split, block.splitlines()):
            code, text = (
                cli(*arguments) if program == "tieout" else (not shutil.copy(*arguments), "")
            )
            assert code == 0, text
            printed += text
    assert "why: unit error" in printed
    assert (tmp_path / "months" / "2026-02" / "report.html").exists()
