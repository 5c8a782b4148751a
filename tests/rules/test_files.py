import re

import pandas as pd
import pytest
import yaml

import tieout
from tests.support import simulated_survey
from tieout.rules.loading import load_rules


def _write(form, rules, folder):
    single = [rule.replace("==", "=") for rule in rules]
    files = {
        "free.R": "---\ninclude: [more.txt]\noptions: {lin.eq.eps: 1e-8}\n---\n# a comment\n"
        + "\n".join(rules[20:]).replace(" <= ", " <=\n  "),
        "rules.yaml": yaml.safe_dump(
            {
                "rules": [
                    {"expr": rule, "name": f"r{n}", "label": "é"} for n, rule in enumerate(rules)
                ]
            }
        ),
        "rules.csv": pd.DataFrame({"name": range(len(rules)), "rule": rules}).to_csv(
            sep=";", index=False
        ),
        "banff.txt": "".join(
            f"fail: {r.replace('<=', '>')};\n" if "<=" in r else f"{r};\n" for r in single
        ).upper(),
        "edits.csv": pd.DataFrame(
            [(f"e{n}", *re.split("([<>]?=)", r), "PASS") for n, r in enumerate(single)],
            columns=["editid", "leftside", "operator", "rightside", "modifier"],
        ).to_csv(index=False),
    }
    (folder / "more.txt").write_text("\n".join(rules[:20]))
    (folder / form).write_text(files[form], encoding="utf-16" if form == "free.R" else "utf-8-sig")
    return folder / form


@pytest.mark.parametrize("form", ["free.R", "rules.yaml", "rules.csv", "banff.txt", "edits.csv"])
def test_each_format_gives_the_output_of_the_plain_rules(form, tmp_path):
    _, raw, rules = simulated_survey(300)
    expected = tieout.edit(raw, rules, "id").data
    assert tieout.edit(raw, _write(form, rules, tmp_path), "id", accept_negative=True).data.equals(
        expected
    )


def test_banff_edits_pass_their_boundary_and_imply_non_negativity():
    assert list(map(str, load_rules(["fail: a >= b; pass: x*2 < 7;"]))) == [
        "a <= b",
        "x * 2 <= 7",
        "a >= 0",
        "b >= 0",
        "x >= 0",
    ]


def test_banff_weights_decide_which_cell_changes():
    assert tieout.localize(pd.DataFrame({"a": [5], "b": [2]}), ["a <= b;"], "a=1.5; b=2;").iloc[
        0
    ].tolist() == [True, False]


def test_macros_and_groups_expand():
    rules = load_rules(
        ["G := var_group(a, b)", "margin := a - b", "pos: G >= 0", "2 * margin <= 9"]
    )
    assert [(rule.name, str(rule)) for rule in rules] == [
        ("pos.1", "a >= 0"),
        ("pos.2", "b >= 0"),
        ("V2", "2 * (a - b) <= 9"),
    ]


def test_an_include_cycle_is_refused(tmp_path):
    (tmp_path / "a.yaml").write_text("include: [b.yaml]")
    (tmp_path / "b.yaml").write_text("include: [a.yaml]")
    with pytest.raises(tieout.RuleError, match=r"a\.yaml -> b\.yaml -> a\.yaml"):
        load_rules(tmp_path / "a.yaml")
