"""The coordinates of the report's plots. The template draws them, so that it escapes all text."""

from dataclasses import dataclass

import numpy as np

from tieout.wording import figure

WIDTH, HEIGHT, _BINS = 220, 90, 22
_FEW = 20  # new values, below which each gets a mark: their shares would be spikes
_TAIL = 0.005  # of the values at each end, which go into the outer bins


def short(number: float) -> str:
    """Format a number for an axis, such as 1.2M."""
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if abs(number) >= size:
            return f"{number / size:,.4g}{suffix}"
    return figure(float(f"{number:.3g}"))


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
        ticks: list[tuple[float, str]] = []
        for value in wanted[(wanted >= self.low) & (wanted <= self.high)]:
            at = float(self.place(value))
            if all(abs(at - other) > 0.14 for other, _ in ticks):
                ticks.append((at, short(value + 0.0)))
        return ticks


def axis_for(values: np.ndarray) -> Axis:
    sizes = np.abs(values[values != 0])
    small, large = np.quantile(sizes, [0.1, 0.9]) if len(sizes) else (1.0, 1.0)
    unit = small / 2 if large > 8 * small else 10 * large
    return Axis(float(values.min()), float(values.max()), float(unit))


@dataclass(frozen=True)
class Distributions:
    variable: str
    kept: list[float]  # bar heights, as a share of the plot's
    new: list[float]  # likewise; none if there are `marks`
    marks: list[float]  # the places of a few new values
    counts: tuple[int, int]
    ticks: list[tuple[float, str]]


def distributions(variable: str, reported: np.ndarray, values: np.ndarray) -> Distributions | None:
    """Compare the reported values that were kept with the imputed and corrected ones."""
    reported, values = reported[~np.isnan(values)], values[~np.isnan(values)]
    groups = values[reported == values], values[reported != values]
    if not len(groups[1]):
        return None
    few = len(groups[1]) < _FEW
    usual = groups[0] if few and len(groups[0]) >= _FEW else values
    tail = int(np.ceil(_TAIL * len(usual))) if len(usual) >= _FEW else 0
    axis = axis_for(np.sort(usual)[tail : len(usual) - tail])
    places = [np.clip(axis.place(group), 0, 1) for group in groups]
    kept, new = (np.histogram(at, _BINS, (0, 1))[0] / max(len(at), 1) for at in places)
    # A spike of equal new values is cut off, so that the bars keep at least half the height.
    top = min(max(kept.max(), new.max() * (not few)), 2 * kept.max()) or 1.0
    kept, new = (np.minimum(share / top, 1).round(3).tolist() for share in (kept, new))
    marks = places[1].round(3).tolist() if few else []
    counts = len(groups[0]), len(groups[1])
    return Distributions(variable, kept, [] if few else new, marks, counts, axis.ticks)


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
    x, y = (np.round(axis.place(side), 3).tolist() for side in (before, after))
    return Scatter(list(zip(x, y, strict=True)), axis.ticks)
