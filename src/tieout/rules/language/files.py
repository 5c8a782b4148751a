"""Rule files: validate's free form, YAML and tables, and Banff's strings and edit tables."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tieout import limits
from tieout.errors import RuleError, suggestion
from tieout.io.formats.spreadsheets import sheets_with
from tieout.io.options import ReadOptions
from tieout.io.reading import read_texts
from tieout.io.table import Table
from tieout.notes import About, Note
from tieout.rules.language import banff, statements
from tieout.rules.language.sizes import check_rules_text
from tieout.rules.language.statements import Statement
from tieout.text import parse_yaml, read_source

_HEADER = re.compile(r"\A(?:[ \t]*(?:#.*)?\n)*---[ \t]*\n((?:.*\n)*?)---[ \t]*(?:\n|\Z)")
_RULE_KEYS = ("expr", "name", "label", "description", "meta", "created", "origin")
_TOLERANCES = {"lin.eq.eps": "equalities", "lin.ineq.eps": "inequalities"}


@dataclass
class RuleFiles:
    """Reads rule files with their includes, and remembers what it met on the way."""

    syntax: str = "auto"
    encoding: str | None = None
    paths: list[Path] = field(default_factory=list)
    tolerances: dict[str, float] = field(default_factory=dict)  # by the field of Tolerance
    notes: list[Note] = field(default_factory=list)

    def read(self, path: Path, including: tuple[Path, ...] = ()) -> list[Statement]:
        """Return the statements of a rule file and of the files that it includes."""
        path = path.resolve()
        if path in including or len(including) > limits.INCLUDE_DEPTH:
            chain = " -> ".join(step.name for step in (*including, path))
            raise RuleError(f"{including[-1]}: the includes form a cycle or go too deep: {chain}.")
        if path in self.paths:
            return []
        self.paths.append(path)
        if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls", ".parquet"):
            return self._table(path)
        text = read_source(path, self.encoding, self.notes)
        header = _HEADER.match(text)
        if path.suffix.lower() in (".yaml", ".yml") and _is_yaml(
            text[header.end() if header else 0 :]
        ):
            documents = parse_yaml(text, path)
            return [s for part in documents for s in self._block(part, path, including)]
        parsed = []
        for part in parse_yaml(header[1], path) if header else []:
            parsed += self._block(part, path, including)
        if header:
            text = "\n" * header[0].count("\n") + text[header.end() :]
        return parsed + self.from_text(text, str(path))

    def from_text(self, text: str, source: str) -> list[Statement]:
        """Return the statements of a text in Banff's or validate's syntax."""
        check_rules_text(text, source)
        if self.syntax == "banff" or (self.syntax == "auto" and banff.recognise(text)):
            return banff.split(text, source)
        return statements.split(text, source)

    def _block(self, block: Any, path: Path, including: tuple[Path, ...]) -> list[Statement]:
        _check_keys(block, ("rules", "options", "include"), str(path))
        options = block.get("options") or {}
        _check_keys(options, None, f"{path}, options")
        for option, value in options.items():
            if option not in _TOLERANCES:
                self.notes.append(Note.of(About.OPTION_IGNORED, file=path.name, option=option))
            elif re.fullmatch(r"\d*\.?\d+([eE][-+]?\d+)?", str(value)):
                kind = _TOLERANCES[option]
                self.tolerances[kind] = max(float(value), self.tolerances.get(kind, 0.0))
            else:
                raise RuleError(f"{path}: the option {option} must be a number, 0 or more.")
        parsed = []
        for name in _as_list(block.get("include")):
            parsed += self.read(path.parent / str(name), (*including, path))
        for number, entry in enumerate(_as_list(block.get("rules")), 1):
            entry = {"expr": entry} if isinstance(entry, str) else entry
            line = getattr(entry, "lines", {}).get("expr")
            place = f"{path}, line {line}" if line else f"{path}, rule {number}"
            _check_keys(entry, _RULE_KEYS, place)
            parsed += _entry(entry.get("expr"), entry.get("name"), place)
        return parsed

    def _table(self, path: Path) -> list[Statement]:
        options, headers = ReadOptions(encoding=self.encoding), ("rule", "leftside", "rightside")
        sheets = sheets_with(path, headers)
        if len(sheets) > 1:
            self.notes.append(Note.of(About.RULE_SHEETS, len(sheets), file=path.name))
        tables = (
            read_texts(
                path, options.model_copy(update={"sheet": sheet or None}), self.notes, headers
            )
            for sheet in sheets or [""]
        )
        return [statement for table in tables for statement in self._rows(table, path)]

    def _rows(self, table: Table, path: Path) -> list[Statement]:
        frame = table.frame.rename(columns=str.casefold).astype(object).fillna("")
        rows = [(row, table.place(i)) for i, row in enumerate(frame.to_dict("records"))]
        if {"leftside", "operator", "rightside"} <= set(frame):
            edit = "{modifier}: {leftside} {operator} {rightside}"
            return [
                Statement(text, place, str(row.get("editid", "")) or None, banff=True)
                for row, place in rows
                for text in [edit.format_map(row | {"modifier": row.get("modifier") or "pass"})]
            ]
        if "rule" not in frame:
            raise RuleError(
                f"{path}: a rule table needs a column 'rule', or Banff's 'leftside', 'operator' "
                "and 'rightside'."
            )
        return [s for row, place in rows for s in _entry(row["rule"], row.get("name"), place)]


def _is_yaml(body: str) -> bool:
    """validate reads a file by its content, so one called .yaml may hold rules in free form."""
    keys = r"(?m)^[\s{\[-]*[\"']?(rules|options|include|expr)[\"']?\s*:(?!=)"
    return bool(re.search(keys, body)) or not re.search(r"(?m)^[^#\n]*([<>=]|%in%|\()", body)


def _entry(text: object, name: object, place: str) -> list[Statement]:
    parsed = statements.split(text, place) if isinstance(text, str) else []
    if not parsed:
        raise RuleError(f"{place}: the rule is empty or not text. Put it in quotes.")
    return [replace(one, place=place, name=str(name) if name else one.name) for one in parsed]


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _check_keys(block: Any, known: tuple[str, ...] | None, place: str) -> None:
    if not isinstance(block, dict):
        raise RuleError(f"{place}: expected keys and values, such as `rules:` or `expr:`.")
    for key in block:
        if known and key not in known:
            raise RuleError(f"{place}: unknown key '{key}'.{suggestion(str(key), known)}")
