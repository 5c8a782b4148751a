"""A user's corrections: assignments, under `if` and `else`, alone or in braces."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from tieout import limits
from tieout.errors import RuleError
from tieout.rules.language.parser import parse
from tieout.rules.language.shorthand import spelled_out
from tieout.rules.language.statements import TOKEN
from tieout.rules.rule import Rule, located
from tieout.rules.syntax import MISSING, NAME, TRUE, Node, column

_ADVICE = "write it as `if (condition) name <- value`, with several steps in braces"
_ASSIGNED = re.compile(rf"({NAME}|`[^`\n]+`)\s*(?:<-|==?)\s*")
_CONTINUES = {*"+-*/^&|!<>=,:", "%%", "%/%", "%in%"}


@dataclass(frozen=True)
class Correction:
    """What is done where a condition holds, and where it fails. An undecided record gets neither.

    The assignments are made at once; the steps follow each other.
    """

    condition: Rule
    assignments: tuple[Node, ...] = ()  # each as `name == value`; NA empties the cell
    steps: tuple[Correction, ...] = ()
    otherwise: tuple[Correction, ...] = ()

    def walk(self) -> Iterator[Correction]:
        """Yield it and all corrections inside it."""
        yield self
        for inner in (*self.steps, *self.otherwise):
            yield from inner.walk()

    @property
    def assigned(self) -> list[str]:
        """The columns that it may change."""
        return [one.operands[0].value for part in self.walk() for one in part.assignments]

    @property
    def as_rules(self) -> list[Rule]:
        """Its conditions and assignments, which say how it uses the columns."""
        name, place = self.condition.name, self.condition.place
        trees = (tree for part in self.walk() for tree in (part.condition.tree, *part.assignments))
        return [Rule(name, tree, place) for tree in trees]


@dataclass
class _Reader:
    text: str
    name: str
    place: str
    columns: Collection[str]
    recode: Callable[[Node], Node]
    at: int = 0

    def next(self, skip: str = "\n") -> str:
        """Return the next word, after moving past comments and the words to `skip`."""
        while (found := TOKEN.search(self.text, self.at)) and found[0][0] in f"#{skip}":
            self.at = found.end()
        self.at = found.start() if found else len(self.text)
        return found[0] if found else ""

    def until(self, *ends: str) -> str:
        """Return the text up to one of some words outside brackets."""
        start, depth, last = self.at, 0, ""
        for found in TOKEN.finditer(self.text, start):
            word = found[0]
            if not depth and word in ends and not (word == "\n" and last in _CONTINUES):
                self.at = found.start()
                break
            depth, last = depth + (word == "(") - (word == ")"), last if word[0] in "#\n" else word
        else:
            self.at = len(self.text)
        return self.text[start : self.at]

    def expect(self, word: str) -> None:
        if self.next() != word:
            raise RuleError(f"'{word}' is missing: {_ADVICE}")
        self.at += len(word)

    def rule(self, tree: Node) -> Rule:
        return Rule(self.name, self.recode(spelled_out(tree)), self.place)

    def step(self, depth: int = 0) -> Correction:
        if depth > limits.RULE_DEPTH:
            raise RuleError(f"it is nested deeper than the limit of {limits.RULE_DEPTH} levels")
        if self.next() == "{":
            self.expect("{")
            return Correction(self.rule(TRUE), steps=self.steps("}", depth))
        if self.next() != "if":
            return Correction(self.rule(TRUE), self.assignments())
        self.expect("if")
        self.expect("(")
        condition = self.rule(parse(self.until(")"), self.columns))
        self.expect(")")
        then = (self.step(depth + 1),)
        if self.next() != "else":
            return Correction(condition, steps=then)
        self.expect("else")
        return Correction(condition, steps=then, otherwise=(self.step(depth + 1),))

    def steps(self, end: str, depth: int = 0) -> tuple[Correction, ...]:
        found = []
        while self.next("\n;") not in (end, ""):
            found.append(self.step(depth + 1))
        self.expect(end)
        return tuple(found)

    def assignments(self) -> tuple[Node, ...]:
        """Read `x <- 1`, or several that are joined by `&`."""
        found: list[Node] = []
        while True:
            if self.next() == "(":
                self.expect("(")
                found += self.assignments()
                self.expect(")")
            else:
                found.append(self.assignment())
            if (word := self.next("")) not in ("&", "and"):
                return tuple(found)
            self.at += len(word) + self.text.startswith("&&", self.at)

    def assignment(self) -> Node:
        start = _ASSIGNED.match(self.text, self.at)
        if not start:
            raise RuleError(_ADVICE)
        self.at = start.end()
        text = self.until(";", "\n", "}", ")", "else", "&", "and")
        value = MISSING if text.strip() == "NA" else spelled_out(parse(text, self.columns))
        return self.recode(Node("==", (column(start[1].strip("`")), value)))


def read_correction(
    text: str, number: int, columns: Collection[str], recode: Callable[[Node], Node]
) -> Correction:
    """Parse one entry of `corrections`. `recode` is applied to each expression."""
    place = f"corrections, entry {number}"
    with located(place, text):
        reader = _Reader(text, f"C{number}", place, columns, recode)
        return Correction(reader.rule(TRUE), steps=reader.steps(""))
