"""Figures and counts as a person writes them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


def counted(count: int, noun: str) -> str:
    """Return '1 record' or '1,200 records'."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def first_few(names: Sequence[str], most: int = 5) -> str:
    """Join some names, and count those beyond the first `most`."""
    return ", ".join(names[:most]) + f", and {len(names) - most:,} more" * (len(names) > most)


def figure(value: Any) -> str:
    """Format any cell of a table, without an exponent."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return "[" + ", ".join(map(figure, value)) + "]"
    if not isinstance(value, int | float | np.number):
        return str(value)
    number = float(value) + 0.0
    if abs(number) >= 1000 or number.is_integer():
        return f"{number:,.0f}"
    if abs(number) < 1e-6:
        return "about 0"
    return np.format_float_positional(number, precision=4, fractional=False, trim="-")


def rough(value: float | None) -> str:
    """Format a total to four digits, such as 12.35 million."""
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if value is not None and abs(value) >= 0.99995 * size:
            return f"{figure(float(f'{value / size:.4g}'))} {word}"
    return figure(value)


def percent(share: float | None, signed: bool = False) -> str:
    """Format a share, or with its sign a change."""
    if share is None or not math.isfinite(share):
        return "–"
    if abs(share) < 1e-12:
        return "0%"
    if abs(share) < 0.0005:
        return "under 0.1%"
    sign = "+" * signed
    if 0.9995 < abs(share) < 1:
        return f"{math.copysign(0.999, share):{sign}.1%}"
    return f"{share:{sign},.0%}" if abs(share) >= 1 else f"{share:{sign}.1%}"
