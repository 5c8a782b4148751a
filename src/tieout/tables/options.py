"""What a job may say about how its files were saved."""

from __future__ import annotations

import codecs
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator


class ReadOptions(BaseModel):
    """How the files were saved, where that cannot be detected."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    encoding: str | None = Field(None, description="Code page of text files that are not Unicode.")
    separator: str | None = Field(None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    missing: list[str] = Field([], description="Codes for a gap, besides empty, NA and a dot.")
    header_row: int | None = Field(None, ge=1, description="The line that holds the column names.")
    sheet: str | None = Field(None, description="The sheet to read from a workbook.")

    @field_validator(
        "missing", mode="before", json_schema_input_type=list[str | float] | str | float
    )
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
