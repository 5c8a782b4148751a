"""What a job may say about how its files were saved."""

import codecs
import re
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveInt, field_validator

_OneOrMany = list[str | float] | str | float


class Long(BaseModel):
    """The columns of a table with one row for each unit and question."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    variable: str = Field(description="The column that names the question.")
    value: list[str] = Field(min_length=1, description="The column, or columns, of the answer.")

    @field_validator("value", mode="before", json_schema_input_type=list[str] | str)
    @classmethod
    def _one_or_many(cls, names: object) -> object:
        return names if isinstance(names, list | tuple) else [names]


class ReadOptions(BaseModel):
    """How a file was saved, where that cannot be detected."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    encoding: str | None = Field(None, description="Code page of text files that are not Unicode.")
    separator: str | None = Field(None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    missing: list[str] = Field([], description="Codes for a gap, besides empty, NA and a dot.")
    header_row: PositiveInt | list[PositiveInt] | None = Field(
        None, description="The line that holds the column names, or the two lines."
    )
    sheet: str | None = Field(None, description="The sheet to read from a workbook.")
    member: str | None = Field(None, description="The file to read from a zip archive.")
    quotes: bool | None = Field(None, description="False if quotes are plain characters.")
    widths: list[PositiveInt] | dict[str, PositiveInt | str] | None = Field(
        None,
        description="Of fixed-width columns: a list if the file has a header, or else per name a "
        "width or positions such as 6-12.",
    )
    long: Long | None = None
    notes_and_totals: Literal["refuse", "leave_out", "keep"] | None = Field(
        None, description="What to do with rows that look like footnotes, headers or totals."
    )
    skip_rows: list[int] = Field([], description="Lines to leave out; -1 is the last.")

    @property
    def header_rows(self) -> list[int]:
        """The lines that are declared to hold the header."""
        rows = self.header_row
        return rows if isinstance(rows, list) else [rows] if rows else []

    @field_validator("header_row")
    @classmethod
    def _one_or_two(cls, rows: int | list[int] | None) -> int | list[int] | None:
        if isinstance(rows, list) and (not rows or rows != [rows[0], rows[0] + 1][: len(rows)]):
            raise ValueError("give one line, or two that follow each other")
        return rows

    @field_validator("widths")
    @classmethod
    def _positions(cls, widths: Any) -> Any:
        for name, field in widths.items() if isinstance(widths, dict) else ():
            span = re.fullmatch(r"([1-9]\d*)(?:-(\d+))?", str(field))
            if not span or int(span[1]) > int(span[2] or span[1]):
                raise ValueError(f"'{name}' needs a width, or positions such as 6-12")
        return widths

    @field_validator("missing", "skip_rows", mode="before", json_schema_input_type=_OneOrMany)
    @classmethod
    def _one_or_many(cls, codes: object) -> object:
        return codes if isinstance(codes, list | tuple) else [codes]

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                codecs.lookup(name)
                b"".decode(name) or "a".encode(name)
        except LookupError:
            raise ValueError(f"'{name}' is not a code page; try cp1252 or cp1250") from None
        return name
