"""What people write in validate. The expected verdicts follow R's documentation."""

import numpy as np
import pandas as pd
import pytest

import tieout

FRAME = pd.DataFrame(
    {
        "a": [1.0, -4, 0, 30],
        "b": [2.0, -1, 0, 2.5],
        "rate": [2.0, 4, 0, 0.5],
        "nace": ["4711", "0111", "4720", "1011"],
        "open": [True, False, True, False],
        "start": ["2020-01-31", "2021-06-01", "2019-12-31", "2020-03-01"],
        "end": ["2020-03-01", "2021-05-31", "2019-12-31", "2022-03-01"],
    }
)
ENFORCED = [
    ("ifelse(a > 0, b > 2, b <= 0)", "0111"),
    ("b == ifelse(open, 2 * a, ifelse(a < 0, -1, 3))", "1110"),
    ("a <= ifelse(open, 0, Inf)", "0111"),
    ("b == dplyr::if_else(a > 0, 2, 0)", "1010"),
    ("b == pmin(a + 1, 2.5, Inf)", "1001"),
    ("pmax(a, b, 1) >= 2", "1001"),
    ("xor(a > 0, open)", "0011"),
    ("(a > 0) == (b > 2)", "0111"),
    ("(a > 0) != open", "0011"),
    ("open == (a == 1)", "1101"),
    ("(a > 0) + (b > 0) + (a > b) == 2", "1000"),
    ("(a > 0) - 2 * (b > 2) != 0", "1001"),
    ("(a > 0) + (b > 0) >= b", "1110"),
    ("b * (a > 0) <= 2", "1110"),
    ("rowSums(cbind(a, b)) == 3", "1000"),
    ("rowSums(cbind(a, b), na.rm = T) > 0", "1001"),
    ("rowSums(cbind(a, b) > 0) <= 1", "0110"),
    ("rowMeans(cbind(a, b), na.rm = TRUE) == 1.5", "1000"),
    ("between(a, -4, 0)", "0110"),
    ("in_range(a, min = -Inf, max = 1, strict = T)", "0110"),
    ("a / b <= Inf", "1111"),
    ("a %in% seq(-4, 30, by = 2)", "0111"),
    ("b %in% seq(0, 100, 0.5)", "1011"),
    ("b %in% 0:1000000000", "1010"),
    ("!(b %in% 0:100)", "0101"),
    ("if (a %in% 0:25) open", "1111"),
    ("a %in% c(-4, 10:90)", "0101"),
    ("is.element(a, c(0, 1))", "1010"),
    ("open == F", "0101"),
    ("isTRUE(a > 0)", "1001"),
    ("is_complete(a, b) & is.finite(a) & a > 0", "1001"),
    ("b %% 1 == 0", "1110"),
    ("a %% 2 != 0", "1000"),
    ("a %% 5 == 1", "1100"),
    ("floor(b) == b", "1110"),
    ("b == round(b, digits = 1)", "1111"),
    ("(a + b) %% 1 == 0", "1110"),
    ("if (open == FALSE) b == as.integer(b)", "1110"),
    ("is.integer(b)", "1110"),
    ("b - floor(b) == 0", "1110"),
    ("abs(b - round(b)) < 1e-8", "1110"),
    ("sign(a) == sign(b - 2)", "0101"),
    ("start <= end", "1011"),
    ("end - start <= 30", "1110"),
    ("as.numeric(end - start) == 30", "1000"),
    ('difftime(end, start, units = "weeks") < 5', "1110"),
    ('start >= as.Date("2020-01-31")', "1101"),
    ('as.Date(start) < "2020-03-01"', "1010"),
    ('in_range(start, as.Date("31/12/2019", format = "%d/%m/%Y"), end)', "1011"),
    ("b == a * rate", "1010"),
    ("b / rate <= a + 1", "1011"),
    ("(a + 1) * (rate + 1) * (rate + 1) >= 18", "1001"),
    ("a <= 2 ^ rate + sqrt(rate)", "1110"),
    ("b >= rate %/% 2", "1011"),
    ('if (substr(nace, 1, 2) == "47") a > 0', "1101"),
    ('if (startsWith(nace, "0") | grepl("^[[:digit:]]{2}2", nace)) a < 0', "1101"),
    ("if (as.numeric(substr(nace, 1, 2)) %in% 10:33) a < 0", "1110"),
    ('if (paste0(substring(nace, 3), "x") %in% c("11x")) a > 0', "1011"),
]
CHECKED = [
    ("field_length(nace, min = 4)", "1111"),
    ("field_length(a, n = 2)", "0101"),
    ('field_format(nace, "47??")', "1010"),
    ('field_format(nace, "^.1", type = "regex")', "0100"),
    ('number_format(b, "d.d")', "0001"),
    ("number_format(b, max_dig = 0)", "1110"),
    ("is_unique(substr(nace, 1, 2))", "0101"),
    ("is_unique(open, a > 0)", "1111"),
    ("all_unique(open)", "0000"),
    ("!duplicated(open)", "1100"),
    ("exists_any(a > 5, by = open)", "0101"),
    ("exists_one(a >= 0, by = open)", "0101"),
    ("sum_by(a, by = open) == 26", "0101"),
    ("a == max_by(a, by = c(open, rate > 1))", "1111"),
    ("a > mean_by(a, open, na.rm = TRUE)", "1001"),
    ("a <= quantile(a, 0.5)", "0110"),
    ("a <= quantile(a, probs = 0.75) - 8", "0110"),
    ("a <= median(a) + IQR(a)", "1110"),
    ("abs(a - median(a)) <= mad(a)", "1010"),
    ("cor(a, b) > 0.7 & nrow(.) == 4 & length(unique(open)) == 2", "1111"),
    ("do_by(a, by = list(open), fun = max) == 1", "1010"),
    ("ave(a, open) == 13", "0101"),
    ("!anyDuplicated(nace)", "1111"),
    ("open ~ substr(nace, 1, 2)", "1110"),
    ("is_linear_sequence(a)", "0000"),
    ("is_linear_sequence(sign(b - 1), by = open)", "1111"),
    ("all_complete(a, b)", "1111"),
    ("any(a > 30)", "0000"),
    ("mean(is.na(a)) < 0.1", "1111"),
    ('format(start, "%Y") == "2020"', "1001"),
    ("month(end) == 3", "1001"),
    ("log(b, base = 2) == a", "1000"),
    ('toupper(gsub("1", "x", nace)) == "X0XX"', "0001"),
]


