import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieout
from tieout.rules.evaluation.confront import confront
from tieout.rules.language.loading import load_rules
from tieout.rules.language.parser import parse
from tieout.rules.syntax import COMPARISONS, Node
from tieout.rules.tolerance import Tolerance

FRAME = pd.DataFrame(
    {
        "a": [1.0, -4, 0],
        "b": [2.0, -1, 0],
        "form": ["ltd", "sole", "ltd"],
        "open": [True, False, True],
    }
)


@pytest.mark.parametrize(
    ("rule", "passing"),
    [
        ("a + 1 = b", [1, 0, 0]),
        ("2 * (a - b) / 4 >= -0.5", [1, 0, 1]),
        ("a != 0", [1, 1, 0]),
        ("a / b <= 1", [1, 0, 1]),
        ("a / b > 1", [0, 1, 1]),
        ('if (a >= 0 & form == "ltd") b > 0', [1, 1, 0]),
        ("if (open) a > 0 else a < -5", [1, 0, 0]),
        ("not (a > 0 or b < 0) and open == TRUE", [0, 0, 1]),
        ("!form %in% c('ltd', 'coop')", [0, 1, 0]),
        ("a %in% c(0, 1)", [1, 0, 1]),
        ("in_range(a, 0, 0.5)", [0, 0, 1]),
        ("abs(a - b) <= 1.2 * b + -1", [1, 0, 0]),
    ],
)
def test_the_evaluator_and_the_solver_both_give_a_rule_its_meaning(rule, passing):
    assert (confront(FRAME, load_rules([rule]), Tolerance()) == 2).all(axis=1).tolist() == passing
    assert (~tieout.localize(FRAME, [rule]).any(axis=1)).tolist() == passing


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("a =< b", "Write <="),
        ("(a + b >= 0", "Close the parenthesis"),
        ("a * b >= 0", "multiplies variables"),
        ("a <= mean(a)", "check_only"),
        ("fomr == 'ltd'", "Did you mean 'form'"),
        ("__import__('os').system('x')", "syntax error"),
        ("-" * 100 + "a > 0", "nested deeper"),
        ("a + " * 600_000 + "b > 0", "longer than"),
        (
            " | ".join(f"((a > {n} | b > {n}) & (a < -{n} | b < -{n}))" for n in range(40)),
            "expands past",
        ),
    ],
    ids=range(9),
)
def test_a_bad_rule_is_refused_with_its_line_and_cause(rule, cause):
    with pytest.raises(tieout.RuleError, match=rf"line 2: .*{cause}"):
        tieout.edit(FRAME, ["b >= -5", rule])


def test_macros_that_double_for_ever_are_refused():
    macros = ["m0 := a", *(f"m{n + 1} := m{n} + m{n}" for n in range(50)), "m50 > 0"]
    with pytest.raises(tieout.RuleError, match="limit"):
        load_rules(macros)


def test_a_contradiction_names_only_the_rules_that_cause_it():
    with pytest.raises(tieout.RuleError) as refusal:
        tieout.edit(FRAME, ["a >= 1", "b <= 100", "if (a > 0) b >= 5", "a <= 50", "b < 5"])
    assert [f"line {n}" in str(refusal.value) for n in range(1, 6)] == [
        True,
        False,
        True,
        False,
        True,
    ]


def test_a_check_only_rule_is_reported_and_not_enforced():
    result = tieout.edit(
        FRAME, ["a <= 9", "product: a * b <= 3", "a >= mean(a)"], check_only=["product", "V3"]
    )
    assert result.changes.empty
    assert [rule["after"]["fail"] for rule in result.summary["rules"]] == [0, 1, 1]


_WORDS = [
    "a",
    "`b c`",
    "1",
    "2.5e3",
    "'x'",
    "if",
    "else",
    "(",
    ")",
    "c(",
    "var_group(",
    "in_range(",
    "%in%",
    ",",
    "\n",
    ":=",
    ";",
    *'+-*/^&|!<>=:#{}"`',
]


@settings(max_examples=600)
@given(st.text() | st.lists(st.sampled_from(_WORDS)).map(" ".join))
def test_any_text_gives_rules_or_a_clean_error(text):
    try:
        rules = load_rules([text])
    except tieout.RuleError as error:
        assert "line" in str(error)
    else:
        assert [parse(str(rule)) for rule in rules] == [rule.tree for rule in rules]


_leaves = (
    st.builds(Node, st.just("name"), st.just(()), st.sampled_from(["a", "net sales", "if", "é.1"]))
    | st.builds(Node, st.just("number"), st.just(()), st.floats(0, 1e20))
    | st.builds(Node, st.just("text"), st.just(()), st.text("a'\"\\ #"))
)
_trees = st.recursive(
    _leaves,
    lambda inner: (
        st.builds(
            Node,
            st.sampled_from([*COMPARISONS, "sum", "*", "/", "&", "|", "if", "%in%"]),
            st.tuples(inner, inner),
        )
        | st.builds(Node, st.sampled_from(["!", "negative"]), st.tuples(inner))
    ),
    max_leaves=10,
)


@settings(max_examples=300)
@given(_trees)
def test_printing_then_parsing_gives_the_same_tree(tree):
    assert parse(str(tree)) == tree
