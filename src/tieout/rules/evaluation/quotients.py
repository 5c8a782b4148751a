"""Arithmetic on columns that keeps ratios undivided, and knows how much rounding it may carry."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Quotient:
    """A numerator and a denominator, each with its summed absolute terms."""

    top: Any
    size: Any
    bottom: Any = None
    bottom_size: Any = None


def plain(value: Any) -> Quotient:
    """Return numbers as a quotient without a denominator."""
    return Quotient(value, np.abs(value))


def divide(amount: Quotient) -> Any:
    """Return a quotient's value."""
    return amount.top if amount.bottom is None else amount.top / amount.bottom


def product(one: Quotient, other: Quotient) -> Quotient:
    """Multiply two quotients."""
    if one.bottom is None:
        bottom = other.bottom, other.bottom_size
    elif other.bottom is None:
        bottom = one.bottom, one.bottom_size
    else:
        bottom = one.bottom * other.bottom, one.bottom_size * other.bottom_size
    return Quotient(one.top * other.top, one.size * other.size, *bottom)


def add(one: Quotient, other: Quotient) -> Quotient:
    """Add two quotients, over a common denominator."""

    def extend(amount: Quotient, by: Quotient) -> Quotient:
        if by.bottom is None:
            return amount
        if np.ndim(amount.top) == 0 and np.isinf(amount.top):  # beyond any ratio, whatever its sign
            return Quotient(
                np.where(by.bottom < 0, -amount.top, amount.top), 0.0, by.bottom, by.bottom_size
            )
        return product(amount, Quotient(by.bottom, by.bottom_size, by.bottom, by.bottom_size))

    both = one.bottom is not None and other.bottom is not None
    if not (both and np.array_equal(one.bottom, other.bottom, equal_nan=True)):
        one, other = extend(one, other), extend(other, one)
    return Quotient(one.top + other.top, one.size + other.size, one.bottom, one.bottom_size)
