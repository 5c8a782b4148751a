import re

import numpy as np
import pandas as pd
import pytest
import yaml

from benchmarks import households as h
from tests.checker import assert_routed
from tests.support import summary
from tieout.job.steps import METHOD_NAMES

AMOUNTS = [n for n in h.ASKED if n not in ("married", "spouse_works", "wedding", "tenure")]


@pytest.fixture
def survey(tmp_path):
    generator = np.random.default_rng(3)
    truth = h.households(500, generator)
    raw = h.spoilt(truth, generator)
    raw.loc[0, ["married", "spouse_age", "age"]] = "no", 33, 40
    raw.loc[0, h.ROUTED[1:6]] = np.nan
    raw.loc[0, ["pay", "other", "income", "children"]] = 5, 0, 5, 40
    raw.to_csv(tmp_path / "raw.csv", index=False)
    truth[:400].to_csv(tmp_path / "last.csv", index=False)
    keys = h.KEYS | {
        "data": "raw.csv",
        "history": "last.csv",
        "rules": [*h.RULES, "children <= previous(children) + 2", "wedding >= previous(wedding)"],
        "reliability": {"married": 1.5},
        "columns": {"tenure": {"labels": {10: "rents", 20: "owns"}}},
        "impute": [
            {"method": method, "variables": AMOUNTS[at % len(AMOUNTS)]}
            for at, method in enumerate(METHOD_NAMES)
        ],
        "export": ["csv", "banff_status"],
        "execution": {"chunk_size": 200},
    }
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(keys))
    return truth, raw, tmp_path / "job.yaml"


@pytest.mark.usefixtures("server")
def test_a_household_survey_is_published_and_explained(survey, cli, tmp_path):
    (truth, raw, job), out = survey, tmp_path / "out"
    assert cli("check", job)[0] == 0
    code, text = cli("run", job, "--out", out)
    assert code == 0, text
    data = pd.read_parquet(out / "data.parquet")
    assert_routed(data, raw, truth)
    skipped = (data["married"] == "no").sum()
    assert summary(out)["variables"]["spouse_age"]["not_applicable"] == skipped
    assert f"{skipped}&nbsp;not applicable" in (out / "report.html").read_text()
    assert not re.search(r"\bnan\b", (out / "report.html").read_text())
    told = cli("explain", out, 0)[1]
    assert "spouse_age: 33 -> (empty)" in told
    assert f"children = 40, previous(children) = {truth['children'][0]:.0f}" in told
    assert "Not applicable, and so empty: spouse_age, wedding" in told
