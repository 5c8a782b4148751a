"""What the report says, and how it writes it."""

import re

import numpy as np
import pandas as pd
import pytest

import tieout
from tieout.output.report.plots import distributions
from tieout.wording import figure, percent, rough

FRAME = pd.DataFrame(
    {"id": range(4), "kind": list("aabb"), "x": [10, 30, 20, 40], "y": [1, 3, None, 4.0]}
).assign(total=[11, 33, 22, 54])


def _sections(result, folder):
    page = result.write_report(folder / "report.html").read_text()
    parts = re.split(r'<h2 id="(\w+)">', page[page.index("<body>") :])
    texts = [" ".join(re.sub("<[^>]*>", " ", part).split()) for part in parts]
    return {"top": texts[0]} | dict(zip(texts[1::2], texts[2::2], strict=True))


def test_a_run_without_doubts_says_so_and_shows_its_classes_and_the_period_before(tmp_path):
    history = FRAME.assign(x=[10, 10, 20, None])
    keys = {"by": "kind", "history": history, "reliability": {"x": 2, "y": 2}}
    found = _sections(tieout.edit(FRAME, ["x + y == total"], "id", **keys), tmp_path)
    assert found["top"].startswith("Edited: all 4 records pass every rule")
    assert "b 2 50.0% 33.3% total -13.2%" in found["classes"]
    assert "x 3 40 60 +50.0%" in found["previous"]
    assert "total 1&nbsp;erroneous 120 110 -8.3% 110 40.0%" in found["variables"]
    assert "total from 54 to 44" in found["influential"]


def test_a_fallback_stands_above_the_verdict(tmp_path):
    top = _sections(tieout.edit(FRAME, ["y >= 0"], "id", impute="cold_deck"), tmp_path)["top"]
    assert top.startswith("Edited, but 1 point needs attention cold_deck left 1 cell to later")


def test_a_register_is_judged_on_its_surveyed_units_and_a_moved_target_leads(tmp_path):
    register = pd.DataFrame({"id": range(100), "total": 10})
    survey = pd.DataFrame({"id": range(10), "a": 4, "b": [6] * 9 + [7], "w": 12.5})
    keys = {"register": register, "sampling_weight": "w", "benchmark": "weighted"}
    result = tieout.edit(survey, ["a + b == total"], "id", auxiliary="total", **keys)
    records, (rule,) = result.summary["records"], result.summary["rules"]
    assert (records["surveyed"], records["passing_before"]) == (10, 9)
    assert (rule["before"]["undecided"], rule["not_asked"]) == (0, 90)
    assert "moved 2 totals by over 5%: " in _sections(result, tmp_path)["top"]
    assert "(-20.0%)" in _sections(result, tmp_path)["top"]


@pytest.mark.parametrize("new", [[1e9], [50.0] * 40])
def test_no_imputed_value_flattens_a_histogram(new):
    kept = np.random.default_rng(1).normal(50, 10, 500)
    plot = distributions("x", np.r_[kept, np.nan * np.array(new)], np.r_[kept, new])
    assert max(plot.kept) >= 0.5
    assert np.count_nonzero(plot.kept) > 15


def test_figures_read_as_a_person_writes_them():
    shares = [percent(x) for x in (-3e-9, 0, 0.1234, 0.99996, 4.254)]
    assert shares == ["under 0.1%", "0%", "12.3%", "99.9%", "425%"]
    assert [*map(figure, (1.2e-5, 3e-9, 1234.5678, -0.0))] == ["0.000012", "about 0", "1,235", "0"]
    assert [*map(rough, (999_999_999, -12_345_678, 950))] == ["1 billion", "-12.35 million", "950"]
