import re

import pandas as pd
import pytest
import yaml

import tieout
from tests.support import simulated_survey
from tieout.rules.language.loading import load_rules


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


def test_repeated_names_are_numbered_and_one_name_covers_them_all():
    rules = ["r: a >= 0", "r.1: a <= 9", "r: a <= 5", "r: a != 7"]
    summary = tieout.edit(pd.DataFrame({"a": [7.0]}), rules, check_only="r").summary
    assert [rule["name"] for rule in summary["rules"]] == ["r", "r.1", "r.2", "r.3"]
    assert {rule["role"] for rule in summary["rules"]} == {"check only"}
    assert "2 rules repeat a name" in summary["notes"][0]


@pytest.mark.parametrize("header", ["", "---\noptions:\n  lin.eq.eps: 0.1\n---\n"])
def test_a_yaml_file_may_hold_rules_in_free_form(header, tmp_path):
    (tmp_path / "r.yaml").write_text(header + "# rules: two\nsum: a + b == t\n!is.na(a)\n")
    assert list(map(str, load_rules(tmp_path / "r.yaml"))) == ["a + b == t", "!is.na(a)"]


def test_rules_are_found_on_whichever_sheets_hold_them(tmp_path):
    with pd.ExcelWriter(tmp_path / "r.xlsx") as book:
        pd.DataFrame({"about": ["Edits of 2026"]}).to_excel(book, sheet_name="cover", index=False)
        for sheet, rule in (("one", "a > 0"), ("two", "b > 0")):
            pd.DataFrame({"Name": [sheet], "Rule": [rule]}).to_excel(
                book, sheet_name=sheet, index=False, startrow=2
            )
    assert [(r.name, str(r)) for r in load_rules(tmp_path / "r.xlsx")] == [
        ("one", "a > 0"),
        ("two", "b > 0"),
    ]
