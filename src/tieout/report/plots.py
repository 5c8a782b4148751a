"""The coordinates of the report's plots. The template draws them, so that it escapes all text."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

WIDTH, HEIGHT, _BINS = 220, 90, 22


def short(number: float) -> str:
    """Format a number for an axis, such as 1.2M."""
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(number) >= size:
            return f"{number / size:.3g}{suffix}"
    return f"{number:.3g}"


@dataclass(frozen=True)
class Axis:
    """Linear near zero and logarithmic beyond `unit`, which suits amounts with zeros and signs."""

    low: float
    high: float
    unit: float

    def place(self, values: np.ndarray) -> np.ndarray:
        """Return where values lie on the axis, from 0 to 1."""
        low, high = np.arcsinh(self.low / self.unit), np.arcsinh(self.high / self.unit)
        return np.asarray((np.arcsinh(values / self.unit) - low) / (high - low or 1))

    @property
    def ticks(self) -> list[tuple[float, str]]:
        powers = 10.0 ** np.arange(-3, 16)
        if self.high - self.low < 10 * self.unit:
            step = 10 ** np.floor(np.log10(self.high - self.low or 1))
            wanted = np.arange(np.ceil(self.low / step), self.high / step + 1e-9) * step
        else:
            wanted = np.r_[0, powers, -powers]
        found: list[tuple[float, str]] = []
        for value in wanted[(wanted >= self.low) & (wanted <= self.high)]:
            at = float(self.place(value))
            if all(abs(at - other) > 0.14 for other, _ in found):
                found.append((at, short(value + 0.0)))
        return found


def axis_for(values: np.ndarray) -> Axis:
    sizes = np.abs(values[values != 0])
    small, large = np.quantile(sizes, [0.1, 0.9]) if len(sizes) else (1.0, 1.0)
    return Axis(
        float(values.min()),
        float(values.max()),
        float(small / 2 if large > 8 * small else 10 * large),
    )


@dataclass(frozen=True)
class Distributions:
    variable: str
    kept: list[float]  # bar heights, as a share of the plot's
    new: list[float]
    counts: tuple[int, int]
    ticks: list[tuple[float, str]]


def distributions(variable: str, reported: np.ndarray, values: np.ndarray) -> Distributions | None:
    """Compare the reported values that were kept with the imputed and corrected ones."""
    reported, values = reported[~np.isnan(values)], values[~np.isnan(values)]
    groups = values[reported == values], values[reported != values]
    if not len(groups[1]):
        return None
    axis = axis_for(values)
    shares = [
        np.histogram(np.clip(axis.place(g), 0, 1), _BINS, (0, 1))[0] / max(len(g), 1)
        for g in groups
    ]
    kept, new = (np.round(share / np.max(shares), 3).tolist() for share in shares)
    return Distributions(variable, kept, new, (len(groups[0]), len(groups[1])), axis.ticks)


@dataclass(frozen=True)
class Scatter:
    points: list[tuple[float, float]]
    ticks: list[tuple[float, str]]


def replacements(reported: np.ndarray, values: np.ndarray) -> Scatter | None:
    """Plot each replaced value against its replacement."""
    replaced = ~np.isnan(reported + values) & (reported != values)
    if not replaced.any():
        return None
    before, after = reported[replaced][:1500], values[replaced][:1500]
    axis = axis_for(np.r_[before, after])
    return Scatter(
        list(zip(*(np.round(axis.place(x), 3).tolist() for x in (before, after)), strict=True)),
        axis.ticks,
    )
