"""What the readers must know of a job."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

# Words in a column's name that stand for a classification.
_CODE_NAME = re.compile(
    r"(?<![a-z])(nace|naics|isic|sic|sbi|naf|ateco|cnae|wz|isco|cpa|coicop|prodcom|nuts|zip)"
    r"(?![a-z])|(code|version)(?![a-z])"
)


def named_like_codes(name: str) -> bool:
    """Is this a name such as nace2 or product_code?"""
    return bool(_CODE_NAME.search(name.casefold()))


@dataclass(frozen=True)
class Wanted:
    """The columns that a job looks for in a table."""

    names: Collection[str] = ()
    ids: Collection[str] = ()  # kept as they are written, unless all are whole numbers
    codes: Collection[str] = ()  # classes and categories, in which 47.10 is not 47.1
    missing: Mapping[str, Sequence[str]] = field(default_factory=dict)  # a column's own codes
    zeros: Collection[str] = ()  # in which a blank is zero, and so not the same as NA
    amounts: Collection[str] = ()  # that the job computes with
    records: bool = True  # has it a row for each unit, unlike a list of totals or overrides?
