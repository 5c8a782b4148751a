import numpy as np
import pandas as pd
import pytest
import yaml

import tieout
from tests.support import PARTS, amend, firms, parts, summary

RULES = ["var_group(sales, wages, energy, rent) >= 0"]


def _ruined():
    raw = firms(300)
    raw.loc[7, "wages"] = 30 * raw["wages"].sum()
    return raw


def test_a_cell_that_ruins_a_total_is_kept_and_told():
    raw = _ruined()
    with pytest.warns(UserWarning, match="1 suspect cell.* 97% of wages.*add `gross` and `unit`"):
        result = tieout.edit(raw, RULES, "id")
    assert result.changes.empty
    shares = {name: found["suspect_share"] for name, found in result.summary["variables"].items()}
    expected = raw.loc[7, "wages"] / raw["wages"].sum()
    assert shares == pytest.approx(dict.fromkeys(shares, 0) | {"wages": expected})
    assert result.summary["notes"][0] == result.summary["warnings"][0]


@pytest.mark.parametrize("cells", [["b"], ["b", "total"], ["a", "b", "c", "total"]])
def test_the_doubt_follows_the_error_into_its_total(cells):
    raw, _ = parts(100)
    raw.loc[0, ["a", "b", "c", "total"]] = 150.0, 90.0, 50.0, 290.0
    raw.loc[0, cells] *= 1000
    raw.loc[0, "total"] = raw.loc[0, ["a", "b", "c"]].sum() if "total" in cells else np.nan
    with pytest.warns(UserWarning, match="% of total"):
        tieout.edit(raw, PARTS, "id")


def test_the_share_goes_by_the_sampling_weights():
    raw = firms(3_000).assign(weight=1.0)
    raw.loc[7, "wages"] = 0.1 * raw["wages"].sum()
    assert tieout.edit(raw, RULES, "id", sampling_weight="weight").summary["warnings"] == []
    raw.loc[7, "weight"] = 10
    with pytest.warns(UserWarning, match="5[01]% of wages"):
        tieout.edit(raw, RULES, "id", sampling_weight="weight")


def test_a_giant_that_the_register_or_a_reviewer_vouches_for_is_not_suspect():
    raw = firms(300).assign(staff=lambda frame: frame["wages"] / 40)
    raw.iloc[7, 1:] *= 2_000
    with pytest.warns(UserWarning, match="suspect"):
        tieout.edit(raw, RULES, "id")
    assert tieout.edit(raw, RULES, "id", auxiliary="staff").summary["warnings"] == []
    overrides = raw[7:8].drop(columns="staff").melt("id")
    assert tieout.edit(raw, RULES, "id", overrides=overrides).summary["warnings"] == []


def test_the_command_and_the_report_warn_and_the_alarm_stops_publication(server, cli, tmp_path):
    _ruined().to_parquet(tmp_path / "d.parquet")
    job, out = tmp_path / "job.yaml", tmp_path / "out"
    job.write_text(yaml.safe_dump({"data": "d.parquet", "id": "id", "rules": RULES}))
    code, printed = cli("run", job, "--out", out)
    assert code == 0
    assert "WARNING: 1 suspect cell" in printed
    verdict, rest = (out / "report.html").read_text().split("</section>")
    assert "totals are in doubt" in verdict
    assert "97% of wages" in verdict
    assert "<b>7</b>: wages is" in rest.split('id="suspects"')[1]
    assert '<tr class="suspect"><td>wages</td>' in rest

    code, printed = cli("run", amend(job, alarms={"suspect_share": 0.5}), "--out", out)
    assert code == 1
    assert "suspect_share of wages" in printed

    code, printed = cli("run", amend(job, corrections=["gross"]), "--out", out)
    assert (code, "WARNING" in printed, summary(out)["reasons"]) == (0, False, {"gross error": 1})
    assert pd.read_parquet(out / "data.parquet")["wages"].sum() < 1.05 * firms(300)["wages"].sum()
    assert "wrong by a large factor" in cli("explain", out, "7")[1]
