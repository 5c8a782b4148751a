"""Building blocks of the job's model."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo, WithJsonSchema
from pydantic_core import core_schema

from tieout.io.arrow import as_frame
from tieout.io.cells.columns import label


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, use_attribute_docstrings=True
    )


def one_or_many(value: object) -> object:
    """Return a list as it is, nothing as an empty list, and one item as a list of one."""
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


class Many:
    """Lets a list of one be written as its item."""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return core_schema.no_info_before_validator_function(one_or_many, handler(source))

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        described = handler(schema)
        return {"anyOf": [described, described["items"]]}


@dataclass(frozen=True)
class Shorthand:
    """Lets a section be written as its main value alone, as true (the defaults), or as false."""

    key: str

    def _widen(self, value: object) -> object:
        if isinstance(value, bool):
            return {} if value else None
        return value if value is None or isinstance(value, Mapping) else {self.key: value}

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return core_schema.no_info_before_validator_function(self._widen, handler(source))

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        described = handler(schema)
        section = handler.resolve_ref_schema(described.get("anyOf", [described])[0])
        return {"anyOf": [described, section["properties"][self.key], {"type": "boolean"}]}


def _path(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise ValueError("expected a file's path; one that starts with { needs quotes")
    path = Path(os.path.expanduser(value))
    return Path(os.path.abspath((info.context or {}).get("folder", Path()) / path))


def path_or_frame(value: object, info: ValidationInfo) -> object:
    """Return a table from Python as a pandas frame, and anything else as an absolute path."""
    frame = as_frame(value)
    return _path(value, info) if frame is None else frame


def _rules(value: object, info: ValidationInfo) -> object:
    if not isinstance(value, list | tuple | Mapping):
        return _path(value, info)
    texts = value.values() if isinstance(value, Mapping) else value
    for number, text in enumerate(texts, 1):
        if not isinstance(text, str):
            raise ValueError(f"rule {number} is not text; put it in quotes")
    return {str(k): v for k, v in value.items()} if isinstance(value, Mapping) else list(value)


def _codes(value: object, info: ValidationInfo) -> object:
    if not isinstance(value, list | tuple | range):
        return path_or_frame(value, info)
    if not value:
        raise ValueError("the list is empty")
    return [None if code is None or code != code else label(code) for code in value]


def _distinct(value: object) -> object:
    names = one_or_many(value)
    if isinstance(names, list) and len(set(map(str, names))) < len(names):
        raise ValueError("a name is listed twice")
    return names


_TEXT = {"type": "string"}
_TEXTS = WithJsonSchema({"anyOf": [_TEXT, {"type": "array", "items": _TEXT}]})

Names = Annotated[list[str], BeforeValidator(_distinct), _TEXTS]
FilePath = Annotated[Any, BeforeValidator(path_or_frame), WithJsonSchema(_TEXT)]
RuleSource = Annotated[
    Any, BeforeValidator(_rules), WithJsonSchema({"type": ["string", "array", "object"]})
]
CodeSource = Annotated[Any, BeforeValidator(_codes), WithJsonSchema({"type": ["string", "array"]})]
