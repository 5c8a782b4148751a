"""What a job declares about one column."""

import re
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, field_validator, model_validator

from tieout.io.cells.columns import label
from tieout.job.fields import CodeSource, Many, Section

NUMBERS, CATEGORIES = ("amount", "count"), ("category", "ordered category", "text")
Code = Annotated[str, BeforeValidator(label)]
_ONE_NUMBER = BeforeValidator(lambda x: [x] if isinstance(x, int | float) else x)
KindName = Literal["amount", "count", "category", "ordered category", "logical", "date", "text"]


class Column(Section):
    """How a column is read. What is left out is guessed from the data and the rules."""

    kind: KindName | None = None
    missing: Annotated[list[Code], Many()] = []
    """Codes for a gap in this column, besides those under `read`."""
    blank: Literal["gap", "zero"] = "gap"
    """What an empty cell means."""
    codes: CodeSource | None = None
    """The values allowed, lowest first: a list, in which NA allows an empty cell, or a file."""
    labels: dict[Code, Code] = {}
    """A name for each code, which rules may use in its place."""
    special: Annotated[list[float] | None, _ONE_NUMBER] = None
    """Values among amounts that are answers but no amounts, such as -99."""
    format: str | None = None
    """Of dates that are written as text or digits, such as %d/%m/%Y or `%d/%m/%y until 2030`."""

    @field_validator("kind", mode="before")
    @classmethod
    def _short_for_ordered(cls, kind: object) -> object:
        return "ordered category" if kind in ("ordered", "ordered_category") else kind

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.blank == "zero" or self.special) and self.declared_kind not in NUMBERS:
            raise ValueError("`blank: zero` and `special` are for an amount or a count")
        if self.format and self.declared_kind != "date":
            raise ValueError("`format` is for a date")
        if " until" in (self.format or "") and not re.search(
            r"%y.* until \d{4}$", str(self.format)
        ):
            raise ValueError("`until` follows a format with %y, and gives a year of four digits")
        if both := set(self.missing) & set(self.codes if isinstance(self.codes, list) else ()):
            raise ValueError(f"'{min(both)}' is among both `codes` and `missing`")
        return self

    @property
    def declared_kind(self) -> str | None:
        """The kind, or the one that the other keys imply."""
        if self.kind:
            return self.kind
        if self.format:
            return "date"
        if self.codes is not None:
            return "category"
        return "amount" if self.blank == "zero" or self.special else None
