import random

import pytest

from tieout import limits
from tieout.errors import RuleError
from tieout.rules.language.corrections import read_correction
from tieout.rules.language.parser import parse
from tieout.rules.syntax import MISSING, TRUE, Node, column

NAMES = ["a", "x.y", "iffy", "elsewhere", "in", "`a b`", "`a=#`"]
VALUES = ["1", "NA", "-b", "b +\n 1", "b | # why\n a", "b<-1", "(a &\n b)", "abs(\nb\n)", "'};#'"]
CONDITIONS = ["a<-1", "a = 1 & b", "a\n> 0", "is.na(`a)`)", "if (a) b else !b"]


def _read(text, columns=()):
    return read_correction(text, 2, columns, lambda tree: tree)


def _shape(correction):
    steps, otherwise = (list(map(_shape, s)) for s in (correction.steps, correction.otherwise))
    return correction.condition.tree, list(correction.assignments), steps, otherwise


def _assignments(rng):
    texts, trees = [], []
    for _ in range(rng.randint(1, 3)):
        name, value = rng.choice(NAMES), rng.choice(VALUES)
        text = name + rng.choice(["<-", " <- ", "=", " == ", " <-\n"]) + value
        texts.append(rng.choice([text, f"({text})"]))
        trees.append(Node("==", (column(name.strip("`")), parse(value))))
    return rng.choice([" & ", "&&", " and ", " &\n"]).join(texts), (TRUE, trees, [], [])


def _block(rng, depth):
    steps = [_step(rng, depth - 1) for _ in range(rng.randint(0, 3))]
    text = rng.choice([";", "\n", " # else }\n", ";\r\n\n"]).join(text for text, _ in steps)
    return "{" + text + "}", (TRUE, [], [shape for _, shape in steps], [])


def _step(rng, depth):
    """Return a random step in a random layout, and what it must be read as."""
    kind = rng.choice(["assignments", "block", "if", "else"]) if depth > 0 else "assignments"
    if kind == "assignments":
        return _assignments(rng)
    if kind == "block":
        return _block(rng, depth)
    condition, gap = rng.choice(CONDITIONS), rng.choice([" ", "\n", " # why\n"])
    then, then_shape = _block(rng, depth) if rng.random() < 0.5 else _assignments(rng)
    text, otherwise = f"if ({condition}){gap}{then}", []
    if kind == "else":
        other, other_shape = _step(rng, depth - 1)
        text, otherwise = f"{text}{gap}else {other}", [other_shape]
    return text, (parse(condition), [], [then_shape], otherwise)


@pytest.mark.parametrize("seed", range(3))
def test_a_correction_is_read_as_it_was_built_in_any_layout(seed):
    rng = random.Random(seed)
    for _ in range(100):
        text, shape = _step(rng, 3)
        assert _shape(_read(text)) == (TRUE, [], [shape], []), text


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_correction_is_read_or_refused_with_its_entry(seed):
    rng = random.Random(seed)
    for _ in range(200):
        text = _step(rng, 2)[0]
        at = rng.randrange(len(text))
        try:
            _read(text[:at] + rng.choice(["", *"(){};&\n#`'=$,"]) + text[at + 1 :])
        except RuleError as error:
            assert str(error).startswith("corrections, entry 2: ")


def test_else_belongs_to_the_nearest_if():
    (outer,) = _read("if (a) if (b) x <- 1 else x <- 2").steps
    assert not outer.otherwise
    assert outer.steps[0].otherwise


def test_a_line_end_closes_a_value_before_a_parenthesis():
    assert _read("a <- b\n(c <- 1)").assigned == ["a", "c"]


def test_a_bare_na_empties_a_cell_even_if_a_column_has_that_name():
    (step,) = _read("a <- NA & b <- (NA)", ["NA"]).steps
    assert [one.operands[1] for one in step.assignments] == [MISSING, column("NA")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("if (a > 0) { a <- 1", "ends too early. Close the brace"),
        ("a <- (1", "ends too early. Close the parenthesis"),
        ("a <- 1 +; b <- 2", "ends too early. Add what follows"),
        ("if (a > 0)", "ends too early. Write it as `if"),
        ("a + 1 <- 2", r"at 'a' \(character 1\). Write it as `if"),
        ("a <- 1 }", r"at '}' \(character 8\). Write it as `if"),
        ("(a <- 1; b <- 2)", r"at ';' \(character 8\). Write it as `if"),
        ("if (a) b <- 1; else b <- 2", "at 'else' .* Write it as `if"),
        ("a <- 1 b <- 2", "at 'b' .* Put an operator before it"),
        ("a <- 1,5", "Write decimals with a point"),
        ("a <- 'x", "Close the quote"),
        pytest.param("if (a) " * limits.RULE_DEPTH + "a <- 1", "nested deeper", id="ifs"),
        pytest.param("{" * 5000 + "}" * 5000, "nested deeper", id="braces"),
        pytest.param("(" * 5000 + "a <- 1" + ")" * 5000, "nested deeper", id="parentheses"),
        pytest.param("a <- " + "-" * 5000 + "1", "nested deeper", id="signs"),
        pytest.param("a <- 1" + " " * limits.RULE_CHARACTERS, "longer than", id="length"),
    ],
)
def test_a_refusal_names_the_entry_the_cause_and_the_remedy(text, message):
    with pytest.raises(RuleError, match=f"corrections, entry 2: .*{message}"):
        _read(text)
