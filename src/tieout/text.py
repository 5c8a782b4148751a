"""Decoding text files, and YAML within limits: the one place where bytes become text."""

import codecs
import unicodedata
from collections.abc import Callable, Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import yaml

from tieout import limits
from tieout.errors import InputError
from tieout.notes import About, Note

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def require_file(path: Path, or_folder: bool = False) -> None:
    """Refuse a path that is not a file."""
    if not path.is_file() and not (or_folder and path.is_dir()):
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path}: the file {cause}. Paths are relative to the job file.")


def _invalid_line(pieces: Iterable[bytes], encoding: str, path: Path) -> int | None:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    for piece in chain(pieces, [b""]):
        try:
            text = decoder.decode(piece, final=not piece)
        except UnicodeError as error:
            return line + piece.count(b"\n", 0, getattr(error, "start", 0))
        if "\0" in text:
            raise InputError(f"{path}: this is not a text file. Is its extension right?")
        line += text.count("\n")
    return None


def find_encoding(
    pieces: Callable[[], Iterable[bytes]], path: Path, encoding: str | None, notes: list[Note]
) -> str:
    """Return the encoding under which all pieces of a file are text.

    What the file marks wins, then valid UTF-8, then `encoding`. Without one, Windows-1252 is
    assumed and `notes` says so: the bytes cannot tell code pages apart.
    """
    head = next(iter(pieces()), b"")[:2000]
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if not marked and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for name in [marked] if marked else ["utf-8", encoding or "cp1252"]:
        if line := _invalid_line(pieces(), name, path):
            continue
        if name == "cp1252" and not encoding:
            notes.append(Note.of(About.ENCODING_ASSUMED, file=path.name))
        return name
    raise InputError(
        f"{path}, line {line}: the text is not valid {name}. "
        "Save it as UTF-8, or name its code page with `read: {encoding: ...}`."
    )


def decode(path: Path, encoding: str | None, notes: list[Note]) -> str:
    """Return a small file's text, with plain line ends."""
    require_file(path)
    try:
        raw = path.read_bytes()
    except PermissionError:
        raise InputError(f"{path}: no permission to read the file.") from None
    text = raw.decode(find_encoding(lambda: [raw], path, encoding, notes))
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_source(path: Path, encoding: str | None, notes: list[Note]) -> str:
    """Return the text of a job or rule file."""
    if path.is_file() and path.stat().st_size > limits.TEXT_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {limits.TEXT_FILE_BYTES:,} bytes.")
    return unicodedata.normalize("NFC", decode(path, encoding, notes)).replace("\u00a0", " ")


_TEXT, _NULL = "tag:yaml.org,2002:str", "tag:yaml.org,2002:null"
_TRUTH = "tag:yaml.org,2002:bool"
_NAMING = {  # the keys whose values are names or codes
    *("id", "by", "auxiliary", "sampling_weight", "period", "variables", "strata", "denominator"),
    *("unit_groups", "check_only", "precedence", "name", "variable", "value", "table", "data"),
    *("missing", "sheet", "clusters"),
}
_Parser: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class Mapping(dict[Any, Any]):
    """A YAML mapping that remembers the line of each key."""

    lines: dict[Any, int]


def _keep_codes_as_written(columns: yaml.MappingNode) -> None:
    """YAML would read the codes 010, 47.10 and no as 8, 47.1 and false."""
    for name, column in columns.value:
        name.tag = _TEXT
        for key, value in column.value if isinstance(column, yaml.MappingNode) else ():
            items = value.value if isinstance(value, yaml.CollectionNode) else [value]
            items = [*chain(*items)] if isinstance(value, yaml.MappingNode) else items
            for item in items if key.value in ("codes", "labels", "missing") else ():
                if isinstance(item, yaml.ScalarNode) and item.tag != _NULL:
                    gap = key.value == "codes" and item.value == "NA" and not item.style
                    item.tag = _NULL if gap else _TEXT


def _keep_keys_as_written(figures: yaml.Node) -> None:
    """The keys of counts are the labels of strata and categories, such as 010."""
    for key, value in figures.value if isinstance(figures, yaml.MappingNode) else ():
        inner = value.value if isinstance(value, yaml.MappingNode) else ()
        for own in (key, *(label for label, _ in inner)):
            _as_written(own, words_only=False)


def _as_written(node: yaml.Node, words_only: bool) -> None:
    """YAML would read the names no and on as false and true, and the code 0777 as 511."""
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _as_written(item, words_only)
    elif isinstance(node, yaml.ScalarNode) and node.tag != _NULL:
        word = node.tag == _TRUTH and node.value.lower() not in ("true", "false")
        node.tag = _TEXT if word or not words_only else node.tag


class _Loader(yaml.SafeLoader):
    def construct_text(self, node: yaml.ScalarNode) -> str:
        return str(node.value)

    def construct_located(self, node: yaml.MappingNode) -> Mapping:
        lines: dict[Any, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in lines:
                    problem = f"the key '{key.value}' appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                lines[key.value] = key.start_mark.line + 1
        for key, value in node.value:
            _as_written(key, words_only=True)
            if key.value == "columns" and isinstance(value, yaml.MappingNode):
                _keep_codes_as_written(value)
            elif key.value in ("population", "totals"):
                _keep_keys_as_written(value)
            elif isinstance(key.value, str) and key.value in _NAMING:
                _as_written(value, words_only=key.value not in ("missing", "sheet"))
        mapping = Mapping(self.construct_mapping(node, deep=True))
        mapping.lines = lines
        return mapping


_Loader.add_constructor("tag:yaml.org,2002:map", _Loader.construct_located)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", _Loader.construct_text)


def _check_size(text: str, path: Path) -> None:
    """Count what the document expands to without building it."""
    anchored: dict[str, int] = {}
    opened: list[tuple[str | None, int]] = []
    nodes = 0
    for event in yaml.parse(text, Loader=_Parser):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, nodes))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            anchored[anchor or ""] = nodes - start
        nodes += anchored.get(event.anchor or "", 1) if isinstance(event, yaml.AliasEvent) else 1
        if nodes > limits.YAML_NODES or len(opened) > limits.YAML_DEPTH:
            raise InputError(
                f"{path}: the YAML passes the limit of {limits.YAML_NODES:,} values (aliases "
                f"expanded) or {limits.YAML_DEPTH} levels of nesting."
            )


def parse_yaml(text: str, path: Path) -> list[Any]:
    """Return the non-empty documents of a YAML text."""
    try:
        _check_size(text, path)
        return [found for found in yaml.load_all(text, Loader=_Loader) if found is not None]
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else str(path)
        problem = getattr(error, "problem", None) or error
        raise InputError(
            f"{place}: not valid YAML: {problem}. Indent with spaces, and put quotes around "
            "text that holds {, !, * or a colon."
        ) from None
