"""Splitting validate's free-form text into statements, which may span or share lines."""

import re
from dataclasses import dataclass

from tieout.rules.syntax import NAME

_TOKEN = re.compile(
    r"""\#[^\n]*|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|`[^`\n]*`|%[\w/]*%|[\w.]+|\n|\S"""
)
CONTINUES = {*"+-*/^&|!<>=,:~", "%in%", "%vin%", "%%", "%/%", "and", "or", "not", "in", "else"}
_LABEL = re.compile(rf"\s*(?:`([^`\n]+)`|({NAME}(?:-[\w.]+)*))\s*:(?!=)")


@dataclass(frozen=True)
class Statement:
    """The text of a rule or macro, and where it stands."""

    text: str
    place: str
    name: str | None = None
    banff: bool = False


def take_label(text: str, place: str) -> Statement:
    """Take a leading `name:` off a rule."""
    label = _LABEL.match(text)
    if not label:
        return Statement(text, place)
    return Statement(text[label.end() :], place, label[1] or label[2])


def split(text: str, source: str, first_line: int = 1) -> list[Statement]:
    """Split a text into statements, each of which may span lines."""
    tokens = [token for token in _TOKEN.finditer(text + "\n") if token[0][0] != "#"]
    before_else, upcoming = set(), ""
    for position in reversed(range(len(tokens))):
        if tokens[position][0] != "\n":
            upcoming = tokens[position][0]
        elif upcoming == "else":
            before_else.add(position)

    statements: list[Statement] = []
    opened: list[str] = []  # the token before each open bracket
    start, start_line, line, previous, unfinished = None, 0, first_line, "", False
    for position, token in enumerate(tokens):
        word = token[0]
        last = position == len(tokens) - 1
        if word in ("\n", ";"):
            ends = word == ";" or not (opened or unfinished or position in before_else)
            if start is not None and (ends or last):
                statements.append(
                    take_label(text[start : token.start()], f"{source}, line {start_line}")
                )
                start, opened = None, []
            line += word == "\n"
            continue
        if start is None:
            start, start_line = token.start(), line
        unfinished = word in CONTINUES
        if word in ("(", "{"):
            opened.append(previous)
        elif word in (")", "}") and opened:
            unfinished = opened.pop() == "if"
        previous = word
    return statements