@pytest.mark.parametrize(("rule", "passing"), ENFORCED)
@pytest.mark.parametrize("auxiliary", [["rate"], ["rate", "nace"]])
def test_an_idiom_is_enforced_with_its_meaning(rule, passing, auxiliary):
    result = tieout.edit(FRAME, [rule], auxiliary=auxiliary)
    assert "".join(str(int(row not in set(result.changes["row"]))) for row in range(4)) == passing
    counts = result.summary["rules"][0]
    assert (counts["before"]["pass"], counts["after"]["pass"]) == (passing.count("1"), 4)
    assert result.changes.groupby("row").size().le(1).all()


@pytest.mark.parametrize(("rule", "passing"), CHECKED)
def test_a_check_counts_the_records_that_r_would(rule, passing):
    marked = FRAME.assign(mark=0.0)
    keys = {"check_only": "k", "corrections": f"if ({rule}) mark <- 1"}
    result = tieout.edit(marked, [f"k: {rule}", "mark >= 0"], **keys)
    assert result.summary["rules"][0]["before"]["pass"] == passing.count("1")
    if (
        "duplicated" not in rule and "~" not in rule
    ):  # a correction sees the records in the order of their ids' hashes
        assert "".join(f"{mark:.0f}" for mark in result.data["mark"]) == passing


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("betwen(a, 0, 1)", r"no function betwen\(\)\. Did you mean 'between'"),
        ("zzz(a) > 0", r"no function zzz\(\)"),
        ("substr(nace, 1) == '4'", r"write substr\(x, start, stop\)"),
        ("a == NA", r"is\.na"),
        ("start <= Sys.Date()", "another day"),
        ("max(a, b) > 0", r"over all records\. Within a record, write pmax"),
        ("log(a) > 0", "not linear.*auxiliary"),
        ("2a + b = rate", "Banff's prorating syntax"),
        ("a + b:n = rate", "Banff's prorating syntax"),
        ("b:n + a = rate", "Banff's prorating syntax"),
        ("b:n + a = rate;", "Banff's prorating syntax"),
        ("2a + b = rate;", "Banff's prorating syntax"),
        ('nace >= "a"', "ordered category"),
        ("a %in% b", "fixed values"),
        ("a[1] > 0", "subsets"),
        ("previous(previous(a)) > 0", "to look back"),
    ],
)
def test_a_refusal_blames_the_rule_and_not_the_data(rule, cause):
    with pytest.raises(tieout.RuleError, match=rf"line 1: .*({cause})"):
        tieout.edit(FRAME, [rule])


def test_a_column_goes_before_a_constant_of_the_same_name():
    frame = pd.DataFrame({"T": [3.0, np.nan], "F": [3.0, 5], "Inf": [np.nan, 1.0]})
    data = tieout.edit(frame, ["F == T", "Inf == 2 * F - 9"]).data
    assert data.to_numpy().tolist() == [[3, 3, -3], [5, 5, 1]]
    post = pd.DataFrame({"NA": [np.nan], "letters": [4.0]})
    assert tieout.edit(post, ["NA == letters"]).data["NA"][0] == 4


def test_a_count_of_many_conditions_stays_small():
    frame = pd.DataFrame(np.eye(25)[:3] + np.eye(25)[[0, 7, 9]]).add_prefix("x")
    wrong = tieout.localize(frame, [" + ".join(f"(x{n} > 0)" for n in range(25)) + " == 1"])
    assert wrong.sum(axis=1).tolist() == [0, 1, 1]


def test_tolerance_reaches_no_count_and_no_whole_number():
    frame = pd.DataFrame({"a": [5, 0.0], "b": [5, 2.5]})
    rules = ["(a > 0) + (b > 0) <= 1", "b == round(b)"]
    assert tieout.localize(frame, rules, tolerance=1).sum(axis=1).tolist() == [1, 1]


def test_whole_parts_cannot_make_a_fractional_total():
    frame = pd.DataFrame({"a": np.nan, "b": np.nan, "t": [1e6 + 0.5, 9, 8]})
    result = tieout.edit(frame, ["var_group(a, b) %% 1 == 0", "2 * a + 2 * b == t"])
    assert result.changes.query("variable == 't'")["row"].tolist() == [0, 1]
    assert result.summary["records"]["not_proven_optimal"] == 0
    assert (result.data % 1 == 0).all(axis=None)


def test_a_gap_in_a_multiplier_gets_a_value_that_spares_the_reported_cells():
    frame = pd.DataFrame({"heads": 2.0, "wage": [100, 200, 200, 300, np.nan], "pay": 700.0})
    frame.loc[4, "pay"] = 250
    changes = tieout.edit(frame, ["pay >= heads * wage"], auxiliary="wage").changes
    assert changes[["variable", "after", "reason"]].to_numpy().tolist() == [
        ["wage", 100, "missing auxiliary"]
    ]


def test_previous_is_the_last_period_and_does_not_apply_without_one():
    now = pd.DataFrame({"id": [1, 2, 3, 4], "x": [900, 900, 900, np.nan], "form": list("abab")})
    last = pd.DataFrame({"id": [1, 2, 4], "x": [10, np.nan, 7], "form": list("aaa")})
    rules = ["x - previous(x) <= 0", "x >= previous(x)", "form == previous(form)"]
    data = tieout.edit(now, rules, "id", history=[last.assign(x=1e6), last]).data
    assert (data["x"].tolist(), data["form"].tolist()) == ([10, 900, 900, 7], list("aaaa"))
    first = tieout.edit(now[:3], rules, "id")
    assert first.changes.empty
    assert "no history for previous(form), previous(x)" in " ".join(first.summary["notes"])


def test_previous_in_a_panel_is_the_reported_value_and_the_notes_say_so():
    panel = pd.DataFrame({"unit": 1, "t": [1, 2, 3], "x": [10, 900, 1_000]})
    result = tieout.edit(panel, ["x <= 2 * previous(x)"], ["unit", "t"], period="t")
    assert result.changes["t"].tolist() == [2]
    assert "take previous(x) as it was reported" in result.summary["notes"][-1]
